"""Turns the balance, the forecast and the irrigation system into the published advice."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from edge_estimator.models.review import Event, Evidence, Notes
from edge_estimator.models.soil.advice.balance import (
    AVAILABLE,
    DEPLETION,
    FULL,
    GAIN,
    USE,
    Assumptions,
    Balance,
    Weather,
)
from edge_estimator.models.soil.advice.outlook import DAYS, outlook
from edge_estimator.models.soil.advice.root_zone import RootZone
from edge_estimator.models.soil.advice.valve import Valve
from edge_estimator.models.soil.crops import Growth
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.weather.forecast import Forecast
from edge_estimator.models.terms import DAY, HOUR, Output

HORIZON = 720.0
"""The most hours to forecast, since recent weather says nothing of later days."""
_UNSEEN = 0.015
"""The m3/m3 by which a few probes and a field's mean differ, whatever is learnt."""
_CAUTION = 0.25
"""The share of the allowed depletion that is kept in hand, as it is known only roughly."""
_LEAST_ROOTS = 0.4
"""Seedlings count as having this share of the roots, or each dry crust would call for water."""
_WAIT, _OVERDUE = 2, 1.15
"""The days to wait for rain, and the multiple of the allowed depletion at which that ends."""
_REFERENCE_SD = 0.1
"""The usual error of reference ET, as a share of it."""
_LEAST_DOSE = 1.0  # mm
_CONTRADICTS = 0.03  # m3/m3, beyond two standard deviations
_TENSION_LASTS = DAY

Values = dict[str, tuple[float, float]]


class Advice(NamedTuple):
    """One sample's advice, in the forms that ``Review`` takes."""

    values: Values
    conditions: dict[str, bool]
    outlook: dict[str, list[float]]
    events: list[Event]
    notes: Notes


class _Lines(NamedTuple):
    """The depletions that matter to the crop as it stands, in mm."""

    unreached: float
    """The part of the depletion that lies below its roots."""
    stress: float
    refill: float
    """The depletion at which to irrigate."""


class Adviser:
    """Keeps a site's balance and its flag in the notes."""

    def __init__(self, options: SoilOptions, zone: RootZone) -> None:
        self._options, self._system, self._zone = options, options.irrigation, zone
        self._given = Assumptions(
            zone,
            options.of_crop("allowed_depletion"),
            crop_known=options.crop is not None,
            full_known=options.field_capacity is not None or zone.by_tension,
            available_known=options.wilting_point is not None,
        )
        self._coefficient, self._cover = (
            options.of_crop("crop_coefficient"),
            options.of_crop("crop_cover"),
        )
        # A balance that was kept under other assumptions cannot go on.
        places = [[probe.name, probe.quantity, probe.depth] for probe in zone.probes]
        given = options.field_capacity, options.wilting_point
        self._basis = repr([places, given, f"{zone.size:.6g} {zone.capacity:.6g}"])
        outputs = {
            "hours_to_irrigation": Output("h", limits=(0.0, HORIZON)),
            "irrigation_dose": Output("mm", limits=(0.0, math.inf)),
            **({"irrigation_volume": Output("L")} if self._system.area else {}),
            **({"run_time": Output("min")} if self._system.speed else {}),
            "field_capacity": Output("m3/m3", limits=(0.0, 1.0)),
            "wilting_point": Output("m3/m3", limits=(0.0, 1.0)),
        }
        self.outputs = {name: replace(output, reviewed=True) for name, output in outputs.items()}
        """The outputs that only the advice gives."""

    def review(
        self, evidence: Evidence, forecast: Forecast, usual_demand: float, notes: Notes
    ) -> Advice:
        """Step the balance with the readings that are above suspicion, and advise.

        The step's inputs are the field's, and ``usual_demand`` is the recent ET0 in mm a day.
        """
        step, zone, kept = evidence.step, self._zone, dict[str, Any](basis=self._basis)
        if notes.get("basis") != self._basis:
            notes = {"valve": notes.get("valve", ())}
        amounts = [
            step.dt * step.inputs.get(k, 0.0) for k in ("rain", "reference_et", "irrigation")
        ]
        weather = self._weather(step.time, step.dt / DAY, *amounts)
        weather = weather._replace(metered={"rain", "irrigation"} <= step.inputs.keys())
        read = [probe for probe in zone.probes if probe.name in evidence.readings]
        levels = {p.name: zone.level(p, evidence.readings[p.name]) for p in read}
        left = evidence.values.get("available_fraction")
        balance = Balance(
            self._given, notes.get("balance", {}), 1 - left["value"] if left else None
        )
        lost = balance.predict(weather)
        balance.correct(levels)
        kept["balance"], events = balance.notes(), list[Event]()
        if self._options.field_capacity is not None and not zone.by_tension:
            kept["check"] = self._check_capacity(weather, levels, notes.get("check", {}), events)

        age = notes.get("age", math.inf) + step.dt
        # Samples that are meant to be hourly may come a moment early.
        if age >= HOUR - 1:
            ahead = Balance(self._given, kept["balance"])
            days = outlook(ahead, step.time, forecast, usual_demand, self._weather)
            kept |= {"age": 0.0, "outlook": days, "from": balance.mean[DEPLETION]}
        else:
            kept |= {"age": age, "outlook": notes["outlook"], "from": notes["from"]}
        change = balance.mean[DEPLETION] - kept["from"]
        days = {**kept["outlook"], "depletion": [d + change for d in kept["outlook"]["depletion"]]}
        days["depletion_sd"] = [math.hypot(sd, _UNSEEN * zone.size) for sd in days["depletion_sd"]]

        growth = self._options.growth(step.time)
        lines = self._lines(balance, growth)
        kept["tension"] = self._tensions(evidence, notes.get("tension", {}))
        values = self._state(balance, lines, self._daily_use(balance, step.time, usual_demand))
        if self._given.crop_known:
            rate = lost / (weather.days or 1.0)
            values["evapotranspiration"] = rate, rate * math.hypot(balance.sd(USE), _REFERENCE_SD)
        valve, waiting = self._schedule(
            values, lines, days, growth, kept["tension"], Valve(*notes.get("valve", ())), weather
        )
        kept["valve"] = valve
        return Advice(
            values, {"irrigate_now": valve.on, "wait_for_rain": waiting}, days, events, kept
        )

    def _weather(
        self, end: float, days: float, rain: float, demand: float, irrigation: float = 0.0
    ) -> Weather:
        """Return what the root zone gets and is asked for, given the field's mm."""
        canopy, wetted = (
            self._options.growth(end - days * DAY / 2).canopy,
            self._system.wetted_fraction,
        )
        potential, cover = self._coefficient * demand, min(canopy * self._cover, 1.0)
        water = wetted * self._options.rain_catch * rain + self._system.efficiency * irrigation
        return Weather(days, water, cover * potential, wetted * (1 - cover) * potential)

    def _daily_use(self, balance: Balance, time: float, demand: float) -> float:
        day = self._weather(time + DAY, 1.0, 0.0, demand)
        return max(balance.mean[USE] * (day.transpiration + day.evaporation / 2), 1e-3)

    def _lines(self, balance: Balance, growth: Growth) -> _Lines:
        depletion, full, available = balance.mean[:USE]
        # Soil that the roots have not reached is as wet as the root zone has ever been.
        never_filled = full - (full if balance.wettest is None else balance.wettest)
        unreached = (1 - growth.roots) * max(min(never_filled, depletion), 0.0)
        allowed = self._given.allowed * available * max(growth.roots, _LEAST_ROOTS)
        refill = unreached + (1 - _CAUTION) * allowed
        if (threshold := self._system.threshold) and (sensors := self._zone.tensiometers):
            used = sum(self._zone.used_at(sensor, -threshold) for sensor in sensors) / len(sensors)
            refill = max(used * available, 0.1 * allowed)
        return _Lines(unreached, unreached + allowed, refill)

    def _state(self, balance: Balance, lines: _Lines, use: float) -> Values:
        """Return the values that describe the root zone, each with its standard deviation."""
        (depletion, full, available, _, gain, _), size = balance.mean, self._zone.size
        sd, spread = math.hypot(balance.sd(DEPLETION), _UNSEEN * size), balance.sd(AVAILABLE)
        stress_sd = (lines.stress - lines.unreached) * spread / available
        full_sd = math.hypot(balance.sd(FULL), 0.0 if self._given.full_known else _UNSEEN * size)
        span_sd = math.hypot(gain * spread, available * balance.sd(GAIN))
        # Water above field capacity drains away, so it buys no time.
        stress, refill = (24 * (line - max(depletion, 0.0)) / use for line in lines[1:])
        hours_sd = 24 * math.hypot(sd, stress_sd) / use
        return {
            "irrigation_need": (depletion - lines.unreached, sd),
            "hours_to_stress": (stress, hours_sd),
            "depletion": (depletion, sd),
            "stress_depletion": (lines.stress, stress_sd),
            "available_fraction": (
                1 - depletion / available,
                math.hypot(sd, depletion * spread / available) / available,
            ),
            "hours_to_irrigation": (refill, hours_sd),
            "field_capacity": (full / size, full_sd / size),
            "wilting_point": (
                (full - gain * available) / size,
                math.hypot(full_sd, span_sd) / size,
            ),
        }

    def _schedule(
        self,
        values: Values,
        lines: _Lines,
        days: Mapping[str, list[float]],
        growth: Growth,
        tensions: Notes,
        valve: Valve,
        weather: Weather,
    ) -> tuple[Valve, bool]:
        """Add the dose and its time to ``values``. Return the flag, and whether to wait for rain."""
        system, (depletion, sd) = self._system, values["depletion"]
        (dry_hours, hours_sd), need = values["hours_to_irrigation"], values["irrigation_need"][0]
        due, barred = depletion >= lines.refill, not growth.in_season
        if system.threshold and tensions:
            due = (
                sum(tension for tension, _ in tensions.values()) / len(tensions) >= system.threshold
            )
            barred, need = barred or not due, max(need, lines.refill)
        waiting = (
            not barred
            and not valve.on
            and dry_hours <= 24 * _WAIT
            and days["depletion"][_WAIT - 1] < min(lines.refill, depletion)
            and sum(days["rain"][:_WAIT]) > 0
            and depletion < _OVERDUE * max(lines.stress, lines.refill)
        )
        net = min(need, system.efficiency * (system.largest_dose or math.inf) * 1000)
        due = due and not waiting and net >= min(_LEAST_DOSE, system.efficiency * _LEAST_DOSE / 2)
        valve = valve.after(weather.days * DAY, weather.water, depletion, net, due, barred)
        hours = 0.0 if valve.on else _hours_to(lines.refill, depletion, days, dry_hours, waiting)
        if not valve.on:
            hours = max(hours, valve.resting / HOUR, 1.0)
        if barred:
            net, values["irrigation_need"] = 0.0, (0.0, sd)
            stress, stress_sd = values["hours_to_stress"]
            values["hours_to_stress"] = (
                max(stress, hours) if growth.in_season else HORIZON,
                stress_sd,
            )
        values["hours_to_irrigation"] = hours if growth.in_season else HORIZON, hours_sd
        dose = max(valve.dose if valve.on else net, 0.0) / system.efficiency
        per_mm = {
            "irrigation_dose": 1.0,
            "irrigation_volume": system.area,
            "run_time": system.speed and 1 / (60_000 * system.speed),
        }
        values |= {k: (dose * f, sd / system.efficiency * f) for k, f in per_mm.items() if f}
        return valve, waiting

    def _tensions(self, evidence: Evidence, notes: Notes) -> Notes:
        """Return each tensiometer's latest suction in m and its age, if a threshold needs them."""
        kept = {}
        for sensor in self._zone.tensiometers if self._system.threshold else ():
            if (name := sensor.name) in evidence.readings:
                kept[name] = [-evidence.readings[name], 0.0]
            elif name in notes and (age := notes[name][1] + evidence.step.dt) < _TENSION_LASTS:
                kept[name] = [notes[name][0], age]
        return kept

    def _check_capacity(
        self, weather: Weather, levels: Mapping[str, float], notes: Notes, events: list[Event]
    ) -> Notes:
        """Learn the field capacity beside the given one, and report once if they differ."""
        given = self._given._replace(full_known=False, available_known=False)
        learner, size = Balance(given, notes.get("balance", {})), self._zone.size
        learner.predict(weather)
        learner.correct(levels)
        learnt, sd = learner.mean[FULL] / size, learner.sd(FULL) / size
        differs = (
            abs(learnt - self._zone.capacity) > _CONTRADICTS + 2 * sd and sd < _CONTRADICTS / 2
        )
        if differs and not notes.get("reported"):
            message = (
                f"field_capacity is {self._zone.capacity:.2f}, but after a wetting the probes "
                f"settle near {learnt:.2f} m3/m3; give it as they read it, or remove it"
            )
            events.append(Event("capacity_contradicted", message))
        return {"balance": learner.notes(), "reported": differs or notes.get("reported", False)}


def _hours_to(
    line: float, now: float, days: Mapping[str, list[float]], dry_hours: float, waiting: bool
) -> float:
    """Return when the outlook reaches a depletion. Beyond it, today's use goes on."""
    path = [now, *days["depletion"]]
    for day in range(_WAIT if waiting else 0, DAYS):
        if path[day + 1] >= line or path[day] >= line:
            rise = path[day + 1] - path[day]
            return 24 * (day + (max(line - path[day], 0.0) / rise if rise > 0 else 0.0))
    return max(dry_hours, 24.0 * DAYS)
