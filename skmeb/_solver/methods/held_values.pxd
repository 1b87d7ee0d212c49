from skmeb._kernels.matrix_gram cimport MatrixGram
from skmeb._runtime.memory cimport Scratch

cdef enum:
    POINTS = 12  # Evaluated at once. A usual grid has fewer values of C.


cdef class HeldValues:
    cdef MatrixGram gram
    cdef const Py_ssize_t* rows
    cdef Py_ssize_t n, stride, points
    cdef double* coef  # (points, n)
    cdef double intercepts[POINTS]
    cdef Py_ssize_t repeats[POINTS]
    cdef float* out
    cdef Scratch kept, spare

    cdef int begin(
        self, const Py_ssize_t* rows, Py_ssize_t n, float* out, Py_ssize_t stride
    ) except -1 nogil
    cdef int append(self, const double* u, double intercept) except -1 nogil
    cdef void repeat(self) noexcept nogil
    cdef int flush(self) except -1 nogil
