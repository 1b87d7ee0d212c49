from skmeb._runtime.memory cimport Scratch
from skmeb._runtime.threads cimport ThreadPool
from skmeb._solver.core.dual cimport Dual


cdef extern from "pairwise.h":
    enum:
        SK_PAD, SK_POSITIONS


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + SK_PAD - 1) // SK_PAD * SK_PAD


cdef class Block(Dual):
    cdef double* Q
    cdef double* diagonal
    cdef Py_ssize_t* ids
    cdef Py_ssize_t stride
    cdef double largest, noise, rounding, scale, deadline
    cdef double column_cost  # rough cycles that the larger dual pays for each variable that moves
    cdef double reach  # C k(x, x) over the targets' size for a hinge loss, else 0
    cdef ThreadPool pool
    cdef Scratch matrix, vectors, spare, identities, narrowed
    cdef float* single  # Q / largest in float32, or NULL until a product needs it

    cdef int resize(self, Py_ssize_t m) except -1 nogil
    cdef int prepare(self, bint has_total, double noise) except -1 nogil
    cdef void prepare_matrix(self) noexcept nogil
    cdef void prepare_variables(self, bint has_total) noexcept nogil
    cdef int load(self, Dual level, const Py_ssize_t* at, Py_ssize_t m, double t) except -1 nogil
    cdef int load_matrix(self, Dual level, const Py_ssize_t* at) except -1 nogil
    cdef void exact_product(self, const double* x, double* out) noexcept nogil
    cdef double violation(self) noexcept nogil
    cdef double violation_at(self, const double* u, const double* g) noexcept nogil
    cdef void tidy(self) noexcept nogil
    cdef bint out_of_time(self) except -1 nogil
