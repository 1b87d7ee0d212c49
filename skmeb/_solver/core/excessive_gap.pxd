from skmeb._runtime.memory cimport Scratch
from skmeb._solver.core.dual cimport Dual


cdef extern from "gap_step.h" nogil:
    ctypedef struct Point "sk_point":
        double* x
        double* g


cdef class ExcessiveGap:
    cdef Dual dual
    cdef readonly double L, mu
    cdef readonly Py_ssize_t k, products
    cdef readonly bint overshot  # the last step's momentum carried it against the gradient
    cdef bint adaptive, extrapolate
    cdef Scratch memory
    cdef Point u, z, gamma, beta
    cdef double* centre
    cdef double* V
    cdef double* d
    cdef double* Qd

    cdef int start(self) except -1 nogil
    cdef void recentre(self) noexcept nogil
    cdef int iterate(self) except -1 nogil
    cdef bint try_step(self, double tau) except -1 nogil
    cdef void publish(self, Point point) noexcept nogil
