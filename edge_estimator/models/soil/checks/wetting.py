"""Detects changes in the probes' readings that the model's inputs do not explain."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from edge_estimator.models.review import Event, Evidence, Notes
from edge_estimator.models.terms import DAY, HOUR, Sensor, Step

_USUAL_CHANGES, _READINGS_REMEMBERED = 3.0, 50
_FIRST_USUAL, _LEAST_JUMP = 0.005, 0.004  # m3/m3
_EXPECTED = 1.0
"""The mm of water in the last hours that halve a jump."""

_RISE, _CREEP = 0.04, 0.02 / DAY
"""A rise in m3/m3 that needs water, beyond the rate at which warmth alone can raise a reading."""
_GRACE = 3 * HOUR
"""How long a gauge may take to report."""
TRACE = 0.5
"""The mm of water that explain a rise."""
_ARRIVAL, _SOAKING = 6 * HOUR, 2 * DAY


class RecentWater(NamedTuple):
    """The mm of metered water, fading over hours and over days.

    What fell before a site began is unknown, so it begins as if some days after rain.
    """

    hours: float = 0.0
    days: float = 2 * TRACE

    def after(self, step: Step) -> "RecentWater":
        supplied = step.dt * (step.inputs.get("rain", 0.0) + step.inputs.get("irrigation", 0.0))
        return RecentWater(
            self.hours * math.exp(-step.dt / _ARRIVAL) + supplied,
            self.days * math.exp(-step.dt / _SOAKING) + supplied,
        )


def jump_key(sensor: Sensor) -> str:
    return f"jump/{sensor.name}"


class JumpDetector:
    """Measures how far each probe's change since its last reading exceeds its usual scatter.

    The process noise is raised by that much, so the water goes into the state at once and does not
    distort the learnt parameters. A jump after measured water counts for less: otherwise the gauge
    would be judged only by the showers that the probes missed.
    """

    def __init__(self, probes: Sequence[Sensor], as_water: Callable[[Sensor, float], float]):
        self._probes, self._as_water = probes, as_water

    def review(
        self, evidence: Evidence, recent: RecentWater, notes: Notes
    ) -> tuple[dict[str, float], Notes]:
        """Return the jumps in m3/m3 as inputs, and the new notes."""
        jumps, kept = {}, {}
        for probe in self._probes:
            known = notes.get("probes", {}).get(probe.name)
            if (reading := evidence.readings.get(probe.name)) is not None:
                water = self._as_water(probe, reading)
                last, usual = known or (water, _FIRST_USUAL)
                change, limit = abs(water - last), max(_USUAL_CHANGES * usual, _LEAST_JUMP)
                if change > limit:
                    jumps[jump_key(probe)] = (change - limit) / (1 + recent.hours / _EXPECTED)
                known = [water, usual + (min(change, limit) - usual) / _READINGS_REMEMBERED]
            if known:
                kept[probe.name] = known
        return jumps, {"probes": kept}


class RainGaugeCheck:
    """Warns, once for each wetting, if the shallowest probe rises while the gauge stays dry."""

    def __init__(self, probes: Sequence[Sensor]) -> None:
        moisture = [probe for probe in probes if probe.quantity == "water_content"]
        self._top = min(moisture, key=lambda probe: probe.depth or 0.0).name if moisture else ""

    def review(
        self, evidence: Evidence, recent: RecentWater, notes: Notes
    ) -> tuple[list[Event], Notes]:
        step, reading = evidence.step, evidence.readings.get(self._top)
        if "rain" not in step.inputs:
            return [], {}
        low, rise = notes.get("low", 1.0) + _CREEP * step.dt, notes.get("rise", 0.0)
        if reading is not None:
            low = reading if recent.days > TRACE else min(low, reading)
            rise = reading - low
        before = notes.get("doubted", 0.0)
        doubted = before + step.dt if rise > (_RISE / 2 if before else _RISE) else 0.0
        notes = {"low": low, "rise": rise, "doubted": doubted}
        if not before <= _GRACE < doubted:
            return [], notes
        message = (
            f"{self._top} rose by {rise:.2f} m3/m3 while the rain gauge stayed dry; unless that "
            "was unmetered irrigation or a thaw, check the gauge"
        )
        return [Event("unmetered_wetting", message, self._top)], notes
