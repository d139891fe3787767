# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The mean and standard deviation of any function of a belief, by forward differences."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, fabs, floor, fmax, fmin, isfinite, log10, rint, sqrt

from edge_estimator.models.protocol import StepError

cdef double NUDGE = 1e-4  # of a standard deviation
cdef double POWERS[23]    # those of ten that a float holds exactly
POWERS[:] = [float(10**k) for k in map(int, range(23))]


cpdef double rounded(double number) noexcept:
    """Round to seven significant digits, which no sensor exceeds, to halve a message's size."""
    if number == 0 or not isfinite(number):
        return number + 0.0
    cdef double scale = POWERS[<int>fmin(fmax(6 - floor(log10(fabs(number))), 0), 22)]
    return rint(number * scale) / scale + 0.0


cdef class OutputUncertainty:
    """``states`` ``[1 + n, n]`` holds the mean, and then the mean with each variable nudged."""

    cdef readonly object states
    cdef const double[:, :] covariance
    cdef Py_ssize_t n
    cdef double* nudges
    cdef double* slopes
    cdef Py_ssize_t* moved

    def __cinit__(self, const double[:] mean, const double[:, :] covariance, const double[:] upper):
        cdef Py_ssize_t n = mean.shape[0], i, k
        if not covariance.shape[0] == covariance.shape[1] == upper.shape[0] == n:
            raise ValueError(f"the belief does not have the model's {upper.shape[0]} variables")
        self.nudges = <double*>PyMem_Malloc(n * (2 * sizeof(double) + sizeof(Py_ssize_t)))
        if self.nudges == NULL:
            raise MemoryError
        self.slopes, self.moved = self.nudges + n, <Py_ssize_t*>(self.nudges + 2 * n)
        self.n, self.covariance, self.states = n, covariance, np.empty((1 + n, n))
        cdef double[:, ::1] states = self.states
        for i in range(n):
            self.nudges[i] = NUDGE * sqrt(fabs(covariance[i, i]))
            if mean[i] + self.nudges[i] > upper[i]:
                self.nudges[i] *= -1
            for k in range(1 + n):
                states[k, i] = mean[i]
            states[1 + i, i] += self.nudges[i]

    def __dealloc__(self):
        PyMem_Free(self.nudges)

    def of_number(self, const double[:] values, output):
        """Return an output as it is published, from its ``values`` at ``states``."""
        self.check(values.shape[0])
        lowest, highest = output.limits
        sd = self.sd(&values[0], values.strides[0], sum(output.unexplained))
        return result(values[0], sd, output.unit, lowest, highest)

    def of_columns(self, const double[:, :] values, double lowest, double highest, unexplained):
        """Return the rounded means, and the sds unless ``unexplained`` is None."""
        cdef Py_ssize_t k
        cdef list means = [], sds = []
        self.check(values.shape[0])
        for k in range(values.shape[1]):
            means.append(publish(values[0, k], lowest, highest))
            if unexplained is not None:
                sd = self.sd(&values[0, k], values.strides[0], unexplained[k])
                sds.append(publish(sd, 0, highest - lowest))
        return means, sds

    cdef int check(self, Py_ssize_t rows) except -1:
        if rows != 1 + self.n:
            raise ValueError(f"the model gave {rows} results for a batch of {1 + self.n} states")
        return 0

    cdef double sd(self, const double* first, Py_ssize_t stride, double unexplained) noexcept:
        # Most results depend on a few variables, so only those that moved it are summed.
        cdef Py_ssize_t count = 0, i, j
        cdef double change, variance = 0.0, row
        for i in range(self.n):
            change = (<const double*>(<const char*>first + (1 + i) * stride))[0] - first[0]
            if change != 0 and self.nudges[i] != 0:
                self.moved[count], self.slopes[count] = i, change / self.nudges[i]
                count += 1
        for i in range(count):
            row = 0.0
            for j in range(count):
                row += self.covariance[self.moved[i], self.moved[j]] * self.slopes[j]
            variance += self.slopes[i] * row
        return sqrt(fabs(variance) + unexplained * unexplained)


cpdef dict result(double value, double sd, unit, double lowest=-INFINITY, double highest=INFINITY):
    """Return a number as it is published. Raises StepError if it is not finite."""
    value, sd = publish(value, lowest, highest), publish(sd, 0, highest - lowest)
    return {"value": value, "sd": sd, "unit": unit}


cdef double publish(double number, double lowest, double highest) except? -1:
    """Clip a number to its limits and round it. Raises StepError if it is not finite."""
    if not isfinite(number):
        raise StepError("the estimate is not finite")
    return rounded(fmin(fmax(number, lowest), highest))
