"""Tells a stuck sensor from one that measures something steady."""

import math
from typing import NamedTuple

from edge_estimator.models.terms import Habits

_FAMILIAR = 100
"""After this many changes, a sensor's longest run shows what is usual for it."""
_UNUSUAL = 10
"""A run is out of character at this many times the longest one before it."""
_FEWEST = 4
_EARLY = 0.1
"""The share of the dose from which a run may be the start of a fault."""


class StuckState(NamedTuple):
    """A run of equal readings, and what the sensor did before it."""

    value: float
    length: int = 1
    longest: int = 1
    changes: int = 0
    dose: float = 0.0
    """How much of the raising inputs came during the run; what came long ago fades."""
    suspect: float | None = None
    """Seconds since there was first a reason to expect a change."""
    stuck: bool = False

    def is_early_sign(self, habits: Habits, depth: float) -> bool:
        """Return whether the run has outlasted a fair part of what should end it."""
        if self.length == 1:
            return False
        unusual = self.changes >= _FAMILIAR and self.length > 2 * self.longest
        unmoved = self.dose > _EARLY * (habits.dose + habits.dose_per_metre * depth)
        return habits.patience < math.inf and (unusual or unmoved or self.suspect is not None)

    @property
    def doubted(self) -> bool:
        """Whether the run is long enough to count, and should have ended."""
        return bool(self.suspect) and self.length >= _FEWEST


def extend(
    run: StuckState, value: float, elapsed: float, input_total: float, habits: Habits, depth: float
) -> StuckState:
    """Return the run after a reading, given the input total since the reading before."""
    if value != run.value:
        longest = run.longest if run.stuck else max(run.longest, run.length)
        return StuckState(value, 1, longest, run.changes + 1)
    length, suspect = run.length + 1, run.suspect
    dose = run.dose * math.exp(-elapsed / habits.patience) + input_total
    needed = habits.dose + habits.dose_per_metre * depth
    out_of_character = run.changes >= _FAMILIAR and length > _UNUSUAL * run.longest
    if suspect is not None:
        suspect += elapsed
    elif habits.patience < math.inf and (out_of_character or dose >= needed):
        suspect = 0.0
    stuck = suspect is not None and suspect >= habits.patience and length >= _FEWEST
    return StuckState(value, length, run.longest, run.changes, dose, suspect, stuck)
