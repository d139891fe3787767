"""Learns how often a sensor reports, to tell silence from its ordinary pauses."""

from typing import NamedTuple

_MISSED = 2.1
"""A sensor is overdue after this many of its usual pauses, so one report may be lost."""
_FORGET, _FORGET_BY_CLOCK = 0.98, 0.7
"""What is kept of the usual pause with each reading, and with one that a timer plainly sent."""


class Rhythm(NamedTuple):
    """A sensor's longest recent pause in seconds, and what its latest readings were like."""

    pause: float = 0.0
    gap: float = 0.0
    value: float | None = None
    idles: bool = False
    """Whether it has reported that nothing flows, time after time, so that silence is a fault."""

    def patience(self, least: float) -> float:
        """Return the seconds for which the sensor may be silent, and at least ``least``."""
        return max(least, _MISSED * self.pause)

    def after(self, value: float, gap: float, noise: float, least: float, total: bool) -> "Rhythm":
        """Return the rhythm after a reading that came ``gap`` seconds after the one before.

        One outage at most doubles the pause, and is soon forgotten if the sensor then reports
        evenly without having anything new to say. ``total`` marks a counter's readings.
        """
        if self.value is None:
            return Rhythm(value=value)
        even = abs(gap - self.gap) <= 0.1 * gap
        by_clock = even and abs(value - self.value) <= noise
        kept = self.pause * (_FORGET_BY_CLOCK if by_clock else _FORGET)
        seen = gap if even else min(gap, self.patience(least))
        idle = value == self.value and (total or not value) and gap <= least
        return Rhythm(max(kept, seen), gap, value, self.idles or idle)
