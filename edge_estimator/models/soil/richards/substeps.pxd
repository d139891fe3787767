# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False

from edge_estimator.models.soil.richards.fluxes cimport Cell, Problem
from edge_estimator.models.soil.richards.tangent cimport Tangent


cdef bint integrate(
    const Problem* problem, Cell* cells, double* state, double dt, double* balance, Tangent* tangent
) noexcept nogil
