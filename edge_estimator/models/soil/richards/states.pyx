# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A cell's state, which is its head or its water content, and what follows from it.

Water content cannot tell the pressure in saturated soil. There the state goes on rising above
theta_s, by OVERPRESSURE for each metre of head; the excess is a coordinate and holds no water.
"""

from libc.math cimport fmax

from edge_estimator.models.soil.richards.curves cimport OVEN_DRY, evaluate, invert

cdef double PER_METRE = 0.1  # about the capacity of wet soil, so that the kink is mild
OVERPRESSURE = PER_METRE
DRIEST_HEAD = float(OVEN_DRY)


cdef double theta_of(const Material* soil, double state) noexcept nogil:
    return min(max(state, 0.0), soil.theta_s)


cdef void decode(const Material* soil, double state, bint as_head, Point* point) noexcept nogil:
    """The point that a state stands for. Nothing is drier than oven dry."""
    if as_head:
        evaluate(soil, fmax(state, OVEN_DRY), point)
    else:
        invert(soil, state if state > 0 else 0.0, point)
        if state > soil.theta_s:
            point.head += (state - soil.theta_s) / PER_METRE
        point.theta = theta_of(soil, state)


cdef double encode(const Material* soil, const Point* point, bint as_head) noexcept nogil:
    return point.head if as_head else point.theta + PER_METRE * max(point.head - soil.entry, 0.0)


cdef double state_by_head(const Material* soil, const Point* point, bint as_head) noexcept nogil:
    if as_head:
        return 1.0
    return PER_METRE if point.head >= soil.entry else point.capacity


cdef double theta_by_state(const Material* soil, const Point* point, bint as_head) noexcept nogil:
    if as_head:
        return point.capacity
    return 0.0 if point.head > soil.entry else 1.0
