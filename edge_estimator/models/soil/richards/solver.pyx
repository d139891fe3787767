# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The solver as Python sees it: arrays in, arrays out, and the GIL released in between."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport isfinite
from libc.string cimport memcmp, memcpy

from edge_estimator.models.protocol import StepError

from edge_estimator.models.buffers cimport doubles
from edge_estimator.models.soil.richards.conversions cimport check_materials
from edge_estimator.models.soil.richards.curves cimport (
    WILTING, Material, Point, evaluate, field_capacity
)
from edge_estimator.models.soil.richards.fluxes cimport (
    BALANCE_FIELDS, CLOSED, FIXED_HEAD, FREE, UPTAKE, Cell, Problem, assemble
)
from edge_estimator.models.soil.richards.states cimport decode
from edge_estimator.models.soil.richards.substeps cimport integrate
from edge_estimator.models.soil.richards.tangent cimport Tangent

BALANCE = ("infiltration", "runoff", "evaporation", "transpiration", "drainage")


cdef void* allocate(size_t size) except NULL:
    cdef void* memory = PyMem_Malloc(size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef class Solver:
    """A column of cells, which drains freely unless it is ``closed`` or has a ``water_table``.

    ``materials`` come from a ``Recipe``. A row of ``forcing`` holds, in m/s, the water
    supplied to the surface, the potential evaporation, and the potential uptake from each cell.
    Either has one row for the whole batch, or one for each member.
    """

    cdef const double[::1] thickness
    cdef Problem shape

    def __init__(self, thickness, *, bint as_head, bint closed=False, water_table=None):
        thickness = np.array(thickness, dtype=float)
        if not (thickness.size and (thickness > 0).all()):
            raise ValueError("a column needs cells, each with a thickness above zero")
        self.thickness = thickness
        self.shape.n = thickness.size
        self.shape.thickness = &self.thickness[0]
        self.shape.as_head = as_head
        self.shape.highest_head = thickness.sum() + 1
        self.shape.bottom = CLOSED if closed else FREE
        if water_table is not None:
            self.shape.bottom = FIXED_HEAD
            self.shape.bottom_head = thickness.sum() - water_table

    def advance(
        self, states, const double[:, :, ::1] materials, const double[:, ::1] forcing, double dt
    ):
        """The states ``[batch, n]`` after ``dt``, and each one's BALANCE ``[batch, 5]`` in m."""
        result = np.array(states, dtype=float, order="C")
        cdef double[:, ::1] out = result
        cdef Py_ssize_t batch = out.shape[0], member
        self.check(out.shape[1], batch, materials, forcing, dt)
        balances = np.zeros((batch, BALANCE_FIELDS))
        cdef double[:, ::1] balance = balances
        cdef Problem problem
        cdef bint solved = True
        cdef Cell* cells = <Cell*>allocate(self.shape.n * sizeof(Cell))
        with nogil:
            for member in range(batch if dt > 0 else 0):
                problem = self.pose(materials, forcing, member)
                if not integrate(&problem, cells, &out[member, 0], dt, &balance[member, 0], NULL):
                    solved = False
                    break
        PyMem_Free(cells)
        if not solved:
            raise failure(dt)
        return result, balances

    def linearize(
        self, state, const double[:, :, ::1] materials, const double[:, ::1] forcing, double dt
    ):
        """The state ``[n]`` after ``dt`` under the first row, and derivatives ``[n, n + p]``.

        Each of the ``p`` further rows of ``materials`` or ``forcing`` is a small nudge to the
        first. Its column is the change that it makes to the new state, to first order.
        """
        result = np.array(state, dtype=float)
        cdef Py_ssize_t n = self.shape.n, rows = max(materials.shape[0], forcing.shape[0]), row
        self.check(len(result), rows, materials, forcing, dt)
        if dt == 0:
            return result, np.eye(n, n + rows - 1)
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
                problems[row] = self.pose(materials, forcing, row)
            solved = integrate(problems, cells, out, dt, balance, &tangent)
        PyMem_Free(cells)
        if not solved:
            raise failure(dt)
        return result, jacobian

    def survey(
        self, const double[:, :] states,
        const double[:, :, ::1] materials, const double[:, ::1] forcing,
    ):
        """Profiles ``[4, batch, n]`` and the BALANCE ``[batch, 5]`` in m/s, at this instant.

        The profiles are the water content, the same at field capacity and at wilting, and the head.
        """
        cdef Py_ssize_t batch = states.shape[0], n = self.shape.n, member, i
        self.check(states.shape[1], batch, materials, forcing, 0.0)
        profiles, balances = np.empty((4, batch, n)), np.empty((batch, BALANCE_FIELDS))
        cdef double[:, :, ::1] out = profiles
        cdef double[:, ::1] balance = balances
        cdef Cell* first = <Cell*>allocate(2 * n * sizeof(Cell))
        cdef Cell* cells
        cdef Problem problem
        cdef Point wilted
        cdef bint alike
        with nogil:
            for member in range(batch):
                problem = self.pose(materials, forcing, member)
                # Most of a batch of nudges is the same as its first member.
                alike = member and not memcmp(problem.soil, &materials[0, 0, 0], n * sizeof(Material))
                cells = <Cell*>memcpy(first + n, first, n * sizeof(Cell)) if member else first
                for i in range(n):
                    if not (alike and states[member, i] == states[0, i]):
                        decode(&problem.soil[i], states[member, i], problem.as_head, &cells[i].now)
                        cells[i].start = cells[i].now
                    out[0, member, i], out[3, member, i] = cells[i].now.theta, cells[i].now.head
                    if alike:
                        out[1, member, i], out[2, member, i] = out[1, 0, i], out[2, 0, i]
                    else:
                        evaluate(&problem.soil[i], WILTING, &wilted)
                        out[1, member, i] = field_capacity(&problem.soil[i])
                        out[2, member, i] = wilted.theta
                assemble(&problem, cells, 0.0, &balance[member, 0])
        PyMem_Free(first)
        return profiles, balances

    cdef inline Problem pose(
        self, const double[:, :, ::1] materials, const double[:, ::1] forcing, Py_ssize_t row
    ) noexcept nogil:
        cdef Problem problem = self.shape
        problem.soil = <const Material*>&materials[min(row, materials.shape[0] - 1), 0, 0]
        problem.forcing = &forcing[min(row, forcing.shape[0] - 1), 0]
        return problem

    cdef int check(
        self, Py_ssize_t n, Py_ssize_t rows,
        const double[:, :, ::1] materials, const double[:, ::1] forcing, double dt,
    ) except -1:
        if n != self.shape.n:
            raise ValueError(f"a state has {n} cells and the column has {self.shape.n}")
        check_materials(materials, rows, n)
        if forcing.shape[0] not in (1, rows) or forcing.shape[1] != UPTAKE + n:
            raise ValueError(f"forcing must have 1 or {rows} rows of {UPTAKE + n} rates")
        if not (isfinite(dt) and dt >= 0):
            raise ValueError(f"a step cannot last {dt} s")
        return 0


cdef failure(double dt):
    return StepError(f"the Richards equation did not converge over a step of {dt:g} s")
