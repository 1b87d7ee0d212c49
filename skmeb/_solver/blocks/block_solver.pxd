from skmeb._solver.core.block cimport Block
from skmeb._solver.core.dual cimport Dual
from skmeb._solver.core.excessive_gap cimport ExcessiveGap


cdef struct Effort:  # Totals over all blocks so far.
    # Blocks that needed any step, and those that excessive-gap steps alone solved.
    Py_ssize_t blocks, gap_blocks
    Py_ssize_t gap_steps, pairwise_steps, exact_finishes
    double work  # rough cycles


cdef class BlockSolver:
    cdef Block block
    cdef bint flat  # The last block had a long reach.
    cdef readonly Effort effort
    cdef ExcessiveGap iteration
    cdef Py_ssize_t failures, pause

    cdef int solve(self, double tolerance, bint exact) except -1 nogil
    cdef Py_ssize_t move(
        self, Dual level, const Py_ssize_t* at, double tolerance, bint exact, double* change
    ) except -1 nogil
    cdef int forget(self) noexcept nogil
