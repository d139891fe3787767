# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Roots, solves and updates of covariances that may be singular or slightly indefinite.

Every tolerance is relative to each variable's own variance, so no result depends on the units.
At these sizes a call into NumPy costs more than its arithmetic, and LAPACK through SciPy would
cost a gateway 17 MiB. No function changes its arguments, and every new array is in C order.
"""

import numpy as np

from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy

from edge_estimator.models.buffers cimport doubles

from edge_estimator.models.protocol import StepError

cdef double ROUNDING = 1e-14   # the share of a variance that rounding may have taken from it
cdef double SMALLEST = 1e-300  # stands in for a variance of zero, which cannot be divided by

cdef object empty = np.empty, contiguous = np.ascontiguousarray
cdef object FLOAT = np.dtype(float)


def finite(values):
    """Return the same array, or raise StepError if it holds NaN or infinity."""
    flat = contiguous(values, FLOAT)
    cdef Py_ssize_t count = flat.size
    require_finite(doubles(flat, count), count)
    return values


def clipped(values, lower, upper):
    """Clip ``[n]`` to its limits, or return the same array if it is inside. Raises StepError."""
    cdef Py_ssize_t n = len(lower), i
    inside = values = contiguous(values, FLOAT)
    cdef const double* low = doubles(lower, n)
    cdef const double* high = doubles(upper, n)
    cdef double* x = doubles(values, n)
    require_finite(x, n)
    for i in range(n):
        if not low[i] <= x[i] <= high[i]:
            if inside is values:
                inside = values.copy()
                x = doubles(inside, n)
            x[i] = min(max(x[i], low[i]), high[i])
    return inside


def symmetric(covariance):
    """Return (P + P') / 2. Raises StepError if it is not finite."""
    result = copy(covariance)
    cdef Py_ssize_t n = len(result)
    symmetrize(doubles(result, n * n), n)
    return result


def square_root(covariance):
    """Return a matrix L ``[n, n]`` with L L' = P, after repairing P if it is indefinite."""
    root = copy(covariance)
    cdef Py_ssize_t n = len(root), i, j
    cdef double* U = doubles(root, n * n)
    cdef double scale
    if not eliminate(U, n):
        return repaired_root(covariance)
    for i in range(n):
        U[i * n + i] = sqrt(U[i * n + i])
        scale = 1 / U[i * n + i]
        for j in range(i + 1, n):
            U[j * n + i], U[i * n + j] = scale * U[i * n + j], 0.0
    return root


def nearest_psd(covariance):
    """Return the same array if it is positive semidefinite to rounding, else a repaired one."""
    factors = copy(covariance)
    cdef Py_ssize_t n = len(factors)
    if eliminate(doubles(factors, n * n), n):
        return covariance
    root = repaired_root(covariance)
    return root @ root.T


def solve(covariance, right):
    """Return S^-1 B for a positive definite S ``[m, m]``, and B ``[m]`` or ``[m, k]``."""
    factors, result = copy(covariance), copy(right)
    cdef Py_ssize_t m = len(factors), width = result.size // max(m, 1)
    divide(doubles(factors, m * m), m, doubles(result, m * width), width)
    return result


def joseph_update(covariance, jacobian, noise):
    """Update P ``[n, n]`` by readings H x ``[m]`` of variances R. ``kalman.py`` has the equations.

    Returns K ``[n, m]``, S = H P H' + R and Joseph's form (I - K H) P (I - K H)' + K R K', which
    is multiplied out from the left so that no product is [n, n] by [n, n]. Raises StepError.
    """
    cdef Py_ssize_t n = len(covariance), m = len(noise), i, k
    jacobian, noise = contiguous(jacobian, FLOAT), contiguous(noise, FLOAT)
    after, gain, total, scratch = copy(covariance), empty((m, n)), empty((m, m)), empty(m * (n + m))
    cdef const double* H = doubles(jacobian, m * n)
    cdef const double* R = doubles(noise, m)
    cdef double* P = doubles(after, n * n)
    cdef double* K = doubles(gain, m * n)  # transposed, as is every [n, m] below
    cdef double* S = doubles(total, m * m)
    cdef double* cross = doubles(scratch, m * (n + m))
    cdef double* factors = cross + m * n

    for i in range(m * n):
        cross[i] = 0.0
    for k in range(m):
        combine(cross + k * n, n, H + k * n, 1, P, n, n)
        for i in range(m):
            S[k * m + i] = dot(H + i * n, cross + k * n, n)
        S[k * m + k] += R[k]
    memcpy(factors, S, m * m * sizeof(double))
    memcpy(K, cross, m * n * sizeof(double))
    divide(factors, m, K, n)

    # Form A = P - K H P, transposed. Then subtract (A H' - K R) K', which is zero but for rounding.
    for i in range(m * n):
        cross[i] = -cross[i]
    for i in range(n):
        combine(P + i * n, n, cross + i, n, K, n, m)
    for k in range(m):
        for i in range(n):
            cross[k * n + i] = -R[k] * K[k * n + i]
        combine(cross + k * n, n, H + k * n, 1, P, n, n)
        for i in range(k * n, (k + 1) * n):
            cross[i] = -cross[i]
    for i in range(n):
        combine(P + i * n, n, K + i, n, cross, n, m)
    symmetrize(P, n)
    return gain.T, total, after


cdef inline object copy(values):
    return contiguous(values, FLOAT).copy()


cdef inline void add(double* row, double factor, const double* other, Py_ssize_t n) noexcept:
    cdef Py_ssize_t i
    if factor != 0:
        for i in range(n):
            row[i] += factor * other[i]


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept:
    cdef double total = 0.0
    cdef Py_ssize_t i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void combine(
    double* row, Py_ssize_t n, const double* factors, Py_ssize_t stride,
    const double* rows, Py_ssize_t width, Py_ssize_t count,
) noexcept:
    """Add to ``row`` ``[n]`` each of ``count`` rows, ``width`` apart, times its factor.

    Four at a time saves most of the stores. Zeros are skipped, as sensor Jacobians are sparse.
    """
    cdef Py_ssize_t i, k
    cdef double a, b, c, d
    cdef const double* x
    for k in range(0, count - 3, 4):
        a, b = factors[k * stride], factors[(k + 1) * stride]
        c, d = factors[(k + 2) * stride], factors[(k + 3) * stride]
        if a != 0 or b != 0 or c != 0 or d != 0:
            x = rows + k * width
            for i in range(n):
                row[i] += a * x[i] + b * x[width + i] + c * x[2 * width + i] + d * x[3 * width + i]
    for k in range(count - count % 4, count):
        add(row, factors[k * stride], rows + k * width, n)


cdef int require_finite(const double* values, Py_ssize_t count) except -1:
    cdef Py_ssize_t i
    for i in range(count):
        if not isfinite(values[i]):
            raise StepError("the estimate is no longer finite")
    return 0


cdef int symmetrize(double* P, Py_ssize_t n) except -1:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i):
            P[i * n + j] = P[j * n + i] = 0.5 * (P[i * n + j] + P[j * n + i])
        require_finite(P + i * n, i + 1)
    return 0


cdef bint eliminate(double* U, Py_ssize_t n) noexcept:
    """Factor P = U' diag(U)^-1 U in place, with -U' diag(U)^-1 below U; true if P is definite.

    The diagonal is padded first, for variables that are known exactly and for identical sensors
    whose noise rounds off under a wide prior. There is no pivoting, which would depend on units.
    """
    cdef Py_ssize_t i, k
    cdef bint positive = True
    cdef double scale
    for k in range(n):
        U[k * n + k] = U[k * n + k] * (1 + ROUNDING) + SMALLEST
        combine(U + k * n + k, n - k, U + k * n, 1, U + k, n, k)
        positive &= U[k * n + k] > 0
        scale = -1 / U[k * n + k]
        for i in range(k + 1, n):
            U[i * n + k] = scale * U[k * n + i]
    return positive


cdef int divide(double* U, Py_ssize_t m, double* rows, Py_ssize_t width) except -1:
    """Replace ``rows`` by S^-1 ``rows``, and S, which ``U`` holds, by its factors."""
    cdef Py_ssize_t i, k
    eliminate(U, m)
    for k in range(m):
        if U[k * m + k] == 0:
            raise StepError("the covariance of the readings is singular")
        combine(rows + k * width, width, U + k * m, 1, rows, width, k)
    for k in range(m - 1, -1, -1):
        for i in range(k * width, (k + 1) * width):
            rows[i] /= U[k * m + k]
        for i in range(k + 1, m):
            add(rows + k * width, U[i * m + k], rows + i * width, width)
    return 0


cdef repaired_root(covariance):
    """Return a root of the covariance with its correlation's negative eigenvalues made positive.

    Setting them to zero would claim certainty in just the directions that have gone wrong.
    """
    sd = np.sqrt(np.abs(finite(covariance).diagonal()))
    inverse = np.divide(1.0, sd, out=np.zeros_like(sd), where=sd > 0)
    correlation = np.clip(covariance * inverse * inverse[:, None], -1.0, 1.0)
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    return sd[:, None] * vectors * np.sqrt(np.abs(values))
