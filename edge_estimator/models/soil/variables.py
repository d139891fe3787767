"""The names and bounds of the state."""

import math

import numpy as np

from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.conversions import from_heads
from edge_estimator.models.soil.richards.states import DRIEST_HEAD, OVERPRESSURE
from edge_estimator.models.soil.sensors import Probes
from edge_estimator.models.soil.textures import HIGHEST
from edge_estimator.models.terms import Array, Variable


def describe(options: SoilOptions, grid: Grid, materials: Array, probes: Probes) -> list[Variable]:
    """A variable for each cell, from oven dry up to the pressure under a flooded surface.

    A moisture probe reads the same at any pressure, so it could never pull back an estimate that
    had passed saturation. Above the water table, the cells that it reads stop at that point.
    """
    flooded = grid.centres + options.air_entry
    if options.as_head:
        unit, lower, upper = "m", DRIEST_HEAD, flooded
        brim = np.full(len(flooded), -options.air_entry - 0.01)  # the curve is flat at the entry
    else:
        unit, lower, upper = "m3/m3", 0.0, HIGHEST.theta_s + OVERPRESSURE * flooded
        brim = from_heads(np.full(len(flooded), -options.air_entry), materials, False)
    table = math.inf if options.water_table is None else options.water_table
    upper = np.where(probes.blind_to_pressure & (flooded < table), brim, upper)
    return [
        Variable(f"{options.variable}_at_{100 * depth:.4g}cm", unit, lower, most, depth)
        for depth, most in zip(grid.centres.tolist(), upper.tolist(), strict=True)
    ]
