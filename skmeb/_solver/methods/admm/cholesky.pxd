from skmeb._runtime.memory cimport Scratch
from skmeb._runtime.threads cimport ThreadPool


cdef class Factor:
    cdef readonly Py_ssize_t size, capacity
    cdef readonly bint single
    cdef ThreadPool pool
    cdef double unit  # the matrix is held in these units, so that float32 has range enough
    cdef void* R
    cdef Scratch memory, vector

    cdef int solve_in_place(self, double* x) except -1 nogil
