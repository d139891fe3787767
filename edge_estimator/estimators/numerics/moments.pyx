# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Converts between a mean and covariance and a set of sigma points or weighted particles."""

import numpy as np

from libc.math cimport INFINITY, sqrt

from edge_estimator.models.buffers cimport doubles

cdef object empty = np.empty, contiguous = np.ascontiguousarray
cdef object FLOAT = np.dtype(float)


def sigma_points(mean, root, double spread):
    """Return ``[2n + 1, n]``: the mean, then the mean +/- ``spread`` times each root column."""
    cdef Py_ssize_t n = len(mean), i, k
    mean, root, result = contiguous(mean, FLOAT), contiguous(root, FLOAT), empty((2 * n + 1, n))
    cdef const double* x = doubles(mean, n)
    cdef const double* L = doubles(root, n * n)
    cdef double* out = doubles(result, (2 * n + 1) * n)
    for i in range(n):
        out[i] = x[i]
        for k in range(n):
            out[(1 + k) * n + i] = x[i] + spread * L[i * n + k]
            out[(1 + n + k) * n + i] = x[i] - spread * L[i * n + k]
    return result


def unscented(images, double spread):
    """Return the mapped sigma points' mean ``[k]``, and D ``[2n, k]`` with D'D their covariance.

    The covariance is taken about the centre point. That point's weight, which is negative for
    n > spread^2, then drops out, and the result cannot be indefinite.
    """
    cdef Py_ssize_t count, width, i, k
    count, width = images.shape
    images, mean, deviations = contiguous(images, FLOAT), empty(width), empty((count - 1, width))
    cdef const double* y = doubles(images, count * width)
    cdef double* out = doubles(mean, width)
    cdef double* D = doubles(deviations, (count - 1) * width)
    cdef double root_weight = sqrt(0.5) / spread, total
    for k in range(width):
        total = 0.0
        for i in range(count - 1):
            D[i * width + k] = (y[(i + 1) * width + k] - y[k]) * root_weight
            total += D[i * width + k]
        out[k] = y[k] + root_weight * total
    return mean, deviations


def weighted_moments(particles, weights):
    """Return the mean and covariance of ``[n, count]`` under weights that sum to one."""
    cdef Py_ssize_t n = len(particles), count = len(weights), i, j, k
    particles, weights = contiguous(particles, FLOAT), contiguous(weights, FLOAT)
    mean, covariance, scratch = empty(n), empty((n, n)), empty((n + 1) * count)
    cdef const double* x = doubles(particles, n * count)
    cdef const double* w = doubles(weights, count)
    cdef double* out = doubles(mean, n)
    cdef double* P = doubles(covariance, n * n)
    cdef double* deviations = doubles(scratch, (n + 1) * count)
    cdef double* weighted = deviations + n * count
    cdef double centre
    for i in range(n):
        out[i] = centre = dot(x + i * count, w, count)
        for k in range(count):
            deviations[i * count + k] = x[i * count + k] - centre
            weighted[k] = deviations[i * count + k] * w[k]
        for j in range(i + 1):
            P[i * n + j] = P[j * n + i] = dot(weighted, deviations + j * count, count)
    return mean, covariance


def reweighted(log_weights, predicted, readings, noise):
    """Return log(weight * likelihood) minus its maximum, for ``predicted`` ``[m, count]``."""
    cdef Py_ssize_t m = len(predicted), count = len(log_weights), i, k
    predicted, result = contiguous(predicted, FLOAT), contiguous(log_weights, FLOAT).copy()
    cdef const double* y = doubles(predicted, m * count)
    cdef double* out = doubles(result, count)
    cdef double reading, sharpness, largest = -INFINITY
    for i in range(m):
        reading, sharpness = readings[i], 0.5 / <double>noise[i]
        for k in range(count):
            out[k] -= sharpness * (reading - y[i * count + k]) ** 2
    for k in range(count):
        largest = max(largest, out[k])
    for k in range(count):
        out[k] -= largest
    return result


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept:
    """Return the dot product, in eight partial sums so that no addition waits for the last."""
    cdef double sums[8]
    cdef double total = 0.0
    cdef Py_ssize_t block, k
    sums[:] = [0, 0, 0, 0, 0, 0, 0, 0]
    for block in range(count // 8):
        for k in range(8):
            sums[k] += a[k] * b[k]
        a, b = a + 8, b + 8
    for k in range(count % 8):
        total += a[k] * b[k]
    for k in range(8):
        total += sums[k]
    return total
