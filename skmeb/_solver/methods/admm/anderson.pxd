from skmeb._runtime.memory cimport Scratch

cdef enum:
    MEMORY = 10  # steps; a longer memory was no faster


cdef class Anderson:
    cdef Py_ssize_t n, seen
    cdef double least
    cdef double products[MEMORY][MEMORY]
    cdef double* images
    cdef double* residuals
    cdef Scratch memory

    cdef bint extrapolate(self, double* image, const double* residual) noexcept nogil
