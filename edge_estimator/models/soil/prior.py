"""The profile that a site starts from."""

import numpy as np
from numpy.typing import NDArray

from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.conversions import from_heads, profiles
from edge_estimator.models.soil.sensors import Probes
from edge_estimator.models.terms import Array

_MOIST = -1.0
"""The head in m of a soil of which nothing is known."""
_WETTEST = 0.99
"""The share of theta_s to start from at most: a probe could not correct a saturated guess."""


def first_heads(
    options: SoilOptions, grid: Grid, materials: Array, probes: Probes, readings: Array
) -> Array:
    """The heads ``[n]``: as configured, else through the readings, and at rest on a water table."""
    present, deepest = np.flatnonzero(np.isfinite(readings)), 0.0
    if options.initial_head is not None or not present.size:
        head = _MOIST if options.initial_head is None else options.initial_head
        heads = np.full(len(grid.centres), head)
    else:
        heads = _through_readings(grid, materials, probes, readings, present)
        deepest = probes.depths[present].max()
    if options.water_table is None:
        return heads
    unseen = grid.centres > min(deepest, options.water_table)
    return np.where(unseen, np.maximum(heads, grid.centres - options.water_table), heads)


def _through_readings(
    grid: Grid, materials: Array, probes: Probes, readings: Array, present: NDArray[np.intp]
) -> Array:
    """Each reading gives every layer a water content at its head; these are interpolated."""
    n, depths = len(grid.centres), np.unique(probes.depths[present])
    saturated = profiles(np.zeros((1, n)), materials, True)[0, :n]
    anchors = []
    for depth in depths:
        states = []
        for probe in present[probes.depths[present] == depth]:
            head = readings[probe]
            if not probes.reads_head[probe]:
                water = np.minimum(readings[probe], _WETTEST * saturated)
                head = profiles(water[None], materials, False)[0, n + grid.cell_at(depth)]
            states.append(from_heads(np.full(n, head), materials, False))
        anchors.append(np.mean(states, axis=0))
    columns = zip(grid.centres, np.transpose(anchors), strict=True)
    state = np.array([[np.interp(centre, depths, column) for centre, column in columns]])
    return profiles(state, materials, False)[0, n:]
