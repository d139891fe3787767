"""The soil's initial covariance and process noise."""

import math
from collections.abc import Sequence

import numpy as np

from edge_estimator.models.soil.checks.wetting import jump_key
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.richards.conversions import capacities
from edge_estimator.models.terms import DAY, Array, Sensor, Step

_INITIAL_SD, _DAILY_SD = 0.05, 0.002  # m3/m3
_SATURATED_SD = 0.015  # m3/m3 a day more at saturation, where conductivity is steepest
_WETTED_DEPTH = 0.5  # m, over which the error from rain falls by a factor e
_UNKNOWN_RAIN = 5 / DAY  # mm/s that an unknown rain counts as
_JUMP_SD = 1.5  # times a probe's jump: the soil beside it may have changed more
_MOST_DAYS, _MOST_RAIN = 30.0, 50.0  # days and mm at which errors level off, as soil forgets


class SoilNoise:
    """Computes the state's covariances, converting errors in water content for a state of heads.

    Every error is correlated in depth in the same way. They differ in how large they are where.
    """

    def __init__(
        self, options: SoilOptions, grid: Grid, materials: Array, probes: Sequence[Sensor]
    ) -> None:
        self._options, self._materials = options, materials
        octaves = grid.log_depth(grid.centres) / math.log(2)
        self._correlation = options.depth_correlation ** np.abs(octaves[:, None] - octaves)
        self._reach = options.rain_sd * np.exp(-grid.centres / _WETTED_DEPTH)
        self._saturated = materials[0, :, 1]
        depths = np.array([probe.depth for probe in probes], dtype=float)
        knots = np.unique(depths)
        self._jump_keys = [jump_key(probe) for probe in probes]
        self._by_jump = np.array(
            [np.interp(grid.centres, knots, _JUMP_SD * (knots == depth)) for depth in depths]
        )

    def initial(self, state: Array) -> Array:
        """Return the covariance ``[n, n]`` of a first guess."""
        if (given := self._options.initial_sd) is not None:
            return np.asarray(given**2 * self._correlation)
        return self._convert(_INITIAL_SD**2 * self._correlation, state)

    def added(self, state: Array, step: Step) -> Array:
        """Return a step's process noise ``[n, n]``: linear in time and in rain, up to a limit."""
        inputs, given = step.inputs, self._options.daily_sd
        supply = inputs.get("rain", _UNKNOWN_RAIN) + inputs.get("irrigation", 0.0)
        days = _level_off(step.dt / DAY, _MOST_DAYS)
        rain = _level_off(max(supply, 0.0) * step.dt, _MOST_RAIN)
        even = days * _DAILY_SD**2 if given is None else 0.0
        wet = days * _SATURATED_SD**2 if given is None and not self._options.as_head else 0.0
        wetness = np.square(np.square(np.minimum(state / self._saturated, 1.0)))
        sizes = (wet * wetness)[:, None] * wetness
        sizes += even + (rain * self._reach)[:, None] * self._reach if rain else even
        if not inputs.keys().isdisjoint(self._jump_keys):
            jump = np.dot([inputs.get(key, 0.0) for key in self._jump_keys], self._by_jump)
            sizes += jump * jump[:, None]
        spread = self._convert(self._correlation * sizes, state)
        return spread + days * given**2 * self._correlation if given else spread

    def _convert(self, covariance: Array, state: Array) -> Array:
        if not self._options.as_head:
            return covariance
        # The retention curve is flat at both ends, where its slope would give errors without
        # limit; there, 0.1 m3/m3 counts as an error about as large as the head itself.
        capacity = capacities(state, self._materials)
        scale = 1 / np.maximum(capacity, 0.1 / (np.abs(state) + 0.5))
        return covariance * (scale * scale[:, None])


def _level_off(amount: float, most: float) -> float:
    return -most * math.expm1(-amount / most)
