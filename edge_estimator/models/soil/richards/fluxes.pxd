from edge_estimator.models.soil.richards.curves cimport Material, Point

cdef enum Bottom:
    FREE, CLOSED, FIXED_HEAD

cdef enum:  # a row of forcing, in m/s: two rates at the surface, then each cell's root uptake
    SUPPLY, DEMAND, UPTAKE

cdef enum:  # a row of the water balance
    INFILTRATION, RUNOFF, EVAPORATION, TRANSPIRATION, DRAINAGE, BALANCE_FIELDS


cdef struct Problem:
    Py_ssize_t n
    const double* thickness
    Bottom bottom
    double bottom_head
    double highest_head
    bint as_head
    const Material* soil
    const double* forcing


cdef struct Cell:
    Point now
    Point start        # at the start of the sub-step
    double trend       # d theta / dt over the sub-step before
    double residual    # the error in the cell's balance, in m of water
    double magnitude   # the size of the terms in the residual, which sets its rounding error
    double lower       # the cell's row of d residual / d head, and then of its factors
    double diagonal
    double upper
    double correction
    double power       # this and ``saturation`` are intermediate results of ``evaluate_cells``
    double saturation


cdef void assemble(const Problem* problem, Cell* cells, double dt, double* rates) noexcept nogil
