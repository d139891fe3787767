"""Detects changes in the probes' readings that the model's inputs do not explain."""

import math
from collections.abc import Callable, Sequence

from edge_estimator.models.review import Event, Evidence, Notes
from edge_estimator.models.terms import DAY, HOUR, Sensor, Step

_USUAL_CHANGES, _READINGS_REMEMBERED = 3.0, 50
_FIRST_USUAL, _LEAST_JUMP = 0.005, 0.004  # m3/m3
_EXPECTED, _ARRIVAL = 1.0, 6 * HOUR
"""The mm of recent water that halve a jump, and the seconds over which they fade."""

_RISE, _CREEP = 0.04, 0.02 / DAY
"""A rise in m3/m3 that needs water, beyond the rate at which warmth alone can raise a reading."""
_TRACE, _SOAKING, _GRACE = 0.5, 2 * DAY, 3 * HOUR
"""The mm that explain a rise, the seconds over which they fade, and a gauge's time to report."""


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

    def review(self, evidence: Evidence, notes: Notes) -> tuple[dict[str, float], Notes]:
        """Return the jumps in m3/m3 as inputs, and the new notes."""
        step, jumps, kept = evidence.step, {}, {}
        recent = notes.get("recent", 0.0) * math.exp(-step.dt / _ARRIVAL) + _water_supplied(step)
        for probe in self._probes:
            known = notes.get("probes", {}).get(probe.name)
            if (reading := evidence.readings.get(probe.name)) is not None:
                water = self._as_water(probe, reading)
                last, usual = known or (water, _FIRST_USUAL)
                change, limit = abs(water - last), max(_USUAL_CHANGES * usual, _LEAST_JUMP)
                if change > limit:
                    jumps[jump_key(probe)] = (change - limit) / (1 + recent / _EXPECTED)
                known = [water, usual + (min(change, limit) - usual) / _READINGS_REMEMBERED]
            if known:
                kept[probe.name] = known
        return jumps, {"recent": recent, "probes": kept}


class RainGaugeCheck:
    """Warns, once for each wetting, if the shallowest probe rises while the gauge stays dry."""

    def __init__(self, probes: Sequence[Sensor]) -> None:
        moisture = [probe for probe in probes if probe.quantity == "water_content"]
        self._top = min(moisture, key=lambda probe: probe.depth or 0.0).name if moisture else ""

    def review(self, evidence: Evidence, notes: Notes) -> tuple[list[Event], Notes]:
        step, reading = evidence.step, evidence.readings.get(self._top)
        if "rain" not in step.inputs:
            return [], {}
        # What fell before the notes began is unknown, so they begin as if after rain.
        supplied = notes.get("supplied", 2 * _TRACE) * math.exp(-step.dt / _SOAKING)
        supplied += _water_supplied(step)
        low, rise = notes.get("low", 1.0) + _CREEP * step.dt, notes.get("rise", 0.0)
        if reading is not None:
            low = reading if supplied > _TRACE else min(low, reading)
            rise = reading - low
        before = notes.get("doubted", 0.0)
        doubted = before + step.dt if rise > (_RISE / 2 if before else _RISE) else 0.0
        notes = {"supplied": supplied, "low": low, "rise": rise, "doubted": doubted}
        if not before <= _GRACE < doubted:
            return [], notes
        message = (
            f"{self._top} rose by {rise:.2f} m3/m3 while the rain gauge stayed dry; unless that "
            "was unmetered irrigation or a thaw, check the gauge"
        )
        return [Event("unmetered_wetting", message, self._top)], notes


def _water_supplied(step: Step) -> float:
    return step.dt * (step.inputs.get("rain", 0.0) + step.inputs.get("irrigation", 0.0))
