"""The soil's outputs: what a state of the column holds, and what flows through it."""

import math
from collections.abc import Sequence

import numpy as np

from edge_estimator.models.soil.advice.schedule import HORIZON
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.solver import BALANCE
from edge_estimator.models.terms import HOUR, Array, Output, Sensor

_MM_A_DAY = 1000 * 86400.0
_RUNOFF, _EVAPORATION, _TRANSPIRATION, _DRAINAGE = (
    BALANCE.index(name) for name in ("runoff", "evaporation", "transpiration", "drainage")
)
_SHAPE_KEPT = 0.15
"""The share that is kept of the model's departure from a line in log depth between two probes."""
_PATCHINESS, _PATCH_SIZE = 0.04, 0.1
"""The sd of the soil's own offset away from the probes, and the metres over which it sets in."""


class SoilOutputs:
    """Derives the outputs over the configured root zone, whatever root depth is learnt.

    Its depletion is that of a column whose curves are known, as in a simulation or a plan of where
    to put probes. A site publishes the ``Adviser``'s instead, which does not rest on the curves.
    """

    def __init__(self, options: SoilOptions, grid: Grid, sensors: Sequence[Sensor]) -> None:
        self._options, self._grid = options, grid
        self._weights = weights = 1000 * np.array([grid.above(options.roots), grid.thickness])
        self._bias_profile = BiasProfile(grid, sensors)
        positive, unexplained_in = (0.0, math.inf), self._bias_profile.unexplained_in
        zone, column = map(unexplained_in, weights)
        roots, depth = 1000 * options.roots, 1000 * options.depth
        self.descriptions = {
            "irrigation_need": Output("mm", limits=positive),
            "hours_to_stress": Output("h", limits=(0.0, HORIZON)),
            "depletion": Output("mm", possible=(-roots, roots)),
            "stress_depletion": Output("mm"),
            "available_fraction": Output("1", limits=(0.0, 1.0)),
            "root_zone_storage": Output(
                "mm", limits=positive, unexplained=zone, possible=(-roots, roots)
            ),
            "column_storage": Output(
                "mm", limits=positive, unexplained=column, possible=(-depth, depth)
            ),
            "evapotranspiration": Output("mm/d", limits=positive, averaged=HOUR),
            "drainage": Output("mm/d", averaged=HOUR),
            "runoff": Output("mm/d", limits=positive, averaged=HOUR),
            "depth": Output("m", "profile", uncertain=False),
            "water_content": Output(
                "m3/m3",
                "profile",
                limits=(0.0, 1.0),
                unexplained=self._bias_profile.unexplained,
                heat_map=True,
            ),
            "pressure_head": Output("m", "profile", uncertain=False),
        }

    def of_column(self, profiles: Array, rates: Array, biases: Array | None) -> dict[str, Array]:
        """Return the outputs that need no field capacity, from ``Solver.diagnostics``."""
        water = self._bias_profile(profiles[0], biases)
        (storage, column), rates = self._weights.dot(water.T), _MM_A_DAY * rates.T
        return {
            "root_zone_storage": storage,
            "column_storage": column,
            "evapotranspiration": rates[_EVAPORATION] + rates[_TRANSPIRATION],
            "drainage": rates[_DRAINAGE],
            "runoff": rates[_RUNOFF],
            "depth": self._grid.centres[None].repeat(len(storage), axis=0),
            "water_content": water,
            "pressure_head": profiles[3],
        }

    def of_need(self, profiles: Array, biases: Array | None, use: Array) -> dict[str, Array]:
        """Return the need for water by the curves, given the crop's water ``use`` in m/s."""
        options = self._options
        storage, full, wilted = self._bias_profile(profiles[:3], biases) @ self._weights[0]
        if options.field_capacity is not None and options.wilting_point is not None:
            full = np.full_like(full, 1000 * options.roots * options.field_capacity)
            wilted = np.full_like(full, 1000 * options.roots * options.wilting_point)
        depletion, available = full - storage, np.maximum(full - wilted, 1e-3)
        threshold = options.of_crop("allowed_depletion") * available
        # Water above field capacity drains away, so it buys no time.
        margin = threshold - np.maximum(depletion, 0.0)
        return {
            "irrigation_need": depletion,
            "hours_to_stress": 24 * margin / np.maximum(_MM_A_DAY * use, 1e-3),
            "depletion": depletion,
            "stress_depletion": threshold,
            "available_fraction": 1 - depletion / available,
        }


class BiasProfile:
    """Corrects the model's profile to what probes would read. A probe affects only its own layer.

    A probe's learnt offset is mostly the soil's own, since stones, density and clay change with
    depth. So offsets are interpolated in depth and added. Between two probes the model also
    predicts a shape, such as a wetting front, of which real soils show little.
    """

    def __init__(self, grid: Grid, sensors: Sequence[Sensor]) -> None:
        n = len(grid.centres)
        self._by_bias, self._by_cell = np.zeros((len(sensors), n)), np.eye(n)
        distance = np.full(n, np.inf)
        probes = {k: s.depth or 0.0 for k, s in enumerate(sensors) if s.quantity == "water_content"}
        for layer in np.unique(grid.layer):
            own = {k: z for k, z in probes.items() if grid.layer_at(z) == layer}
            if own:
                cells = np.flatnonzero(grid.layer == layer)
                self._interpolate_layer(grid, cells, own)
                distance[cells] = np.abs(grid.centres[cells, None] - list(own.values())).min(axis=1)
        patchiness = _PATCHINESS * np.sqrt(-np.expm1(-distance / _PATCH_SIZE))
        self.unexplained: tuple[float, ...] = tuple(patchiness.tolist())
        """The sd ``[n]`` that no reading can remove."""
        self._centres = grid.centres

    def unexplained_in(self, weights: Array) -> tuple[float]:
        """Return that sd for a weighted sum of the cells."""
        alike = np.exp(-np.abs(self._centres[:, None] - self._centres) / (2 * _PATCH_SIZE))
        patches = alike * np.outer(self.unexplained, self.unexplained)
        return (float(np.sqrt(weights @ patches @ weights)),)

    def __call__(self, water: Array, biases: Array | None) -> Array:
        """Correct profiles ``[..., batch, n]``."""
        return water if biases is None else water @ self._by_cell + biases.dot(self._by_bias)

    def _interpolate_layer(self, grid: Grid, cells: np.ndarray, probes: dict[int, float]) -> None:
        depths, centres = sorted(set(probes.values())), grid.centres[cells]
        at, knots = grid.log_depth(centres), grid.log_depth(np.array(depths))
        lines = np.array([np.interp(at, knots, unit) for unit in np.eye(len(depths))])
        for index, depth in probes.items():
            at_same_depth = list(probes.values()).count(depth)
            self._by_bias[index, cells] = lines[depths.index(depth)] / at_same_depth
        between = (depths[0] < centres) & (centres < depths[-1])
        read = np.array([grid.weights(depth, within_layer=True) for depth in depths])
        self._by_cell[:, cells[between]] *= _SHAPE_KEPT
        self._by_cell[:, cells[between]] += (1 - _SHAPE_KEPT) * read.T @ lines[:, between]


def mean_rates(balance: Sequence[float], dt: float, supply: float) -> dict[str, float]:
    """Return the rates in mm/d, from a step's ``BALANCE`` in m and its water ``supply`` in m/s."""
    rates = [_MM_A_DAY * amount / dt for amount in balance]
    return {
        "evapotranspiration": max(rates[_EVAPORATION] + rates[_TRANSPIRATION], 0.0),
        "drainage": rates[_DRAINAGE],
        # A correction can leave the top cell overfull, and what it then sheds never fell.
        "runoff": max(min(rates[_RUNOFF], _MM_A_DAY * supply), 0.0),
    }
