"""Tells a spike from a real jump."""

from typing import NamedTuple

from edge_estimator.models.terms import Habits

_NOISE_WIDTHS = 5.0


class SpikeState(NamedTuple):
    """The last reading that was believed, and what bears on the next one."""

    value: float
    doubts: int = 0
    """How many readings since then lay far above it, or if negative far below."""
    origin: float | None = None
    """Where ``value`` jumped from. A return there needs no confirmation."""
    excused: float = 0.0
    """Seconds for which a rise is still to be expected."""


def follow(
    state: SpikeState, value: float, elapsed: float, raised: bool, habits: Habits, noise: float
) -> tuple[SpikeState, bool]:
    """Return the state after a reading, and whether it showed the readings before to be a spike.

    The reading is believed if the new state has no ``doubts``. ``raised`` says that an input which
    raises the quantity has acted in the ``elapsed`` seconds since the reading before.
    """
    reach = max(habits.jump, _NOISE_WIDTHS * noise) + habits.pace * elapsed

    def near(other: float) -> bool:
        return abs(value - other) <= reach + habits.relative * min(abs(value), abs(other))

    excused = habits.lag if raised else max(state.excused - elapsed, 0.0)
    if near(state.value) or (state.origin is not None and near(state.origin)):
        return SpikeState(value, 0, None, excused), state.doubts != 0
    side = 1 if value > state.value else -1
    refuted = state.doubts * side < 0
    doubts = side if refuted else state.doubts + side
    # A failing supply pulls readings down, often for more than one sample, so a fall waits longer.
    if doubts >= (1 if excused else 2) or doubts <= -3:
        return SpikeState(value, 0, state.value, excused), refuted
    return SpikeState(state.value, doubts, state.origin, excused), refuted
