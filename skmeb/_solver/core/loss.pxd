from skmeb._solver.core.dual cimport Variables


cdef class Loss:
    cdef readonly double above, below, kink, unit
    cdef readonly bint one_sided, squared

    cdef void write(self, Variables* v, const double* weights, double C) noexcept nogil
