"""The profile as probes would read it: the model's, tied to the probes that there are.

A probe's learnt offset is mostly the soil's own, since stones, density and clay change with depth.
So offsets are interpolated in depth and added. Between two probes the model also predicts a shape,
such as a wetting front, of which real soils show less than half.
"""

from collections.abc import Sequence

import numpy as np

from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.terms import Array, Sensor

_SHAPE_KEPT = 0.4
"""Of the model's departure from a line between two probes."""
_PATCHINESS, _PATCH_SIZE = 0.04, 0.1
"""Soil away from the probes has an offset of its own: its sd, and the m over which it sets in."""


class BiasProfile:
    """Probes speak for their own layer only."""

    def __init__(self, grid: Grid, sensors: Sequence[Sensor]) -> None:
        n = len(grid.centres)
        self._by_bias, self._by_cell = np.zeros((len(sensors), n)), np.eye(n)
        distance = np.full(n, np.inf)
        probes = {k: s.depth or 0.0 for k, s in enumerate(sensors) if s.quantity == "water_content"}
        for layer in np.unique(grid.layer):
            own = {k: z for k, z in probes.items() if grid.layer[grid.cell_at(z)] == layer}
            if own:
                cells = np.flatnonzero(grid.layer == layer)
                self._tie(grid, cells, own)
                distance[cells] = np.abs(grid.centres[cells, None] - list(own.values())).min(axis=1)
        patchiness = _PATCHINESS * np.sqrt(-np.expm1(-distance / _PATCH_SIZE))
        self.unexplained: tuple[float, ...] = tuple(patchiness.tolist())
        """The sd ``[n]`` that no reading can remove."""
        alike = np.exp(-np.abs(grid.centres[:, None] - grid.centres) / (2 * _PATCH_SIZE))
        self._patches = alike * np.outer(patchiness, patchiness)

    def unexplained_in(self, weights: Array) -> tuple[float]:
        """The same for a weighted sum of the cells."""
        return (float(np.sqrt(weights @ self._patches @ weights)),)

    def __call__(self, water: Array, biases: Array | None) -> Array:
        """For water contents ``[..., batch, n]``. They stay as they are if no offset is learnt."""
        return water if biases is None else water @ self._by_cell + biases @ self._by_bias

    def _tie(self, grid: Grid, cells: np.ndarray, probes: dict[int, float]) -> None:
        depths, centres = sorted(set(probes.values())), grid.centres[cells]
        lines = np.array([np.interp(centres, depths, unit) for unit in np.eye(len(depths))])
        for index, depth in probes.items():
            twins = list(probes.values()).count(depth)
            self._by_bias[index, cells] = lines[depths.index(depth)] / twins
        between = (depths[0] < centres) & (centres < depths[-1])
        read = np.array([grid.weights(depth, within_layer=True) for depth in depths])
        self._by_cell[:, cells[between]] *= _SHAPE_KEPT
        self._by_cell[:, cells[between]] += (1 - _SHAPE_KEPT) * read.T @ lines[:, between]
