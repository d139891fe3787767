# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Each cell's water balance over a sub-step of backward Euler, and its tridiagonal Jacobian.

residual = thickness (theta - theta at the start) + dt (flux out - flux in + uptake)
"""

from libc.math cimport fabs

from edge_estimator.models.soil.richards.curves cimport WILTING, Material, evaluate

cdef double AIR_DRY = -500.0  # the head, in m, to which evaporation can dry the surface

# Feddes: roots work fully between AERATED and STRESSED, and not at all beyond the outer two.
cdef double WATERLOGGED = -0.1, AERATED = -0.25, STRESSED = -4.0, WILTED = WILTING


cdef struct Flux:
    double value      # m/s, downward
    double by_above   # derivatives by the heads on either side
    double by_below
    double magnitude


cdef inline Flux darcy(const Point* above, const Point* below, double distance) noexcept nogil:
    """Return the flux between two points, at the mean of their conductivities.

    Near saturation K is so steep that a plain mean oscillates from cell to cell. The receiving
    side therefore loses its weight as its suction falls below the distance between the points.
    """
    cdef double inverse = 1 / distance
    cdef double gradient = 1 + (above.head - below.head) * inverse
    cdef const Point* source = above if gradient >= 0 else below
    cdef const Point* target = below if gradient >= 0 else above
    cdef double ratio = min(target.head, 0.0) * inverse
    cdef double upstream = 1 / (1 + ratio * ratio)
    cdef double weight = 0.5 * ratio * ratio * upstream
    cdef double contrast = target.conductivity - source.conductivity
    cdef double conductivity = source.conductivity + weight * contrast
    cdef double by_source = gradient * (1 - weight) * source.slope
    cdef double by_target = gradient * (
        weight * target.slope + contrast * ratio * upstream * upstream * inverse
    )
    cdef double conductance = conductivity * inverse
    return Flux(
        conductivity * gradient,
        (by_source if gradient >= 0 else by_target) + conductance,
        (by_target if gradient >= 0 else by_source) - conductance,
        conductivity + conductance * (fabs(above.head) + fabs(below.head)),
    )


cdef inline Flux to_dry_surface(
    const Material* soil, const Point* top, double distance
) noexcept nogil:
    """Return the most that can evaporate: the integral of K over the suction, over the distance.

    A mean of the two conductivities would be far too high, since K falls as a power of suction.
    """
    cdef double weight = 1 / (distance * (2.5 * soil.n - 1.5))
    cdef double suction = 1 / soil.alpha - min(top.head, 0.0)
    cdef double value = -weight * suction * top.conductivity
    cdef double by_head = weight * ((top.head < 0) * top.conductivity - suction * top.slope)
    cdef double left = 1 - top.head / AIR_DRY
    return Flux(value * left, 0.0, by_head * left - value / AIR_DRY, fabs(value))


cdef inline Flux surface_flux(const Problem* problem, const Point* top) noexcept nogil:
    """Return supply less evaporation, limited to what the soil can take in or deliver."""
    cdef double net = problem.forcing[<int>SUPPLY] - problem.forcing[<int>DEMAND]
    cdef double distance = 0.5 * problem.thickness[0]
    cdef Point outside = Point(0.0, 0.0, 0.0, problem.soil[0].saturated_conductivity, 0.0)
    cdef Flux limit = darcy(&outside, top, distance)
    if limit.value < net:
        return limit
    if net < 0:
        limit = to_dry_surface(&problem.soil[0], top, distance)
        if limit.value >= 0:
            return Flux(0.0, 0.0, 0.0, 0.0)
        if limit.value > net:
            return limit
    return Flux(net, 0.0, 0.0, fabs(net))


cdef inline Flux bottom_flux(const Problem* problem, const Point* last) noexcept nogil:
    cdef Point outside
    if problem.bottom == FREE:
        return Flux(last.conductivity, last.slope, 0.0, last.conductivity)
    if problem.bottom == CLOSED:
        return Flux(0.0, 0.0, 0.0, 0.0)
    evaluate(&problem.soil[problem.n - 1], problem.bottom_head, &outside)
    return darcy(last, &outside, 0.5 * problem.thickness[problem.n - 1])


cdef inline (double, double) feddes(double head) noexcept nogil:
    """Return the share of the potential uptake that roots achieve, and its derivative."""
    if head >= WATERLOGGED or head <= WILTED:
        return 0.0, 0.0
    if head > AERATED:
        return (head - WATERLOGGED) / (AERATED - WATERLOGGED), 1 / (AERATED - WATERLOGGED)
    if head < STRESSED:
        return (head - WILTED) / (STRESSED - WILTED), 1 / (STRESSED - WILTED)
    return 1.0, 0.0


cdef void assemble(const Problem* problem, Cell* cells, double dt, double* rates) noexcept nogil:
    """Fill in each cell's residual and Jacobian at ``now``, and the column's balance in m/s."""
    cdef Flux into = surface_flux(problem, &cells[0].now), out = into
    cdef double supply = problem.forcing[<int>SUPPLY], demand = problem.forcing[<int>DEMAND]
    cdef double thickness, wanted, share, share_slope, transpiration = 0.0
    cdef Cell* cell
    cdef Py_ssize_t i
    rates[<int>RUNOFF] = max(supply - demand - into.value, 0.0)
    rates[<int>INFILTRATION] = supply - rates[<int>RUNOFF]
    rates[<int>EVAPORATION] = min(supply - into.value, demand)
    for i in range(problem.n):
        cell, thickness, wanted = &cells[i], problem.thickness[i], problem.forcing[UPTAKE + i]
        if i + 1 < problem.n:
            out = darcy(&cell.now, &cells[i + 1].now, 0.5 * (thickness + problem.thickness[i + 1]))
        else:
            out = bottom_flux(problem, &cell.now)
        share, share_slope = feddes(cell.now.head)
        transpiration += wanted * share
        cell.residual = (
            thickness * (cell.now.theta - cell.start.theta)
            + dt * (out.value - into.value + wanted * share)
        )
        cell.magnitude = dt * (into.magnitude + out.magnitude)
        cell.lower = -dt * into.by_above
        cell.upper = dt * out.by_below
        cell.diagonal = (
            thickness * cell.now.capacity
            + dt * (out.by_above - into.by_below + wanted * share_slope)
        )
        into = out
    rates[<int>TRANSPIRATION] = transpiration
    rates[<int>DRAINAGE] = out.value
