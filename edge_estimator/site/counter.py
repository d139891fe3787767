"""Works out amounts from a running total that resets, wraps and glitches."""

from typing import NamedTuple

from edge_estimator.ingest.reading import SECOND

_HOUR = 3600 * SECOND
_SHORTEST = _HOUR // 4  # bursts and whole buckets exceed any hourly rate over a shorter time


class CounterState(NamedTuple):
    """The last total that was believed, and a later one that waits for confirmation."""

    total: float
    age: int = 0
    unconfirmed: float | None = None
    rise: float = 0.0
    """The amount by which the counter rose to ``total``."""
    former: float | None = None
    """The total before a fall, for as long as the counter has not moved since."""


def count(
    state: CounterState, total: float, elapsed: int, steepest: float, wrap: float | None = None
) -> tuple[CounterState, float]:
    """Return the counter's state after a new total, and the amount that the total adds.

    A fall, or a rise faster than ``steepest`` an hour, is believed only when the next total
    follows on from it. So one bad value adds nothing, and neither does the recovery from it.
    """

    def plausible(rise: float, duration: int) -> bool:
        return 0 <= rise <= steepest * max(duration, _SHORTEST) / _HOUR

    age, unconfirmed = state.age + elapsed, state.unconfirmed
    if total == state.total:
        return CounterState(total, former=state.former), 0.0
    for base in (state.former, state.total):
        if base is not None and plausible(total - base, age):
            return CounterState(total, rise=total - base), total - base
    if unconfirmed is None or not plausible(total - unconfirmed, elapsed):
        return state._replace(age=age, unconfirmed=total), 0.0
    amount = total - unconfirmed
    if unconfirmed < state.total / 2 and plausible(unconfirmed, age - elapsed):
        # A wrap looks like a reset. It is one only if the counter was running fast enough,
        # before or after, to have covered what was left.
        left = 0.0 if wrap is None else wrap - state.total
        amount = total + (left if 0 < left <= 2 * max(state.rise, total) else 0.0)
    return CounterState(total, former=state.total if total < state.total else None), amount
