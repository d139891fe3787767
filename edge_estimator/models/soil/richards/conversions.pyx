# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Converts arrays of states to water contents, heads and sensor readings, and heads to states."""

import numpy as np

from libc.math cimport fmax

from edge_estimator.models.buffers cimport doubles
from edge_estimator.models.soil.richards.curves cimport (
    MATERIAL_FIELDS, Material, Point, decode, encode, state_by_head, theta_by_state, theta_of
)

cdef object empty = np.empty, zeros = np.zeros, in_c_order = np.ascontiguousarray
cdef object FLOAT = np.dtype(float)


cdef int check_materials(const double[:, :, ::1] soils, Py_ssize_t batch, Py_ssize_t n) except -1:
    if soils.shape[0] not in (1, batch) or soils.shape[1] != n:
        raise ValueError(f"materials must cover {n} cells, for one member or for all {batch}")
    if soils.shape[2] != MATERIAL_FIELDS:
        raise ValueError("materials must come from a MaterialBuilder")
    return 0


def profiles(const double[:, :] states, const double[:, :, ::1] materials, bint as_head):
    """Return ``[batch, 2 n]``: the water content of each cell, then the head of each."""
    cdef Py_ssize_t batch = states.shape[0], n = states.shape[1], member, i
    check_materials(materials, batch, n)
    result = np.empty((batch, 2 * n))
    cdef double[:, ::1] out = result
    cdef bint shared = materials.shape[0] == 1
    cdef const Material* soil
    cdef Point point
    cdef double state
    with nogil:
        for member in range(batch):
            soil = <const Material*>&materials[0 if shared else member, 0, 0]
            for i in range(n):
                state = states[member, i]
                if state != state:
                    point.theta = point.head = state
                else:
                    decode(&soil[i], state, as_head, &point)
                out[member, i], out[member, n + i] = point.theta, point.head
    return result


def capacities(const double[:] heads, const double[:, :, ::1] materials):
    """Return the slope ``[n]`` of each cell's water content by its head."""
    cdef Py_ssize_t n = heads.shape[0], i
    check_materials(materials, 1, n)
    result = np.empty(n)
    cdef double[::1] out = result
    cdef const Material* soil = <const Material*>&materials[0, 0, 0]
    cdef Point point
    for i in range(n):
        decode(&soil[i], heads[i], True, &point)
        out[i] = point.capacity
    return result


def from_heads(const double[:] heads, const double[:, :, ::1] materials, bint as_head):
    """Return the state ``[n]`` that has these heads."""
    cdef Py_ssize_t n = heads.shape[0], i
    check_materials(materials, 1, n)
    result = np.empty(n)
    cdef double[::1] out = result
    cdef const Material* soil = <const Material*>&materials[0, 0, 0]
    cdef Point point
    for i in range(n):
        decode(&soil[i], heads[i], True, &point)
        out[i] = encode(&soil[i], &point, as_head)
    return result


cdef class ObservationOperator:
    """Computes ``m`` readings as ``weights`` ``[m, n]`` times the cells, plus ``offsets``.

    A sensor sees their heads where ``reads_head`` is true, and otherwise their water contents.
    Only the cells that a sensor touches are evaluated.
    """

    cdef object arrays
    cdef const double* weights
    cdef const double* offsets
    cdef const double* reads_head
    cdef Py_ssize_t m, n
    cdef bint as_head

    def __init__(self, weights, offsets, reads_head, *, bint as_head):
        self.arrays = [np.array(a, FLOAT, order="C") for a in (weights, offsets, reads_head)]
        (self.m, self.n), self.as_head = weights.shape, as_head
        self.weights = doubles(self.arrays[0], self.m * self.n)
        self.offsets = doubles(self.arrays[1], self.m)
        self.reads_head = doubles(self.arrays[2], self.m)

    def read(self, states, materials):
        """Return the readings ``[batch, m]``. ``materials`` has one row, or one for each member."""
        states = in_c_order(states, FLOAT)
        cdef Py_ssize_t batch = len(states), n = self.n, m = self.m, member
        cdef Py_ssize_t rows = 1 if len(materials) == 1 else batch
        cdef const double* state = doubles(states, batch * n)
        cdef const Material* soil = <Material*>doubles(materials, rows * n * MATERIAL_FIELDS)
        result = empty((batch, m))
        cdef double* out = doubles(result, batch * m)
        for member in range(batch):
            self.sample(state + member * n, soil + member % rows * n, out + member * m, NULL, 0)
        return result

    def linearize(self, state, materials, Py_ssize_t extra):
        """Return the readings ``[m]`` and their Jacobian ``[m, n + extra]``, padded with zeros."""
        state = in_c_order(state, FLOAT)
        cdef Py_ssize_t width = self.n + max(extra, 0)
        readings, jacobian = empty(self.m), zeros((self.m, width))
        self.sample(
            doubles(state, self.n), <Material*>doubles(materials, self.n * MATERIAL_FIELDS),
            doubles(readings, self.m), doubles(jacobian, self.m * width), width,
        )
        return readings, jacobian

    cdef void sample(
        self, const double* state, const Material* soil, double* out, double* slopes,
        Py_ssize_t width,
    ) noexcept:
        cdef Py_ssize_t k, i
        cdef double weight
        cdef Point point
        for k in range(self.m):
            out[k] = self.offsets[k]
            for i in range(self.n):
                weight = self.weights[k * self.n + i]
                if weight == 0:
                    continue
                if slopes == NULL and not (self.reads_head[k] or self.as_head):
                    point.theta = theta_of(&soil[i], state[i])
                else:
                    decode(&soil[i], state[i], self.as_head, &point)
                if state[i] != state[i]:
                    point.theta = point.head = state[i]
                out[k] += weight * (point.head if self.reads_head[k] else point.theta)
                if slopes != NULL:
                    slopes[k * width + i] = weight * (
                        1 / fmax(state_by_head(&soil[i], &point, self.as_head), 1e-15)
                        if self.reads_head[k]
                        else theta_by_state(&soil[i], &point, self.as_head)
                    )
