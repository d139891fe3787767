"""Detects the marks of a bad connection: readings that zigzag, and faults that come and go."""

import math

from edge_estimator.models.review import Noted
from edge_estimator.models.terms import DAY, HOUR

_ERRATIC = 4.0
"""A probe is erratic when the running mean of its reversals is so many times its noise."""
_WEIGHT, _LARGEST = 0.2, 0.05
"""A reversal's weight in that mean, and the most wetness that it counts for."""
_PULSES = 5.0
"""The mm of recent water at which a reversal counts half, since pulses of water make real ones."""
_LONGEST_GAP = 4 * HOUR
_FAULT_MEMORY, _RELAPSED, _PROBATION = 2 * DAY, 1.3, 2 * DAY
"""A probe that is erratic, or whose fading count of faults passes that number, must then work for
so long before it is used."""


class Wiring(Noted):
    """A probe's latest readings that soil could give. The fields are keys in checkpoints."""

    previous: float | None = None
    silence: float = 0.0
    change: float = 0.0
    zigzag: float = 0.0
    ratio: float = 0.0
    """The test ratio of the zigzag. Above 1, the probe is erratic."""
    faults: float = 0.0
    probation: float = 0.0
    """The seconds for which the probe must still work before it is used."""

    def wait(self, dt: float) -> None:
        """Let ``dt`` seconds pass."""
        self.silence, self.probation = self.silence + dt, max(self.probation - dt, 0.0)
        self.faults *= math.exp(-dt / _FAULT_MEMORY)

    def read(self, wetness: float, water: float, noise: float) -> None:
        """Average the reading's reversals, and test them against the probe's usual ``noise``."""
        recent = self.previous is not None and self.silence <= _LONGEST_GAP
        change = wetness - (self.previous or 0.0) if recent else 0.0
        size = min(abs(change), abs(self.change), _LARGEST) if change * self.change < 0 else 0
        self.zigzag += _WEIGHT * (size / (1 + water / _PULSES) - self.zigzag)
        self.previous, self.silence, self.change = wetness, 0.0, change
        self.ratio = (self.zigzag / (_ERRATIC * noise)) ** 2
        self.probation = _PROBATION if self.ratio > 1 else self.probation

    def fail(self, anew: bool) -> None:
        """Record a reading that failed, which may be the first of a fault."""
        self.faults += anew
        if self.probation or (anew and self.faults > _RELAPSED):
            self.probation = _PROBATION
