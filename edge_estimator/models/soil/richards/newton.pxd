# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False

from edge_estimator.models.soil.richards.curves cimport Material
from edge_estimator.models.soil.richards.fluxes cimport Cell, Problem


cdef void factorize(Cell* cells, Py_ssize_t n) noexcept nogil
cdef void follow_heads(const Material* soil, Cell* cells, Py_ssize_t n) noexcept nogil
cdef bint converge(
    const Problem* problem, Cell* cells, double dt, int patience, long* budget, double* rates
) noexcept nogil
