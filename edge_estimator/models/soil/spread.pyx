# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The covariance of errors that share one correlation in depth and differ in where they are large."""

import numpy as np

from edge_estimator.models.buffers cimport doubles

cdef object empty = np.empty, in_c_order = np.ascontiguousarray
cdef object FLOAT = np.dtype(float)


cdef class Spread:
    """``reach`` ``[n]`` is the shape of rain's error, and ``saturated`` each cell's theta_s."""

    cdef const double[:, ::1] correlation
    cdef const double[:] reach, saturated

    def __init__(self, correlation, reach, saturated):
        self.correlation, self.reach, self.saturated = correlation, reach, saturated

    def __call__(self, state, double even, double rain, double wet, jump):
        """``[n, n]`` from three variances and the sd ``[n]`` of a jump.

        They are of an error in every cell, of one in rain's reach, and of one that grows as the
        fourth power of the water content up to saturation.
        """
        cdef Py_ssize_t n = self.reach.shape[0], i, j
        state, result, scratch = in_c_order(state, FLOAT), empty((n, n)), empty(2 * n)
        cdef const double* theta = doubles(state, n)
        cdef const double* jumped = doubles(jump, n)
        cdef double* out = doubles(result, n * n)
        cdef double* wetness = doubles(scratch, 2 * n)
        cdef double* reach = wetness + n
        cdef double share, by_rain, by_wetness, by_jump
        for i in range(n):
            share = min(theta[i] / self.saturated[i], 1.0)
            wetness[i], reach[i] = (share * share) * (share * share), self.reach[i]
        for i in range(n):
            by_rain, by_wetness, by_jump = rain * reach[i], wet * wetness[i], jumped[i]
            for j in range(n):
                out[i * n + j] = self.correlation[i, j] * (
                    even + by_rain * reach[j] + by_wetness * wetness[j] + by_jump * jumped[j]
                )
        return result
