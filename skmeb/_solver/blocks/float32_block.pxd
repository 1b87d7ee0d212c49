from skmeb._runtime.memory cimport Scratch
from skmeb._solver.core.dual cimport Dual


cdef class Float32Block:
    cdef object matrix_array, diagonal_array
    cdef const float* matrix
    cdef const float* matrix_diagonal
    cdef float rate
    cdef Py_ssize_t width

    cdef Dual dual
    cdef const Py_ssize_t* at  # the block's variables, in the dual
    cdef Py_ssize_t size, stride, gathered
    cdef int* ids  # their rows, in the matrix
    cdef float** lines  # of the block's own matrix; NULL until a step needs one
    cdef float* room
    cdef float* g
    cdef float* rise  # added to g, the slope of a rise
    cdef float* fall  # added to -g, the slope of a fall
    cdef float* diagonal
    cdef float* zeros
    cdef double* change  # of each variable, in the last solve
    cdef double unit, flat
    cdef Scratch vectors, values

    cdef int choose(self, const Py_ssize_t* at, Py_ssize_t size) except -1 nogil
    cdef void gather_all(self) noexcept nogil
    cdef Py_ssize_t solve(
        self, double multiplier, double violation, double tolerance, Py_ssize_t limit
    ) noexcept nogil
