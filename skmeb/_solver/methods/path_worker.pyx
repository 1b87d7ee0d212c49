"""One thread's share of `path.on_stored_matrix`."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from skmeb._runtime.memory cimport address, doubles, positions
from skmeb._runtime.threads cimport ThreadPool, seconds
from skmeb._runtime.vector cimport dot, sk_sum
from skmeb._solver.core.dual cimport (
    Sums,
    Variables,
    is_free,
    sk_count_free,
    sk_measure,
    smooth_slope,
)
from skmeb._solver.methods.held_values cimport HeldValues
from skmeb._solver.methods.split_gram cimport SplitGram
from skmeb._solver.blocks.selection cimport Selection
from skmeb._solver.blocks.float32_block cimport Float32Block
from skmeb._solver.blocks.small_dual cimport SmallDual

from skmeb._solver.methods.handover import PATH_STEPS

# A problem of up to this many variables is one block, whose matrix is loaded once for all C.
cdef Py_ssize_t ONE_BLOCK_ON_A_PATH = 256
# Other blocks start at this size. Most variables of a larger one would not move, but their kernel
# values would still have to be gathered.
cdef Py_ssize_t FIRST_BLOCK = 128
# The largest block's matrix takes 4 MB. A larger one is hardly faster, even on hard problems.
cdef Py_ssize_t LARGEST_BLOCK = 1024
# A block doubles after this many passes over the free variables, up to this multiple of them.
cdef Py_ssize_t SLOW_PASSES = 2, FREE_MULTIPLE = 2
# A block's violation is cut to this share. The other variables move its optimum anyway.
cdef double REDUCTION = 0.15
# If the block is the whole problem, it is cut to this share, which float32 can still resolve.
cdef double ONE_BLOCK_REDUCTION = 1e-3
# Blocks aim at these shares of the tolerance, so that what they leave seldom exceeds it.
cdef double AIM = 0.7, ONE_BLOCK_AIM = 0.99
# A block takes up to this many steps for each variable.
cdef Py_ssize_t BLOCK_STEPS = 20
# A problem is given up if the matrix's rounding, at about this share of each value, may move a
# decision value by more than the tolerance, and by more than this share of the margin.
cdef double ROUNDING = 2.0**-24, HARMLESS = 0.01
# The tolerance is a share of the decision values' spread. So that a constant model can meet it,
# the spread counts as at least this share of the margin.
cdef double LEAST_SPREAD = 0.01
# A scorer that ranks the values sees smaller differences. Its least spread is this share of the
# margin, or of the values that the coefficients could give, if those are smaller.
cdef double LEAST_RANKED_SPREAD = 1e-3
# For such a scorer, the spread is also limited by the range of the middle half of this many values.
cdef enum:
    SAMPLE = 32
# That range is multiplied by this, so that it sets no limit on ordinary data.
cdef double BULK = 2
# The tolerance is cut by this factor while the gap cannot tell the model from a constant.
cdef double TIGHTENING = 0.2
# A variable counts as on its bound if it is nearer to it than this share of the largest variable.
cdef double SLIVER = 1e-5


cdef double half_range(const Variables* v) noexcept nogil:
    cdef double low = INFINITY, high = -INFINITY
    cdef Py_ssize_t i
    for i in range(v.n):
        low, high = min(low, v.b[i] - v.g[i]), max(high, v.b[i] - v.g[i])
    return (high - low) / 2


cdef double bulk_width(const Variables* v) noexcept nogil:
    """The range of the middle half of the values. A rare class's few far values do not widen it."""
    cdef double ascending[SAMPLE]
    cdef double value
    cdef Py_ssize_t i, k, count = min(v.n, SAMPLE)
    for k in range(count):
        i = (2 * k + 1) * v.n // (2 * count)
        value = v.b[i] - v.g[i]
        while k and ascending[k - 1] > value:
            ascending[k] = ascending[k - 1]
            k -= 1
        ascending[k] = value
    return ascending[3 * count // 4] - ascending[count // 4]


cdef class PathWorker:
    cdef SmallDual dual
    cdef Float32Block block
    cdef Selection selection
    cdef SplitGram training
    cdef HeldValues held_out
    cdef ThreadPool pool
    cdef object job
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* rows
    cdef const double* targets
    cdef const double* weights
    cdef const double* Cs
    cdef const double* start
    cdef double start_C, tol, deadline, diagonal
    cdef double margin  # half the usual distance between targets, and the unit of `tol`
    cdef double caution  # the share of the usual tolerance that this C is solved to
    cdef bint ranked
    cdef bint loaded  # The block holds the whole problem.
    cdef Py_ssize_t n_Cs, n_problems, n_held, coef_stride, max_iter, size
    cdef Py_ssize_t least_steps, most_steps
    cdef float* values
    cdef double* coef
    cdef double* intercepts
    cdef Py_ssize_t* finished

    def __init__(self, matrix, job, ThreadPool pool, double seconds_left):
        problems, paths = job.problems, job.paths
        self.job, self.pool, self.deadline = job, pool, seconds() + seconds_left
        self.dual = SmallDual(pool, seconds_left, problems.loss, problems.intercept)
        self.dual.gram = self.training = SplitGram(matrix, pool)
        self.block, self.selection = Float32Block(matrix, self.dual), Selection()
        self.diagonal = abs(self.block.diagonal_array).max()
        self.starts, self.rows = positions(problems.starts), positions(problems.rows)
        self.targets, self.weights = doubles(problems.targets), doubles(problems.weights)
        self.Cs, self.start, self.start_C = doubles(job.Cs), doubles(job.start.coef), job.start.C
        self.tol, self.max_iter = job.tol, job.max_iter
        self.least_steps, self.most_steps = PATH_STEPS
        self.margin, self.ranked = problems.loss.unit / 2, problems.ranked
        self.values, self.coef = <float*> address(paths.values, 4), doubles(paths.coef)
        self.coef_stride = len(problems.rows) if len(paths.coef) > 1 else 0
        self.intercepts, self.finished = doubles(paths.intercepts), positions(paths.finished)
        self.n_Cs, self.n_problems, self.n_held = paths.values.shape
        self.held_out = HeldValues(matrix, problems.held)

    def run(self, subproblems):
        """Follow the paths of these subproblems."""
        cdef const Py_ssize_t* chosen = positions(subproblems)
        cdef Py_ssize_t k, count = len(subproblems)
        with nogil:
            for k in range(count):
                if not self.out_of_time():
                    self.follow(chosen[k])

    cdef bint out_of_time(self) except -1 nogil:
        self.pool.poll()
        return seconds() > self.deadline

    cdef int follow(self, Py_ssize_t p) except -1 nogil:
        cdef Py_ssize_t c, blocks, first = self.starts[p], n = self.starts[p + 1] - first
        cdef Py_ssize_t stride = self.n_problems * self.n_held
        cdef double intercept = 0
        cdef bint moved, converged, doubtful = False, was_doubtful = False
        self.begin(first, n)
        self.held_out.begin(self.rows + first, n, self.values + p * self.n_held, stride)
        for c in range(self.n_Cs):
            moved = self.carry_to(self.Cs[c], self.Cs[c - 1] if c else self.start_C)
            blocks, self.caution = 0, 1
            while (converged := self.converge(&blocks)) and (doubtful := self.may_be_constant()):
                if self.tolerance() <= self.tol * self.least_spread():
                    break
                self.caution *= TIGHTENING
            if not converged:
                break
            if doubtful:
                intercept = self.intercept()
                self.held_out.append(NULL, intercept + self.dual.v.b[0] - self.dual.v.g[0])
            elif moved or blocks or not c or was_doubtful:
                intercept = self.intercept()
                self.held_out.append(self.dual.v.u, intercept)
            else:
                self.held_out.repeat()
            was_doubtful = doubtful
            memcpy(self.coef + c * self.coef_stride + first, self.dual.v.u, n * sizeof(double))
            self.intercepts[c * self.n_problems + p], self.finished[p] = intercept, c + 1
        return self.held_out.flush()

    cdef int begin(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        self.training.view(self.rows + first, n)
        self.dual.resize(n)
        memcpy(self.dual.targets, self.targets + first, n * sizeof(double))
        memcpy(self.dual.costs, self.weights + first, n * sizeof(double))
        self.dual.pose(self.start_C)
        if self.start:
            memcpy(self.dual.v.u, self.start + first, n * sizeof(double))
            self.dual.make_feasible()
        self.size, self.loaded = FIRST_BLOCK, False
        return self.dual.recompute()

    cdef bint carry_to(self, double C, double last_C) except -1 nogil:
        """Scale the point to suit another C. False if it stays where it is."""
        cdef double* u = self.dual.v.u
        cdef double* g = self.dual.v.g
        cdef const double* b = self.dual.v.b
        cdef Py_ssize_t i, n = self.dual.v.n, capped = 0
        cdef double gain = 0, curvature = 0, factor = C / last_C
        for i in range(n):
            capped += (u[i] != 0) & (not is_free(&self.dual.v, i))
        self.dual.pose(C)
        self.loaded &= not self.dual.squared  # Its matrix holds the old ridge.
        if factor == 1 or factor > 1 and not (capped or self.dual.squared):
            return False
        for i in range(n):
            gain += u[i] * b[i] - self.dual.v.kink * fabs(u[i])
            curvature += u[i] * (b[i] - smooth_slope(&self.dual.v, i))
        if factor > 1 and gain < factor * curvature:  # The dual would fall before it got there.
            factor = 1
        for i in range(n):
            u[i] *= factor
            g[i] = b[i] - factor * (b[i] - g[i])
        self.dual.make_feasible()
        return True

    cdef bint converge(self, Py_ssize_t* blocks) except -1 nogil:
        """Solve at the present C, and add to `blocks`. False if the problem is given up."""
        cdef Py_ssize_t steps, visited = 0, n = self.dual.v.n
        cdef Py_ssize_t left = n * min(max(n // 2, self.least_steps), self.most_steps)
        cdef double violation, tolerance = self.tolerance()
        cdef Py_ssize_t useful, free = sk_count_free(&self.dual.v)
        while not (violation := self.dual.violation()) <= tolerance:
            if left < 0 or blocks[0] >= self.max_iter or self.out_of_time():
                return False
            if visited > SLOW_PASSES * (free + self.size):
                free, visited = sk_count_free(&self.dual.v), 0
                useful = min(FREE_MULTIPLE * free + FIRST_BLOCK, LARGEST_BLOCK)
                self.size = max(self.size, min(2 * self.size, useful))
            steps = self.take_block(violation, tolerance, blocks[0] == 0)
            if not steps:
                return False
            blocks[0] += 1
            left, visited, tolerance = left - steps, visited + self.size, self.tolerance()
        return ROUNDING * self.reach() <= max(self.tol, HARMLESS) * self.margin

    cdef Py_ssize_t take_block(
        self, double violation, double tolerance, bint afresh
    ) except -1 nogil:
        """Improve a block, update the residual, and count the steps."""
        cdef bint whole = self.dual.v.n <= ONE_BLOCK_ON_A_PATH
        cdef Py_ssize_t steps, m
        if not isfinite(violation):  # Only an indefinite kernel runs away like this.
            return 0
        self.selection.choose(self.dual, ONE_BLOCK_ON_A_PATH if whole else self.size, afresh)
        m = self.selection.count
        if not self.loaded:
            self.block.choose(self.dual.in_order(self.selection.chosen, m), m)
            self.loaded = whole
            if whole and not self.start:
                self.block.gather_all()
        if whole:
            tolerance = max(ONE_BLOCK_REDUCTION * violation, tolerance * ONE_BLOCK_AIM)
        else:
            tolerance = max(REDUCTION * violation, tolerance * AIM)
        steps = self.block.solve(self.selection.multiplier, violation, tolerance, BLOCK_STEPS * m)
        self.dual.add_columns(self.dual, self.block.at, self.block.change, m, -1, self.dual.v.g)
        return steps

    cdef double tolerance(self) noexcept nogil:
        """`tol` in units of the decision values' spread, which is tiny at a tiny C."""
        cdef double spread = min(half_range(&self.dual.v), self.margin)
        if self.ranked:
            spread = min(spread, BULK * bulk_width(&self.dual.v))
        return self.tol * max(self.caution * spread, self.least_spread())

    cdef double least_spread(self) noexcept nogil:
        if self.ranked:
            return LEAST_RANKED_SPREAD * min(self.reach() or self.margin, self.margin)
        return LEAST_SPREAD * self.margin

    cdef bint may_be_constant(self) except -1 nogil:
        """Whether the optimal w may be 0, as it often is beside a rare class.

        The gap is at least |w - w*|^2 / 2. Where it allows w* = 0, the order of the values is only
        what the steps have left behind, and a fit on all rows would not share it.
        """
        if not self.ranked or 2 * half_range(&self.dual.v) > self.margin:
            return False
        self.dual.settle_multiplier()
        cdef Sums sums = sk_measure(&self.dual.v, self.dual.multiplier)
        cdef double norm = sums.quadratic - self.dual.bias * sums.total * sums.total
        return sums.gap - self.dual.multiplier * sums.total > norm / 2

    cdef double reach(self) noexcept nogil:
        """The size of a decision value whose terms cancel only by chance."""
        return self.diagonal * sqrt(dot(self.dual.v.u, self.dual.v.u, self.dual.v.n))

    cdef double intercept(self) except? -1 nogil:
        """As in libsvm, the mean over the free variables: it averages out a loose tolerance.

        With none free, a stretch of intercepts is optimal, and a fit takes its middle. One that
        rounding alone has left free would pin the intercept to an end, so it does not count.
        """
        cdef const double* u = self.dual.v.u
        cdef double total = 0, largest = 0, room, kink = self.dual.v.kink
        cdef Py_ssize_t i, count = 0
        if not self.dual.has_total:
            return self.dual.bias * sk_sum(self.dual.v.u, self.dual.v.n)
        for i in range(self.dual.v.n):
            largest = max(largest, fabs(u[i]))
        for i in range(self.dual.v.n):
            room = min(fabs(u[i]), u[i] - self.dual.v.lower[i], self.dual.v.upper[i] - u[i])
            if room > SLIVER * largest:
                total += smooth_slope(&self.dual.v, i) - (kink if u[i] > 0 else -kink)
                count += 1
        if count:
            return total / count
        self.dual.settle_multiplier()
        return self.dual.multiplier
