from skmeb._kernels.matrix_gram cimport MatrixGram
from skmeb._runtime.threads cimport ThreadPool


cdef class SplitGram(MatrixGram):
    cdef MatrixGram first, second
    cdef ThreadPool threads
    cdef Py_ssize_t cut  # where the second half starts, or 0 if the view is not split
    cdef bint reserved
    # The product that is being computed.
    cdef const Py_ssize_t* ids
    cdef const double* coef
    cdef Py_ssize_t count
    cdef double* out
