"""The soil as estimators see it."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from edge_estimator.models.protocol import NOTHING, Learnt, Model, bounds
from edge_estimator.models.review import Evidence, Review
from edge_estimator.models.soil.evapotranspiration import Weather
from edge_estimator.models.soil.first_guess import first_heads
from edge_estimator.models.soil.frost import Frost
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.probes import Probes
from edge_estimator.models.soil.properties import Properties
from edge_estimator.models.soil.quantities import QUANTITIES
from edge_estimator.models.soil.richards.arrays import from_heads, profiles, slopes
from edge_estimator.models.soil.richards.solver import BALANCE, Solver
from edge_estimator.models.soil.uncertainty import Uncertainty
from edge_estimator.models.soil.variables import describe
from edge_estimator.models.terms import Array, Gaussian, Output, Sensor, Step

_OUTPUTS = {
    "root_zone_storage": Output("mm"),
    "column_storage": Output("mm"),
    "depth": Output("m", "profile", uncertain=False),
    "water_content": Output("m3/m3", "profile"),
    "pressure_head": Output("m", "profile", uncertain=False),
}


class Soil(Model):
    """A column of soil under a crop. The state is each cell's water content, or its head."""

    Options = SoilOptions
    quantities = QUANTITIES
    recommended: ClassVar[Mapping[str, Any]] = {"kind": "ekf-rem"}
    late_window = 2 * 3600.0
    stale_after = 6 * 3600.0

    def __init__(self, options: SoilOptions, sensors: Sequence[Sensor]) -> None:
        super().__init__(options, sensors)
        self.options, self.grid = options, Grid(options)
        self._as_head = options.as_head
        self._probes = Probes(options, self.grid, self.measuring)
        self._properties = Properties(options, self.grid)
        self._uncertainty = Uncertainty(options, self.grid, self._properties.materials())
        self._weather, self._frost = Weather(options, sensors), Frost(options, sensors)
        self._solver = Solver(
            self.grid.thickness,
            as_head=options.as_head,
            closed=options.bottom == "closed",
            water_table=options.water_table,
        )
        self.variables = describe(options, self.grid, self._properties.materials(), self._probes)
        self.parameters = self._properties.parameters
        self.outputs = _OUTPUTS

    def from_heads(self, heads: Array, learnt: Learnt = NOTHING) -> Array:
        """The state ``[n]`` that has these heads in m."""
        return from_heads(heads, self._properties.materials(learnt), self._as_head)

    def prior(self, readings: Array) -> Gaussian:
        materials = self._properties.materials()
        heads = first_heads(self.options, self.grid, materials, self._probes, readings)
        mean = self.from_heads(heads).clip(*bounds(self))
        return Gaussian(mean, self._uncertainty.initial(mean))

    def review(self, evidence: Evidence) -> Review:
        rate, weather = self._weather.review(evidence, evidence.notes.get("weather", {}))
        unusable, events, frost = self._frost.review(evidence, evidence.notes.get("frost", {}))
        inputs = {**evidence.step.inputs, "reference_et": rate}
        return Review(inputs, {"weather": weather, "frost": frost}, events, unusable)

    def advance(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Array:
        return self._solver.advance(states, *self._pose(step, learnt))[0]

    def advance_with_balance(
        self, states: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, dict[str, Array]]:
        """The new states, and the mm ``[batch]`` that crossed each of the column's boundaries."""
        states, balance = self._solver.advance(states, *self._pose(step, learnt))
        return states, dict(zip(BALANCE, 1000 * balance.T, strict=True))

    def linearize_advance(
        self, state: Array, step: Step, learnt: Learnt = NOTHING
    ) -> tuple[Array, Array]:
        if not learnt:
            return self._solver.linearize(state, *self._pose(step, learnt))
        nudged, sizes = self._properties.nudges(learnt)
        after, jacobian = self._solver.linearize(state, *self._pose(step, nudged))
        jacobian[:, len(state) :] /= sizes
        return after, jacobian

    def process_noise(self, state: Array, step: Step) -> Array:
        return self._uncertainty.added(state, step)

    def observe(self, states: Array, learnt: Learnt = NOTHING) -> Array:
        materials = self._properties.materials(learnt)
        return self._probes.read(profiles(states, materials, self._as_head))

    def linearize_observe(self, state: Array, learnt: Learnt = NOTHING) -> tuple[Array, Array]:
        materials = self._properties.materials(learnt)
        jacobian = self._probes.jacobian(slopes(state, materials, self._as_head))
        if not learnt:
            return self.observe(state[None])[0], jacobian
        nudged, sizes = self._properties.nudges(learnt)
        readings = self.observe(np.tile(state, (len(sizes) + 1, 1)), nudged)
        return readings[0], np.hstack([jacobian, (readings[1:] - readings[0]).T / sizes])

    def derive(self, states: Array, step: Step, learnt: Learnt = NOTHING) -> Mapping[str, Array]:
        both = profiles(states, self._properties.materials(learnt), self._as_head)
        water, n = both[:, : states.shape[1]], states.shape[1]
        return {
            "root_zone_storage": 1000 * np.vecdot(water, self._properties.root_zone(learnt)),
            "column_storage": 1000 * (water @ self.grid.thickness),
            "depth": self.grid.centres[None].repeat(len(states), axis=0),
            "water_content": water,
            "pressure_head": both[:, n:],
        }

    def _pose(self, step: Step, learnt: Learnt) -> tuple[Array, Array, float]:
        return self._properties.materials(learnt), self._properties.forcing(step, learnt), step.dt
