# cython: boundscheck=False, wraparound=False, initializedcheck=False, infer_types=True
"""The hopper's process noise."""

import numpy as np

from libc.math cimport hypot, sqrt

from edge_estimator.models.hopper.sensors.pipes import (
    DENSITY_DRIFT, FLOW_DRIFT, SAMPLE_PERIOD, held_error
)
from edge_estimator.models.terms import MINUTE

from edge_estimator.models.buffers cimport doubles
from edge_estimator.models.hopper.balances cimport (
    ABOARD, DENSITY, LOST, PRODUCTION, PUMPED, RATE, SIZE, VOLUME
)

cdef enum:
    DISTURBANCES = 11

ctypedef double Row[DISTURBANCES]

# The m3/s that a large dredger pumps, which is how wrong an unknown flow can be.
cdef double ANY_FLOW = 15.0
# The m3/s through the bottom doors, and the kg of solids in each m3.
cdef double ANY_DISCHARGE = 30.0, ANY_LOAD = 1500.0
# Seconds for which the error of an unknown input is taken to keep its sign.
cdef double OUTAGE = 600.0
# The kg/m3 by which a new overflow may differ from the density that was held.
cdef double HELD_DENSITY = 50.0
# The share of its distance from the inflow that the overflow's rate may cover in a minute.
cdef double CHASE = 1.0
# The share of the overflow rate's drift that remains when chasing is allowed for separately.
cdef double STEADY = 0.6
# An overflow less than these kg/m3 above water drifts less in proportion, down to this share.
cdef double THICK = 170.0, THINNEST = 0.35
# Waves average out sooner than the white noise that they pass for, which would slow the filter.
# The drift of the overflow's density makes up for that, as this power of their size.
cdef double WAVES = 0.25
# The share of its solids by which a clearing overflow may stray from its course in a minute.
cdef double CLEARS_SD = 0.5
# The share of the density meter's noise that adds up in both totals, calibrated by simulation.
# No overflow is lighter than water, so noise is believed more readily on one side than the other.
cdef double RECTIFIED = 0.0625
# The share of the gauges' noise by which a load at rest may creep in a second.
cdef double AT_REST = 0.1
# An sd in m3 that makes a first guess vague, yet keeps it in its part of a hopper table.
FIRST_VOLUME_SD = 200.0


cdef class ProcessNoise:
    """Computes Q = G G', where each column of G is the effect of one independent disturbance.

    Solids that neither come in nor are lost stay aboard, so the gauges correct the totals too.
    """

    cdef double water, buoyancy, rate_drift, density_drift, calm_volume, calm_solids
    cdef object typical

    def __init__(self, options, calm, typical):
        self.water, self.buoyancy, self.typical = options.water_density, options.buoyancy, typical
        self.rate_drift = options.overflow_rate_drift
        self.density_drift = options.overflow_density_drift
        self.calm_volume, self.calm_solids = calm.volume, calm.solids

    def __call__(self, state, double dt, mode):
        result = np.zeros((SIZE, DISTURBANCES))
        cdef Row* G = <Row*>doubles(result, SIZE * DISTURBANCES)
        if mode.closed:
            self.while_closed(G, dt, mode)
        else:
            self.while_open(G, state.tolist(), dt, mode)
        if mode.held_density is not None:
            G[DENSITY][2] = HELD_DENSITY
        if mode.uncounted:
            G[LOST][9] = G[PUMPED][9] = mode.uncounted * persistent_error(dt)
        elif mode.restart:
            G[LOST][9] = G[PUMPED][10] = 1.0  # a particle filter needs some spread to draw from
        G[ABOARD][8] += 1e-3 * self.calm_solids * sqrt(dt / MINUTE) + mode.loosened  # spray
        if mode.first_volume is not None:
            G[VOLUME][7] = FIRST_VOLUME_SD
        return result.dot(result.T)

    cdef while_closed(self, Row* G, double dt, mode):
        G[RATE][0] = ANY_FLOW / 3 if mode.inflow is None else self.rate_drift / 4
        if mode.moving:
            G[VOLUME][4] = ANY_DISCHARGE * sqrt(dt * max(dt, SAMPLE_PERIOD))
            G[ABOARD][5] = ANY_LOAD * G[VOLUME][4]
        else:
            G[VOLUME][4] = AT_REST * self.calm_volume * sqrt(dt)
            G[ABOARD][5] = AT_REST * self.calm_solids * sqrt(dt)
        G[ABOARD][5] *= not mode.steady
        if mode.uncounted:
            G[PUMPED][5], G[PRODUCTION][6] = G[ABOARD][5], mode.uncounted
        elif mode.trickling and not mode.moving:
            G[LOST][5] = -G[ABOARD][5]

    cdef while_open(self, Row* G, list state, double dt, mode):
        cdef bint metered = mode.inflow is not None
        cdef double rate = state[RATE], production = state[PRODUCTION], minutes = sqrt(dt / MINUTE)
        cdef double flow = mode.inflow if metered else hypot(rate, ANY_FLOW / 2)
        cdef double excess = or_default(mode.held_density, state[DENSITY]) - self.water
        cdef double rate_drift = self.rate_drift, density_drift = self.density_drift
        if mode.chasing:
            density_drift *= min(max(excess / THICK, THINNEST), 1.0) * mode.swell**WAVES
            density_drift = max(density_drift, CLEARS_SD * excess * mode.clearing)
        if mode.chasing and metered:
            rate_drift = max(STEADY * rate_drift, CHASE * (abs(flow - rate) - rate_drift))
        cdef double rate_walk = rate_drift * minutes, density_walk = density_drift * minutes
        G[RATE][0], G[DENSITY][2] = rate_walk, density_walk
        # The integral of a random walk is dt/2 of its end value plus an independent dt/sqrt(12).
        cdef double half = dt / 2, rest = dt / sqrt(12), buoyancy = self.buoyancy
        cdef double by_rate = rate_walk * excess / buoyancy
        cdef double by_density = density_walk * rate / buoyancy
        G[LOST][:4] = [half * by_rate, rest * by_rate, half * by_density, rest * by_density]
        if mode.ungauged:
            G[LOST][3] = production / 3 * persistent_error(dt)

        cdef double flow_drift = FLOW_DRIFT * flow, period = max(dt, mode.pipe_period)
        cdef double flow_variance = or_default(mode.inflow_variance, self.typical.flow_variance)
        cdef double miscounted = mode.meter_error * flow * sqrt(dt * MINUTE)
        if metered:
            G[VOLUME][:2] = [-half * rate_walk, -rest * rate_walk]
            G[VOLUME][4] = hypot(held_error(flow_variance, flow_drift, dt, period), miscounted)
        else:
            G[VOLUME][4] = ANY_FLOW * persistent_error(dt)

        cdef double walk, concentration, variance, error, age = period / MINUTE
        if not metered or mode.inflow_density is None:
            walk = minutes * hypot(FLOW_DRIFT * production, flow * DENSITY_DRIFT / buoyancy)
            G[PRODUCTION][5], G[PUMPED][5], G[PUMPED][6] = walk, half * walk, rest * walk
        else:
            concentration = (mode.inflow_density - self.water) / buoyancy
            variance = or_default(mode.density_variance, self.typical.density_variance)
            G[PUMPED][4] = G[VOLUME][4] * concentration
            error = held_error(variance, DENSITY_DRIFT, dt, period)
            G[PUMPED][5] = hypot(error * flow / buoyancy, miscounted * concentration)
            if mode.chasing:
                error = RECTIFIED * sqrt(variance) * flow / buoyancy
                G[LOST][10] = G[PUMPED][10] = error * persistent_error(dt)
            G[PRODUCTION][6] = sqrt(
                (flow_variance + flow_drift**2 * age) * concentration**2
                + (variance + DENSITY_DRIFT**2 * age) * (flow / buoyancy) ** 2
            )
        for column in range(DISTURBANCES):
            G[ABOARD][column] = G[PUMPED][column] - G[LOST][column]


cdef double or_default(given, double default) except *:
    return default if given is None else given


cdef double persistent_error(double dt) noexcept:
    """Return the sd that a step adds to the integral of a unit error that keeps its sign."""
    return sqrt(dt * max(dt, OUTAGE))
