"""Tells a spike from a real jump."""

from typing import Literal, NamedTuple

from edge_estimator.models.terms import Habits

_NOISE_WIDTHS = 5.0


class SpikeState(NamedTuple):
    """The last reading that was believed, and what bears on the next one."""

    value: float
    doubts: int = 0
    """By how many the readings far above it lead those near it; negative for those far below."""
    origin: float | None = None
    """Where ``value`` jumped from unconfirmed. A return there needs no confirmation either."""
    excused: float = 0.0
    """Seconds for which a rise is still to be expected."""


def follow(
    state: SpikeState, value: float, elapsed: float, raised: bool, habits: Habits, noise: float
) -> tuple[SpikeState, Literal["near", "jumped", "doubted"]]:
    """Return the state after a reading, and whether that was near, a real jump, or is doubted.

    ``raised`` says that an input which raises the quantity has acted in the ``elapsed`` seconds
    since the reading before. The level that a sensor reads most often wins in the end.
    """
    reach = max(habits.jump, _NOISE_WIDTHS * noise) + habits.pace * elapsed

    def near(other: float) -> bool:
        return abs(value - other) <= reach + habits.relative * min(abs(value), abs(other))

    excused = habits.lag if raised else max(state.excused - elapsed, 0.0)
    if near(state.value) or (state.origin is not None and near(state.origin)):
        doubts = state.doubts - (state.doubts > 0) + (state.doubts < 0)
        return SpikeState(value, doubts, None, excused), "near"
    side = 1 if value > state.value else -1
    doubts = side if state.doubts * side < 0 else state.doubts + side
    if side > 0 and excused:
        return SpikeState(value, 0, state.value, excused), "jumped"
    # A failing supply pulls readings down, often for more than one sample, so a fall waits longer.
    if doubts >= 2 or doubts <= -3:
        return SpikeState(value, 0, None, excused), "jumped"
    return SpikeState(state.value, doubts, state.origin, excused), "doubted"
