"""What the hopper's balances cannot know of a step."""

import math

import numpy as np

from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.sensors.pipes import Inflow
from edge_estimator.models.hopper.step_mode import (
    ABOARD,
    DENSITY,
    LOST,
    PRODUCTION,
    PUMPED,
    RATE,
    SIZE,
    VOLUME,
    StepMode,
)
from edge_estimator.models.terms import Array

_MINUTE = 60.0
_SAMPLE_PERIOD = 5.0
"""An inflow reading's error is taken to last at least this long, however short the steps."""
_INFLOW_DRIFT = 0.03
"""The share by which the inflow typically strays in a minute from the reading that is held."""
_INFLOW_DENSITY_DRIFT = 30.0
"""The same for its density, in kg/m3."""
_ANY_FLOW = 15.0
"""m3/s that a large dredger pumps: how wrong an unknown flow can be."""
_ANY_DISCHARGE, _ANY_LOAD = 30.0, 1500.0
"""m3/s through bottom doors, and the kg of solids in each m3."""
_OUTAGE = 600.0
"""Seconds for which the error of an unknown input is taken to keep its sign."""
_HELD_DENSITY = 50.0
"""kg/m3 by which an overflow may differ, when it begins, from the density that was held."""
_CHASE = 1.0
"""The share of its distance from the inflow that the overflow's rate may cover in a minute."""
_STEADY = 0.6
"""The share of the overflow rate's drift that remains when chasing is allowed for separately."""
_RECTIFIED = 1 / 16
"""The share of the density meter's noise that adds up in both totals, calibrated by simulation.

No overflow is lighter than water, so noise is believed more readily on one side than the other.
"""
_AT_REST = 0.1
"""The share of the gauges' noise by which a load at rest may creep in a second."""
NEAR_THE_READING = 200.0
"""m3 that make a first guess from the gauges vague, yet keep it in its part of a hopper table."""


class Noise:
    """Q = G G', where each column of G is what one independent disturbance does over the step.

    Solids that neither come in nor are lost stay aboard, so the gauges correct the totals too.
    """

    def __init__(self, options: HopperOptions, gauges: Gauges, typical: Inflow) -> None:
        self._options, self._gauges, self._typical = options, gauges, typical

    def __call__(self, state: Array, dt: float, regime: StepMode) -> Array:
        G = np.zeros((SIZE, 11))
        (self._closed if regime.closed else self._open)(G, state.tolist(), dt, regime)
        if regime.held_density is not None:
            G[DENSITY, 2] = _HELD_DENSITY
        if regime.uncounted:
            G[LOST, 9] = G[PUMPED, 9] = regime.uncounted * _lasting(dt)
        elif regime.restart:
            G[LOST, 9] = G[PUMPED, 10] = 1.0  # a particle filter needs some spread to draw from
        G[ABOARD, 8] += 1e-3 * self._gauges.solids_noise * math.sqrt(dt / _MINUTE)  # spray
        if regime.first_volume is not None:
            G[VOLUME, 7] = NEAR_THE_READING
        Q: Array = G.dot(G.T)
        return Q

    def _closed(self, G: Array, state: list[float], dt: float, regime: StepMode) -> None:
        unmetered = regime.inflow is None
        G[RATE, 0] = _ANY_FLOW / 3 if unmetered else self._options.overflow_rate_drift / 4
        if regime.moving:
            G[VOLUME, 4] = _ANY_DISCHARGE * math.sqrt(dt * max(dt, _SAMPLE_PERIOD))
            G[ABOARD, 5] = _ANY_LOAD * G[VOLUME, 4]
        else:
            G[VOLUME, 4] = _AT_REST * self._gauges.volume_noise * math.sqrt(dt)
            G[ABOARD, 5] = _AT_REST * self._gauges.solids_noise * math.sqrt(dt)
        if regime.uncounted:
            G[PUMPED, 5], G[PRODUCTION, 6] = G[ABOARD, 5], regime.uncounted
        elif regime.trickling and not regime.moving:
            G[LOST, 5] = -G[ABOARD, 5]

    def _open(self, G: Array, state: list[float], dt: float, regime: StepMode) -> None:
        options, (inflow, density, *_) = self._options, regime
        water, buoyancy = options.water_density, options.buoyancy
        rate, minutes = state[RATE], math.sqrt(dt / _MINUTE)
        outgoing = state[DENSITY] if regime.held_density is None else regime.held_density
        rate_drift = options.overflow_rate_drift
        if regime.chasing and inflow is not None:
            rate_drift = max(_STEADY * rate_drift, _CHASE * (abs(inflow - rate) - rate_drift))
        G[RATE, 0] = rate_walk = rate_drift * minutes
        G[DENSITY, 2] = density_walk = options.overflow_density_drift * minutes
        # The integral of a random walk is dt/2 of its end value plus an independent dt/sqrt(12).
        half, rest = dt / 2, dt / math.sqrt(12)
        by_rate = rate_walk * (outgoing - water) / buoyancy
        by_density = density_walk * rate / buoyancy
        G[LOST, :4] = half * by_rate, rest * by_rate, half * by_density, rest * by_density
        if regime.ungauged:
            G[LOST, 3] = state[PRODUCTION] / 3 * _lasting(dt)

        flow = math.hypot(rate, _ANY_FLOW / 2) if inflow is None else inflow
        flow_drift = _INFLOW_DRIFT * flow
        if inflow is None:
            G[VOLUME, 4] = _ANY_FLOW * _lasting(dt)
        else:
            flow_variance = _either(regime.inflow_variance, self._typical.flow_variance)
            period = max(dt, regime.pipe_period)
            G[VOLUME, 0], G[VOLUME, 1] = -half * rate_walk, -rest * rate_walk
            G[VOLUME, 4] = _held_error(flow_variance, flow_drift, dt, period)

        if inflow is None or density is None:
            by_flow = _INFLOW_DRIFT * state[PRODUCTION]
            walk = minutes * math.hypot(by_flow, flow * _INFLOW_DENSITY_DRIFT / buoyancy)
            G[PRODUCTION, 5], G[PUMPED, 5], G[PUMPED, 6] = walk, half * walk, rest * walk
        else:
            concentration = (density - water) / buoyancy
            variance = _either(regime.density_variance, self._typical.density_variance)
            G[PUMPED, 4] = G[VOLUME, 4] * concentration
            error = _held_error(variance, _INFLOW_DENSITY_DRIFT, dt, period)
            G[PUMPED, 5] = error * inflow / buoyancy
            if regime.chasing:
                rectified = _RECTIFIED * math.sqrt(variance) * inflow / buoyancy
                G[LOST, 10] = G[PUMPED, 10] = rectified * _lasting(dt)
            age = period / _MINUTE
            G[PRODUCTION, 6] = math.sqrt(
                (flow_variance + flow_drift**2 * age) * concentration**2
                + (variance + _INFLOW_DENSITY_DRIFT**2 * age) * (inflow / buoyancy) ** 2
            )
        np.subtract(G[PUMPED], G[LOST], out=G[ABOARD])


def _either(given: float | None, default: float) -> float:
    return default if given is None else given


def _lasting(dt: float) -> float:
    """Per unit of an error that keeps its sign, the sd that a step adds to its integral."""
    return math.sqrt(dt * max(dt, _OUTAGE))


def _held_error(variance: float, drift: float, dt: float, period: float) -> float:
    """The sd of the integral, over ``dt``, of the error in noisy readings held for ``period``."""
    stale = drift**2 / _MINUTE * period**2 / 3
    return math.sqrt(dt * (variance * max(period, _SAMPLE_PERIOD) + stale))
