"""The count of what was left out of some files, and why."""

from collections import Counter
from collections.abc import Iterator


class Tally:
    """Counts by kind, each with the first case as its example."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}

    def add(self, kind: str, file: str, line: int, detail: str) -> None:
        """Count a row or a cell."""
        self.counts[kind] += 1
        if kind not in self.examples:
            self.examples[kind] = f"{file}: line {line}: {detail}"

    def lines(self) -> Iterator[str]:
        """A line for each kind."""
        for kind, count in self.counts.most_common():
            yield f"skipped {kind}: {count:,} (first: {self.examples[kind]})"
