# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Advances columns through a step, in sub-steps that adapt to the error and to Newton's success.

Every step starts by trying its whole length, so nothing is remembered from call to call. Sizes
change by powers of two: nearby states then share their sub-steps, and the tangent is exact.
``Solver`` takes and returns arrays, and releases the GIL in between.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport fabs, isfinite
from libc.string cimport memcmp, memcpy

from edge_estimator.models.protocol import StepError

from edge_estimator.models.buffers cimport doubles
from edge_estimator.models.soil.richards.conversions cimport check_materials
from edge_estimator.models.soil.richards.curves cimport (
    WILTING, Material, Point, decode, encode, evaluate, field_capacity, same_retention
)
from edge_estimator.models.soil.richards.fluxes cimport (
    BALANCE_FIELDS, CLOSED, FIXED_HEAD, FREE, UPTAKE, Cell, Problem, assemble
)
from edge_estimator.models.soil.richards.newton cimport converge
from edge_estimator.models.soil.richards.tangent cimport (
    Tangent, finish_tangent, init_tangent, propagate_tangent
)

BALANCE = ("infiltration", "runoff", "evaporation", "transpiration", "drainage")

cdef double ACCURACY = 0.002       # m3/m3: the local error allowed in a cell
cdef double BRIEF = 1.0            # s: anything faster is a jump, which need not be resolved
cdef double SHORTEST = 1e-9        # s
cdef int MAX_ITERATIONS = 16       # Newton iterations before a sub-step is shortened
cdef long ITERATION_BUDGET = 4000  # Newton iterations in a step, for each cell


cdef void* allocate(size_t size) except NULL:
    cdef void* memory = PyMem_Malloc(size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef not_converged(double dt):
    return StepError(f"the Richards equation did not converge over a step of {dt:g} s")


cdef class Solver:
    """Solves a column of cells, which drains freely unless ``closed`` or over a ``water_table``.

    ``materials`` come from a ``MaterialBuilder``. A row of ``forcing`` holds, in m/s, the water
    supplied to the surface, the potential evaporation, and the potential uptake from each cell.
    Either has one row for the whole batch, or one for each member.
    """

    cdef const double[::1] thickness
    cdef Problem column

    def __init__(self, thickness, *, bint as_head, bint closed=False, water_table=None):
        thickness = np.array(thickness, dtype=float)
        if not (thickness.size and (thickness > 0).all()):
            raise ValueError("a column needs cells, each with a thickness above zero")
        self.thickness = thickness
        self.column.n = thickness.size
        self.column.thickness = &self.thickness[0]
        self.column.as_head = as_head
        self.column.highest_head = thickness.sum() + 1
        self.column.bottom = CLOSED if closed else FREE
        if water_table is not None:
            self.column.bottom = FIXED_HEAD
            self.column.bottom_head = thickness.sum() - water_table

    def advance(
        self, states, const double[:, :, ::1] materials, const double[:, ::1] forcing, double dt
    ):
        """Return the states ``[batch, n]`` after ``dt``, and their BALANCE ``[batch, 5]`` in m."""
        result = np.array(states, dtype=float, order="C")
        cdef double[:, ::1] out = result
        cdef Py_ssize_t batch = out.shape[0], member
        self.check(out.shape[1], batch, materials, forcing, dt)
        balances = np.zeros((batch, BALANCE_FIELDS))
        cdef double[:, ::1] balance = balances
        cdef Problem problem
        cdef bint solved = True
        cdef Cell* cells = <Cell*>allocate(self.column.n * sizeof(Cell))
        with nogil:
            for member in range(batch if dt > 0 else 0):
                problem = self.build_problem(materials, forcing, member)
                if not integrate(&problem, cells, &out[member, 0], dt, &balance[member, 0], NULL):
                    solved = False
                    break
        PyMem_Free(cells)
        if not solved:
            raise not_converged(dt)
        return result, balances

    def linearize(
        self, state, const double[:, :, ::1] materials, const double[:, ::1] forcing, double dt
    ):
        """Return the next state ``[n]``, its derivatives ``[n, n + p]``, and its BALANCE in m.

        Each of the ``p`` further rows of ``materials`` or ``forcing`` is a perturbed copy of the
        first. Its column is the change that it makes to the new state, to first order.
        """
        result = np.array(state, dtype=float)
        cdef Py_ssize_t n = self.column.n, rows = max(materials.shape[0], forcing.shape[0]), row
        self.check(len(result), rows, materials, forcing, dt)
        if dt == 0:
            return result, np.eye(n, n + rows - 1), [0.0] * BALANCE_FIELDS
        jacobian = np.empty((n, n + rows - 1))
        cdef double* out = doubles(result, n)
        cdef double* derivatives = doubles(jacobian, n * (n + rows - 1))
        cdef double balance[<int>BALANCE_FIELDS]
        balance[:] = [0, 0, 0, 0, 0]
        cdef Cell* cells = <Cell*>allocate(
            2 * n * sizeof(Cell) + rows * sizeof(Problem) + n * (n + rows - 1) * sizeof(double)
        )
        cdef Problem* problems = <Problem*>(cells + 2 * n)
        cdef Tangent tangent = Tangent(
            rows - 1, problems + 1, cells + n, <double*>(problems + rows), derivatives
        )
        cdef bint solved
        with nogil:
            for row in range(rows):
                problems[row] = self.build_problem(materials, forcing, row)
            solved = integrate(problems, cells, out, dt, balance, &tangent)
        PyMem_Free(cells)
        if not solved:
            raise not_converged(dt)
        return result, jacobian, balance

    def diagnostics(
        self, const double[:, :] states,
        const double[:, :, ::1] materials, const double[:, ::1] forcing,
    ):
        """Return profiles ``[4, batch, n]`` and the BALANCE ``[batch, 5]`` in m/s at this instant.

        The profiles are the water content, the same at field capacity and at wilting, and the head.
        """
        cdef Py_ssize_t batch = states.shape[0], n = self.column.n, member, i
        self.check(states.shape[1], batch, materials, forcing, 0.0)
        profiles, balances = np.empty((4, batch, n)), np.empty((batch, BALANCE_FIELDS))
        cdef double[:, :, ::1] out = profiles
        cdef double[:, ::1] balance = balances
        cdef Cell* first = <Cell*>allocate(2 * n * sizeof(Cell))
        cdef Cell* cells
        cdef Problem problem
        cdef Point wilted
        cdef size_t soil_bytes = n * sizeof(Material)
        cdef size_t forcing_bytes = forcing.shape[1] * sizeof(double)
        cdef bint alike, unmoved
        with nogil:
            for member in range(batch):
                problem = self.build_problem(materials, forcing, member)
                # A batch of perturbations mostly repeats its first member, so reuse that work.
                alike = member and not memcmp(problem.soil, &materials[0, 0, 0], soil_bytes)
                cells = <Cell*>memcpy(first + n, first, n * sizeof(Cell)) if member else first
                unmoved = True
                for i in range(n):
                    if not (alike and states[member, i] == states[0, i]):
                        unmoved = False
                        decode(&problem.soil[i], states[member, i], problem.as_head, &cells[i].now)
                        cells[i].start = cells[i].now
                    out[0, member, i], out[3, member, i] = cells[i].now.theta, cells[i].now.head
                    if alike:
                        out[1, member, i], out[2, member, i] = out[1, 0, i], out[2, 0, i]
                    else:
                        if not (i and same_retention(&problem.soil[i], &problem.soil[i - 1])):
                            evaluate(&problem.soil[i], WILTING, &wilted)
                        out[1, member, i] = field_capacity(&problem.soil[i])
                        out[2, member, i] = wilted.theta
                if alike and unmoved and not memcmp(problem.forcing, &forcing[0, 0], forcing_bytes):
                    memcpy(&balance[member, 0], &balance[0, 0], BALANCE_FIELDS * sizeof(double))
                else:
                    assemble(&problem, cells, 0.0, &balance[member, 0])
        PyMem_Free(first)
        return profiles, balances

    cdef inline Problem build_problem(
        self, const double[:, :, ::1] materials, const double[:, ::1] forcing, Py_ssize_t row
    ) noexcept nogil:
        cdef Problem problem = self.column
        problem.soil = <const Material*>&materials[min(row, materials.shape[0] - 1), 0, 0]
        problem.forcing = &forcing[min(row, forcing.shape[0] - 1), 0]
        return problem

    cdef int check(
        self, Py_ssize_t n, Py_ssize_t rows,
        const double[:, :, ::1] materials, const double[:, ::1] forcing, double dt,
    ) except -1:
        if n != self.column.n:
            raise ValueError(f"a state has {n} cells and the column has {self.column.n}")
        check_materials(materials, rows, n)
        if forcing.shape[0] not in (1, rows) or forcing.shape[1] != UPTAKE + n:
            raise ValueError(f"forcing must have 1 or {rows} rows of {UPTAKE + n} rates")
        if not (isfinite(dt) and dt >= 0):
            raise ValueError(f"a step cannot last {dt} s; dt must be finite and zero or more")
        return 0


cdef inline double local_error(const Cell* cells, Py_ssize_t n, double dt) noexcept nogil:
    """Return half the distance from the extrapolated trend, as a multiple of ACCURACY."""
    cdef double worst = 0.0
    cdef Py_ssize_t i
    for i in range(n):
        worst = max(worst, fabs(cells[i].now.theta - cells[i].start.theta - dt * cells[i].trend))
    return 0.5 * worst / ACCURACY


cdef bint take_substeps(
    const Problem* problem, Cell* cells, double dt, double* balance, Tangent* tangent
) noexcept nogil:
    cdef Py_ssize_t n = problem.n, i, limit
    cdef double rates[<int>BALANCE_FIELDS]
    cdef double left = dt, size = dt, error
    cdef long budget = ITERATION_BUDGET * n
    cdef bint solved, brief
    while left > 0:
        size = min(size, left)
        brief = size <= BRIEF
        # Saturation can cross the column in any sub-step, but Newton moves it one cell at a time.
        limit = MAX_ITERATIONS + (4 * n if brief else 0)
        solved = converge(problem, cells, size, limit, &budget, rates)
        error = local_error(cells, n, size) if solved else 4.0
        if solved and (error <= 1 or brief):
            if tangent != NULL:
                propagate_tangent(problem, cells, size, tangent)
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
    """Advance ``state`` in place and add to ``balance``. Return false if there is no solution."""
    cdef Py_ssize_t i
    for i in range(problem.n):
        if not isfinite(state[i]):
            return False
        decode(&problem.soil[i], state[i], problem.as_head, &cells[i].now)
        cells[i].now.head = min(cells[i].now.head, problem.highest_head)
        cells[i].start, cells[i].trend = cells[i].now, 0.0
    if tangent != NULL:
        init_tangent(problem, cells, state, tangent)
    if not take_substeps(problem, cells, dt, balance, tangent):
        return False
    if tangent != NULL:
        finish_tangent(problem, cells, tangent)
    for i in range(problem.n):
        state[i] = encode(&problem.soil[i], &cells[i].now, problem.as_head)
    return True
