"""Gives an array's data as a C pointer, for calls so short that a memoryview would double them."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
)


cdef struct Strided:
    const double* first
    Py_ssize_t rows
    Py_ssize_t columns
    Py_ssize_t down    # bytes from one row to the next
    Py_ssize_t across  # and from one column to the next


cdef inline Strided strided(array, int dimensions) except *:
    """Return a vector or a matrix of doubles in any layout, or raise ValueError."""
    cdef Py_buffer view
    cdef Strided found
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef bint fits = view.format[0] == b"d" and view.ndim == dimensions
    cdef int last = dimensions - 1
    if fits:
        found = Strided(
            <double*>view.buf, view.shape[0], view.shape[last], view.strides[0], view.strides[last]
        )
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected floats in {dimensions} dimensions, not shape {array.shape}")
    return found


cdef inline double* doubles(array, Py_ssize_t count) except NULL:
    """Return ``count`` doubles in C order, or raise ValueError. The caller keeps them alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef double* first = <double*>view.buf
    cdef bint fits = view.format[0] == b"d" and view.len == count * <Py_ssize_t>sizeof(double)
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected {count} floats, not {array.dtype} of shape {array.shape}")
    return first
