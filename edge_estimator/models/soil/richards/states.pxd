# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False

from edge_estimator.models.soil.richards.curves cimport Material, Point


cdef double theta_of(const Material* soil, double state) noexcept nogil
cdef void decode(const Material* soil, double state, bint as_head, Point* point) noexcept nogil
cdef double encode(const Material* soil, const Point* point, bint as_head) noexcept nogil
cdef double state_by_head(const Material* soil, const Point* point, bint as_head) noexcept nogil
cdef double theta_by_state(const Material* soil, const Point* point, bint as_head) noexcept nogil
