"""The soil model, which joins the Richards solver, the sensors, the weather and the checks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from edge_estimator.models.protocol import (
    BIASES,
    NOTHING,
    Answer,
    Conditions,
    Learnt,
    Model,
    Values,
    bounds,
)
from edge_estimator.models.review import Evidence, Review, SiteEvidence, UserNote
from edge_estimator.models.soil.advice.adviser import Adviser
from edge_estimator.models.soil.advice.root_zone import RootZone
from edge_estimator.models.soil.advice.words import answer
from edge_estimator.models.soil.checks.frost import Frost
from edge_estimator.models.soil.checks.probes import ProbeCheck, await_wetting
from edge_estimator.models.soil.checks.wetting import (
    JumpDetector,
    RainGaugeCheck,
    RecentWater,
    jump_key,
)
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.notes import FULL_NOTE, read_note
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.outputs import SoilOutputs, mean_rates
from edge_estimator.models.soil.parameters import SoilParameters
from edge_estimator.models.soil.prior import cell_variables, first_heads
from edge_estimator.models.soil.process_noise import SoilNoise
from edge_estimator.models.soil.quantities import QUANTITIES, Probes
from edge_estimator.models.soil.regression import Regressions, review_probes
from edge_estimator.models.soil.richards.conversions import from_heads
from edge_estimator.models.soil.richards.solver import BALANCE, Solver
from edge_estimator.models.soil.weather.evapotranspiration import ReferenceET
from edge_estimator.models.soil.weather.forecast import Forecast
from edge_estimator.models.soil.weather.snow import through_snow
from edge_estimator.models.terms import DAY, Array, Gaussian, Sensor, Step

_RECENT_ET = "recent_reference_et"
# How fast each group of learnt parameters reverts to its first guess.
_SOIL, _PORES, _SEASON, _STORM = ({"time_constant": days * DAY} for days in (2000, 700, 140, 5))


class Soil(Model):
    """Models a column of soil under a crop. The state is each cell's water content, or its head."""

    Options = SoilOptions
    quantities = QUANTITIES
    # A tension sensor's reading is so curved in water content that one tangent can miss by decades.
    # The most likely state reads as that sensor does, while the second-order mean would not.
    recommended: ClassVar[Mapping[str, Any]] = {
        "kind": "ekf",
        "iterations": 20,
        "second_order": False,
    }
    # The gauge's catch is soon forgotten, or it sinks below 0.5 to explain fronts that come late.
    # Without the probes' daily cycle, the crop's learnt water use falls to a few per cent at dry
    # stations. Rain that bypasses the topsoil, a store for interception and a smoother correlation
    # in depth each gain too little on the records of docs/results/field-soil.md to be modelled.
    recommended_learning: ClassVar[Mapping[str, Any]] = {
        "parameters": {
            **dict.fromkeys(("alpha", "n", "root_depth"), _SOIL),
            "rain_catch": _STORM,
            **dict.fromkeys(("saturated_conductivity", "conductivity_trend"), _PORES),
            **dict.fromkeys(("crop_coefficient", "crop_cover"), _SEASON),
        },
        "biases": {"water_content": {"sd": 0.05, "time_constant": 330 * DAY, "daily_cycle": 0.003}},
    }
    late_window = 2 * 3600.0
    stale_after = 6 * 3600.0
    episode = 2 * DAY
    reviews_derived = False
    noted_amount = "irrigation"

    def __init__(self, options: SoilOptions, sensors: Sequence[Sensor]) -> None:
        super().__init__(options, sensors)
        self.options, self.grid = options, Grid(options)
        self._probes = Probes(options, self.grid, self.measuring)
        self._parameters = SoilParameters(options, self.grid)
        materials = self._parameters.materials()
        self._noise = SoilNoise(options, self.grid, materials, self.measuring)
        self._outputs = SoilOutputs(options, self.grid, self.measuring)
        self._reference_et, self._frost = ReferenceET(options, sensors), Frost(options, sensors)
        followed = self.measuring if options.follow_jumps else []
        self._jumps = JumpDetector(followed, self._as_water)
        self._gauge = RainGaugeCheck(self.measuring)
        self._check = ProbeCheck(options, self.grid, self.measuring)
        self._solver = Solver(
            self.grid.thickness,
            as_head=options.as_head,
            closed=options.bottom == "closed",
            water_table=options.water_table,
        )
        self.variables = cell_variables(options, self.grid, materials, self._probes)
        self._adviser, self._sensors = Adviser(options, self._root_zone()), sensors
        self.parameters = self._parameters.parameters
        self.outputs = {**self._outputs.descriptions, **self._adviser.outputs}
        self._last_linearized: tuple[Step | None, bytes, list[float], float] = None, b"", [], 0.0
        """A step, its start, its balance and its supply, which spare ``flows`` a second solve."""
        self.derived_inputs = [_RECENT_ET, *map(jump_key, followed)]

    def from_heads(self, heads: Array, learnt: Learnt = NOTHING) -> Array:
        """Return the state ``[n]`` that has these heads in m."""
        return from_heads(heads, self._materials(learnt), self.options.as_head)

    def prior(self, readings: Array) -> Gaussian:
        materials = self._parameters.materials()
        heads = first_heads(self.options, self.grid, materials, self._probes, readings)
        mean = self.from_heads(heads).clip(*bounds(self))
        return Gaussian(mean, self._noise.initial(mean))

    def review(self, evidence: Evidence) -> Review:
        suspects, told = (
            (evidence.suspects, evidence.told) if isinstance(evidence, SiteEvidence) else ((), ())
        )
        full = any(note.text == FULL_NOTE for note in told)
        review, believed = self._check_sample(evidence, [note.sensor for note in told], full)
        old, notes = evidence.notes, dict(review.notes)
        step = Step(evidence.step.time, evidence.step.dt, review.inputs)
        # The filter can undo a reading later, and the advice and the regression cannot.
        sure = {
            name: reading
            for name, reading in believed.items()
            if not (review.findings[name].suspect or name in suspects)
        }
        local = old.get("local", {})
        guesses, notes["local"] = review_probes(self.measuring, step, sure, local)
        forecast = Forecast(self._sensors, evidence, old.get("forecast", {}))
        advice = self._adviser.review(
            Evidence(step, sure, old.get("advice", {}), evidence.values),
            forecast,
            DAY * step.inputs[_RECENT_ET],
            told,
        )
        return review._replace(
            notes={**notes, "forecast": forecast.notes, "advice": advice.notes},
            events=[*review.events, *forecast.events, *advice.events],
            conditions=advice.conditions,
            values=advice.values,
            guesses={name: guess for name, guess in guesses.items() if name not in believed},
            outlook=advice.outlook,
            commands=("irrigate_now",),
            own_filters=(advice.account, Regressions(self.measuring, step, local, notes["local"])),
        )

    def read_note(self, words: str, time: float) -> UserNote:
        probes = [probe.name for probe in self.measuring]
        live = [sensor for sensor in self._sensors if not sensor.files_only]
        metered = any(self.quantities[sensor.quantity].feeds == "irrigation" for sensor in live)
        return read_note(self.options, probes, metered, words, time)

    def _check_sample(
        self, evidence: Evidence, moved: Sequence[str | None], full: bool
    ) -> tuple[Review, dict[str, float]]:
        """Return the step's inputs with the probes' findings, and the believed readings."""
        step, old, notes = evidence.step, evidence.notes, dict[str, Any]()
        rate, notes["weather"] = self._reference_et.review(evidence, old.get("weather", {}))
        frozen, events, notes["frost"] = self._frost.review(evidence, old.get("frost", {}))
        water = notes["water"] = RecentWater(*old.get("water", ())).after(step)
        tracks = old.get("probes") or self._check.start(bool(old))
        findings, faults, notes["probes"] = self._check.review(
            evidence, frozen, moved, water, rate / 1000, tracks
        )
        wetted = math.inf if full else old.get("wetted")
        awaiting, notes["wetted"] = await_wetting(notes["probes"], wetted, step.dt)
        believed = {
            name: evidence.readings[name] - finding.offset
            for name, finding in findings.items()
            if finding.status == "ok" and name in evidence.readings and name not in frozen
        }
        evidence = Evidence(step, believed)
        jumps, notes["jumps"] = self._jumps.review(evidence, water, old.get("jumps", {}))
        warnings, notes["gauge"] = self._gauge.review(evidence, water, old.get("gauge", {}))
        # Smoothed twice, so that the time of day hardly shows.
        once, twice = old.get("demand") or [self._reference_et.usual(step.time)] * 2
        share = -math.expm1(-step.dt / DAY)
        once += share * (rate - once)
        notes["demand"] = [once, twice := twice + share * (once - twice)]
        rain, notes["snow"] = through_snow(step, old.get("snow", 0.0))
        inputs = {**step.inputs, **rain, **jumps, "reference_et": rate, _RECENT_ET: twice}
        awaiting = awaiting if self.options.field_capacity is None else ""
        events += faults + warnings
        return Review(inputs, notes, events, frozen, findings=findings, awaiting=awaiting), believed

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        table = self._parameters.table(learnt)
        return self._solver.advance(states, *self._solver_inputs(table, step), step.dt)[0]

    def flows(self, state: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, float]:
        solved, start, balance, supply = self._last_linearized
        if solved is not step or start != state.tobytes():
            materials, forcing = self._solver_inputs(self._parameters.table(learnt), step)
            balance = self._solver.advance(state[None], materials, forcing, step.dt)[1][0].tolist()
            supply = forcing.item(0)
        return mean_rates(balance, step.dt, supply)

    def advance_with_balance(
        self, states: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, dict[str, Array]]:
        """Return the new states, and the mm ``[batch]`` that crossed each boundary."""
        table = self._parameters.table(learnt)
        states, balance = self._solver.advance(states, *self._solver_inputs(table, step), step.dt)
        return states, dict(zip(BALANCE, 1000 * balance.T, strict=True))

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        table, sizes = (
            self._parameters.perturbed(learnt) if learnt else (self._parameters.table(), 1)
        )
        materials, forcing = self._solver_inputs(table, step)
        after, jacobian, balance = self._solver.linearize(state, materials, forcing, step.dt)
        self._last_linearized = step, state.tobytes(), balance, forcing.item(0)
        if learnt:
            jacobian[:, len(state) :] /= sizes
        return after, jacobian

    def process_noise(self, state: Array, step: Step) -> Array:
        return self._noise.added(state, step)

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        materials = self._materials(self._probes.affected_by(learnt))
        return self._probes.operator.read(states, materials)

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        operator, relevant = self._probes.operator, self._probes.affected_by(learnt)
        if not relevant:
            return operator.linearize(state, self._parameters.materials(), len(learnt))
        table, sizes = self._parameters.perturbed(relevant)
        materials, names = self._parameters.materials(table), list(learnt)
        readings, jacobian = operator.linearize(state, materials[:1], len(learnt))
        perturbed = operator.read(state[None].repeat(len(relevant), axis=0), materials[1:])
        columns = [len(state) + names.index(name) for name in relevant]
        jacobian[:, columns] = (perturbed - readings).T / sizes
        return readings, jacobian

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        table, biases = self._parameters.table(learnt), learnt.get(BIASES)
        profiles, rates = self._solver.diagnostics(states, *self._solver_inputs(table, step))
        demand = step.inputs.get(_RECENT_ET, 1000 * self.options.reference_et) / 1000
        need = self._outputs.of_need(
            profiles, biases, self._parameters.root_zone_use(table, demand)
        )
        return need | self._outputs.of_column(profiles, rates, biases)

    def derive_rest(
        self, states: Array, step: Step, learnt: Learnt = NOTHING
    ) -> Mapping[str, Array]:
        inputs = self._solver_inputs(self._parameters.table(learnt), step)
        profiles, rates = self._solver.diagnostics(states, *inputs)
        return self._outputs.of_column(profiles, rates, learnt.get(BIASES))

    def answer(self, values: Values, conditions: Conditions) -> Answer:
        return answer(values, conditions)

    def _root_zone(self) -> RootZone:
        state = self.from_heads(np.full(len(self.variables), -1.0))[None]
        inputs = self._solver_inputs(self._parameters.table(), Step(0.0, 0.0))
        capacities = self._solver.diagnostics(state, *inputs)[0][1:3, 0]
        return RootZone(self.options, self.grid, self.measuring, capacities, self._as_water)

    def _materials(self, learnt: Learnt) -> Array:
        return self._parameters.materials(self._parameters.table(learnt))

    def _solver_inputs(self, table: Array, step: Step) -> tuple[Array, Array]:
        return self._parameters.materials(table), self._parameters.forcing(table, step)

    def _as_water(self, probe: Sensor, reading: float) -> float:
        if probe.quantity == "water_content":
            return reading
        heads = np.full(len(self.variables), reading)
        water = from_heads(heads, self._parameters.materials(), False)
        return float(water[self.grid.cell_at(probe.depth or 0.0)])
