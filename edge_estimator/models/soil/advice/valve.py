"""Decides when the ``irrigate_now`` flag rises and falls."""

from typing import NamedTuple

from edge_estimator.models.terms import HOUR

_SOAKING = 12 * HOUR
"""How long the flag stays down after a watering, so that the probes can show it."""
_NEARLY = 0.95


class Valve(NamedTuple):
    """The state of the flag. It rises for one dose, and does not rise again at once."""

    on: bool = False
    dose: float = 0.0
    """The mm that were advised when it rose, as they reach the root zone."""
    depletion: float = 0.0
    """The depletion when it rose."""
    received: float = 0.0
    """The metered mm since it rose."""
    resting: float = 0.0
    """The seconds until it may rise."""

    def after(
        self, dt: float, water: float, depletion: float, dose: float, due: bool, barred: bool
    ) -> "Valve":
        """Return the state after a step in which ``water`` mm came. ``barred`` lowers the flag."""
        if not self.on:
            resting = max(self.resting - dt, 0.0)
            if due and not (resting or barred):
                return Valve(True, dose, depletion)
            return Valve(resting=resting)
        received = self.received + water
        if barred or max(received, self.depletion - depletion) >= _NEARLY * self.dose:
            return Valve(resting=_SOAKING)
        # A dose that nobody has begun to give grows with the need.
        if not received and depletion > self.depletion:
            return Valve(True, dose, depletion)
        return self._replace(received=received)
