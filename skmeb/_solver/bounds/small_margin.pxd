from libc.stdint cimport int32_t

from skmeb._data.rows cimport Rows
from skmeb._runtime.memory cimport Scratch
from skmeb._solver.core.dual cimport Dual


cdef struct Verified:
    double lower, upper
    double intercept  # as the model stores it, on the caller's own rows
    double stake


cdef struct Weights:  # Room for a linear model's w.
    double* values
    int32_t* columns  # NULL if every column has a value
    Py_ssize_t count


cdef class SmallMarginBounds:
    cdef Rows rows
    cdef object arrays
    cdef const double* sizes
    cdef const double* value_errors
    cdef double* w  # all zero between calls
    cdef double* spare
    cdef Scratch errors

    cdef int of_expansion(
        self, Dual dual, const Py_ssize_t* at, double t, Verified* out
    ) except -1 nogil
    cdef int of_plane(
        self, Dual dual, const Py_ssize_t* at, double t, Weights* weights, Verified* out
    ) except -1 nogil
    cdef void hand_over(self, Dual dual, const Py_ssize_t* at, Weights* weights) noexcept nogil
