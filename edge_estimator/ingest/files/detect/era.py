"""Tells a file's true times from those of a clock that was unset, or has run ahead."""

import time
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise

from edge_estimator.ingest.reading import SECOND

FIRST_YEAR = 1800
_WRITTEN = 1_798_000_000
"""A Unix time that has passed, for a computer whose own clock is unset."""
_RESETS = (1900, 1904, 1970, 1980, 2000)
"""The years in whose first days clocks start after a loss of power."""


def now() -> int:
    """Return the present in microseconds, or a time that is known to be before it."""
    return round(max(time.time(), _WRITTEN) * SECOND)


class Era:
    """Collects a file's stamps, and then names the years that no working clock wrote."""

    def __init__(self) -> None:
        self._rows: Counter[int] = Counter()
        self._first: dict[int, datetime] = {}
        self._timed = False

    def add(self, moment: datetime) -> None:
        """Take the stamp of a row."""
        self._rows[moment.year] += 1
        moment = moment.replace(tzinfo=None) if moment.tzinfo else moment
        first = self._first.setdefault(moment.year, moment)
        if moment < first or (moment > first and not self._timed):
            self._first[moment.year] = min(first, moment)
            self._timed = self._timed or abs(first - moment) < timedelta(hours=20)

    def wrong_years(self) -> dict[int, str]:
        """Return what is the matter with each such year.

        A file is a run of years. Another run is wrong if it lies in the future, if it is far from
        the main one, or if it begins as a reset clock does and leaves a gap.
        """
        this_year = time.gmtime(now() / SECOND).tm_year
        years = sorted(year for year in self._rows if year >= FIRST_YEAR)
        horizon = this_year + (1 if years and years[0] <= this_year + 1 else 5)
        wrong = dict.fromkeys((y for y in years if y > horizon), "lies years in the future")
        runs = _runs([year for year in years if year <= horizon])
        main = max(
            runs,
            key=lambda run: (not self._is_reset(run), sum(self._rows[y] for y in run)),
            default=[],
        )
        for run in runs:
            if run is main:
                unset = self._is_reset(run) and run[-1] <= min(run[0], 1980) and self._timed
            else:
                unset = (
                    self._is_reset(run) or min(abs(run[0] - main[-1]), abs(main[0] - run[-1])) >= 10
                )
            if unset:
                wrong |= dict.fromkeys(run, "comes from a clock that was not set")
        return wrong

    def _is_reset(self, run: list[int]) -> bool:
        first = self._first[run[0]]
        return run[0] in _RESETS and len(run) <= 2 and (first.month, first.day) <= (1, 7)


def _runs(years: list[int]) -> list[list[int]]:
    runs = [years[:1]] if years else []
    for before, year in pairwise(years):
        if year - before > 2:
            runs.append([])
        runs[-1].append(year)
    return runs
