"""Solve one loaded block.

A block is started by excessive-gap steps. Pairwise steps take over when those fall short, and
the exact finish takes over from them.
"""

from skmeb._runtime.threads cimport ThreadPool, seconds
from skmeb._solver.finishing.face cimport solve_on_faces
from skmeb._solver.finishing.pairwise cimport take_pairwise_steps

# Excessive-gap steps on a block, at most. Each costs as much as some 50 pairwise steps.
cdef int GAP_STEPS = 3
# The exact finish ends at this share of the first violation, which is rounding error.
cdef double EXACT_REDUCTION = 1e-14


cdef class BlockSolver:
    """Owns a block. Without a pool it never polls, so a pool's worker may call it."""

    def __init__(self, ThreadPool pool, double deadline):
        self.block = Block(pool, deadline)
        self.iteration = ExcessiveGap(self.block, 1)

    cdef int forget(self) noexcept nogil:
        """Drop what earlier blocks taught, so that the next result depends on its block alone."""
        self.failures = self.pause = 0
        return 0

    cdef int solve(self, double tolerance, bint exact) except -1 nogil:
        """Bring the block's violation to `tolerance`, or with `exact` to rounding error."""
        cdef Py_ssize_t m = self.block.v.n, steps
        cdef double started = seconds(), violation = self.block.violation()
        tolerance = max(tolerance, self.block.rounding)
        self.effort.blocks += violation > tolerance
        self.pause -= 1
        if violation > tolerance and self.pause <= 0:
            solved = take_gap_steps(self, violation, tolerance)
            self.effort.gap_blocks += solved
            self.failures = 0 if solved else self.failures + 1
            self.pause = 1 << min(3 * self.failures, 30)
            self.effort.gap_seconds += seconds() - started
            started = seconds()
        # Pairwise steps get about as long as the exact finish would take.
        cdef Py_ssize_t limit = 2 * m if exact else 8 * m + m * m // 32
        steps = take_pairwise_steps(self.block, tolerance, limit)
        self.effort.pairwise_steps += steps
        self.effort.work += steps * (100.0 + m)
        if exact:
            tolerance = max(EXACT_REDUCTION * violation, self.block.rounding)
        if exact or steps == limit:
            self.effort.exact_finishes += 1
            self.effort.work += solve_on_faces(self.block, tolerance)
        self.block.tidy()
        self.effort.finishing_seconds += seconds() - started
        return 0


cdef bint take_gap_steps(BlockSolver self, double violation, double tolerance) except -1 nogil:
    """True if they solved the block. They end at a step that does not lower the violation."""
    cdef Py_ssize_t j, m = self.block.v.n
    cdef double* b = <double*> self.block.v.b
    self.block.multiply(self.block.v.u, b)
    for j in range(m):
        b[j] += self.block.v.g[j]
    self.iteration.L = self.block.largest
    self.iteration.start()
    for j in range(GAP_STEPS):
        self.iteration.iterate()
        self.iteration.publish(self.iteration.u, self.iteration.Qu)
        self.effort.gap_steps += 1
        self.effort.work += m * m
        before, violation = violation, self.block.violation()
        if not tolerance < violation < before:
            break
    return violation <= tolerance
