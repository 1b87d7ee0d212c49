"""Block ascent: choose a block, solve it, update every residual, and again."""

from libc.math cimport fabs

from skmeb._runtime.memory cimport Scratch, release, reserve
from skmeb._runtime.threads cimport ThreadPool, seconds
from skmeb._runtime.vector cimport axpy
from skmeb._solver.core.block cimport SK_POSITIONS, Block, padded
from skmeb._solver.core.dual cimport Dual
from skmeb._solver.blocks.block_solver cimport BlockSolver
from skmeb._solver.blocks.selection cimport Selection

LARGEST_BLOCK = SK_POSITIONS

# A block is solved until its steepest slope is this share of what it was. The rest of the
# problem moves the block's optimum, so more would be wasted.
cdef double REDUCTION = 0.2
# The same for a small block that is the whole of its problem; and for such a block of float64
# kernel values, where going on costs less than another round.
cdef double WHOLE_REDUCTION = 1e-2, PRECISE_REDUCTION = 2e-5
cdef Py_ssize_t SMALL_BLOCK = 400
# One in this many of a local block's variables is chosen for its slope; 4 to 25 do about as well.
cdef Py_ssize_t SEEDS_EVERY = 12
# The gap is looked at after this many cycles for each row, so that looking is a small part.
cdef double LOOK_WORK = 500


cdef class Ascent:
    """With `exact`, every block gets the exact finish. With `local`, it is of neighbours."""

    cdef public bint exact, local
    # Totals so far: blocks, rough cycles, and the l1 length of all moves.
    cdef readonly Py_ssize_t blocks
    cdef readonly double work, path_length
    cdef readonly BlockSolver solver
    cdef Block block
    cdef Selection selection
    cdef Scratch changes
    cdef object level

    def __init__(self, ThreadPool pool, bint exact, double seconds_left):
        self.exact = exact
        self.solver = BlockSolver(pool, seconds() + seconds_left)
        self.block = self.solver.block
        self.selection = Selection()

    def __dealloc__(self):
        release(&self.changes)

    @property
    def pairwise(self):
        """Whether the last block went straight to pairwise steps."""
        return self.solver.flat

    def run(self, Dual level, Py_ssize_t size, double goal, double work, Py_ssize_t most_blocks):
        """Take blocks of this size until the gap is `goal`, or `work` cycles are spent."""
        cdef bint afresh = level is not self.level
        cdef double look = 0
        self.level = level
        work += self.work
        with nogil:
            while self.take_block(level, size, afresh or self.exact):
                afresh, most_blocks = False, most_blocks - 1
                if not most_blocks or self.work >= work or self.block.out_of_time():
                    break
                if self.work >= look:
                    if not level.gap() > goal:
                        break
                    look = self.work + LOOK_WORK * level.v.n

    cdef bint take_block(self, Dual level, Py_ssize_t size, bint afresh) except -1 nogil:
        """False if nothing could move."""
        self.blocks += 1
        if self.local and size < level.v.n and not self.exact:
            self.selection.choose_near(level, size, size // SEEDS_EVERY + 2)
        else:
            self.selection.choose(level, size, afresh)
        cdef const Py_ssize_t* at = self.selection.chosen
        cdef Py_ssize_t j, moved, m = self.selection.count, n = level.v.n
        if not m or not (self.selection.violation > 0 or self.exact):
            return False
        self.block.load(level, at, m, self.selection.multiplier)
        cdef bint precise = level.gram.value_cost and not level.gram.noise
        cdef double reduction = PRECISE_REDUCTION if precise else WHOLE_REDUCTION
        if m < n or m > SMALL_BLOCK:
            reduction = REDUCTION
        cdef double* change = <double*> reserve(&self.changes, (m + padded(m)) * sizeof(double))
        cdef double length = 0
        self.work -= self.solver.effort.work
        moved = self.solver.move(level, at, reduction * self.block.violation(), self.exact, change)
        self.work += self.solver.effort.work + n * (10 + level.gram.row_cost) + 2.0 * m * m
        if not moved:
            return False
        if m == n and level.gram.value_cost and level.gram.definite and not level.v.ridge:
            # The block holds every value.
            self.block.exact_product(change, change + m)
            axpy(-self.block.scale, change + m, level.v.g, m)
        else:
            level.add_columns(level, at, change, m, -1, level.v.g)
        for j in range(m):
            length += fabs(change[j])
        self.path_length += length
        self.work += n * moved * level.gram.value_cost
        return True
