"""The count of what was left out of some files, and why, and of what looks wrong."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(slots=True)
class Sizes:
    """How many of a sensor's readings have a size that points to a wrong unit."""

    limits: tuple[float, float]
    total: int = 0
    impossible: int = 0
    like_percent: int = 0
    tiny: int = 0

    def add(self, value: float) -> None:
        """Count a reading."""
        self.total += 1
        if not self.limits[0] <= value <= self.limits[1]:
            self.impossible += 1
            self.like_percent += 1 < value <= 100
        elif 0 < value <= 0.01:
            self.tiny += 1


class SkipReport:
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
