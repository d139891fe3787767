from edge_estimator.models.soil.richards.curves cimport Material
from edge_estimator.models.soil.richards.fluxes cimport Cell, Problem


cdef void factorize(Cell* cells, Py_ssize_t n) noexcept nogil
cdef void evaluate_cells(const Material* soil, Cell* cells, Py_ssize_t n) noexcept nogil
cdef bint converge(
    const Problem* problem, Cell* cells, double dt, int max_iterations, long* budget, double* rates
) noexcept nogil
