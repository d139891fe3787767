# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# distutils: libraries = m
"""Van Genuchten-Mualem retention and conductivity, with an air entry and a dry tail.

With x = alpha |h|, Se = (1 + x^n)^-m and K is proportional to sqrt(Se) (1 - x^(n-1) Se)^2.
The tail takes the water content to zero at oven dryness, so that every reading has a head.

A cell's state is a coordinate on these curves: its head or its water content. Water content cannot
tell the pressure in saturated soil, so there the state goes on rising above theta_s, by
OVERPRESSURE for each metre of head; the excess holds no water.

The directive above links libm; without it, glibc serves exp and log through slower wrappers.
"""

from libc.math cimport exp, fmax, log, log10, sqrt

cdef double SLOW_DRAINAGE = 0.001 / 86400  # m/s
cdef double PER_METRE = 0.1  # about the capacity of wet soil, so that the kink is mild
OVERPRESSURE = PER_METRE
DRIEST_HEAD = float(OVEN_DRY)


cdef void evaluate(const Material* soil, double head, Point* point) noexcept nogil:
    """Evaluate both curves and their slopes, with two logarithms and two exponentials."""
    cdef double w = power_at(soil, head)
    from_powers(soil, head, w, saturation_at(soil, head, w), point)


cdef double power_at(const Material* soil, double head) noexcept nogil:
    """Return w = x^(n-1)."""
    return exp((soil.n - 1) * log(-soil.alpha * head)) if head < soil.entry else 0.0


cdef double saturation_at(const Material* soil, double head, double w) noexcept nogil:
    return exp(-soil.m * log(1 - w * soil.alpha * head))


cdef void from_powers(
    const Material* soil, double head, double w, double saturation, Point* point
) noexcept nogil:
    if head >= soil.entry - 1e-200:
        point[0] = Point(head, soil.theta_s, 0.0, soil.saturated_conductivity, 0.0)
        return
    cdef double xn = -w * soil.alpha * head
    cdef double y = 1 / (1 + xn)
    cdef double pores = 1 - w * saturation
    if y < 1e-5:  # the difference has lost its digits; this is its series
        pores = soil.m * y * (1 + 0.5 * (1 - soil.m) * y)
    cdef double rate = (1 - soil.n) * y / head
    cdef double partial = soil.conductivity_scale * sqrt(saturation) * pores
    point.head = head
    point.conductivity = partial * pores
    point.slope = partial * rate * (0.5 * xn * pores + 2 * w * saturation)
    if head >= DRY_TAIL:
        point.theta = min(soil.theta_r + soil.theta_scale * saturation, soil.theta_s)
        point.capacity = soil.theta_scale * saturation * rate * xn
    else:
        point.theta = soil.tail_slope * log(OVEN_DRY / head)
        point.capacity = -soil.tail_slope / head


cdef void invert(const Material* soil, double theta, Point* point) noexcept nogil:
    """Set ``point`` to the lowest head at which the soil holds ``theta``."""
    if theta >= soil.theta_s:
        evaluate(soil, soil.entry, point)
        return
    if theta <= soil.tail_theta:
        evaluate(soil, OVEN_DRY * exp(-theta / soil.tail_slope), point)
        return
    cdef double saturation = (theta - soil.theta_r) / soil.theta_scale
    cdef double xn = max(exp(-log(saturation) / soil.m) - 1, 0.0)
    cdef double x = exp(log(xn) / soil.n)
    from_powers(soil, min(max(-x / soil.alpha, DRY_TAIL), soil.entry), xn / x, saturation, point)


cdef void scale_curves(Material* soil, double air_entry) noexcept nogil:
    """Scale the curves so that they reach saturation at the air entry."""
    cdef Point point
    cdef double span = soil.theta_s - soil.theta_r
    soil.m = 1 - 1 / soil.n
    soil.entry = 0.0
    soil.theta_scale = span
    soil.conductivity_scale = soil.saturated_conductivity
    evaluate(soil, -air_entry, &point)
    soil.entry = -air_entry
    soil.theta_scale *= span / (point.theta - soil.theta_r)
    soil.conductivity_scale *= soil.saturated_conductivity / point.conductivity
    evaluate(soil, DRY_TAIL, &point)
    soil.tail_theta = point.theta
    soil.tail_slope = point.theta / log(<double>OVEN_DRY / <double>DRY_TAIL)


cdef double field_capacity(const Material* soil) noexcept nogil:
    """Estimate the water content at which K falls to SLOW_DRAINAGE, by Twarakavi's relation."""
    cdef double decades = fmax(log10(soil.saturated_conductivity / SLOW_DRAINAGE), 0.0)
    return soil.theta_r + (soil.theta_s - soil.theta_r) * exp(-0.6 * decades * log(soil.n))


cdef double theta_of(const Material* soil, double state) noexcept nogil:
    return min(max(state, 0.0), soil.theta_s)


cdef void decode(const Material* soil, double state, bint as_head, Point* point) noexcept nogil:
    """Set ``point`` to what a state stands for. A state below oven dry counts as oven dry."""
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
