"""Splits a table whose columns are lined up with spaces, so that a cell may be blank."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile

from edge_estimator.ingest.files.tables.columns import Cells, is_data

_TOKEN = re.compile(r"\S+(?: [ap]m?(?!\S))?", re.IGNORECASE)
"""A time of day keeps its half of the day."""


class FixedWidth:
    """Knows where each column's cells stand in a line."""

    def __init__(self, spans: Sequence[tuple[int, int]]) -> None:
        self._spans = spans

    @classmethod
    def of(cls, sample: Sequence[str]) -> "FixedWidth | None":
        """Return the layout of a file's first lines, if its rows of data line up."""
        rows = [line for line in sample if line.split() and is_data(line.split())]
        heading = takewhile(lambda line: line not in rows[:1], sample)
        if len(rows) < 2 or any('"' in line or "\t" in line for line in sample):
            return None
        if not any("  " in line.strip() for line in (*heading, *rows)):
            return None
        tokens = [[token.span() for token in _TOKEN.finditer(line)] for line in rows]
        count = max(n for n, times in Counter(map(len, tokens)).items() if times >= len(rows) / 20)
        columns = zip(*(spans for spans in tokens if len(spans) == count), strict=True)
        spans = [(min(s for s, _ in column), max(e for _, e in column)) for column in columns]
        apart = all(left[1] < right[0] for left, right in pairwise(spans))
        return cls(spans) if apart else None

    def split(self, line: str) -> Cells:
        """Return a line's cells. Unless every column has one, each word goes to the nearest."""
        tokens = list(_TOKEN.finditer(line))
        if not tokens or len(tokens) == len(self._spans) or line.lstrip().startswith("#"):
            return [token[0] for token in tokens]
        cells: list[list[str]] = [[] for _ in self._spans]
        for token in tokens:
            gaps = [
                max(start - token.end(), 2 * (token.start() - end)) for start, end in self._spans
            ]
            cells[gaps.index(min(gaps))].append(token[0])
        # A last line that is cut short must not pass for one with blank cells.
        return (
            [" ".join(words) for words in cells] if line.endswith("\n") else [t[0] for t in tokens]
        )
