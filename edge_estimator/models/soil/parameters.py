"""The named parameters of a soil and its crop, and the solver's arrays that follow from them."""

from collections.abc import Iterable

import numpy as np

from edge_estimator.models.protocol import BIASES, NOTHING, Learnt
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import HIGHEST, LEAST_SPAN, LOWEST, Hydraulics, SoilOptions
from edge_estimator.models.soil.richards.materials import MaterialBuilder, filled, perturbed
from edge_estimator.models.soil.weather.evapotranspiration import reference_rate
from edge_estimator.models.terms import Array, Parameter, Step

_UNITS = ("m/s", "m3/m3", "m3/m3", "1/m", "1")
_ORIGINS = {"saturated_conductivity": 0.0, "alpha": 0.0, "n": 1.0}
_PERTURBATION = 1e-7
"""The step of a finite difference, in standard deviations of the parameter."""
_PIVOT = 0.2
"""The depth in m at which the trend leaves the conductivity as it is."""


class SoilParameters:
    """Builds the solver's arrays from the configured parameters and the learnt ones.

    A *table* has a row for each member of a batch, and a column for each of ``parameters``.
    """

    def __init__(self, options: SoilOptions, grid: Grid) -> None:
        layers = [layer.hydraulics() for layer in options.layers or [options]]
        self.parameters = _parameters(options, layers[0])
        self._options = options
        self._columns = {name: column for column, name in enumerate(self.parameters)}
        self._configured: Array = np.array([[p.value for p in self.parameters.values()]])
        limits = [(p.lower, p.upper, _PERTURBATION * p.sd) for p in self.parameters.values()]
        self._limits = np.array(limits).T.copy()
        self._builder = MaterialBuilder(
            np.array(layers)[grid.layer],
            grid.faces,
            grid.log_depth(grid.centres) - grid.log_depth(np.array(_PIVOT)),
            np.array([LOWEST, HIGHEST]),
            least_span=LEAST_SPAN,
            air_entry=options.air_entry,
            tapered=options.root_shape == "tapered",
        )
        self._within_root_zone = np.append([0, 1], grid.above(options.roots) / grid.thickness)
        self._materials = self._builder.materials(self._configured)

    def table(self, learnt: Learnt = NOTHING) -> Array:
        """Return the table ``[batch, parameters]``, which has one row if nothing is learnt."""
        if not (learnt and (names := [name for name in learnt if name != BIASES])):
            return self._configured
        values = [learnt[name] for name in names]
        return filled(self._configured, self._limits, self._columns_of(names), values)

    def perturbed(self, learnt: Learnt) -> tuple[Array, Array]:
        """Return a table of the learnt values, then each perturbed, and the steps ``[p]``."""
        return perturbed(self._configured, self._limits, self._columns_of(learnt), learnt.values())

    def materials(self, table: Array | None = None) -> Array:
        """Return the solver's materials, a row for each of the table's."""
        if table is None or table is self._configured:
            return self._materials
        return self._builder.materials(table)

    def forcing(self, table: Array, step: Step) -> Array:
        """Return the solver's forcing, a row for each of the table's."""
        rain, irrigation = step.inputs.get("rain", 0.0), step.inputs.get("irrigation", 0.0)
        demand = reference_rate(step.inputs, self._options.reference_et)
        growth, system = self._options.growth(step.time - step.dt / 2), self._options.irrigation
        # The column stands where the water lands, and the roots draw on that ground alone.
        irrigation *= system.efficiency / system.wetted_fraction
        effort = 1 / system.wetted_fraction
        return self._builder.forcing(
            table, rain / 1000, irrigation / 1000, demand, growth.canopy, growth.roots, effort
        )

    def root_zone_use(self, table: Array, demand: float) -> Array:
        """Return the m/s ``[batch]`` that the root zone loses at a reference ET of ``demand``."""
        return self._builder.forcing(table, 0.0, 0.0, demand) @ self._within_root_zone

    def _columns_of(self, names: Iterable[str]) -> list[int]:
        try:
            return [self._columns[name] for name in names]
        except KeyError as error:
            raise ValueError(f'the soil has no parameter "{error.args[0]}"') from None


def _parameters(options: SoilOptions, top: Hydraulics) -> dict[str, Parameter]:
    """Return the parameters, in the order of the columns that ``MaterialBuilder`` expects."""
    spreads = (top.saturated_conductivity, 0.04, 0.02, 0.4 * top.alpha, 0.25 * (top.n - 1))
    rows = zip(Hydraulics._fields, top, _UNITS, spreads, LOWEST, HIGHEST, strict=True)
    coefficient, roots = options.of_crop("crop_coefficient"), options.roots
    spread = 0.15 if options.crop else 0.5
    return {
        **{
            name: Parameter(value, unit, sd, low, high, _ORIGINS.get(name))
            for name, value, unit, sd, low, high in rows
        },
        "conductivity_trend": Parameter(options.conductivity_trend, "1", 0.45, -2.0, 2.0),
        "crop_coefficient": Parameter(
            coefficient, "1", spread * max(coefficient, 0.1), 0.0, 3.0, 0.0
        ),
        "crop_cover": Parameter(options.of_crop("crop_cover"), "1", 0.2, 0.0, 1.0),
        "root_depth": Parameter(roots, "m", 0.4 * roots, 0.01, options.depth, 0.0),
        "rain_catch": Parameter(options.rain_catch, "1", 0.1, 0.3, 3.0, 0.0),
    }
