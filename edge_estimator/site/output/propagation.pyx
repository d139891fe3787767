# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The mean and standard deviation of any function of a belief, by forward differences."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, fabs, floor, fmax, fmin, isfinite, log10, rint, sqrt

from edge_estimator.models.protocol import StepError

from edge_estimator.models.buffers cimport Strided, strided

cdef object as_array = np.asarray, in_c_order = np.ascontiguousarray, FLOAT = np.dtype(float)
cdef double NUDGE = 1e-4  # of a standard deviation
cdef double POWERS[23]    # those of ten that a float holds exactly
POWERS[:] = [float(10**k) for k in map(int, range(23))]


cpdef double rounded(double number) noexcept:
    """Round to seven significant digits, which no sensor exceeds, to halve a message's size."""
    if number == 0 or not isfinite(number):
        return number + 0.0
    cdef double scale = POWERS[<int>fmin(fmax(6 - floor(log10(fabs(number))), 0), 22)]
    return rint(number * scale) / scale + 0.0


def to_tenths(numbers):
    """Round each float to a tenth."""
    return [rint(10 * <double>x) / 10 if isinstance(x, float) else round(x, 1) for x in numbers]


cdef class OutputUncertainty:
    """``states`` ``[1 + n, n]`` holds the mean, and then the mean with each variable nudged."""

    cdef readonly object states
    cdef const double[:, ::1] covariance
    cdef Py_ssize_t n
    cdef double* nudges
    cdef double* slopes
    cdef Py_ssize_t* moved

    def __cinit__(self, const double[:] mean, given, const double[:] upper):
        cdef const double[:, ::1] covariance = in_c_order(given, FLOAT)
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

    def describe(self, derived, outputs):
        """Return an estimate's sections, from each output's values at ``states``, by name."""
        cdef dict sections = {"values": {}, "parameters": {}}, profile
        for name, given in derived.items():
            output, batch = outputs[name], as_array(given, FLOAT)
            if output.section != "profile":
                sections[output.section][name] = self.of_number(name, batch, output)
                continue
            profile = sections.setdefault("profile", {})
            extra = (output.unexplained or [0.0] * batch.shape[1]) if output.uncertain else None
            lowest, highest = output.limits
            profile[name], sds = self.of_columns(batch, lowest, highest, extra)
            if output.uncertain:
                profile[f"{name}_sd"] = sds
        return sections

    cdef dict of_number(self, name, values, output):
        cdef Strided view = strided(values, 1)
        self.check(view.rows)
        cdef double value = view.first[0], lowest, highest, unexplained = 0.0
        lowest, highest = output.possible
        if value < lowest or value > highest:
            raise StepError(f"{name} came to an impossible {value:.3g} {output.unit}")
        for part in output.unexplained:
            unexplained += part
        lowest, highest = output.limits
        cdef double sd = self.sd(view.first, view.down, unexplained)
        return result(value, sd, output.unit, lowest, highest)

    cpdef tuple of_columns(self, values, double lowest, double highest, unexplained):
        """Return the rounded means, and the sds unless ``unexplained`` is None."""
        cdef Strided view = strided(values, 2)
        cdef const double* column
        cdef Py_ssize_t k
        cdef list means = [], sds = []
        self.check(view.rows)
        for k in range(view.columns):
            column = <const double*>(<const char*>view.first + k * view.across)
            means.append(publish(column[0], lowest, highest))
            if unexplained is not None:
                sds.append(publish(self.sd(column, view.down, unexplained[k]), 0, highest - lowest))
        return means, sds

    cdef int check(self, Py_ssize_t rows) except -1:
        if rows != 1 + self.n:
            raise ValueError(f"the model gave {rows} results for a batch of {1 + self.n} states")
        return 0

    cdef double sd(self, const double* first, Py_ssize_t stride, double unexplained) noexcept:
        # Most results depend on a few variables, so only those that moved it are summed.
        cdef Py_ssize_t count = 0, i, j
        cdef const double* own
        cdef double change, variance = 0.0, row
        for i in range(self.n):
            change = (<const double*>(<const char*>first + (1 + i) * stride))[0] - first[0]
            if change != 0 and self.nudges[i] != 0:
                self.moved[count], self.slopes[count] = i, change / self.nudges[i]
                count += 1
        for i in range(count):
            own, row = &self.covariance[self.moved[i], 0], 0.0
            for j in range(i):
                row += own[self.moved[j]] * self.slopes[j]
            variance += self.slopes[i] * (2 * row + own[self.moved[i]] * self.slopes[i])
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
