# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""One step of the hopper's balances of volume and solids, and its Jacobian."""

import numpy as np

cimport cython
from libc.math cimport expm1

from edge_estimator.models.buffers cimport doubles

cdef double CLEARS = 120.0  # seconds in which an overflow clears once no solids come in


def move(states, double dt, mode, waters, grains):
    """Return the states ``[batch, 7]`` after ``dt`` seconds. The densities may be ``[batch]``.

    V+ = V + dt (Q_in - Q_out), and a flow Q of density rho carries
    Q (rho - water) grain / (grain - water) kg of solids a second.
    """
    moved = np.array(states.T, float, order="C")
    cdef Py_ssize_t batch = len(states), k
    cdef double* volume = doubles(moved, SIZE * batch)
    cdef double* rate = volume + RATE * batch
    cdef double* aboard = volume + ABOARD * batch
    cdef double* density = volume + DENSITY * batch
    cdef double* lost = volume + LOST * batch
    cdef double* production = volume + PRODUCTION * batch
    cdef double* pumped = volume + PUMPED * batch
    cdef bint held = mode.held_density is not None, placed = mode.first_volume is not None
    cdef bint metered = mode.inflow is not None, weighed = mode.inflow_density is not None
    cdef bint closed = mode.closed, restart = mode.restart, clearing = mode.clearing
    cdef double held_density = mode.held_density or 0.0, first_volume = mode.first_volume or 0.0
    cdef double inflow = mode.inflow or 0.0, incoming = mode.inflow_density or 0.0
    cdef PerMember each_water = PerMember(waters, batch), each_grain = PerMember(grains, batch)
    cdef double cleared = -expm1(-dt / CLEARS), water, scale, came, went
    for k in range(batch):
        water = each_water.at(k)
        scale = each_grain.at(k) / (each_grain.at(k) - water)
        if held:
            density[k] = held_density
        elif clearing:
            density[k] -= cleared * (density[k] - water)
        if closed:
            rate[k] = production[k] = 0.0
        elif metered:
            volume[k] += dt * (inflow - rate[k])
            if weighed:
                production[k] = scale * inflow * (incoming - water)
        if placed:
            volume[k] = first_volume
        if restart:
            lost[k] = pumped[k] = 0.0
        came, went = dt * production[k], dt * scale * rate[k] * (density[k] - water)
        aboard[k] = aboard[k] + came - went
        lost[k] += went
        pumped[k] += came
    return moved.T


def jacobian(moved, double dt, mode, double water, double grain, learnt):
    """Return the Jacobian ``[7, 7 + p]`` of ``move``, given the state ``moved`` that it gave."""
    cdef double rate = moved.item(RATE), outgoing = moved.item(DENSITY), slope
    cdef double scale = dt * grain / (grain - water)
    cdef double cleared = -expm1(-dt / CLEARS) * (mode.clearing and mode.held_density is None)
    cdef Py_ssize_t column
    result = np.zeros((SIZE, SIZE + len(learnt)))
    cdef double[:, ::1] F = result
    F[VOLUME, VOLUME], F[ABOARD, ABOARD] = mode.first_volume is None, 1.0
    if mode.held_density is None:
        F[DENSITY, DENSITY], F[LOST, DENSITY] = 1 - cleared, scale * rate * (1 - cleared)
    if not mode.closed:
        F[RATE, RATE], F[LOST, RATE] = 1.0, scale * (outgoing - water)
        if mode.inflow is not None and mode.first_volume is None:
            F[VOLUME, RATE] = -dt
        if mode.inflow is None or mode.inflow_density is None:
            F[PRODUCTION, PRODUCTION], F[PUMPED, PRODUCTION] = 1.0, dt
    for column, name in enumerate(learnt, SIZE):
        F[LOST, column] = dt * rate * concentration_slope(name, outgoing, water, grain)
        if name == "water_density":
            F[DENSITY, column] = cleared
            F[LOST, column] += scale * rate * cleared
        if not (mode.closed or mode.inflow is None or mode.inflow_density is None):
            slope = mode.inflow * concentration_slope(name, mode.inflow_density, water, grain)
            F[PRODUCTION, column], F[PUMPED, column] = slope, dt * slope
    for column in range(F.shape[1]):
        F[ABOARD, column] += F[PUMPED, column] - F[LOST, column]
    F[LOST, LOST] = F[PUMPED, PUMPED] = 1 - mode.restart
    return result


cdef double concentration_slope(parameter, double density, double water, double grain):
    """Return the derivative of the solids concentration at ``density`` by a parameter."""
    if parameter == "water_density":
        return grain * (density - grain) / (grain - water) ** 2
    return water * (water - density) / (grain - water) ** 2


@cython.final
cdef class PerMember:
    """A number that a batch shares, or one for each of its members."""

    cdef object array
    cdef double shared
    cdef const double* own

    def __cinit__(self, given, Py_ssize_t batch):
        if isinstance(given, float):
            self.shared = given
        else:
            self.array = np.full(batch, given, float)
            self.own = doubles(self.array, batch)

    cdef inline double at(self, Py_ssize_t member) noexcept:
        return self.shared if self.own == NULL else self.own[member]
