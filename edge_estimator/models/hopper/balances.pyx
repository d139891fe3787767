# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""One step of the hopper's balances, for each member of a batch."""

import numpy as np

from edge_estimator.models.buffers cimport doubles

cdef object empty = np.empty, contiguous = np.ascontiguousarray
cdef object FLOAT = np.dtype(float)

cdef enum:  # as in regime.py
    VOLUME, RATE, ABOARD, DENSITY, LOST, PRODUCTION, PUMPED, SIZE


def move(states, double dt, regime, water_density, grain_density):
    """The next ``[batch, SIZE]``. Each density is one number, or one for each member."""
    cdef Py_ssize_t batch = len(states), k
    columns, result = contiguous(states.T, FLOAT), empty((SIZE, batch))
    waters, grains = contiguous(water_density, FLOAT), contiguous(grain_density, FLOAT)
    cdef bint own_water = len(waters) > 1, own_grain = len(grains) > 1
    cdef const double* water = doubles(waters, batch if own_water else 1)
    cdef const double* grain = doubles(grains, batch if own_grain else 1)
    cdef const double* x = doubles(columns, SIZE * batch)
    cdef double* out = doubles(result, SIZE * batch)

    cdef bint closed = regime.closed, restart = regime.restart
    cdef bint metered = not closed and regime.inflow is not None
    cdef bint weighed = metered and regime.inflow_density is not None
    cdef bint held = regime.held_density is not None, placed = regime.first_volume is not None
    cdef double inflow = regime.inflow or 0.0, incoming = regime.inflow_density or 0.0
    cdef double held_density = regime.held_density or 0.0, first_volume = regime.first_volume or 0.0
    cdef double clear, scale, volume, rate, outgoing, production, came, went
    for k in range(batch):
        clear = water[k * own_water]
        scale = grain[k * own_grain] / (grain[k * own_grain] - clear)
        rate = 0.0 if closed else x[RATE * batch + k]
        outgoing = held_density if held else x[DENSITY * batch + k]
        volume = x[VOLUME * batch + k] + (dt * (inflow - rate) if metered else 0.0)
        production = 0.0 if closed else x[PRODUCTION * batch + k]
        if weighed:
            production = scale * inflow * (incoming - clear)
        came, went = dt * production, dt * scale * rate * (outgoing - clear)
        out[VOLUME * batch + k] = first_volume if placed else volume
        out[RATE * batch + k] = rate
        out[ABOARD * batch + k] = x[ABOARD * batch + k] + came - went
        out[DENSITY * batch + k] = outgoing
        out[LOST * batch + k] = went + (0.0 if restart else x[LOST * batch + k])
        out[PRODUCTION * batch + k] = production
        out[PUMPED * batch + k] = came + (0.0 if restart else x[PUMPED * batch + k])
    return result.T
