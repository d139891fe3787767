# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Van Genuchten-Mualem retention and conductivity, with an air entry and a dry tail.

With x = alpha |h|, Se = (1 + x^n)^-m and K is proportional to sqrt(Se) (1 - x^(n-1) Se)^2.
The tail takes the water content to zero at oven dryness, so that every reading has a head.
"""

from libc.math cimport exp, fmax, fmin, log, log10, sqrt

cdef double SLOW_DRAINAGE = 0.001 / 86400  # m/s


cdef void evaluate(const Material* soil, double head, Point* point) noexcept nogil:
    """Both curves and their slopes, from two logarithms and two exponentials."""
    if head >= soil.entry - 1e-200:
        point[0] = Point(head, soil.theta_s, 0.0, soil.saturated_conductivity, 0.0)
        return
    cdef double x = -soil.alpha * head
    cdef double w = exp((soil.n - 1) * log(x))
    cdef double xn = w * x
    cdef double y = 1 / (1 + xn)
    cdef double saturation = exp(-soil.m * log(1 + xn))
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


cdef double head_at(const Material* soil, double theta) noexcept nogil:
    """The lowest head at which the soil holds ``theta``."""
    if theta >= soil.theta_s:
        return soil.entry
    if theta <= soil.tail_theta:
        return OVEN_DRY * exp(-theta / soil.tail_slope)
    cdef double xn = exp(log(soil.theta_scale / (theta - soil.theta_r)) / soil.m) - 1
    return fmin(fmax(-exp(log(fmax(xn, 0.0)) / soil.n) / soil.alpha, DRY_TAIL), soil.entry)


cdef void complete(Material* soil, double air_entry) noexcept nogil:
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
    """About the water content at which K falls to SLOW_DRAINAGE, by Twarakavi's relation."""
    cdef double decades = fmax(log10(soil.saturated_conductivity / SLOW_DRAINAGE), 0.0)
    return soil.theta_r + (soil.theta_s - soil.theta_r) * exp(-0.6 * decades * log(soil.n))
