"""Divides a soil column into cells."""

import numpy as np

from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.terms import Array

_GRADING = 8.0
"""The thickness of the deepest cell over that of the top one."""


class Grid:
    """A column's cells, whose faces fall on the edges of layers. Sensors do not affect them."""

    def __init__(self, options: SoilOptions) -> None:
        self.faces = _faces(options)
        self.thickness = np.diff(self.faces)
        self.centres = self.faces[:-1] + self.thickness / 2
        self.layer = np.searchsorted(options.interfaces, self.centres)
        """The index of each cell's layer."""

    def cell_at(self, depth: float) -> int:
        """Return the cell that holds a depth; on a face, the one above."""
        return int(np.searchsorted(self.faces[1:-1], depth))

    def layer_at(self, depth: float) -> int:
        """Return the index of the layer that holds a depth."""
        return int(self.layer[self.cell_at(depth)])

    def weights(self, depth: float, within_layer: bool) -> Array:
        """Return weights ``[n]`` that interpolate between centres, and hold beyond the ends."""
        cells = np.arange(len(self.centres))
        if within_layer:
            cells = cells[self.layer == self.layer_at(depth)]
        place = np.interp(depth, self.centres[cells], cells)
        weights: Array = np.maximum(1 - np.abs(np.arange(len(self.centres)) - place), 0)
        return weights

    def above(self, depth: float) -> Array:
        """Return how many metres of each cell lie above a depth."""
        return np.clip(depth - self.faces[:-1], 0, self.thickness)

    @staticmethod
    def log_depth(depths: Array) -> Array:
        """Return the log of the depth from 5 cm above the surface, in which soil changes evenly."""
        return np.log(depths + 0.05)


def _faces(options: SoilOptions) -> Array:
    n, interfaces = options.cells, options.interfaces
    sizes = np.geomspace(1, _GRADING if options.spacing == "graded" else 1, n)
    plain = np.append(0, sizes.cumsum()) * options.depth / sizes.sum()
    # Each interface takes the nearest face that is free, and the cells between them stretch.
    taken = [0]
    for count, depth in enumerate(interfaces):
        nearest = int(np.abs(plain - depth).argmin())
        taken.append(min(max(nearest, taken[-1] + 1), n - len(interfaces) + count))
    faces: Array = np.interp(plain, plain[[*taken, n]], [0, *interfaces, options.depth])
    return faces
