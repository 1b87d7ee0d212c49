from skmeb._runtime.memory cimport Scratch
from skmeb._solver.core.dual cimport Variables


cdef int ramp_multiplier(
    const Variables* v, const double* g, const double* centre, double mu, double total,
    Scratch* scratch, double* t, double* out,
) except -1 nogil
cdef int best_multipliers(
    const Variables* v, double total, Scratch* scratch, double guess, double* stretch
) except -1 nogil
cdef double good_multiplier(
    const Variables* v, double total, Scratch* scratch, double guess
) except? -1 nogil
