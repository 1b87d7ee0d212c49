"""A soft margin's dual that is posed again and again without the GIL.

Many classes, or a search, make thousands of problems that take microseconds each. A thread
keeps one of these for them all. It is too small to gain from nested working sets, so each block
is followed by an update of every residual.
"""

from libc.math cimport fabs, isfinite
from libc.string cimport memcpy, memset

from skmeb._runtime.memory cimport release, reserve
from skmeb._runtime.threads cimport ThreadPool, seconds
from skmeb._solver.core.dual cimport Variables, sk_slopes
from skmeb._solver.core.multipliers cimport best_multipliers

# A start this near a bound, relatively, was on it before it was scaled.
cdef double HAIR = 1e-15
# A sum that misses zero by less than this share of its terms is left alone.
cdef double ROUNDING = 1e-14


cdef class SmallDual(Dual):
    """The caller sets `gram`, calls `resize`, fills `targets` and `costs`, and calls `pose`."""

    def __init__(self, ThreadPool pool, double seconds_left, Loss loss, str intercept):
        """With no loss, the caller fills in the boxes itself, and does not call `pose`."""
        self.loss, self.squared = loss, loss is not None and loss.squared
        self.has_total = intercept == "free"
        self.bias = intercept == "penalised"
        self.solver, self.selection = BlockSolver(pool, seconds() + seconds_left), Selection()

    def __dealloc__(self):
        release(&self.vectors)

    cdef int resize(self, Py_ssize_t n) except -1 nogil:
        """Begin a problem of n variables at u = 0. Nothing of the last one affects it."""
        cdef double* u = <double*> reserve(&self.vectors, 9 * n * sizeof(double))
        memset(u, 0, n * sizeof(double))
        self.targets, self.costs, self.change = u + 2 * n, u + 6 * n, u + 7 * n
        self.order = <Py_ssize_t*> (u + 8 * n)
        self.v = Variables(n, u, u + n, self.targets, u + 3 * n, u + 4 * n, NULL, 0)
        if self.squared:
            self.v.ridge = u + 5 * n
        self.multiplier, self.solver.block.ids = 0, NULL
        return self.solver.forget()

    cdef void pose(self, double C) noexcept nogil:
        """The loss's boxes and ridge at this C. They may leave u infeasible."""
        self.loss.write(&self.v, self.costs, C)
        if self.squared:
            self.solver.block.ids = NULL  # Its matrix holds the old ridge.

    cdef void make_feasible(self) noexcept nogil:
        """Clip u to its boxes, and meet the total by shrinking the heavier side."""
        cdef Variables* v = &self.v
        cdef double above = 0, below = 0
        cdef Py_ssize_t i
        for i in range(v.n):
            v.u[i] = v.u[i] * (1 + HAIR) if isfinite(v.u[i]) else 0
            v.u[i] = min(max(v.u[i], v.lower[i]), v.upper[i])
            above += max(v.u[i], 0)
            below -= min(v.u[i], 0)
        if self.has_total and fabs(above - below) > ROUNDING * (above + below):
            for i in range(v.n):
                if v.u[i] * (above - below) > 0:
                    v.u[i] *= min(above, below) / max(above, below)

    cdef int recompute(self) except -1 nogil:
        """The residual, from scratch."""
        memcpy(self.v.g, self.v.b, self.v.n * sizeof(double))
        return self.add_columns(self, NULL, self.v.u, self.v.n, -1, self.v.g)

    cdef double violation(self) noexcept nogil:
        cdef double ends[2]
        sk_slopes(&self.v, NULL, NULL, ends)
        return ends[0] - ends[1] if self.has_total else max(ends[0], -ends[1])

    cdef int settle_multiplier(self) except -1 nogil:
        """Take the best multiplier, or the middle of a stretch of them, as `measure` does."""
        cdef double stretch[2]
        if self.has_total:
            best_multipliers(&self.v, 0, &self.pieces, self.multiplier, stretch)
            self.multiplier = stretch[0] / 2 + stretch[1] / 2
        return 0

    cdef const Py_ssize_t* in_order(self, const Py_ssize_t* at, Py_ssize_t m) noexcept nogil:
        """The same variables, ascending: a stored matrix is then read from left to right."""
        cdef char* chosen = <char*> self.change
        cdef Py_ssize_t i, count = 0
        if m == self.v.n:
            return at
        memset(chosen, 0, self.v.n)
        for i in range(m):
            chosen[at[i]] = 1
        for i in range(self.v.n):
            self.order[count] = i
            count += chosen[i]
        return self.order

    cdef bint take_block(
        self, Py_ssize_t size, double reduction, double tolerance, bint exact, bint afresh
    ) except -1 nogil:
        """Cut a block's violation by `reduction`, or to `tolerance`. False if nothing moved."""
        self.selection.choose(self, size, afresh)
        cdef Py_ssize_t m = self.selection.count
        if not m:
            return False
        cdef const Py_ssize_t* at = self.in_order(self.selection.chosen, m)
        self.solver.block.load(self, at, m, self.selection.multiplier)
        tolerance /= self.solver.block.scale
        tolerance = max(reduction * self.solver.block.violation(), tolerance)
        if not self.solver.move(self, at, tolerance, exact, self.change):
            return False
        self.add_columns(self, at, self.change, m, -1, self.v.g)
        return True
