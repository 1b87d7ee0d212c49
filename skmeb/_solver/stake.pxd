from skmeb._solver.core.dual cimport Variables


cdef double stake_of(const Variables* v, double multiplier, double unit) noexcept nogil
