"""Tells a stuck sensor from one that measures something steady."""

import math
from typing import NamedTuple

from edge_estimator.models.terms import Habits

_FAMILIAR = 100
"""After this many changes, a sensor's longest run shows what is usual for it."""
_UNUSUAL = 10
"""A run is out of character at this many times the longest one before it."""
_FEWEST = 4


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


def extend(
    run: StuckState, value: float, elapsed: float, input_total: float, habits: Habits, depth: float
) -> StuckState:
    """Return the run after a reading, given the input total since the reading before."""
    if value != run.value:
        longest = run.longest if run.stuck else max(run.longest, run.length)
        return StuckState(value, 1, longest, run.changes + 1)
    length, suspect = run.length + 1, run.suspect
    dose = run.dose * math.exp(-elapsed / habits.patience) + input_total
    out_of_character = run.changes >= _FAMILIAR and length > _UNUSUAL * run.longest
    if suspect is not None:
        suspect += elapsed
    elif out_of_character or dose >= habits.dose + habits.dose_per_metre * depth:
        suspect = 0.0
    stuck = suspect is not None and suspect >= habits.patience and length >= _FEWEST
    return StuckState(value, length, run.longest, run.changes, dose, suspect, stuck)
