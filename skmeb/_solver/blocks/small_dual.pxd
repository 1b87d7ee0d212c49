from skmeb._runtime.memory cimport Scratch
from skmeb._solver.core.dual cimport Dual
from skmeb._solver.core.loss cimport Loss
from skmeb._solver.blocks.block_solver cimport BlockSolver
from skmeb._solver.blocks.selection cimport Selection


cdef class SmallDual(Dual):
    cdef Loss loss
    cdef bint squared
    cdef double* targets
    cdef double* costs  # for each unit of C
    cdef double* change
    cdef Py_ssize_t* order
    cdef BlockSolver solver
    cdef Selection selection
    cdef Scratch vectors

    cdef int resize(self, Py_ssize_t n) except -1 nogil
    cdef void pose(self, double C) noexcept nogil
    cdef void make_feasible(self) noexcept nogil
    cdef int recompute(self) except -1 nogil
    cdef double violation(self) noexcept nogil
    cdef int settle_multiplier(self) except -1 nogil
    cdef const Py_ssize_t* in_order(self, const Py_ssize_t* at, Py_ssize_t m) noexcept nogil
    cdef bint take_block(
        self, Py_ssize_t size, double reduction, double tolerance, bint exact, bint afresh
    ) except -1 nogil
