"""Detects probes in frozen soil. They read ice as dry soil, so they are left out."""

import math
from collections.abc import Mapping, Sequence

from edge_estimator.models.review import Event, Evidence, Notes
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.terms import DAY, Sensor, Step

_FREEZES, _THAWS = 0.5, 1.0
"""The thresholds in degC. Freezing soil lingers at zero, and thermometers err by half a degree."""
_MAX_COOLING = 5.0
"""The most K of cooling taken from one reading: a logger that loses power writes zeros."""
_VALID_FOR = 1.5 * DAY
_USUAL_DEPTH = 0.1
_SURELY, _POSSIBLY = 0.01, 0.05
"""The frost's depth in m over the root of the degree-days (Stefan): under snow, and when bare."""
_MEMORY, _THAW_SPEED = 30 * DAY, 3.0
"""The frost's decay time, due to heat from below, and how much faster the sun makes a thaw."""
_ICE, _DRAINAGE = 0.03, 0.01 / DAY
"""A fall in m3/m3 that shows ice, beyond the m3/m3 a second that cold soil may lose anyway."""
_THAW_DELAY = 3 * DAY
"""The thaw is announced after this long, so that night frosts make one spell and not many."""


class Frost:
    """Judges each probe by the soil's temperature at its depth, else by the air and its reading."""

    def __init__(self, options: SoilOptions, sensors: Sequence[Sensor]) -> None:
        self._probes = [s for s in sensors if s.quantity in ("water_content", "pressure_head")]
        self._thermometers = sorted(
            (_USUAL_DEPTH if s.depth is None else s.depth, s.name)
            for s in sensors
            if s.quantity == "soil_temperature"
        )

    def review(
        self, evidence: Evidence, notes: Notes
    ) -> tuple[Mapping[str, str], list[Event], Notes]:
        """Return the probes to leave out with their status, the events, and the next notes."""
        step, before = evidence.step, notes.get("frozen", ())
        cold = _degree_days(notes.get("cold", 0.0), step)
        soil = self._temperatures(evidence, notes.get("soil", {}))
        profile = [(depth, soil[name][0]) for depth, name in self._thermometers if name in soil]
        frozen, water, known, root = {}, {}, notes.get("water", {}), math.sqrt(cold)
        for probe in self._probes:
            name, depth, iced = probe.name, probe.depth or 0.0, False
            if probe.quantity == "water_content":
                reading, exposed = evidence.readings.get(name), depth < _POSSIBLY * root
                if pair := _unfrozen_water(known.get(name), reading, step.dt, exposed):
                    water[name], iced = pair, pair[0] - pair[1] > _ICE
            if _is_frozen(profile, depth, name in before, iced or depth < _SURELY * root):
                frozen[name] = "frozen"
        spell = _THAW_DELAY if frozen else max(notes.get("spell", 0.0) - step.dt, 0.0)
        events = _announce(frozen, bool(notes.get("spell")), bool(spell))
        kept = {"cold": cold, "soil": soil, "water": water, "frozen": list(frozen), "spell": spell}
        return frozen, events, kept

    def _temperatures(self, evidence: Evidence, known: Notes) -> dict[str, list[float]]:
        """Return the temperature and its age, for each thermometer with a recent reading."""
        soil = {}
        for _, name in self._thermometers:
            temperature, age = known.get(name, (-math.inf, math.inf))
            if name in evidence.readings:
                soil[name] = [max(evidence.readings[name], temperature - _MAX_COOLING), 0.0]
            elif age + evidence.step.dt <= _VALID_FOR:
                soil[name] = [temperature, age + evidence.step.dt]
        return soil


def _degree_days(cold: float, step: Step) -> float:
    """Return the freezing degree-days that are still in the ground after the step."""
    air = step.inputs.get("air_temperature", 0.0)
    warming = air * (_THAW_SPEED if air > 0 else 1.0) * step.dt / DAY
    return max(cold * math.exp(-step.dt / _MEMORY) - warming, 0.0)


def _unfrozen_water(
    known: Sequence[float] | None, reading: float | None, dt: float, exposed: bool
) -> list[float] | None:
    """Return what a probe would read without ice, and what it read last."""
    if known is None:
        return None if reading is None else [reading, reading]
    thawed, last = known[0], known[1] if reading is None else reading
    if not exposed:
        return [last, last]
    if thawed - known[1] <= _ICE:
        thawed -= _DRAINAGE * dt
    return [max(thawed, last), last]


def _is_frozen(
    profile: Sequence[tuple[float, float]], depth: float, was: bool, suspected: bool
) -> bool:
    """Judge by the thermometers (depth and degC, top down) if they tell, else by ``suspected``."""
    limit = _THAWS if was else _FREEZES
    above = below = None
    for point in profile:
        if point[0] > depth:
            below = point
            break
        above = point
    if above and below:
        share = (depth - above[0]) / (below[0] - above[0])
        return above[1] + share * (below[1] - above[1]) <= limit
    if (nearest := above or below) and abs(nearest[0] - depth) <= max(0.05, 0.25 * depth):
        return nearest[1] <= limit
    # Frost comes from the top: it has passed whatever lies above it, and cannot skip warm soil.
    if below and below[1] <= limit:
        return True
    return suspected and (was or not above or above[1] <= limit)


def _announce(frozen: Mapping[str, str], was: bool, now: bool) -> list[Event]:
    if now == was:
        return []
    if now:
        message = f"the soil is frozen at {', '.join(frozen)}; probes are left out while in frost"
        return [Event("soil_frozen", message)]
    return [Event("soil_thawed", "no probe has been in frozen soil for three days")]
