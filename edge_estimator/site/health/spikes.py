"""Telling a spike from a real jump."""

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
    level: SpikeState, value: float, elapsed: float, raised: bool, habits: Habits, noise: float
) -> tuple[SpikeState, bool]:
    """The level after a reading, and whether that reading showed earlier doubts to be right.

    The reading is believed if the new level has no ``doubts``. ``raised`` says that an input which
    raises the quantity has acted in the ``elapsed`` seconds since the reading before.
    """
    reach = max(habits.jump, _NOISE_WIDTHS * noise) + habits.pace * elapsed

    def near(other: float) -> bool:
        return abs(value - other) <= reach + habits.relative * min(abs(value), abs(other))

    excused = habits.lag if raised else max(level.excused - elapsed, 0.0)
    if near(level.value) or (level.origin is not None and near(level.origin)):
        return SpikeState(value, 0, None, excused), level.doubts != 0
    side = 1 if value > level.value else -1
    refuted = level.doubts * side < 0
    doubts = side if refuted else level.doubts + side
    # A failing supply pulls readings down, often for more than one sample, so a fall waits longer.
    if doubts >= (1 if excused else 2) or doubts <= -3:
        return SpikeState(value, 0, level.value, excused), refuted
    return SpikeState(level.value, doubts, level.origin, excused), refuted
