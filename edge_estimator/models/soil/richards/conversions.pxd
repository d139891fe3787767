cdef int check_materials(const double[:, :, ::1] soils, Py_ssize_t batch, Py_ssize_t n) except -1
