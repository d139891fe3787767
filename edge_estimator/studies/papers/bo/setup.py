"""The simulated column of Bo et al.: 67 cm of bare loam, irrigated daily, read by tensiometers.

The figures are those of the paper's Tables 1 to 3. It does not say how long a step of the process
noise is, nor where 8 or 12 sensors stand: here that is an hour, and they are evenly spread.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_estimator.models.terms import DAY, HOUR, Array, Step
from edge_estimator.settings.site import SiteSettings

CELLS, DEPTH = 32, 0.67
SENSOR_NOISE = 8e-3  # m
TRUE_HEAD, GUESSED_HEAD = -0.514, -0.617
HEAD_BOUNDS = (-1.0, -1e-4)
TRUE_SOIL = {
    "saturated_conductivity": 2.89e-6,
    "theta_s": 0.430,
    "theta_r": 0.078,
    "alpha": 3.60,
    "n": 1.56,
}
GUESSED_SOIL = {"saturated_conductivity": 3.18e-6, "theta_s": 0.387, "alpha": 3.24, "n": 1.72}
"""The first guesses of the four parameters that are learnt."""
SOIL_BOUNDS = {
    "saturated_conductivity": (2.31e-6, 3.47e-6),
    "theta_s": (0.344, 0.516),
    "alpha": (2.88, 4.32),
    "n": (1.25, 1.87),
}
_PROCESS_NOISE = 3e-6  # m for each hour
_IRRIGATION = 25 / DAY  # mm/s, from noon to 16:00


def sensor_cells(count: int = 4) -> list[int]:
    """Return evenly spread cells, counted from 1. For four they are the paper's 4, 12, 20, 28."""
    return [math.ceil((k + 0.5) * CELLS / count) for k in range(count)]


def site_table(sensors: int = 4, noise: float = SENSOR_NOISE, **changes: Any) -> dict[str, Any]:
    """Return the true column as a site's table, with ``changes`` to the model's options."""
    model = {
        "kind": "soil",
        **TRUE_SOIL,
        "air_entry": 0.0,
        "depth": DEPTH,
        "cells": CELLS,
        "spacing": "uniform",
        "bottom": "free-drainage",
        "crop_coefficient": 0.0,
        "reference_et": 0.0,
        "variable": "pressure_head",
        "initial_head": TRUE_HEAD,
        "initial_sd": 3e-3,
        "daily_sd": _PROCESS_NOISE * math.sqrt(DAY / HOUR),
        "rain_sd": 0.0,
        "depth_correlation": 0.0,
    }
    probe = {"quantity": "pressure_head", "noise": noise}
    probes = {
        f"cell_{cell:02}": probe | {"depth": (cell - 0.5) * DEPTH / CELLS}
        for cell in sensor_cells(sensors)
    }
    return {
        "model": model | changes,
        "estimator": {"kind": "ekf"},
        "learn": {},
        "sensors": probes | {"irrigation": {"quantity": "irrigation"}},
    }


def steps(days: int = 10) -> list[Step]:
    """Return the hour that ends at each sample, from midnight on. The first ends at the start."""
    return [
        Step(k * HOUR, HOUR, {"rain": 0.0, "irrigation": _IRRIGATION * (12 < k % 24 <= 16)})
        for k in range(24 * days + 1)
    ]


@dataclass(frozen=True)
class Record:
    """For each of ``k`` samples: its step, the true heads ``[k, n]`` and readings ``[k, m]``."""

    steps: Sequence[Step]
    heads: Array
    readings: Array

    @property
    def samples(self) -> list[tuple[Step, Array]]:
        return list(zip(self.steps, self.readings, strict=True))

    @property
    def days(self) -> Array:
        return np.array([step.time / DAY for step in self.steps])


def simulate(
    seed: int | None = 0, sensors: int = 4, days: int = 10, soil: Mapping[str, float] = TRUE_SOIL
) -> Record:
    """Simulate the truth and its readings. Without a seed there is no noise in either."""
    table = site_table(sensors)
    table["model"] |= soil
    model, hours = SiteSettings(**table).built_model, steps(days)
    rng, noisy = np.random.default_rng(seed), seed is not None
    heads = np.full((len(hours), CELLS), TRUE_HEAD)
    for k, step in enumerate(hours[1:]):
        heads[k + 1] = rng.normal(model.advance(heads[k, None], step)[0], noisy * _PROCESS_NOISE)
    return Record(hours, heads, rng.normal(model.observe(heads), noisy * SENSOR_NOISE))
