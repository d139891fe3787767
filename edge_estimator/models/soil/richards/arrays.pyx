# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""States as Python sees them."""

import numpy as np

from libc.math cimport fmax

from edge_estimator.models.soil.richards.curves cimport MATERIAL_FIELDS, Material, Point
from edge_estimator.models.soil.richards.states cimport (
    decode, encode, head_of, state_by_head, theta_by_state, theta_of
)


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
                if member and shared and state == states[0, i]:  # most of a batch of nudges
                    point.theta, point.head = out[0, i], out[0, n + i]
                elif state != state:
                    point.theta = point.head = state
                elif as_head:
                    decode(&soil[i], state, True, &point)
                else:
                    point.theta, point.head = theta_of(&soil[i], state), head_of(&soil[i], state)
                out[member, i], out[member, n + i] = point.theta, point.head
    return result


def slopes(const double[:] state, const double[:, :, ::1] materials, bint as_head):
    """``[2 n]``: the derivative of each column of ``profiles`` by its own cell's state."""
    cdef Py_ssize_t n = state.shape[0], i
    check_materials(materials, 1, n)
    result = np.empty(2 * n)
    cdef double[::1] out = result
    cdef const Material* soil = <const Material*>&materials[0, 0, 0]
    cdef Point point
    for i in range(n):
        decode(&soil[i], state[i], as_head, &point)
        out[i] = theta_by_state(&soil[i], &point, as_head)
        out[n + i] = 1 / fmax(state_by_head(&soil[i], &point, as_head), 1e-15)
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
