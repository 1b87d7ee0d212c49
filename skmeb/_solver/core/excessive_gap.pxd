from skmeb._runtime.memory cimport Scratch
from skmeb._solver.core.dual cimport Dual


cdef class ExcessiveGap:
    cdef Dual dual
    cdef readonly double L, mu
    cdef readonly Py_ssize_t k
    cdef bint adaptive
    cdef Scratch memory
    cdef double* centre
    cdef double* u
    cdef double* Qu
    cdef double* z
    cdef double* Qz
    cdef double* gamma
    cdef double* Qgamma
    cdef double* beta
    cdef double* Qbeta
    cdef double* V
    cdef double* Qd
    cdef double* work

    cdef int start(self) except -1 nogil
    cdef int iterate(self) except -1 nogil
    cdef bint try_step(self, double tau) except -1 nogil
    cdef void publish(self, const double* x, const double* Qx) noexcept nogil
