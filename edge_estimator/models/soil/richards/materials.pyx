# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Builds the solver's materials and forcing from a table of parameters, one row a member."""

import numpy as np

from libc.math cimport exp, fmax, fmin
from libc.string cimport memcmp, memcpy

from edge_estimator.models.buffers cimport Strided, doubles, strided
from edge_estimator.models.soil.richards.curves cimport MATERIAL_FIELDS, Material, scale_curves
from edge_estimator.models.soil.richards.fluxes cimport DEMAND, SUPPLY, UPTAKE

cdef enum:  # the table's columns; those of the soil come first
    CONDUCTIVITY, THETA_S, THETA_R, ALPHA, N, TREND, COEFFICIENT, COVER, ROOT_DEPTH, CATCH, COLUMNS

cdef object as_array = np.asarray, FLOAT = np.dtype(float)
cdef size_t HYDRAULICS = TREND * sizeof(double)


cdef class MaterialBuilder:
    """Builds materials from the configured hydraulics ``cells`` ``[n, 5]`` and learnt values.

    A row's hydraulics are the top layer's. The other layers keep their ratio to it in
    conductivity, alpha and n - 1, and their difference from it in theta_s and theta_r, within
    ``limits`` ``[2, 5]``. A cell's conductivity is multiplied by exp(trend * ``log_depths``).
    """

    cdef const double[:, ::1] cells, limits
    cdef const double[::1] faces, log_depths
    cdef double least_span, air_entry
    cdef bint tapered

    def __init__(self, cells, faces, log_depths, limits, *, least_span, air_entry, tapered):
        self.cells, self.faces, self.log_depths, self.limits = cells, faces, log_depths, limits
        self.least_span, self.air_entry, self.tapered = least_span, air_entry, tapered

    def materials(self, const double[:, ::1] table):
        """Return the materials ``[batch, n, MATERIAL_FIELDS]``."""
        cdef Py_ssize_t batch = table.shape[0], n = self.cells.shape[0], row, i
        if table.shape[1] != COLUMNS:
            raise ValueError(f"a table of parameters must have {COLUMNS} columns")
        result = np.empty((batch, n, MATERIAL_FIELDS))
        cdef double[:, :, ::1] out = result
        cdef Material* soil
        cdef double mualem = 0.0
        with nogil:
            for row in range(batch):
                if row and not memcmp(&table[row, 0], &table[0, 0], COEFFICIENT * sizeof(double)):
                    memcpy(&out[row, 0, 0], &out[0, 0, 0], n * sizeof(Material))
                    continue
                for i in range(n):
                    soil = <Material*>&out[row, i, 0]
                    if i and not memcmp(&self.cells[i, 0], &self.cells[i - 1, 0], HYDRAULICS):
                        soil[0] = (soil - 1)[0]  # within a layer, only the conductivity changes
                        soil.saturated_conductivity = self.conductivity(&table[row, 0], i)
                        soil.conductivity_scale = mualem * soil.saturated_conductivity
                    else:
                        self.fill_material(&table[row, 0], i, <double*>soil)
                        mualem = soil.conductivity_scale / soil.saturated_conductivity
        return result

    def forcing(
        self, table, double rain, double irrigation, double demand,
        double canopy=1.0, double roots=1.0, double effort=1.0,
    ):
        """Return the forcing ``[batch, 2 + n]`` for rain, irrigation and reference ET in m/s.

        ``canopy``, ``roots`` and ``effort`` multiply the cover, the root depth and the uptake.
        """
        cdef Py_ssize_t batch = len(table), n = self.cells.shape[0], i
        result = np.empty((batch, UPTAKE + n))
        cdef const double* given = doubles(table, batch * COLUMNS)
        cdef double* out = doubles(result, batch * (UPTAKE + n))
        cdef double potential, cover, above, below
        for _ in range(batch):
            potential, above = given[<int>COEFFICIENT] * demand, 1.0
            out[<int>SUPPLY] = given[<int>CATCH] * rain + irrigation
            cover = fmin(canopy * given[<int>COVER], 1.0)
            out[<int>DEMAND] = potential * (1 - cover)
            for i in range(n):
                below = max(1 - self.faces[i + 1] / (roots * given[<int>ROOT_DEPTH]), 0.0)
                if self.tapered:
                    below *= below
                out[UPTAKE + i] = effort * potential * cover * (above - below)
                above = below
            given, out = given + COLUMNS, out + UPTAKE + n
        return result

    cdef double conductivity(self, const double* given, Py_ssize_t i) noexcept nogil:
        cdef int k = CONDUCTIVITY
        cdef double level = self.cells[i, k] * (given[k] / self.cells[0, k])
        level *= exp(given[<int>TREND] * self.log_depths[i])
        return min(max(level, self.limits[0, k]), self.limits[1, k])

    cdef void fill_material(self, const double* given, Py_ssize_t i, double* soil) noexcept nogil:
        cdef const double* own = &self.cells[i, 0]
        cdef const double* top = &self.cells[0, 0]
        cdef int k
        soil[<int>CONDUCTIVITY] = self.conductivity(given, i)
        for k in range(THETA_S, TREND):
            if k == THETA_S or k == THETA_R:
                soil[k] = own[k] + (given[k] - top[k])
            elif k == N:
                soil[k] = 1 + (own[k] - 1) * ((given[k] - 1) / (top[k] - 1))
            else:
                soil[k] = own[k] * (given[k] / top[k])
            soil[k] = fmin(fmax(soil[k], self.limits[0, k]), self.limits[1, k])
        soil[<int>THETA_R] = fmin(soil[<int>THETA_R], soil[<int>THETA_S] - self.least_span)
        scale_curves(<Material*>soil, self.air_entry)


def filled(configured, limits, list columns, list values):
    """Return a table with each of ``values`` ``[batch]`` in its column, within the ``limits``."""
    cdef Py_ssize_t batch = len(values[0]), row, column
    table = np.empty((batch, COLUMNS))
    cdef double* out = doubles(table, batch * COLUMNS)
    cdef const double* lower = doubles(limits, 3 * COLUMNS)
    cdef const double* given = doubles(configured, COLUMNS)
    cdef Strided view
    for row in range(batch):
        memcpy(out + row * COLUMNS, given, COLUMNS * sizeof(double))
    for column, value in zip(columns, values):
        value = as_array(value, FLOAT)
        view = strided(value, 1)
        if view.rows != batch or not 0 <= column < COLUMNS:
            raise ValueError("every learnt parameter needs a column, and a value for each member")
        for row in range(batch):
            given = <const double*>(<const char*>view.first + row * view.down)
            out[row * COLUMNS + column] = min(max(given[0], lower[column]), lower[COLUMNS + column])
    return table


def perturbed(configured, limits, list columns, values):
    """Return a table for finite differences, and the size of each perturbation.

    The first row has ``values`` in their ``columns``, and each further row perturbs one of them.
    ``limits`` ``[3, COLUMNS]`` hold each parameter's lowest and highest value, and its step size.
    """
    cdef Py_ssize_t p = len(columns), k, column
    table, sizes = np.empty((p + 1, COLUMNS)), np.empty(p)
    cdef double* row = doubles(table, (p + 1) * COLUMNS)
    cdef double* size = doubles(sizes, p)
    cdef const double* lower = doubles(limits, 3 * COLUMNS)
    cdef const double* upper = lower + COLUMNS
    cdef const double* delta = upper + COLUMNS
    memcpy(row, doubles(configured, COLUMNS), COLUMNS * sizeof(double))
    for column, value in zip(columns, values):
        if not 0 <= column < COLUMNS:
            raise ValueError(f"a table of parameters must have {COLUMNS} columns")
        row[column] = min(max(<double>value.item(), lower[column]), upper[column])
    for k, column in enumerate(columns):
        size[k] = -delta[column] if row[column] + delta[column] > upper[column] else delta[column]
        memcpy(row + (k + 1) * COLUMNS, row, COLUMNS * sizeof(double))
        row[(k + 1) * COLUMNS + column] += size[k]
    return table, sizes
