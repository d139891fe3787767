"""The soil as estimators see it."""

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
from edge_estimator.models.review import Evidence, Review
from edge_estimator.models.soil.checks.frost import Frost
from edge_estimator.models.soil.checks.units import check_scale
from edge_estimator.models.soil.checks.wetting import JumpDetector, RainGaugeCheck, jump_key
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.outputs import Results
from edge_estimator.models.soil.parameters import Properties
from edge_estimator.models.soil.prior import first_heads
from edge_estimator.models.soil.process_noise import Uncertainty
from edge_estimator.models.soil.quantities import QUANTITIES
from edge_estimator.models.soil.richards.conversions import from_heads
from edge_estimator.models.soil.richards.solver import BALANCE, Solver
from edge_estimator.models.soil.sensors import Probes
from edge_estimator.models.soil.summary import answer
from edge_estimator.models.soil.variables import describe
from edge_estimator.models.soil.weather.evapotranspiration import Weather
from edge_estimator.models.soil.weather.snow import through_snow
from edge_estimator.models.terms import Array, Gaussian, Sensor, Step

_DAY = 86400.0
_RECENT_ET = "recent_reference_et"
_SOIL, _PORES, _SEASON = ({"time_constant": days * _DAY} for days in (2000, 700, 140))


class Soil(Model):
    """A column of soil under a crop. The state is each cell's water content, or its head."""

    Options = SoilOptions
    quantities = QUANTITIES
    recommended_learning: ClassVar[Mapping[str, Any]] = {
        "parameters": {
            **dict.fromkeys(("alpha", "n", "root_depth", "rain_catch"), _SOIL),
            **dict.fromkeys(("saturated_conductivity", "conductivity_trend"), _PORES),
            **dict.fromkeys(("crop_coefficient", "crop_cover"), _SEASON),
        },
        "biases": {
            "water_content": {"sd": 0.05, "time_constant": 330 * _DAY, "daily_cycle": 0.003}
        },
    }
    late_window = 2 * 3600.0
    stale_after = 6 * 3600.0

    def __init__(self, options: SoilOptions, sensors: Sequence[Sensor]) -> None:
        super().__init__(options, sensors)
        self.options, self.grid = options, Grid(options)
        self._as_head = options.as_head
        self._probes = Probes(options, self.grid, self.measuring)
        self._properties = Properties(options, self.grid)
        materials = self._properties.materials()
        self._uncertainty = Uncertainty(options, self.grid, materials, self.measuring)
        self._results = Results(options, self.grid, self.measuring)
        self._weather, self._frost = Weather(options, sensors), Frost(options, sensors)
        followed = self.measuring if options.follow_jumps else []
        self._jumps, self._gauge = (
            JumpDetector(followed, self._as_water),
            RainGaugeCheck(self.measuring),
        )
        self._solver = Solver(
            self.grid.thickness,
            as_head=options.as_head,
            closed=options.bottom == "closed",
            water_table=options.water_table,
        )
        self.variables = describe(options, self.grid, materials, self._probes)
        self.parameters, self.outputs = self._properties.parameters, self._results.outputs
        self.derived_inputs = [_RECENT_ET, *map(jump_key, followed)]

    def from_heads(self, heads: Array, learnt: Learnt = NOTHING) -> Array:
        """The state ``[n]`` that has these heads in m."""
        return from_heads(heads, self._materials(learnt), self._as_head)

    def prior(self, readings: Array) -> Gaussian:
        materials = self._properties.materials()
        heads = first_heads(self.options, self.grid, materials, self._probes, readings)
        mean = self.from_heads(heads).clip(*bounds(self))
        return Gaussian(mean, self._uncertainty.initial(mean))

    def review(self, evidence: Evidence) -> Review:
        step, old, notes = evidence.step, evidence.notes, dict[str, Any]()
        rate, notes["weather"] = self._weather.review(evidence, old.get("weather", {}))
        unusable, events, notes["frost"] = self._frost.review(evidence, old.get("frost", {}))
        if unusable:
            thawed = {k: v for k, v in evidence.readings.items() if k not in unusable}
            evidence = evidence._replace(readings=thawed)
        jumps, notes["jumps"] = self._jumps.review(evidence, old.get("jumps", {}))
        warnings, notes["gauge"] = self._gauge.review(evidence, old.get("gauge", {}))
        doubts, notes["scale"] = check_scale(
            self.measuring, evidence.readings, old.get("scale", [])
        )
        # Smoothed twice, so that the time of day hardly shows.
        once, twice = old.get("demand") or [1000 * self.options.reference_et] * 2
        share = -math.expm1(-step.dt / _DAY)
        once += share * (rate - once)
        notes["demand"] = [once, twice := twice + share * (once - twice)]
        rain, notes["snow"] = through_snow(step, old.get("snow", 0.0))
        inputs = {**step.inputs, **rain, **jumps, "reference_et": rate, _RECENT_ET: twice}
        return Review(inputs, notes, [*events, *warnings, *doubts], unusable)

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        table = self._properties.table(learnt)
        return self._solver.advance(states, *self._pose(table, step), step.dt)[0]

    def advance_with_balance(
        self, states: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, dict[str, Array]]:
        """The new states, and the mm ``[batch]`` that crossed each of the column's boundaries."""
        table = self._properties.table(learnt)
        states, balance = self._solver.advance(states, *self._pose(table, step), step.dt)
        return states, dict(zip(BALANCE, 1000 * balance.T, strict=True))

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        if not learnt:
            return self._solver.linearize(
                state, *self._pose(self._properties.table(), step), step.dt
            )
        table, sizes = self._properties.nudged(learnt)
        after, jacobian = self._solver.linearize(state, *self._pose(table, step), step.dt)
        jacobian[:, len(state) :] /= sizes
        return after, jacobian

    def process_noise(self, state: Array, step: Step) -> Array:
        return self._uncertainty.added(state, step)

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        return self._probes.taps.read(states, self._materials(self._probes.affected_by(learnt)))

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        taps, felt = self._probes.taps, self._probes.affected_by(learnt)
        if not felt:
            return taps.linearize(state, self._properties.materials(), len(learnt))
        table, sizes = self._properties.nudged(felt)
        materials, names = self._properties.materials(table), list(learnt)
        readings, jacobian = taps.linearize(state, materials[:1], len(learnt))
        nudged = taps.read(state[None].repeat(len(felt), axis=0), materials[1:])
        jacobian[:, [len(state) + names.index(name) for name in felt]] = (
            nudged - readings
        ).T / sizes
        return readings, jacobian

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        table = self._properties.table(learnt)
        surveyed = self._solver.survey(states, *self._pose(table, step))
        demand = step.inputs.get(_RECENT_ET, 1000 * self.options.reference_et) / 1000
        return self._results(*surveyed, learnt.get(BIASES), self._properties.use(table, demand))

    def answer(self, values: Values, conditions: Conditions) -> Answer:
        return answer(values)

    def _materials(self, learnt: Learnt) -> Array:
        return self._properties.materials(self._properties.table(learnt))

    def _pose(self, table: Array, step: Step) -> tuple[Array, Array]:
        return self._properties.materials(table), self._properties.forcing(table, step)

    def _as_water(self, probe: Sensor, reading: float) -> float:
        if probe.quantity == "water_content":
            return reading
        heads = np.full(len(self.variables), reading)
        water = from_heads(heads, self._properties.materials(), False)
        return float(water[self.grid.cell_at(probe.depth or 0.0)])
