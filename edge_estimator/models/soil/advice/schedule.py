"""Decides when to irrigate and with what dose, and when ``irrigate_now`` rises and falls."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edge_estimator.models.soil.irrigation import Irrigation
from edge_estimator.models.terms import HOUR

HORIZON = 720.0
"""The most hours to forecast, since recent weather says nothing of later days."""
_SOAKING = 12 * HOUR
"""How long the flag stays down after a watering, so that the probes can show it."""
_NEARLY = 0.95
LEAST_DOSE = 0.5  # mm
_WAIT, _OVERDUE = 2, 1.15
"""The days to wait for rain, and the multiple of the stress depletion at which waiting ends."""


class Situation(NamedTuple):
    """What a decision rests on. Amounts are in mm."""

    depletion: float
    need: float
    """The part of the depletion that is within the roots' reach."""
    refill: float
    """The depletion at which to irrigate."""
    stress: float
    daily_use: float
    in_season: bool
    suction: float | None
    """The tensiometers' mean in m, if they have been read lately."""
    outlook: Mapping[str, Sequence[float]]

    def hours_until(self, line: float) -> float:
        """Return when a depletion is reached without rain. Water that will drain buys no time."""
        return 24 * (line - max(self.depletion, 0.0)) / self.daily_use


class Flag(NamedTuple):
    """The state of ``irrigate_now``. It rises for one dose, and does not rise again at once."""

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
    ) -> "Flag":
        """Return the state after a step in which ``water`` mm came. ``barred`` lowers the flag."""
        if not self.on:
            resting = max(self.resting - dt, 0.0)
            return Flag(True, dose, depletion) if due and not resting else Flag(resting=resting)
        received = self.received + water
        if barred or max(received, self.depletion - depletion) >= _NEARLY * self.dose:
            return SOAKING
        # A dose that nobody has begun to give grows with the need.
        if not received and depletion > self.depletion:
            return Flag(True, dose, depletion)
        return self._replace(received=received)


SOAKING = Flag(resting=_SOAKING)
"""The flag just after a watering."""


class Decision(NamedTuple):
    flag: Flag
    wait_for_rain: bool
    barred: bool
    """Whether no water is to be advised: out of season, or while wetter than the threshold."""
    hours: float
    dose: float
    """The mm to apply, with the system's losses."""


def decide(system: Irrigation, now: Situation, flag: Flag, dt: float, water: float) -> Decision:
    """Return the decision after a step of ``dt`` seconds in which ``water`` mm came."""
    due, barred, need = now.depletion >= now.refill, not now.in_season, now.need
    if system.threshold and now.suction is not None:
        due = now.suction >= system.threshold
        barred, need = barred or not due, max(need, now.refill)
    dose = (
        0.0 if barred else min(need, 1000 * system.efficiency * (system.largest_dose or math.inf))
    )
    # Once water is running, the dose is finished whatever is forecast.
    waiting = not barred and not flag.received and _rain_will_do(now)
    due = due and not waiting and dose >= LEAST_DOSE
    flag = flag.after(dt, water, now.depletion, dose, due, barred or waiting)
    if flag.on:
        hours, dose = 0.0, flag.dose
    elif now.in_season:
        hours = max(_hours_in_outlook(now, _WAIT * waiting), flag.resting / HOUR, 1.0)
    else:
        hours = HORIZON
    return Decision(flag, waiting, barred, hours, max(dose, 0.0) / system.efficiency)


def _rain_will_do(now: Situation) -> bool:
    """Return whether a watering is near, but forecast rain will take its place."""
    return (
        now.hours_until(now.refill) <= 24 * _WAIT
        and any(now.outlook["rain"][:_WAIT])
        and now.outlook["depletion"][_WAIT - 1] < min(now.refill, now.depletion)
        and now.depletion < _OVERDUE * max(now.stress, now.refill)
    )


def _hours_in_outlook(now: Situation, first_day: int) -> float:
    """Return when the outlook reaches the refill line. Beyond its end, today's use goes on."""
    path = [now.depletion, *now.outlook["depletion"]]
    for day in range(first_day, len(path) - 1):
        if (left := now.refill - path[day]) <= 0:
            return 24.0 * day
        if path[day + 1] >= now.refill:
            return 24 * (day + left / (path[day + 1] - path[day]))
    return 24 * (len(path) - 1 + (now.refill - path[-1]) / now.daily_use)
