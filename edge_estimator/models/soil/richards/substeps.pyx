# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""One column through one step, in sub-steps that adapt to the error and to Newton's success.

Every step starts by trying its whole length, so nothing is remembered from call to call. Sizes
change by powers of two: nearby states then share their sub-steps, and the tangent is exact.
"""

from libc.math cimport fabs, isfinite

from edge_estimator.models.soil.richards.fluxes cimport BALANCE_FIELDS
from edge_estimator.models.soil.richards.newton cimport converge
from edge_estimator.models.soil.richards.states cimport decode, encode
from edge_estimator.models.soil.richards.tangent cimport begin, carry, finish

cdef double ACCURACY = 0.002  # m3/m3: the local error allowed in a cell
cdef double BRIEF = 1.0       # s: anything faster is a jump, which need not be resolved
cdef double SHORTEST = 1e-9   # s
cdef int PATIENCE = 16        # Newton iterations before a sub-step is shortened
cdef long WORK = 4000         # Newton iterations in a step, for each cell


cdef inline double local_error(const Cell* cells, Py_ssize_t n, double dt) noexcept nogil:
    """Half the distance from the extrapolated trend, as a multiple of ACCURACY."""
    cdef double worst = 0.0
    cdef Py_ssize_t i
    for i in range(n):
        worst = max(worst, fabs(cells[i].now.theta - cells[i].start.theta - dt * cells[i].trend))
    return 0.5 * worst / ACCURACY


cdef bint march(
    const Problem* problem, Cell* cells, double dt, double* balance, Tangent* tangent
) noexcept nogil:
    cdef Py_ssize_t n = problem.n, i
    cdef double rates[<int>BALANCE_FIELDS]
    cdef double left = dt, size = dt, error
    cdef long budget = WORK * n
    cdef bint solved, brief
    while left > 0:
        size = min(size, left)
        brief = size <= BRIEF
        # Saturation spreads at once however short the sub-step, but by one cell an iteration.
        solved = converge(problem, cells, size, PATIENCE + (4 * n if brief else 0), &budget, rates)
        error = local_error(cells, n, size) if solved else 4.0
        if solved and (error <= 1 or brief):
            if tangent != NULL:
                carry(problem, cells, size, tangent)
            for i in range(BALANCE_FIELDS):
                balance[i] += size * rates[i]
            for i in range(n):
                cells[i].trend = (cells[i].now.theta - cells[i].start.theta) / size
                cells[i].start = cells[i].now
            left = left - size if left - size > 1e-14 * dt else 0.0
            if error < 0.4 or size < 0.5 * BRIEF:
                size *= 4 if error < 0.05 else 2
        elif size < SHORTEST:
            return False
        else:
            for i in range(n):
                cells[i].now = cells[i].start
            while error > 1:
                size, error = 0.5 * size, 0.5 * error
        if budget < 0:
            return False
    return True


cdef bint integrate(
    const Problem* problem, Cell* cells, double* state, double dt, double* balance, Tangent* tangent
) noexcept nogil:
    """Advance ``state`` in place and add to ``balance``; false if there is no solution."""
    cdef Py_ssize_t i
    for i in range(problem.n):
        if not isfinite(state[i]):
            return False
        decode(&problem.soil[i], state[i], problem.as_head, &cells[i].now)
        cells[i].now.head = min(cells[i].now.head, problem.highest_head)
        cells[i].start, cells[i].trend = cells[i].now, 0.0
    if tangent != NULL:
        begin(problem, cells, state, tangent)
    if not march(problem, cells, dt, balance, tangent):
        return False
    if tangent != NULL:
        finish(problem, cells, tangent)
    for i in range(problem.n):
        state[i] = encode(&problem.soil[i], &cells[i].now, problem.as_head)
    return True
