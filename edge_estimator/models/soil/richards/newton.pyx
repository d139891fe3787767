# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Newton's method for the heads at the end of one sub-step."""

from libc.math cimport fabs, isfinite, pow

from edge_estimator.models.soil.richards.curves cimport (
    DRY_TAIL, Material, from_powers, power_at, saturation_at
)
from edge_estimator.models.soil.richards.fluxes cimport assemble

cdef double TOLERANCE = 1e-10  # m3/m3, in each cell
cdef double ROUNDING = 1e-14
cdef double CUSP = 0.01        # m: without an air entry, K's slope is unbounded within this of zero


cdef void factorize(Cell* cells, Py_ssize_t n) noexcept nogil:
    """Factorize LU in place: ``lower`` becomes the multiplier and ``diagonal`` 1 / pivot."""
    cdef Py_ssize_t i
    cdef double pivot, inverse = 0.0
    for i in range(n):
        # A saturated column between two given fluxes has a singular Jacobian: regularise it.
        pivot = cells[i].diagonal * (1 + 1e-12)
        if i:
            pivot -= cells[i].lower * cells[i - 1].upper * inverse
            cells[i].lower *= inverse
        inverse = 1 / pivot
        cells[i].diagonal = inverse


cdef inline bint solve(Cell* cells, Py_ssize_t n) noexcept nogil:
    """Compute Newton's correction to each head. Return false if it is not finite."""
    cdef Py_ssize_t i
    cdef double carried = 0.0
    factorize(cells, n)
    for i in range(n):
        carried = -cells[i].residual - cells[i].lower * carried
        cells[i].correction = carried
    carried = 0.0
    for i in range(n - 1, -1, -1):
        carried = (cells[i].correction - cells[i].upper * carried) * cells[i].diagonal
        cells[i].correction = carried
    return isfinite(carried)


cdef inline double next_head(const Material* soil, double head, double change) noexcept nogil:
    """Apply a correction along whichever power of the head makes the balance most nearly linear.

    All paths agree to first order, which keeps the convergence quadratic. A head stops just
    past a kink in the curves, since the slopes on one side say nothing of the other.
    """
    cdef double power = soil.n - 1, target = head + change, ratio
    cdef bint cusp = power < 1 and soil.entry > -CUSP
    if head >= soil.entry - 1e-200:
        if target >= soil.entry:
            return target
        if cusp and soil.entry == 0:  # let K fall in proportion to the overshoot
            return max(target, -pow(min(-target, 0.01), 1 / power) / soil.alpha)
        return max(target, soil.entry - 1e-3)
    ratio = -change / head
    if cusp and head > -CUSP:  # K is linear in |h|^(n-1)
        if power * ratio >= 1:
            return soil.entry
        return max(head * pow(1 - power * ratio, 1 / power), -2 * CUSP)
    if change < 0:
        target = max(target, 10 * head - 0.1)
        return max(target, 1.001 * DRY_TAIL) if head >= DRY_TAIL else target
    if head < DRY_TAIL:
        return min(head / (1 + ratio), 0.999 * DRY_TAIL)
    if soil.alpha * head > -1:
        return min(target, -0.5 * CUSP) if cusp else target
    if ratio < 0.1:  # theta is linear in |h|^(1-n); this is the cheap approximation
        return head * (1 - ratio / (1 + 0.5 * soil.n * ratio))
    return min(head * pow(1 + power * ratio, -1 / power), -0.5 / soil.alpha)


cdef void evaluate_cells(const Material* soil, Cell* cells, Py_ssize_t n) noexcept nogil:
    """Evaluate the curves stage by stage, so that the processor works on several cells at once."""
    cdef Py_ssize_t i
    for i in range(n):
        cells[i].power = power_at(&soil[i], cells[i].now.head)
    for i in range(n):
        cells[i].saturation = saturation_at(&soil[i], cells[i].now.head, cells[i].power)
    for i in range(n):
        from_powers(&soil[i], cells[i].now.head, cells[i].power, cells[i].saturation, &cells[i].now)


cdef inline bint has_converged(const Problem* problem, const Cell* cells) noexcept nogil:
    cdef Py_ssize_t i
    cdef double allowed
    for i in range(problem.n):
        allowed = TOLERANCE * problem.thickness[i] + ROUNDING * cells[i].magnitude
        if not fabs(cells[i].residual) <= allowed:
            return False
    return True


cdef bint converge(
    const Problem* problem, Cell* cells, double dt, int max_iterations, long* budget, double* rates
) noexcept nogil:
    """Iterate from ``now``, at least once. On success the cells hold the solution's Jacobian."""
    cdef Py_ssize_t i
    cdef int iteration
    cdef double head, damping
    assemble(problem, cells, dt, rates)
    for iteration in range(max_iterations):
        budget[0] -= 1
        if not solve(cells, problem.n):
            return False
        # A slow iteration is often a cycle around a kink, which an occasional half step breaks.
        damping = 0.5 if iteration > 16 and iteration % 3 == 0 else 1.0
        for i in range(problem.n):
            head = next_head(&problem.soil[i], cells[i].now.head, damping * cells[i].correction)
            cells[i].now.head = min(head, problem.highest_head)
        evaluate_cells(problem.soil, cells, problem.n)
        assemble(problem, cells, dt, rates)
        if has_converged(problem, cells):
            return True
    return False
