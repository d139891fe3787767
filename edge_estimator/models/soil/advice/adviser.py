"""Turns the balance, the forecast and the irrigation system into the published advice."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from edge_estimator.models.review import Event, Evidence, FilterStep, Notes, Review, UserNote
from edge_estimator.models.soil.advice.balance import AVAILABLE, DEPLETION, FULL, GAIN, USE, Balance
from edge_estimator.models.soil.advice.givens import Assumptions, Weather
from edge_estimator.models.soil.advice.outlook import Outlook, outlook
from edge_estimator.models.soil.advice.root_zone import RootZone
from edge_estimator.models.soil.advice.schedule import (
    HORIZON,
    SOAKING,
    Decision,
    Flag,
    Situation,
    decide,
)
from edge_estimator.models.soil.notes import FULL_NOTE, RAN_NOTE
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.weather.forecast import Forecast
from edge_estimator.models.terms import DAY, HOUR, MINUTE, Gaussian, Output, Step

_UNSEEN = 0.015
"""The m3/m3 by which a few probes and a field's mean differ, whatever is learnt."""
_CAUTION, _CAUTION_IF_KNOWN = 0.25, 0.1
"""The share of the allowed depletion that is kept in hand, if it is learnt and if it is given."""
_LEAST_ROOTS = 0.4
"""Seedlings count as having this share of the roots, or each dry crust would call for water."""
_REFERENCE_SD = 0.1
"""The usual error of reference ET, as a share of it."""
_CONTRADICTS = 0.03  # m3/m3, beyond two standard deviations
_TENSION_LASTS = DAY
_RESTARTED = (
    "the root zone or its probes have changed, so the water balance keeps its depletion and learns "
    "the field capacity and the available water anew"
)

Values = dict[str, tuple[float, float]]
_output = partial(Output, limits=(0.0, math.inf), reviewed=True)


class Account(NamedTuple):
    """What the balance says of the root zone at one sample. It is an ``OwnFilter``."""

    given: Assumptions
    balance: Balance
    daily_use: float
    """The evapotranspiration in mm a day over the step, for each unit of the balance's ``use``."""

    def last_step(self) -> FilterStep:
        return self.balance.last_step()

    def revise(self, review: Review, state: Gaussian) -> Review:
        """Leave the advice as it was given, and revise the account of the water."""
        return review._replace(values={**review.values, **self.values(state)})

    def values(self, state: Gaussian | None = None) -> Values:
        """Return each value with its standard deviation, for the balance's state or another."""
        mean, sds = self.balance.mean, self.balance.sds
        if state is not None:
            variances = state.covariance.diagonal().tolist()
            mean, sds = state.mean.tolist(), [math.sqrt(max(each, 0.0)) for each in variances]
        (depletion, full, available, use, gain, _), size = mean, self.given.zone.size
        sd, spread = math.hypot(sds[DEPLETION], _UNSEEN * size), sds[AVAILABLE] / available
        full_sd = math.hypot(sds[FULL], 0.0 if self.given.full_known else _UNSEEN * size)
        wilted_sd = math.hypot(full_sd, available * gain * spread, available * sds[GAIN])
        values = {
            "depletion": (depletion, sd),
            "available_fraction": (
                1 - depletion / available,
                math.hypot(sd, depletion * spread) / available,
            ),
            "field_capacity": (full / size, full_sd / size),
            "wilting_point": ((full - gain * available) / size, wilted_sd / size),
        }
        if self.given.crop_known:
            rate = use * self.daily_use
            values["evapotranspiration"] = rate, rate * math.hypot(sds[USE], _REFERENCE_SD)
        return values


class DailyUse(NamedTuple):
    """Sums the root zone's evapotranspiration over whole days, in which the hour does not show."""

    seconds: float = 0.0
    mm: float = 0.0
    last: float | None = None
    """The mm a day of the last whole day."""

    def after(self, dt: float, mm: float) -> "DailyUse":
        """Return the sum after a step in which ``mm`` were used."""
        seconds, mm = self.seconds + dt, self.mm + mm
        if seconds < DAY - MINUTE:  # a sample that is meant to end the day may come a moment early
            return DailyUse(seconds, mm, self.last)
        return DailyUse(last=mm * DAY / seconds)


class Advice(NamedTuple):
    """One sample's advice, in the forms that ``Review`` takes."""

    values: Values
    conditions: dict[str, bool]
    outlook: Outlook
    events: list[Event]
    notes: Notes
    account: Account


class Adviser:
    """Keeps a site's balance, its outlook and its flag in the notes."""

    def __init__(self, options: SoilOptions, zone: RootZone) -> None:
        self._options, self._zone = options, zone
        self._system = system = options.irrigation
        self._given = Assumptions(
            zone,
            options.of_crop("allowed_depletion"),
            crop_known=options.crop is not None,
            full_known=options.field_capacity is not None or zone.by_tension,
            available_known=options.wilting_point is not None,
        )
        self._coefficient = options.of_crop("crop_coefficient")
        self._cover = options.of_crop("crop_cover")
        places = [(probe.name, probe.quantity, probe.depth) for probe in zone.probes]
        given = options.field_capacity, options.wilting_point
        self._basis = f"{places} {given} {zone.size:.6g} {zone.capacity:.6g}"
        """What a stored balance must share with the options if it is to go on."""
        doses = {
            "irrigation_dose": ("mm", 1.0),
            "irrigation_volume": ("L", system.area),
            "run_time": ("min", system.speed and 1 / (60_000 * system.speed)),
        }
        self._per_mm = {name: factor for name, (_, factor) in doses.items() if factor}
        self.outputs = {
            "hours_to_irrigation": _output("h", limits=(0.0, HORIZON)),
            **{name: _output(doses[name][0]) for name in self._per_mm},
            "field_capacity": _output("m3/m3", limits=(0.0, 1.0)),
            "wilting_point": _output("m3/m3", limits=(0.0, 1.0)),
            "refill_depletion": _output("mm"),
            "daily_water_use": _output("mm/d"),
        }
        """The outputs that only the advice gives."""

    def review(
        self, evidence: Evidence, forecast: Forecast, usual_demand: float, told: Sequence[UserNote]
    ) -> Advice:
        """Step the balance with the readings that are above suspicion, and advise.

        The step's inputs are the field's, and ``usual_demand`` is the recent ET0 in mm a day.
        ``told`` has a person's notes on this sample.
        """
        step, readings, zone = evidence.step, evidence.readings, self._zone
        old = evidence.notes if evidence.notes.get("basis") == self._basis else {}
        notes, events = dict[str, Any](basis=self._basis, size=zone.size), list[Event]()
        if evidence.notes and not old:
            events.append(Event("reconfigured", _RESTARTED))
        weather = self._weather_of(step)
        levels = {
            p.name: zone.level(p, readings[p.name]) for p in zone.probes if p.name in readings
        }
        balance = Balance(self._given, old.get("balance", {}), self._last_depletion(evidence))
        lost = balance.predict(weather)
        balance.correct(levels)
        if any(note.text == FULL_NOTE for note in told):
            balance.fill()
        notes["balance"] = balance.notes()
        if self._options.field_capacity is not None and not zone.by_tension:
            notes["check"] = self._check_capacity(weather, levels, old.get("check", {}), events)

        ahead, notes["outlook"] = self._outlook(
            step, notes["balance"], forecast, usual_demand, old.get("outlook", {})
        )
        suction, notes["tension"] = self._suction(evidence, old.get("tension", {}))
        now = self._situation(balance, step.time, usual_demand, suction, ahead)
        flag = Flag(*evidence.notes.get("flag", ()))
        if any(note.amount or note.text.startswith(RAN_NOTE) for note in told):
            flag = SOAKING  # that watering is over, whatever was advised
        decision = decide(self._system, now, flag, step.dt, weather.water)
        account = Account(self._given, balance, lost / (weather.days or 1.0) / balance.mean[USE])
        notes["flag"], values = decision.flag, self._values(account, now, decision)
        notes["used"] = used = DailyUse(*evidence.notes.get("used", ())).after(step.dt, lost)
        daily = now.daily_use if used.last is None else used.last
        values["daily_water_use"] = daily, daily * math.hypot(balance.sds[USE], _REFERENCE_SD)
        conditions = {"irrigate_now": decision.flag.on, "wait_for_rain": decision.wait_for_rain}
        conditions |= {"in_season": now.in_season} if self._given.crop_known else {}
        return Advice(values, conditions, ahead, events, notes, account)

    def _last_depletion(self, evidence: Evidence) -> float | None:
        """Return the last estimate's depletion, for a root zone of today's size."""
        if not (last := evidence.values.get("depletion")):
            return None
        return float(last["value"] * self._zone.size / evidence.notes.get("size", self._zone.size))

    def _weather_of(self, step: Step) -> Weather:
        mm = [step.dt * step.inputs.get(key, 0.0) for key in ("rain", "reference_et", "irrigation")]
        metered = "rain" in step.inputs and "irrigation" in step.inputs
        return self._weather(step.time, step.dt / DAY, *mm)._replace(metered=metered)

    def _weather(
        self, end: float, days: float, rain: float, demand: float, irrigation: float = 0.0
    ) -> Weather:
        """Return what the root zone gets and is asked for, given the field's mm."""
        options, wetted = self._options, self._system.wetted_fraction
        cover = min(options.growth(end - days * DAY / 2).canopy * self._cover, 1.0)
        water = wetted * options.rain_catch * rain + self._system.efficiency * irrigation
        potential = self._coefficient * demand
        return Weather(days, water, cover * potential, wetted * (1 - cover) * potential)

    def _outlook(
        self, step: Step, balance: Notes, forecast: Forecast, usual_demand: float, notes: Notes
    ) -> tuple[Outlook, Notes]:
        """Return the outlook and its notes. Within the hour, the last one is only shifted."""
        depletion = balance["mean"][DEPLETION]
        # Samples that are meant to be hourly may come a moment early.
        if (age := notes.get("age", math.inf) + step.dt) >= HOUR - 1:
            ahead = Balance(self._given, balance)
            days = outlook(ahead, step.time, forecast, usual_demand, self._weather)
            unseen = _UNSEEN * self._zone.size
            days["depletion_sd"] = [math.hypot(sd, unseen) for sd in days["depletion_sd"]]
            return days, {"age": 0.0, "days": days, "from": depletion}
        shifted = [mm + depletion - notes["from"] for mm in notes["days"]["depletion"]]
        return {**notes["days"], "depletion": shifted}, {**notes, "age": age}

    def _suction(self, evidence: Evidence, notes: Notes) -> tuple[float | None, Notes]:
        """Return the tensiometers' mean suction in m, and each one's latest with its age."""
        kept = {}
        for sensor in self._zone.tensiometers if self._system.threshold else ():
            if (name := sensor.name) in evidence.readings:
                kept[name] = [-evidence.readings[name], 0.0]
            elif name in notes and (age := notes[name][1] + evidence.step.dt) < _TENSION_LASTS:
                kept[name] = [notes[name][0], age]
        return sum(suction for suction, _ in kept.values()) / len(kept) if kept else None, kept

    def _situation(
        self, balance: Balance, time: float, demand: float, suction: float | None, ahead: Outlook
    ) -> Situation:
        (depletion, full, available, use, _, _), growth = balance.mean, self._options.growth(time)
        # Soil that the roots have not reached is as wet as the root zone has ever been.
        never_filled = 0.0 if (wettest := balance.wettest) is None else full - wettest
        unreached = (1 - growth.roots) * max(min(never_filled, depletion), 0.0)
        allowed = self._given.allowed * available * max(growth.roots, _LEAST_ROOTS)
        caution = _CAUTION_IF_KNOWN if self._given.available_known else _CAUTION
        refill = unreached + (1 - caution) * allowed
        if (threshold := self._system.threshold) and (sensors := self._zone.tensiometers):
            used = sum(self._zone.used_at(sensor, -threshold) for sensor in sensors) / len(sensors)
            refill = max(used * available, 0.1 * allowed)
        day = self._weather(time + DAY, 1.0, 0.0, demand)
        return Situation(
            depletion,
            need=depletion - unreached,
            refill=refill,
            stress=unreached + allowed,
            daily_use=max(use * (day.transpiration + day.evaporation), 1e-3),
            in_season=growth.in_season,
            suction=suction,
            outlook=ahead,
        )

    def _values(self, account: Account, now: Situation, decision: Decision) -> Values:
        """Return each value with its standard deviation."""
        known, balance = account.values(), account.balance
        sd, spread = known["depletion"][1], balance.sds[AVAILABLE] / balance.mean[AVAILABLE]
        hours_sd = 24 * math.hypot(sd, now.stress * spread) / now.daily_use
        hours, dose_sd = now.hours_until(now.stress), sd / self._system.efficiency
        return {
            "irrigation_need": (0.0 if decision.barred else now.need, sd),
            "hours_to_stress": (max(hours, decision.hours) if decision.barred else hours, hours_sd),
            "stress_depletion": (now.stress, now.stress * spread),
            "hours_to_irrigation": (decision.hours, hours_sd),
            **{name: (by * decision.dose, by * dose_sd) for name, by in self._per_mm.items()},
            **known,
            "refill_depletion": (now.refill, now.refill * spread),
        }

    def _check_capacity(
        self, weather: Weather, levels: dict[str, float], notes: Notes, events: list[Event]
    ) -> Notes:
        """Learn the field capacity beside the given one, and report once if they differ."""
        if notes.get("reported"):
            return notes
        given = self._given._replace(full_known=False, available_known=False)
        learner, zone = Balance(given, notes.get("balance", {})), self._zone
        learner.predict(weather)
        learner.correct(levels)
        learnt, sd = learner.mean[FULL] / zone.size, learner.sds[FULL] / zone.size
        differs = sd < _CONTRADICTS / 2 and abs(learnt - zone.capacity) > _CONTRADICTS + 2 * sd
        if differs:
            message = (
                f"field_capacity is {zone.capacity:.2f}, but after a wetting the probes settle "
                f"near {learnt:.2f} m3/m3; give it as they read it, or remove it"
            )
            events.append(Event("capacity_contradicted", message))
        return {"balance": learner.notes(), "reported": differs}
