"""Gives an array's data as a C pointer, for calls so short that a memoryview would double them."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer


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
