# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False

cdef int check_materials(const double[:, :, ::1] materials, Py_ssize_t batch, Py_ssize_t n) except -1
