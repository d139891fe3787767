"""Implements ``Hopper.review``: it corrects a sample's readings, and follows the trip by them."""

import math
from collections.abc import Mapping, Sequence

from edge_estimator.models.hopper.calibration.suction import Calibration, Intake, Suction
from edge_estimator.models.hopper.calibration.verdict import Judge, Verdict
from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.outputs import (
    calibration_errors,
    trip_conditions,
    unobserved_outputs,
)
from edge_estimator.models.hopper.sensors import sea
from edge_estimator.models.hopper.sensors.gauges import Gauges, Scatter
from edge_estimator.models.hopper.sensors.pipes import Pipes
from edge_estimator.models.hopper.sensors.trim import Trim
from edge_estimator.models.hopper.sensors.weight import EmptyShip, Weight, follow_squat
from edge_estimator.models.hopper.trip.phases import Observed, PhaseTracker
from edge_estimator.models.hopper.trip.state import Trip, hold_time
from edge_estimator.models.protocol import Values
from edge_estimator.models.review import Evidence, Review
from edge_estimator.models.terms import Output, Sensor

_CALIBRATED = 0.03
"""The relative sd of the metered solids below which an estimate is settled."""
_REWEIGHED = 0.03
"""The share of the laden ship by which the solids may prove wrong when the pumps start."""


class Reviewer:
    """Reviews a sample from its readings, the notes and the previous estimate."""

    def __init__(
        self,
        options: HopperOptions,
        sensors: Sequence[Sensor],
        gauges: Gauges,
        pipes: Pipes,
        memory: float,
    ) -> None:
        self._options, self._gauges, self._pipes = options, gauges, pipes
        self._phases = PhaseTracker(options, gauges, pipes, memory)
        self._trim, self._ship = Trim(sensors), EmptyShip(options, sensors)
        self._suction = Suction(options, pipes, sensors)
        self._judge = Judge(options, pipes, self._suction.filter)
        self._doors = [sensor.name for sensor in sensors if sensor.quantity == "doors"]
        self._knows_solids = bool(gauges.sounding and gauges.weighing)
        self._calibrates = bool(pipes.all and pipes.all[0].densities)
        self.outputs = dict(self._judge.outputs) if self._calibrates else {}
        if self._ship.weighed:
            self.outputs["empty_ship"] = Output("t", "parameters", reviewed=True)

    def __call__(self, evidence: Evidence) -> Review:
        step, readings, notes, values = evidence
        dt, gauges = step.dt, self._gauges
        weight, known = Weight(notes.get("weight", {})), Calibration(notes.get("calibration", {}))
        recalibrated = [note.sensor for note in getattr(evidence, "told", ()) if note.sensor]
        self._suction.resume(known, recalibrated)
        verdict = Verdict(*notes["verdict"]) if "verdict" in notes else self._verdict(known)
        errors = self._errors(values, verdict, weight)
        trip, values, events = self._phases.resume(notes, values, errors, step)
        if not values:
            weight.excess, weight.steady, weight.since_changed = None, False, 0.0

        waves = sea.follow(notes.get("sea", {}), gauges.sensors, readings, dt)
        noise = self._trim.pooled({name: own.noise for name, own in waves.items()})
        scatter = gauges.scatter(noise)
        places = self._trim.follow(notes.get("trim", {}) if values else {}, readings, noise, dt)
        self._ship.listen(weight, readings, dt)
        sea_density = self._ship.water_density(weight)
        change = self._suction.water_change(known, sea_density)
        intake = self._suction.intake(known, step, readings, change, trip.load_age is None)
        loosened = self._follow_pumps(weight, trip, intake, scatter, dt)

        trimmed = {name: place.offset or 0.0 for name, place in places.items()}
        level = _less(readings, trimmed)
        volume, mass = gauges.contents(level)
        extra = self._ship.extra(weight)
        mass = mass and mass - extra * self._ship.weighed
        contents = _Contents(self._options, values, volume, mass, change)
        offsets = gauges.offsets(contents.mass, extra, change * contents.water)
        doors = {**trip.doors, **{n: readings[n] for n in self._doors if n in readings}}
        trip.doors = {name: doors[name] for name in self._doors if name in doors}
        if values and self._knows_solids:
            self._follow_squat(weight, trip, contents, values, scatter, dt)
        ignored = gauges.weighing if weight.steady else []

        seen = Observed(_less(level, offsets), ignored, noise, scatter, intake, change, errors)
        mode = self._phases.follow(trip, seen, values, step, events)
        if self._calibrates and dt:
            row = [dt, volume, mass, *(number for pipe in intake.rows for number in pipe)]
            period = hold_time(trip, self._pipes.names)
            if self._suction.learn(known, row, scatter, period, sea_density) or recalibrated:
                events += self._judge.events(known)
                verdict = self._verdict(known)
        if mode.restart:
            known.unchecked, verdict = (), verdict._replace(unchecked=0.0)
        filling = trip.held_density is None and not trip.overflowing
        mode = mode._replace(loosened=loosened, meter_error=verdict.relative * filling)

        kept = {"sea": waves, "trim": places, "verdict": verdict}
        kept |= {"weight": vars(weight), "calibration": vars(known)}
        sound = not known.flagged if self._calibrates else None
        uncalibrated = self._knows_solids and verdict.relative > _CALIBRATED
        return Review(
            {name: float(value) for name, value in mode._asdict().items() if value is not None},
            {**trip.notes(), **kept},
            events,
            conditions=trip_conditions(trip, self._options, sound),
            unobserved=unobserved_outputs(trip, gauges, mode.inflow is not None),
            awaiting="the hopper to fill, which calibrates the pipe meters" * uncalibrated,
            values=self._parameters(verdict, weight),
            offsets={n: trimmed.get(n, 0.0) + offsets.get(n, 0.0) for n in (*trimmed, *offsets)},
            noise=noise,
            ignored=ignored,
            errors=self._errors(values, verdict, weight),
        )

    def _verdict(self, known: Calibration) -> Verdict:
        return self._judge.verdict(known) if self._calibrates else Verdict({}, 0.0, 0.0)

    def _errors(self, values: Values, verdict: Verdict, weight: Weight) -> dict[str, float]:
        _, water_sd = verdict.parameters.get("sea_density", (0.0, 0.0))
        ship_sd = (weight.sd or 0.0) * self._ship.weighed
        return calibration_errors(
            self._options, values, verdict.relative, verdict.unchecked, water_sd, ship_sd
        )

    def _parameters(self, verdict: Verdict, weight: Weight) -> dict[str, tuple[float, float]]:
        learnt = {name: (value, sd) for name, (value, sd) in verdict.parameters.items()}
        learnt["empty_ship"] = self._ship.mass(weight) / 1e3, (weight.sd or 0.0) / 1e3
        return {name: learnt[name] for name in self.outputs if name in learnt}

    def _follow_pumps(
        self, weight: Weight, trip: Trip, intake: Intake, scatter: Scatter, dt: float
    ) -> float:
        """Weigh the ship if the pumps start for a new load. Return the sd that the solids gain."""
        at_rest = intake.metered.flow == 0
        starting = weight.since_pumped and not at_rest and trip.load_age is None
        weight.since_pumped = weight.since_pumped + dt if at_rest else 0.0
        if not starting or trip.discharging or weight.excess is None:
            return 0.0
        before = weight.learnt
        self._ship.weigh(weight, scatter)
        return (_REWEIGHED * weight.heaviest + abs(weight.learnt - before)) / self._options.buoyancy

    def _follow_squat(
        self,
        weight: Weight,
        trip: Trip,
        contents: "_Contents",
        values: Values,
        scatter: Scatter,
        dt: float,
    ) -> None:
        aboard, buoyancy = values["solids_aboard"], self._options.buoyancy
        sd = 1e3 * aboard["sd"]
        weight.heaviest = max(weight.heaviest, contents.mass + (self._options.empty_ship or 0.0))
        shedding = trip.discharging and not (trip.since_shed and trip.since_moved)
        if shedding or any(trip.doors.values()) or (not weight.steady and sd > 2 * scatter.solids):
            weight.since_changed = 0.0
        expected, both = 1e3 * aboard["value"] * buoyancy, math.hypot(sd, scatter.solids) * buoyancy
        if follow_squat(weight, contents.excess, expected, both, dt):
            trip.since_moved = 0.0


class _Contents:
    """The hopper's contents by a sample's gauges, or else by the last estimate."""

    def __init__(
        self,
        options: HopperOptions,
        values: Values,
        volume: float | None,
        mass: float | None,
        change: float,
    ) -> None:
        last = {name: values[name]["value"] if values else 0.0 for name in _CONTENTS}
        volume = last["hopper_volume"] if volume is None else volume
        self.mass = last["hopper_mass"] if mass is None else mass
        self.water = volume - 1e3 * last["solids_aboard"] / options.grain_density
        """The m3 of water."""
        plain = options.water_density * volume + change * self.water
        self.excess = None if mass is None else mass - plain
        """The kg by which they outweigh as much water."""


_CONTENTS = ("hopper_volume", "hopper_mass", "solids_aboard")


def _less(readings: Mapping[str, float], offsets: Mapping[str, float]) -> Mapping[str, float]:
    if not offsets:
        return readings
    return {name: value - offsets.get(name, 0.0) for name, value in readings.items()}
