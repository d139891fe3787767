# cython: boundscheck=False, wraparound=False, initializedcheck=False, infer_types=True
"""Passes numbers between a stage's own arrays and those of the whole model."""

import numpy as np

from edge_estimator.models.buffers cimport Strided, doubles, strided

cdef object empty = np.empty, in_c_order = np.ascontiguousarray, FLOAT = np.dtype(float)


cdef class Places:
    """The indices of a stage's ``own`` variables, and of the ``earlier`` stages', among ``n``."""

    cdef list own, earlier
    cdef Py_ssize_t n

    def __init__(self, own, earlier, n):
        self.own, self.earlier, self.n = list(own), list(earlier), n

    def embed(self, states, mean):
        """Return the whole states ``[batch, n]`` for the stage's own, with ``mean`` elsewhere."""
        cdef Strided given = strided(states, 2)
        cdef Py_ssize_t batch = given.rows, i, k
        if given.columns != len(self.own):
            raise ValueError(f"the stage has {len(self.own)} variables, not {given.columns}")
        columns = empty((self.n, batch))
        cdef double* out = doubles(columns, self.n * batch)
        cdef const double* held = doubles(mean, self.n)
        cdef const char* column
        for i in range(self.n):
            if i in self.own:
                column = <const char*>given.first + <Py_ssize_t>self.own.index(i) * given.across
                for k in range(batch):
                    out[i * batch + k] = (<const double*>(column + k * given.down))[0]
            else:
                for k in range(batch):
                    out[i * batch + k] = held[i]
        return columns.T

    def put(self, moments, mean, covariance):
        """Write the stage's moments into the whole ``mean`` and ``covariance``."""
        cdef Py_ssize_t size = len(self.own), i, j, row
        own_mean, own_covariance = in_c_order(moments.mean), in_c_order(moments.covariance)
        cdef const double* x = doubles(own_mean, size)
        cdef const double* P = doubles(own_covariance, size * size)
        cdef double* whole_x = doubles(mean, self.n)
        cdef double* whole_P = doubles(covariance, self.n * self.n)
        for i in range(size):
            row = self.own[i]
            whole_x[row] = x[i]
            for j in range(size):
                whole_P[row * self.n + <Py_ssize_t>self.own[j]] = P[i * size + j]

    def inherited(self, jacobian, covariance):
        """Return J P J' over the variables of earlier stages, for J ``[k, n]``."""
        cdef Py_ssize_t k = len(jacobian), n = self.n, a, b, i, j
        jacobian, result = in_c_order(jacobian, FLOAT), np.zeros((k, k))
        cdef const double* J = doubles(jacobian, k * n)
        cdef const double* P = doubles(covariance, n * n)
        cdef double* out = doubles(result, k * k)
        for a in self.earlier:
            for b in self.earlier:
                for i in range(k):
                    for j in range(k):
                        out[i * k + j] += J[i * n + a] * P[a * n + b] * J[j * n + b]
        return result
