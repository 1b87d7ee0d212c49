from skmeb._kernels.gram cimport Gram
from skmeb._runtime.memory cimport Scratch


cdef struct Span:  # Consecutive columns.
    Py_ssize_t first, count


cdef class MatrixGram(Gram):
    cdef object matrix_array
    cdef const float* data
    cdef float rate
    cdef Span* spans
    cdef Py_ssize_t n_spans, width
    cdef Py_ssize_t* places  # for each row of the view, its column among the spans' `width`
    cdef Scratch layout, sums

    cdef int view(self, const Py_ssize_t* at, Py_ssize_t count) except -1 nogil
    cdef int add_several(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, Py_ssize_t sets,
        double* out,
    ) except -1 nogil
