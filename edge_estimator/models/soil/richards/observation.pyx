# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Readings, from only those cells that a sensor touches."""

import numpy as np

from libc.math cimport fmax

from edge_estimator.models.buffers cimport doubles
from edge_estimator.models.soil.richards.curves cimport MATERIAL_FIELDS, Material, Point
from edge_estimator.models.soil.richards.states cimport (
    decode, state_by_head, theta_by_state, theta_of
)

cdef object empty = np.empty, zeros = np.zeros, contiguous = np.ascontiguousarray
cdef object FLOAT = np.dtype(float)


cdef class ObservationOperator:
    """Each of ``m`` sensors reads ``weights`` ``[m, n]`` times the cells, plus its offset.

    It sees their heads where ``reads_head`` is true, and otherwise their water contents.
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
        """``[batch, m]``, with one row of ``materials`` for the batch or one for each member."""
        states = contiguous(states, FLOAT)
        cdef Py_ssize_t batch = len(states), n = self.n, member
        cdef Py_ssize_t rows = 1 if len(materials) == 1 else batch
        cdef const double* state = doubles(states, batch * n)
        cdef const Material* soil = <Material*>doubles(materials, rows * n * MATERIAL_FIELDS)
        result = empty((batch, self.m))
        cdef double* out = doubles(result, batch * self.m)
        for member in range(batch):
            self.sense(state + member * n, soil + member % rows * n, out + member * self.m, NULL, 0)
        return result

    def linearize(self, state, materials, Py_ssize_t extra):
        """The readings ``[m]`` and their Jacobian ``[m, n + extra]``, its last columns zero."""
        state = contiguous(state, FLOAT)
        cdef Py_ssize_t width = self.n + max(extra, 0)
        readings, jacobian = empty(self.m), zeros((self.m, width))
        self.sense(
            doubles(state, self.n), <Material*>doubles(materials, self.n * MATERIAL_FIELDS),
            doubles(readings, self.m), doubles(jacobian, self.m * width), width,
        )
        return readings, jacobian

    cdef void sense(
        self, const double* state, const Material* soil, double* out, double* slopes, Py_ssize_t width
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
