from edge_estimator.models.soil.richards.fluxes cimport Cell, Problem


cdef struct Tangent:
    Py_ssize_t extra         # directions beyond the n of the state
    const Problem* perturbed    # [extra]: the problem with one parameter slightly changed
    Cell* scratch            # [n]
    double* theta            # [n, n + extra]: derivatives of the water content
    double* head             # [n, n + extra]: of the head, and in the end of the state


cdef void init_tangent(
    const Problem* problem, const Cell* cells, const double* state, Tangent* tangent
) noexcept nogil
cdef void propagate_tangent(
    const Problem* problem, Cell* cells, double dt, Tangent* tangent
) noexcept nogil
cdef void finish_tangent(const Problem* problem, const Cell* cells, Tangent* tangent) noexcept nogil
