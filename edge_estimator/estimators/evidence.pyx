# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The running means that EKF-REM keeps of its corrections, one variable at a time."""

import numpy as np

from libc.math cimport fabs, fmin

from edge_estimator.models.buffers cimport doubles

cdef object array = np.array, contiguous = np.ascontiguousarray
cdef tuple MOMENTS = ("mean", "covariance")


def accumulate(before, after, double gamma, double rate, learning):
    """The new ``inputs`` and ``evidence``, from the beliefs on either side of a correction.

    The news has the weight ``gamma``, and ``rate`` is that weight for each second that it covers.
    ``learning`` ``[n]`` is one where an input learns, and zero elsewhere.
    """
    inputs, evidence = array(before["inputs"]), array(before["evidence"], order="C")
    cdef Py_ssize_t n = len(learning), i, k
    cdef double* a = doubles(inputs, n)
    cdef double* means = doubles(evidence, 4 * n)
    cdef const double* learns = doubles(learning, n)
    given = [contiguous(belief[key]) for belief in (before, after) for key in MOMENTS]
    noise = contiguous(before["added"])
    cdef const double* added = doubles(noise, n)
    cdef const double* x0 = doubles(given[0], n)
    cdef const double* P0 = doubles(given[1], n * n)
    cdef const double* x1 = doubles(given[2], n)
    cdef const double* P1 = doubles(given[3], n * n)
    cdef double removed, variance
    cdef double news[4]
    for i in range(n):
        removed = P0[i * n + i] - P1[i * n + i]
        variance = max(fabs(removed), added[i])
        news[0], news[1] = rate * (x1[i] - x0[i]), rate * variance
        news[2] = gamma * fmin(1 - removed / variance, 1.0)  # fmin, because 0 / 0 is unseen
        news[3] = gamma
        a[i] += learns[i] * news[0]
        for k in range(4):
            means[k * n + i] = (1 - gamma) * means[k * n + i] + news[k]
    return inputs, evidence
