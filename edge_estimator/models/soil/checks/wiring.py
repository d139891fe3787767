"""Detects the marks of a bad connection: readings that zigzag, and faults that come and go."""

import math
from dataclasses import dataclass

from edge_estimator.models.terms import DAY, HOUR

_ERRATIC, _WEIGHT = 0.012, 0.2
"""The running mean of a probe's reversals at which it is erratic, and a reading's weight in it."""
_WATERED_SHARE = 0.3
"""What a reversal counts for after rain or irrigation, since pulses of water make real ones."""
_LONGEST_GAP = 4 * HOUR
_FAULT_MEMORY, _RELAPSED, _PROBATION = 2 * DAY, 1.3, DAY
"""A probe that is erratic, or whose fading count of faults passes that number, must then work for
so long before it is used."""


@dataclass
class Wiring:
    """A probe's latest readings that soil could give. The fields are keys in checkpoints."""

    previous: float | None = None
    silence: float = 0.0
    change: float = 0.0
    zigzag: float = 0.0
    faults: float = 0.0
    probation: float = 0.0
    """The seconds for which the probe must still work before it is used."""

    @property
    def ratio(self) -> float:
        """The test ratio of the zigzag. Above 1, the probe is erratic."""
        return (self.zigzag / _ERRATIC) ** 2

    def wait(self, dt: float) -> None:
        """Let ``dt`` seconds pass."""
        self.silence, self.probation = self.silence + dt, max(self.probation - dt, 0.0)
        self.faults *= math.exp(-dt / _FAULT_MEMORY)

    def read(self, wetness: float, watered: bool) -> None:
        """Average the reading's reversals."""
        recent = self.previous is not None and self.silence <= _LONGEST_GAP
        change = wetness - (self.previous or 0.0) if recent else 0.0
        size = min(abs(change), abs(self.change), 4 * _ERRATIC) if change * self.change < 0 else 0
        self.zigzag += _WEIGHT * (size * (_WATERED_SHARE if watered else 1) - self.zigzag)
        self.previous, self.silence, self.change = wetness, 0.0, change
        self.probation = _PROBATION if self.ratio > 1 else self.probation

    def fail(self, anew: bool) -> None:
        """Record a reading that failed, which may be the first of a fault."""
        self.faults += anew
        if self.probation or (anew and self.faults > _RELAPSED):
            self.probation = _PROBATION
