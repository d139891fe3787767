"""How wrong the first guess may be, and how fast the model goes wrong."""

import math

import numpy as np

from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.arrays import slopes
from edge_estimator.models.terms import Array, Step

_DAY = 86400.0
_INITIAL_SD, _DAILY_SD = 0.05, 0.005  # m3/m3
_WETTED_DEPTH = 0.3  # m, over which the error from rain falls by a factor e
_UNKNOWN_RAIN = 24 / _DAY  # mm/s that an unknown rain counts as: enough to follow a wetting
_MOST_DAYS, _MOST_RAIN = 30.0, 50.0  # days and mm at which errors level off, as soil forgets


class Uncertainty:
    """Covariances of the state. Errors given as water contents are converted for a head state."""

    def __init__(self, options: SoilOptions, grid: Grid, materials: Array) -> None:
        self._options, self._materials = options, materials
        octaves = np.log2(grid.centres + 0.05)
        self._correlation = options.depth_correlation ** np.abs(octaves[:, None] - octaves)
        reach = options.rain_sd * np.exp(-grid.centres / _WETTED_DEPTH)
        self._by_millimetre = np.outer(reach, reach) * self._correlation

    def initial(self, state: Array) -> Array:
        """The covariance ``[n, n]`` of a first guess."""
        if (given := self._options.initial_sd) is not None:
            return np.asarray(given**2 * self._correlation)
        return self._convert(_INITIAL_SD**2 * self._correlation, state)

    def added(self, state: Array, step: Step) -> Array:
        """The covariance ``[n, n]`` that a step adds: linear in time and in rain, up to a limit."""
        supply = step.inputs.get("rain", _UNKNOWN_RAIN) + step.inputs.get("irrigation", 0.0)
        days = _level_off(step.dt / _DAY, _MOST_DAYS)
        by_rain = _level_off(max(supply, 0.0) * step.dt, _MOST_RAIN) * self._by_millimetre
        if (given := self._options.daily_sd) is None:
            return self._convert(by_rain + days * _DAILY_SD**2 * self._correlation, state)
        return np.asarray(self._convert(by_rain, state) + days * given**2 * self._correlation)

    def _convert(self, covariance: Array, state: Array) -> Array:
        if not self._options.as_head:
            return covariance
        # The retention curve is flat at both ends, where its slope would give errors without
        # limit; there, 0.1 m3/m3 counts as an error about as large as the head itself.
        capacity = slopes(state, self._materials, True)[: len(state)]
        scale = 1 / np.maximum(capacity, 0.1 / (np.abs(state) + 0.5))
        return covariance * np.outer(scale, scale)


def _level_off(amount: float, most: float) -> float:
    return -most * math.expm1(-amount / most)
