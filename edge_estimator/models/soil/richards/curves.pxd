# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False

cdef enum:
    MATERIAL_FIELDS = 11

cdef enum:  # heads in m
    DRY_TAIL = -1000
    OVEN_DRY = -100000
    WILTING = -150


cdef struct Material:
    double saturated_conductivity
    double theta_s
    double theta_r
    double alpha
    double n
    double m
    double entry               # the head, zero or less, above which the soil is saturated
    double theta_scale         # theta = theta_r + theta_scale * Se
    double conductivity_scale  # K = conductivity_scale * Mualem's factor
    double tail_theta          # theta at DRY_TAIL
    double tail_slope          # theta = tail_slope * log(OVEN_DRY / head) below DRY_TAIL


cdef struct Point:
    double head
    double theta
    double capacity            # d theta / d head
    double conductivity
    double slope               # d conductivity / d head


cdef void evaluate(const Material* soil, double head, Point* point) noexcept nogil
cdef double head_at(const Material* soil, double theta) noexcept nogil
cdef void complete(Material* soil, double air_entry) noexcept nogil
cdef double field_capacity(const Material* soil) noexcept nogil
