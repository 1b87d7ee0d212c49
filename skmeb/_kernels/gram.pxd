from skmeb._runtime.memory cimport Scratch
from skmeb._data.rows cimport Rows
from skmeb._runtime.threads cimport ThreadPool


cdef void double_centre(double* Q, Py_ssize_t m, Py_ssize_t stride, double* spare) noexcept nogil


cdef class Gram:
    cdef readonly Rows rows
    cdef readonly ThreadPool pool
    cdef readonly double cache_bytes
    # The error in one kernel value beyond float64's own: 0 unless the search uses float32.
    cdef readonly double noise
    # False unless the kernel is known to be positive semi-definite: its diagonal may then be 0.
    cdef readonly bint definite
    # Cycles that a product costs for each row: a fixed part, and a part for each source.
    cdef readonly double row_cost, value_cost

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil
    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil
    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil
    cdef Gram over(self, Rows rows)
