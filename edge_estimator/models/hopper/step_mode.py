"""One step of the hopper's balances of volume and solids, with its Jacobian and process noise."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Gauges
from edge_estimator.models.hopper.sensors.pipes import Inflow
from edge_estimator.models.terms import MINUTE, Array, Step

VOLUME, RATE, ABOARD, DENSITY, LOST, PRODUCTION, PUMPED = range(7)
SIZE = 7

_SAMPLE_PERIOD = 5.0
"""An inflow reading's error is taken to last at least this long, however short the steps."""
_INFLOW_DRIFT = 0.03
"""The share by which the inflow typically strays in a minute from the reading that is held."""
_INFLOW_DENSITY_DRIFT = 30.0
"""The same for its density, in kg/m3."""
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
_RECTIFIED = 1 / 16
"""The share of the density meter's noise that adds up in both totals, calibrated by simulation.

No overflow is lighter than water, so noise is believed more readily on one side than the other.
"""
_AT_REST = 0.1
"""The share of the gauges' noise by which a load at rest may creep in a second."""
FIRST_VOLUME_SD = 200.0
"""An sd in m3 that makes a first guess vague, yet keeps it in its part of a hopper table."""


class StepMode(NamedTuple):
    """A step's inputs by name. Flags are 0 or 1. The defaults are the paper's loading hopper."""

    inflow: float | None = None
    inflow_density: float | None = None
    inflow_variance: float | None = None
    density_variance: float | None = None
    pipe_period: float = 0.0
    """The seconds for which the pipes' readings are held."""
    closed: float = 0.0
    """Whether the overflow is taken to be zero, so that the contents follow the gauges."""
    moving: float = 0.0
    """Whether the closed hopper's contents are changing by a flow that is not metered."""
    trickling: float = 0.0
    """Whether a loss from the closed hopper counts as the tail of an overflow."""
    held_density: float | None = None
    """The value at which the overflow density is held while nothing overflows."""
    chasing: float = 0.0
    """Whether the level is at the overflow, whose rate then converges quickly on the inflow."""
    ungauged: float = 0.0
    """Whether an overflow could begin without a gauge showing it."""
    uncounted: float = 0.0
    """The kg/s that may be coming in and overflowing without being counted."""
    restart: float = 0.0
    """Whether the totals restart from zero with this step."""
    load_time: float = 0.0
    """The seconds from the load's first dredging to its latest."""
    first_volume: float | None = None
    """The volume at which to linearise the hopper table, while the filter's own is still vague."""


DERIVED = StepMode._fields[2:]
_DEFAULTS = StepMode()


def mode_of(step: Step) -> StepMode:
    """Return a step's mode. With no inflow the density has no effect, so it counts as known."""
    mode = StepMode._make(map(step.inputs.get, StepMode._fields, _DEFAULTS))
    return mode._replace(inflow_density=0.0) if mode.inflow == 0 else mode


def move(
    states: Array, dt: float, mode: StepMode, water: Array | float, grain: Array | float
) -> Array:
    """Return the states ``[batch, 7]`` after ``dt`` seconds. The densities may be ``[batch]``.

    V+ = V + dt (Q_in - Q_out), and a flow Q of density rho carries
    Q (rho - water) grain / (grain - water) kg of solids a second.
    """
    moved = np.array(states.T, float, order="C")
    volume, rate, aboard, density, lost, production, pumped = moved  # views, changed in place
    scale = grain / (grain - water)
    if mode.held_density is not None:
        density[:] = mode.held_density
    if mode.closed:
        rate[:] = production[:] = 0.0
    elif mode.inflow is not None:
        volume += dt * (mode.inflow - rate)
        if mode.inflow_density is not None:
            production[:] = scale * mode.inflow * (mode.inflow_density - water)
    if mode.first_volume is not None:
        volume[:] = mode.first_volume
    if mode.restart:
        lost[:] = pumped[:] = 0.0
    came, went = dt * production, dt * scale * rate * (density - water)
    aboard += came
    aboard -= went
    lost += went
    pumped += came
    return moved.T


def jacobian(
    moved: Array, dt: float, mode: StepMode, water: float, grain: float, learnt: Collection[str]
) -> Array:
    """Return the Jacobian ``[7, 7 + p]`` of ``move``, given the state ``moved`` that it gave."""
    rate, outgoing, scale = moved.item(RATE), moved.item(DENSITY), dt * grain / (grain - water)
    F = np.zeros((SIZE, SIZE + len(learnt)))
    F[VOLUME, VOLUME], F[ABOARD, ABOARD] = mode.first_volume is None, 1.0
    if mode.held_density is None:
        F[DENSITY, DENSITY], F[LOST, DENSITY] = 1.0, scale * rate
    if not mode.closed:
        F[RATE, RATE], F[LOST, RATE] = 1.0, scale * (outgoing - water)
        if mode.inflow is not None and mode.first_volume is None:
            F[VOLUME, RATE] = -dt
        if mode.inflow is None or mode.inflow_density is None:
            F[PRODUCTION, PRODUCTION], F[PUMPED, PRODUCTION] = 1.0, dt
    for column, name in enumerate(learnt, start=SIZE):
        F[LOST, column] = dt * rate * _slope(name, outgoing, water, grain)
        if not (mode.closed or mode.inflow is None or mode.inflow_density is None):
            slope = mode.inflow * _slope(name, mode.inflow_density, water, grain)
            F[PRODUCTION, column], F[PUMPED, column] = slope, dt * slope
    F[ABOARD] += F[PUMPED] - F[LOST]
    F[LOST, LOST] = F[PUMPED, PUMPED] = 1 - mode.restart
    return F


def _slope(parameter: str, density: float, water: float, grain: float) -> float:
    """Return the derivative of the solids concentration at ``density`` by a parameter."""
    if parameter == "water_density":
        return grain * (density - grain) / (grain - water) ** 2
    return water * (water - density) / (grain - water) ** 2


class ProcessNoise:
    """Computes Q = G G', where each column of G is the effect of one independent disturbance.

    Solids that neither come in nor are lost stay aboard, so the gauges correct the totals too.
    """

    def __init__(self, options: HopperOptions, gauges: Gauges, typical: Inflow) -> None:
        self._options, self._gauges, self._typical = options, gauges, typical

    def __call__(self, state: Array, dt: float, mode: StepMode) -> Array:
        G = np.zeros((SIZE, 11))
        (self._closed if mode.closed else self._open)(G, state.tolist(), dt, mode)
        if mode.held_density is not None:
            G[DENSITY, 2] = _HELD_DENSITY
        if mode.uncounted:
            G[LOST, 9] = G[PUMPED, 9] = mode.uncounted * _persistent_error(dt)
        elif mode.restart:
            G[LOST, 9] = G[PUMPED, 10] = 1.0  # a particle filter needs some spread to draw from
        G[ABOARD, 8] += 1e-3 * self._gauges.solids_noise * math.sqrt(dt / MINUTE)  # spray
        if mode.first_volume is not None:
            G[VOLUME, 7] = FIRST_VOLUME_SD
        Q: Array = G.dot(G.T)
        return Q

    def _closed(self, G: Array, state: list[float], dt: float, mode: StepMode) -> None:
        unmetered = mode.inflow is None
        G[RATE, 0] = _ANY_FLOW / 3 if unmetered else self._options.overflow_rate_drift / 4
        if mode.moving:
            G[VOLUME, 4] = _ANY_DISCHARGE * math.sqrt(dt * max(dt, _SAMPLE_PERIOD))
            G[ABOARD, 5] = _ANY_LOAD * G[VOLUME, 4]
        else:
            G[VOLUME, 4] = _AT_REST * self._gauges.volume_noise * math.sqrt(dt)
            G[ABOARD, 5] = _AT_REST * self._gauges.solids_noise * math.sqrt(dt)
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
        if mode.chasing and inflow is not None:
            rate_drift = max(_STEADY * rate_drift, _CHASE * (abs(inflow - rate) - rate_drift))
        G[RATE, 0] = rate_walk = rate_drift * minutes
        G[DENSITY, 2] = density_walk = options.overflow_density_drift * minutes
        # The integral of a random walk is dt/2 of its end value plus an independent dt/sqrt(12).
        half, rest = dt / 2, dt / math.sqrt(12)
        by_rate = rate_walk * (outgoing - water) / buoyancy
        by_density = density_walk * rate / buoyancy
        G[LOST, :4] = half * by_rate, rest * by_rate, half * by_density, rest * by_density
        if mode.ungauged:
            G[LOST, 3] = state[PRODUCTION] / 3 * _persistent_error(dt)

        flow = math.hypot(rate, _ANY_FLOW / 2) if inflow is None else inflow
        flow_drift = _INFLOW_DRIFT * flow
        if inflow is None:
            G[VOLUME, 4] = _ANY_FLOW * _persistent_error(dt)
        else:
            flow_variance = _or_default(mode.inflow_variance, self._typical.flow_variance)
            period = max(dt, mode.pipe_period)
            G[VOLUME, 0], G[VOLUME, 1] = -half * rate_walk, -rest * rate_walk
            G[VOLUME, 4] = _held_error(flow_variance, flow_drift, dt, period)

        if inflow is None or density is None:
            by_flow = _INFLOW_DRIFT * state[PRODUCTION]
            walk = minutes * math.hypot(by_flow, flow * _INFLOW_DENSITY_DRIFT / buoyancy)
            G[PRODUCTION, 5], G[PUMPED, 5], G[PUMPED, 6] = walk, half * walk, rest * walk
        else:
            concentration = (density - water) / buoyancy
            variance = _or_default(mode.density_variance, self._typical.density_variance)
            G[PUMPED, 4] = G[VOLUME, 4] * concentration
            error = _held_error(variance, _INFLOW_DENSITY_DRIFT, dt, period)
            G[PUMPED, 5] = error * inflow / buoyancy
            if mode.chasing:
                rectified = _RECTIFIED * math.sqrt(variance) * inflow / buoyancy
                G[LOST, 10] = G[PUMPED, 10] = rectified * _persistent_error(dt)
            age = period / MINUTE
            G[PRODUCTION, 6] = math.sqrt(
                (flow_variance + flow_drift**2 * age) * concentration**2
                + (variance + _INFLOW_DENSITY_DRIFT**2 * age) * (inflow / buoyancy) ** 2
            )
        np.subtract(G[PUMPED], G[LOST], out=G[ABOARD])


def _or_default(given: float | None, default: float) -> float:
    return default if given is None else given


def _persistent_error(dt: float) -> float:
    """Return the sd that a step adds to the integral of a unit error that keeps its sign."""
    return math.sqrt(dt * max(dt, _OUTAGE))


def _held_error(variance: float, drift: float, dt: float, period: float) -> float:
    """Return the sd of the integrated error, over ``dt``, of readings held for ``period``."""
    stale = drift**2 / MINUTE * period**2 / 3
    return math.sqrt(dt * (variance * max(period, _SAMPLE_PERIOD) + stale))
