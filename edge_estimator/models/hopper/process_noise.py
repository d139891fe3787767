"""The hopper's process noise."""

import math

import numpy as np

from edge_estimator.models.hopper.balances import (
    ABOARD,
    DENSITY,
    LOST,
    PRODUCTION,
    PUMPED,
    RATE,
    SIZE,
    VOLUME,
)
from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Scatter
from edge_estimator.models.hopper.sensors.pipes import (
    DENSITY_DRIFT,
    FLOW_DRIFT,
    SAMPLE_PERIOD,
    Inflow,
    held_error,
)
from edge_estimator.models.hopper.step_mode import StepMode
from edge_estimator.models.terms import MINUTE, Array

_ANY_FLOW = 15.0
"""The m3/s that a large dredger pumps, which is how wrong an unknown flow can be."""
_ANY_DISCHARGE, _ANY_LOAD = 30.0, 1500.0
"""The m3/s through the bottom doors, and the kg of solids in each m3."""
_OUTAGE = 600.0
"""Seconds for which the error of an unknown input is taken to keep its sign."""
_HELD_DENSITY = 50.0
"""The kg/m3 by which a new overflow may differ from the density that was held."""
_CHASE = 1.0
"""The share of its distance from the inflow that the overflow's rate may cover in a minute."""
_STEADY = 0.6
"""The share of the overflow rate's drift that remains when chasing is allowed for separately."""
_THICK, _THINNEST = 170.0, 0.35
"""An overflow less than these kg/m3 above water drifts less in proportion, down to this share."""
_WAVES = 0.25
"""Waves average out sooner than the white noise that they pass for, which would slow the filter.
The drift of the overflow's density makes up for that, as this power of their size."""
_CLEARS_SD = 0.5
"""The share of its solids by which a clearing overflow may stray from its course in a minute."""
_RECTIFIED = 1 / 16
"""The share of the density meter's noise that adds up in both totals, calibrated by simulation.

No overflow is lighter than water, so noise is believed more readily on one side than the other.
"""
_AT_REST = 0.1
"""The share of the gauges' noise by which a load at rest may creep in a second."""
FIRST_VOLUME_SD = 200.0
"""An sd in m3 that makes a first guess vague, yet keeps it in its part of a hopper table."""


class ProcessNoise:
    """Computes Q = G G', where each column of G is the effect of one independent disturbance.

    Solids that neither come in nor are lost stay aboard, so the gauges correct the totals too.
    """

    def __init__(self, options: HopperOptions, calm: Scatter, typical: Inflow) -> None:
        self._options, self._calm, self._typical = options, calm, typical

    def __call__(self, state: Array, dt: float, mode: StepMode) -> Array:
        G = np.zeros((SIZE, 11))
        (self._closed if mode.closed else self._open)(G, state.tolist(), dt, mode)
        if mode.held_density is not None:
            G[DENSITY, 2] = _HELD_DENSITY
        if mode.uncounted:
            G[LOST, 9] = G[PUMPED, 9] = mode.uncounted * _persistent_error(dt)
        elif mode.restart:
            G[LOST, 9] = G[PUMPED, 10] = 1.0  # a particle filter needs some spread to draw from
        spray = 1e-3 * self._calm.solids * math.sqrt(dt / MINUTE)
        G[ABOARD, 8] += spray + mode.loosened
        if mode.first_volume is not None:
            G[VOLUME, 7] = FIRST_VOLUME_SD
        Q: Array = G.dot(G.T)
        return Q

    def _closed(self, G: Array, state: list[float], dt: float, mode: StepMode) -> None:
        unmetered = mode.inflow is None
        G[RATE, 0] = _ANY_FLOW / 3 if unmetered else self._options.overflow_rate_drift / 4
        if mode.moving:
            G[VOLUME, 4] = _ANY_DISCHARGE * math.sqrt(dt * max(dt, SAMPLE_PERIOD))
            G[ABOARD, 5] = _ANY_LOAD * G[VOLUME, 4]
        else:
            G[VOLUME, 4] = _AT_REST * self._calm.volume * math.sqrt(dt)
            G[ABOARD, 5] = _AT_REST * self._calm.solids * math.sqrt(dt)
        G[ABOARD, 5] *= not mode.steady
        if mode.uncounted:
            G[PUMPED, 5], G[PRODUCTION, 6] = G[ABOARD, 5], mode.uncounted
        elif mode.trickling and not mode.moving:
            G[LOST, 5] = -G[ABOARD, 5]

    def _open(self, G: Array, state: list[float], dt: float, mode: StepMode) -> None:
        options, (inflow, density, *_) = self._options, mode
        water, buoyancy = options.water_density, options.buoyancy
        rate, minutes = state[RATE], math.sqrt(dt / MINUTE)
        outgoing = state[DENSITY] if mode.held_density is None else mode.held_density
        rate_drift = options.overflow_rate_drift
        density_drift = options.overflow_density_drift
        if mode.chasing:
            density_drift *= (
                min(max((outgoing - water) / _THICK, _THINNEST), 1.0) * mode.swell**_WAVES
            )
            density_drift = max(density_drift, _CLEARS_SD * (outgoing - water) * mode.clearing)
        if mode.chasing and inflow is not None:
            rate_drift = max(_STEADY * rate_drift, _CHASE * (abs(inflow - rate) - rate_drift))
        G[RATE, 0] = rate_walk = rate_drift * minutes
        G[DENSITY, 2] = density_walk = density_drift * minutes
        # The integral of a random walk is dt/2 of its end value plus an independent dt/sqrt(12).
        half, rest = dt / 2, dt / math.sqrt(12)
        by_rate = rate_walk * (outgoing - water) / buoyancy
        by_density = density_walk * rate / buoyancy
        G[LOST, :4] = half * by_rate, rest * by_rate, half * by_density, rest * by_density
        if mode.ungauged:
            G[LOST, 3] = state[PRODUCTION] / 3 * _persistent_error(dt)

        flow = math.hypot(rate, _ANY_FLOW / 2) if inflow is None else inflow
        flow_drift = FLOW_DRIFT * flow
        if inflow is None:
            G[VOLUME, 4] = _ANY_FLOW * _persistent_error(dt)
        else:
            flow_variance = _or_default(mode.inflow_variance, self._typical.flow_variance)
            period = max(dt, mode.pipe_period)
            G[VOLUME, 0], G[VOLUME, 1] = -half * rate_walk, -rest * rate_walk
            miscounted = mode.meter_error * inflow * math.sqrt(dt * MINUTE)
            G[VOLUME, 4] = math.hypot(held_error(flow_variance, flow_drift, dt, period), miscounted)

        if inflow is None or density is None:
            by_flow = FLOW_DRIFT * state[PRODUCTION]
            walk = minutes * math.hypot(by_flow, flow * DENSITY_DRIFT / buoyancy)
            G[PRODUCTION, 5], G[PUMPED, 5], G[PUMPED, 6] = walk, half * walk, rest * walk
        else:
            concentration = (density - water) / buoyancy
            variance = _or_default(mode.density_variance, self._typical.density_variance)
            G[PUMPED, 4] = G[VOLUME, 4] * concentration
            error = held_error(variance, DENSITY_DRIFT, dt, period)
            G[PUMPED, 5] = math.hypot(error * inflow / buoyancy, miscounted * concentration)
            if mode.chasing:
                rectified = _RECTIFIED * math.sqrt(variance) * inflow / buoyancy
                G[LOST, 10] = G[PUMPED, 10] = rectified * _persistent_error(dt)
            age = period / MINUTE
            G[PRODUCTION, 6] = math.sqrt(
                (flow_variance + flow_drift**2 * age) * concentration**2
                + (variance + DENSITY_DRIFT**2 * age) * (inflow / buoyancy) ** 2
            )
        np.subtract(G[PUMPED], G[LOST], out=G[ABOARD])


def _or_default(given: float | None, default: float) -> float:
    return default if given is None else given


def _persistent_error(dt: float) -> float:
    """Return the sd that a step adds to the integral of a unit error that keeps its sign."""
    return math.sqrt(dt * max(dt, _OUTAGE))
