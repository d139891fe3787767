"""The soil's state variables with their bounds, and the profile that a site starts from."""

import math

import numpy as np
from numpy.typing import NDArray

from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import HIGHEST, SoilOptions
from edge_estimator.models.soil.quantities import Probes
from edge_estimator.models.soil.richards.conversions import from_heads, profiles
from edge_estimator.models.soil.richards.curves import DRIEST_HEAD, OVERPRESSURE
from edge_estimator.models.terms import Array, Variable

_MOIST = -1.0
"""The head in m of a soil of which nothing is known."""
_WETTEST = 0.99
"""The highest share of theta_s to start from, since a probe cannot correct a saturated guess."""


def cell_variables(
    options: SoilOptions, grid: Grid, materials: Array, probes: Probes
) -> list[Variable]:
    """Return a variable for each cell, bounded by oven dryness and by a flooded surface.

    A moisture probe reads the same at any pressure, so it could never pull back an estimate that
    had passed saturation. Above the water table, the cells that it reads stop at that point.
    """
    flooded = grid.centres + options.air_entry
    if options.as_head:
        unit, lower, upper = "m", DRIEST_HEAD, flooded
        saturated = np.full(
            len(flooded), -options.air_entry - 0.01
        )  # the curve is flat at the entry
    else:
        unit, lower, upper = "m3/m3", 0.0, HIGHEST.theta_s + OVERPRESSURE * flooded
        saturated = from_heads(np.full(len(flooded), -options.air_entry), materials, False)
    table = math.inf if options.water_table is None else options.water_table
    upper = np.where(probes.blind_to_pressure & (flooded < table), saturated, upper)
    return [
        Variable(f"{options.variable}_at_{100 * depth:.4g}cm", unit, lower, most, depth)
        for depth, most in zip(grid.centres.tolist(), upper.tolist(), strict=True)
    ]


def first_heads(
    options: SoilOptions, grid: Grid, materials: Array, probes: Probes, readings: Array
) -> Array:
    """Return the heads ``[n]``, as configured or as read, and hydrostatic near a water table."""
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
    """Return heads that fit the readings, by interpolating the water contents that they imply.

    Each reading gives every layer the water content that it holds at the reading's head.
    """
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
