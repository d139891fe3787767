"""Local times in the hour that comes twice when the clocks go back."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from edge_estimator.ingest.files.sheet import Row
from edge_estimator.ingest.reading import SECOND

_NIGHT = 12 * 3600 * SECOND


class _Held(NamedTuple):
    row: Row
    early: int
    late: int


class RepeatedHour:
    """Holds such rows back, since only their order in the file tells the two hours apart."""

    def __init__(self) -> None:
        self._runs: dict[tuple[int, frozenset[str]], list[_Held]] = defaultdict(list)
        self._nights: list[int] = []
        self._last = self._forwards = 0

    def passes(self, row: Row, early: int, late: int) -> bool:
        """Whether a row has one meaning. Give every row, in the file's order."""
        if early == late:
            if self._last:
                self._forwards += (early > self._last) - (early < self._last)
            self._last = early
            return True
        night = next((n for n in self._nights if abs(n - early) < _NIGHT), None)
        if night is None:
            self._nights.append(night := early)
        self._runs[night, frozenset(row.values)].append(_Held(row, early, late))
        return False

    def resolve(self) -> Iterator[tuple[Row, int | None]]:
        """Each held row with its time, or None if the file does not show the clock going back."""
        for run in self._runs.values():
            if self._forwards < 0:
                run.reverse()
            turns = [i for i, (a, b) in enumerate(pairwise(run), 1) if b.early < a.early]
            if len(run) == 2 and run[0].early == run[1].early:  # an hourly record
                turns = [1]
            for i, (row, early, late) in enumerate(run):
                yield row, None if len(turns) != 1 else early if i < turns[0] else late
