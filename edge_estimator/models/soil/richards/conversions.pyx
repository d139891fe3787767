# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""States as Python sees them."""

import numpy as np

from edge_estimator.models.soil.richards.curves cimport MATERIAL_FIELDS, Material, Point
from edge_estimator.models.soil.richards.states cimport decode, encode


cdef int check_materials(const double[:, :, ::1] materials, Py_ssize_t batch, Py_ssize_t n) except -1:
    if materials.shape[0] not in (1, batch) or materials.shape[1] != n:
        raise ValueError(f"materials must cover {n} cells, for one member or for all {batch}")
    if materials.shape[2] != MATERIAL_FIELDS:
        raise ValueError("materials must come from a Recipe")
    return 0


def profiles(const double[:, :] states, const double[:, :, ::1] materials, bint as_head):
    """``[batch, 2 n]``: the water content of each cell, then the head of each."""
    cdef Py_ssize_t batch = states.shape[0], n = states.shape[1], member, i
    check_materials(materials, batch, n)
    result = np.empty((batch, 2 * n))
    cdef double[:, ::1] out = result
    cdef bint shared = materials.shape[0] == 1
    cdef const Material* soil
    cdef Point point
    cdef double state
    with nogil:
        for member in range(batch):
            soil = <const Material*>&materials[0 if shared else member, 0, 0]
            for i in range(n):
                state = states[member, i]
                if state != state:
                    point.theta = point.head = state
                else:
                    decode(&soil[i], state, as_head, &point)
                out[member, i], out[member, n + i] = point.theta, point.head
    return result


def capacities(const double[:] heads, const double[:, :, ::1] materials):
    """``[n]``: the slope of each cell's water content by its head."""
    cdef Py_ssize_t n = heads.shape[0], i
    check_materials(materials, 1, n)
    result = np.empty(n)
    cdef double[::1] out = result
    cdef const Material* soil = <const Material*>&materials[0, 0, 0]
    cdef Point point
    for i in range(n):
        decode(&soil[i], heads[i], True, &point)
        out[i] = point.capacity
    return result


def from_heads(const double[:] heads, const double[:, :, ::1] materials, bint as_head):
    """The state ``[n]`` that has these heads."""
    cdef Py_ssize_t n = heads.shape[0], i
    check_materials(materials, 1, n)
    result = np.empty(n)
    cdef double[::1] out = result
    cdef const Material* soil = <const Material*>&materials[0, 0, 0]
    cdef Point point
    for i in range(n):
        decode(&soil[i], heads[i], True, &point)
        out[i] = encode(&soil[i], &point, as_head)
    return result
