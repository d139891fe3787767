# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Derivatives of a step, carried through its sub-steps.

A converged sub-step satisfies J d(head) = thickness d(theta at the start) - d(residual), with
Newton's own tridiagonal J. The last term is zero for the state's directions. For a parameter it
is the change in the residual under a perturbation, which costs one evaluation and no iteration.
"""

from libc.string cimport memcpy, memset

from edge_estimator.models.soil.richards.curves cimport (
    Material, Point, decode, encode, evaluate, same_retention, state_by_head, theta_by_state
)
from edge_estimator.models.soil.richards.fluxes cimport BALANCE_FIELDS, assemble
from edge_estimator.models.soil.richards.newton cimport factorize, evaluate_cells


cdef void init_tangent(
    const Problem* problem, const Cell* cells, const double* state, Tangent* tangent
) noexcept nogil:
    cdef Py_ssize_t n = problem.n, width = n + tangent.extra, i, k
    cdef Point point
    cdef double slope
    memset(tangent.theta, 0, n * width * sizeof(double))
    for i in range(n):
        slope = theta_by_state(&problem.soil[i], &cells[i].now, problem.as_head)
        tangent.theta[i * width + i] = slope
        for k in range(tangent.extra):
            if same_retention(&tangent.perturbed[k].soil[i], &problem.soil[i]):
                continue
            decode(&tangent.perturbed[k].soil[i], state[i], problem.as_head, &point)
            tangent.theta[i * width + n + k] = point.theta - cells[i].now.theta


cdef void propagate_tangent(
    const Problem* problem, Cell* cells, double dt, Tangent* tangent
) noexcept nogil:
    """Move the derivatives over the sub-step that has just converged."""
    cdef Py_ssize_t n = problem.n, width = n + tangent.extra, i, k
    cdef double* theta = tangent.theta
    cdef double* head = tangent.head
    cdef Cell* scratch = tangent.scratch
    cdef double rates[<int>BALANCE_FIELDS]
    cdef double factor
    for i in range(n):
        factor = problem.thickness[i]
        for k in range(i * width, (i + 1) * width):
            head[k] = factor * theta[k]
            theta[k] = 0.0
    for k in range(tangent.extra):
        memcpy(scratch, cells, n * sizeof(Cell))
        change_soil(problem.soil, tangent.perturbed[k].soil, scratch, n)
        assemble(&tangent.perturbed[k], scratch, dt, rates)
        for i in range(n):
            head[i * width + n + k] -= scratch[i].residual - cells[i].residual
            theta[i * width + n + k] = scratch[i].now.theta - cells[i].now.theta
    factorize(cells, n)
    substitute(cells, n, head, width)
    for i in range(n):
        factor = cells[i].now.capacity
        for k in range(i * width, (i + 1) * width):
            theta[k] += factor * head[k]


cdef inline void change_soil(
    const Material* old, const Material* new, Cell* cells, Py_ssize_t n
) noexcept nogil:
    """Move the cells onto another soil's curves, at the same heads."""
    cdef Py_ssize_t i
    for i in range(n):
        if not same_retention(&new[i], &old[i]):
            evaluate_cells(new, cells, n)
            return
        cells[i].now.conductivity *= new[i].saturated_conductivity / old[i].saturated_conductivity


cdef inline void substitute(
    const Cell* cells, Py_ssize_t n, double* rows, Py_ssize_t width
) noexcept nogil:
    """Solve for all columns at once, row by row, so that the inner loops vectorise."""
    cdef Py_ssize_t i, k
    cdef double factor, pivot
    for i in range(1, n):
        factor = cells[i].lower
        for k in range(i * width, (i + 1) * width):
            rows[k] -= factor * rows[k - width]
    for k in range((n - 1) * width, n * width):
        rows[k] *= cells[n - 1].diagonal
    for i in range(n - 2, -1, -1):
        factor, pivot = cells[i].upper, cells[i].diagonal
        for k in range(i * width, (i + 1) * width):
            rows[k] = (rows[k] - factor * rows[k + width]) * pivot


cdef void finish_tangent(
    const Problem* problem, const Cell* cells, Tangent* tangent
) noexcept nogil:
    """Turn the derivatives of the head into those of the state."""
    cdef Py_ssize_t n = problem.n, width = n + tangent.extra, i, k
    cdef double factor, state
    cdef Point point
    if problem.as_head:
        return
    for i in range(n):
        factor = state_by_head(&problem.soil[i], &cells[i].now, problem.as_head)
        state = encode(&problem.soil[i], &cells[i].now, problem.as_head)
        for k in range(i * width, (i + 1) * width):
            tangent.head[k] *= factor
        for k in range(tangent.extra):
            if same_retention(&tangent.perturbed[k].soil[i], &problem.soil[i]):
                continue
            evaluate(&tangent.perturbed[k].soil[i], cells[i].now.head, &point)
            tangent.head[i * width + n + k] += (
                encode(&tangent.perturbed[k].soil[i], &point, problem.as_head) - state
            )
