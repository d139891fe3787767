"""Amounts from a running total that resets, wraps and glitches."""

from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND

_HOUR = 3600 * SECOND
_SHORTEST = _HOUR // 4  # bursts and whole buckets exceed any hourly rate over a shorter time


class Tally(NamedTuple):
    """The last total that was believed, and a later one that waits for confirmation."""

    total: float
    age: int = 0
    doubted: float | None = None


def count(tally: Tally, total: float, elapsed: int, steepest: float) -> tuple[Tally, float]:
    """The tally after a new total, and the amount that the total adds.

    A fall, or a rise faster than ``steepest`` an hour, is believed only when the next total
    follows on from it. So one bad value adds nothing, and neither does the recovery from it.
    """

    def plausible(rise: float, duration: int) -> bool:
        return 0 <= rise <= steepest * max(duration, _SHORTEST) / _HOUR

    age, doubted = tally.age + elapsed, tally.doubted
    if plausible(total - tally.total, age):
        return Tally(total), total - tally.total
    if doubted is not None and plausible(total - doubted, elapsed):
        from_zero = doubted < tally.total / 2 and plausible(doubted, age - elapsed)
        return Tally(total), total if from_zero else total - doubted
    return Tally(tally.total, age, total), 0.0
