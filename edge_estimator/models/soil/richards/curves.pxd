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


cdef inline bint same_retention(const Material* a, const Material* b) noexcept nogil:
    """Return whether two soils differ at most by a factor in their conductivity."""
    return a.alpha == b.alpha and a.n == b.n and a.theta_s == b.theta_s and a.theta_r == b.theta_r


cdef void evaluate(const Material* soil, double head, Point* point) noexcept nogil
cdef double power_at(const Material* soil, double head) noexcept nogil
cdef double saturation_at(const Material* soil, double head, double w) noexcept nogil
cdef void from_powers(
    const Material* soil, double head, double w, double saturation, Point* point
) noexcept nogil
cdef void invert(const Material* soil, double theta, Point* point) noexcept nogil
cdef void scale_curves(Material* soil, double air_entry) noexcept nogil
cdef double field_capacity(const Material* soil) noexcept nogil
cdef double theta_of(const Material* soil, double state) noexcept nogil
cdef void decode(const Material* soil, double state, bint as_head, Point* point) noexcept nogil
cdef double encode(const Material* soil, const Point* point, bint as_head) noexcept nogil
cdef double state_by_head(const Material* soil, const Point* point, bint as_head) noexcept nogil
cdef double theta_by_state(const Material* soil, const Point* point, bint as_head) noexcept nogil
