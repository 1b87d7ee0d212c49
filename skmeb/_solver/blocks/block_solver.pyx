"""Solve one loaded block.

Excessive-gap steps solve it. Finishing steps take over when those run out, and take the whole
of a block with a long reach, or whose tolerance asks for its last digits.
"""

from libc.math cimport isfinite

from skmeb._runtime.threads cimport ThreadPool
from skmeb._solver.blocks.face cimport solve_on_faces
from skmeb._solver.blocks.pairwise cimport take_pairwise_steps

# A tolerance below this share of the violation asks for the last digits, which a first-order
# step in float32 reaches slowly or never.
cdef double LAST_DIGITS = 1e-3
# A block's reach is C times its largest k(x, x), over its largest target. Beyond this reach,
# variables travel far along flat directions, and pairwise steps take half the time. An exact
# problem's box is artificial, so its reach means nothing.
cdef double LONG_REACH = 5
# A well-conditioned block takes 10 to 50 excessive-gap steps. It may take this many, and
# SMALL_STEPS / m more: a step on m variables costs about as much as m / 16 pairwise steps.
cdef double GAP_STEPS = 50, SMALL_STEPS = 12000
# Blocks below this size get no more steps for being smaller.
cdef Py_ssize_t SMALL_BLOCK = 16
# Early steps move every variable a little, and later ones put many back. Each that stays moved
# costs a kernel column. So the steps go on past the tolerance while a run of this many saves
# more in columns than it costs: for up to SPARE_STEPS more, and to FURTHER of the tolerance.
cdef Py_ssize_t RUN = 6
cdef double SPARE_STEPS = 40, FURTHER = 0.3
# The first run is expected to put back this share of the block.
cdef double FIRST_RETURN = 0.1
# From this size on, a step is long enough to look at the clock after it.
cdef Py_ssize_t LONG_STEP = 512
# The exact finish ends at this share of the first violation, which is rounding error.
cdef double EXACT_REDUCTION = 1e-14

cdef bint gap_steps_allowed = True
cdef Effort spent


def total_effort():
    """For benchmarks and tests: the summed effort of every solver that has been freed."""
    return spent


def allow_gap_steps(bint allowed):
    """For benchmarks and tests: without them, finishing steps solve every block."""
    global gap_steps_allowed
    gap_steps_allowed = allowed


cdef class BlockSolver:
    """Owns a block. Without a pool it never polls, so a pool's worker may call it."""

    def __init__(self, ThreadPool pool, double deadline):
        self.block = Block(pool, deadline)
        self.iteration = ExcessiveGap(self.block, 0, extrapolate=True)

    def __dealloc__(self):
        spent.blocks += self.effort.blocks
        spent.gap_blocks += self.effort.gap_blocks
        spent.gap_steps += self.effort.gap_steps
        spent.pairwise_steps += self.effort.pairwise_steps
        spent.exact_finishes += self.effort.exact_finishes
        spent.work += self.effort.work

    cdef int forget(self) noexcept nogil:
        """Drop what earlier blocks taught, so that the next result depends on its block alone."""
        self.failures = self.pause = 0
        self.iteration.L = 0
        return 0

    cdef int solve(self, double tolerance, bint exact) except -1 nogil:
        """Bring the block's violation to `tolerance`, or with `exact` to rounding error."""
        cdef double violation = self.block.violation()
        cdef bint solved = False
        self.flat = self.block.reach > LONG_REACH and not exact
        tolerance = max(tolerance, self.block.rounding)
        if violation > tolerance:
            self.effort.blocks += 1
            if self.pause:
                self.pause -= 1
            elif tolerance > LAST_DIGITS * violation and gap_steps_allowed and not self.flat:
                solved = take_gap_steps(self, tolerance)
                self.effort.gap_blocks += solved
                # Ill-conditioned blocks come in runs: skip 0, 3, 15, ... after each failure.
                self.pause = 0 if solved else (1 << 2 * self.failures) - 1
                self.failures = max(self.failures - 1, 0) if solved else min(self.failures + 1, 15)
        if exact or not solved:
            finish(self, tolerance, EXACT_REDUCTION * violation, exact)
        self.block.tidy()
        return 0

    cdef Py_ssize_t move(
        self, Dual level, const Py_ssize_t* at, double tolerance, bint exact, double* change
    ) except -1 nogil:
        """Solve the block that was loaded from these variables, and give them its values.

        Return how many moved. The caller owes the level's residual an update for `change`.
        """
        cdef Py_ssize_t j, moved = 0, m = self.block.v.n
        self.solve(tolerance, exact)
        for j in range(m):
            change[j] = self.block.v.u[j] - level.v.u[at[j]]
            moved += change[j] != 0
            if not isfinite(change[j]):  # Only an indefinite kernel runs away like this.
                return 0
        for j in range(m):
            level.v.u[at[j]] = self.block.v.u[j]
        return moved


cdef bint take_gap_steps(BlockSolver self, double tolerance) except -1 nogil:
    """True if they solved the block. L carries over from the last block."""
    cdef Py_ssize_t m = self.block.v.n, steps = 0, moved = m, before
    cdef double step_cost = m * (10 + m / 12.0), violation
    cdef double limit = GAP_STEPS + SMALL_STEPS / max(m, SMALL_BLOCK)
    cdef bint paying = FIRST_RETURN * m * self.block.column_cost > RUN * step_cost
    self.iteration.L = min(max(self.iteration.L, self.block.largest), m * self.block.largest)
    self.iteration.products = 0
    self.iteration.start()
    while self.iteration.products < limit + paying * SPARE_STEPS:
        self.iteration.iterate()
        steps += 1
        if steps % RUN == 0:
            before, moved = moved, count_moved(self.iteration.u.x, self.block.v.u, m)
            paying = (before - moved) * self.block.column_cost > RUN * step_cost
        violation = self.block.violation_at(self.iteration.u.x, self.iteration.u.g)
        if not violation > (FURTHER if paying else 1) * tolerance:
            break
        if m >= LONG_STEP and self.block.out_of_time():
            break
        if self.iteration.overshot:
            self.iteration.recentre()
    self.effort.gap_steps += self.iteration.products
    self.effort.work += self.iteration.products * step_cost
    if not self.block.noise:
        recompute_residual(self)
    self.iteration.publish(self.iteration.u)
    return self.block.violation() <= tolerance


cdef Py_ssize_t count_moved(const double* u, const double* start, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    for j in range(m):
        count += u[j] != start[j]
    return count


cdef void recompute_residual(BlockSolver self) noexcept nogil:
    """A block of float64 values must not keep the rounding of float32 products."""
    cdef Py_ssize_t j
    for j in range(self.block.v.n):
        self.iteration.d[j] = self.iteration.u.x[j] - self.block.v.u[j]
    self.block.exact_product(self.iteration.d, self.iteration.Qd)
    for j in range(self.block.v.n):
        self.iteration.u.g[j] = self.block.v.g[j] - self.iteration.Qd[j]


cdef int finish(BlockSolver self, double tolerance, double rounding, bint exact) except -1 nogil:
    cdef Py_ssize_t m = self.block.v.n
    # Pairwise steps get about as long as the exact finish would take.
    cdef Py_ssize_t limit = 2 * m if exact else 8 * m + m * m // 32
    cdef Py_ssize_t steps = take_pairwise_steps(self.block, tolerance, limit)
    self.effort.pairwise_steps += steps
    self.effort.work += steps * (100.0 + m)
    if exact:
        tolerance = max(rounding, self.block.rounding)
    if exact or steps == limit:
        self.effort.exact_finishes += 1
        self.effort.work += solve_on_faces(self.block, tolerance)
    return 0
