# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Converts parameters from the coordinates in which they are learnt to their values."""

import numpy as np

from libc.math cimport exp, isnan

from edge_estimator.models.buffers cimport doubles

cdef object empty = np.empty, in_c_order = np.ascontiguousarray
cdef object FLOAT = np.dtype(float)

cdef enum:
    LOWER, UPPER, SCALE, ORIGIN, FIELDS


cdef class ParameterTransform:
    """Converts the ``AugmentedVariable`` parameters that start at column ``first`` of a state."""

    cdef list names
    cdef const double[:, ::1] table
    cdef Py_ssize_t first

    def __init__(self, added, Py_ssize_t first):
        self.names, self.first = [a.variable.name for a in added], first
        rows = [(a.variable.lower, a.variable.upper, a.scale, a.origin) for a in added]
        self.table = np.array(rows, FLOAT).reshape(-1, FIELDS)  # no origin becomes NaN

    def __call__(self, states):
        """Return the parameters ``[batch]`` by name."""
        cdef Py_ssize_t batch = len(states), p = len(self.names), member, k
        within = in_c_order(states[:, self.first : self.first + p], FLOAT)
        values = empty((p, batch))
        cdef const double* given = doubles(within, batch * p)
        cdef double* out = doubles(values, batch * p)
        for k in range(p):
            for member in range(batch):
                out[k * batch + member] = self.convert(k, given[member * p + k])[0]
        return self.named(values)

    def linearize(self, state):
        """Return the parameters ``[1]``, and the slopes ``[first + p]`` of state and parameters."""
        cdef Py_ssize_t p = len(self.names), width = self.first + p, k
        within, values, slopes = in_c_order(state[:width], FLOAT), empty((p, 1)), empty(width)
        cdef const double* given = doubles(within, width)
        cdef double* out = doubles(values, p)
        cdef double* slope = doubles(slopes, width)
        for k in range(self.first):
            slope[k] = 1.0
        for k in range(p):
            out[k], slope[self.first + k] = self.convert(k, given[self.first + k])
        return self.named(values), slopes

    cdef (double, double) convert(self, Py_ssize_t k, double x) noexcept:
        """Return the value of parameter ``k`` at the coordinate ``x``, and its slope."""
        cdef const double* own = &self.table[k, 0]
        x = min(max(x, own[<int>LOWER]), own[<int>UPPER])
        if isnan(own[<int>ORIGIN]):
            return own[<int>SCALE] * x, own[<int>SCALE]
        x = exp(x)
        return own[<int>ORIGIN] + x, x

    cdef dict named(self, values):
        return {self.names[k]: values[k] for k in range(len(self.names))}
