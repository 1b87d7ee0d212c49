"""One thread's share of `path.solve_paths`, on a stored kernel matrix."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from skmeb._kernels.matrix_gram cimport MatrixGram
from skmeb._runtime.memory cimport Scratch, address, doubles, positions, release, reserve
from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport sk_sum
from skmeb._solver.core.dual cimport is_free, smooth_slope
from skmeb._solver.outer.small_dual cimport SmallDual

# Up to this many variables are one block, whose matrix is then loaded once for the whole path.
cdef Py_ssize_t WHOLE = 256
# Blocks start at this size: most of a larger one would not move, yet must be gathered.
cdef Py_ssize_t FIRST_BLOCK = 64
# They double after this many passes over the free variables, up to this many times their number.
cdef Py_ssize_t SLOW_PASSES = 4, FREE_MULTIPLE = 3
# A block's violation is cut to this share. The other variables move its optimum anyway.
cdef double REDUCTION = 0.15
# Decision values that spread over less than this share of the margin count as this wide.
cdef double LEAST_SPREAD = 0.01


cdef class PathWorker:
    cdef SmallDual dual
    cdef MatrixGram training, held_out
    cdef object job
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* rows
    cdef const Py_ssize_t* held_ranges
    cdef const Py_ssize_t* held
    cdef const Py_ssize_t* value_starts
    cdef const double* targets
    cdef const double* weights
    cdef const double* epsilons
    cdef const double* Cs
    cdef const double* start
    cdef double start_C, tol
    cdef Py_ssize_t n_Cs, n_kept, n_rows, n_values, max_iter, largest_block, size
    cdef float* values
    cdef double* coef
    cdef Py_ssize_t* finished
    cdef Scratch spare

    def __init__(self, matrix, job, ThreadPool pool, double seconds_left):
        problems, paths = job.problems, job.paths
        self.job = job
        self.dual = SmallDual(pool, seconds_left, problems.squared, problems.intercept)
        self.dual.gram = self.training = MatrixGram(matrix)
        self.held_out = MatrixGram(matrix)
        self.starts, self.rows = positions(problems.starts), positions(problems.rows)
        self.held_ranges, self.held = positions(problems.held_ranges), positions(problems.held)
        self.targets, self.weights = doubles(problems.targets), doubles(problems.weights)
        self.epsilons, self.value_starts = doubles(problems.epsilons), positions(job.value_starts)
        self.Cs, self.start, self.start_C = doubles(job.Cs), doubles(job.start), job.start_C
        self.tol, self.max_iter, self.largest_block = job.tol, job.max_iter, job.largest_block
        self.values, self.coef = <float*> address(paths.values, 4), doubles(paths.coef)
        self.finished = positions(paths.finished)
        self.n_Cs, self.n_values = paths.values.shape
        self.n_kept, self.n_rows = paths.coef.shape

    def __dealloc__(self):
        release(&self.spare)

    def run(self, subproblems):
        """Follow the paths of these subproblems. Return the rough cycles spent."""
        cdef const Py_ssize_t* chosen = positions(subproblems)
        cdef Py_ssize_t k, count = len(subproblems)
        self.dual.work = 0
        with nogil:
            for k in range(count):
                self.follow(chosen[k])
        return self.dual.work

    cdef int follow(self, Py_ssize_t p) except -1 nogil:
        cdef Py_ssize_t c, first = self.starts[p], n = self.starts[p + 1] - first
        cdef Py_ssize_t held = self.held_ranges[2 * p], n_held = self.held_ranges[2 * p + 1] - held
        cdef float* values = self.values + self.value_starts[p]
        cdef bint moved
        if self.dual.solver.block.out_of_time():
            return 0
        self.training.view(self.rows + first, n)
        self.held_out.view(self.held + held, n_held)
        self.begin(p)
        for c in range(self.n_Cs):
            moved = self.carry_to(self.Cs[c], self.Cs[c - 1] if c else self.start_C)
            moved |= self.converge()
            if self.dual.solver.block.out_of_time():
                return 0
            if moved or not c:
                self.evaluate(values + c * self.n_values)
            else:
                memcpy(
                    values + c * self.n_values, values + (c - 1) * self.n_values,
                    n_held * sizeof(float),
                )
            if c >= self.n_Cs - self.n_kept:
                memcpy(
                    self.coef + (c - self.n_Cs + self.n_kept) * self.n_rows + first, self.dual.v.u,
                    n * sizeof(double),
                )
            self.finished[p] = c + 1
        return 0

    cdef int begin(self, Py_ssize_t p) except -1 nogil:
        cdef Py_ssize_t first = self.starts[p], n = self.starts[p + 1] - first
        self.dual.resize(n)
        memcpy(self.dual.targets, self.targets + first, n * sizeof(double))
        memcpy(self.dual.costs, self.weights + first, n * sizeof(double))
        self.dual.v.kink = self.epsilons[p] if self.epsilons else 0
        self.dual.pose(self.start_C, self.epsilons != NULL)
        if self.start:
            memcpy(self.dual.v.u, self.start + first, n * sizeof(double))
            self.dual.make_feasible()
        self.size = FIRST_BLOCK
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
        self.dual.pose(C, self.epsilons != NULL)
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

    cdef bint converge(self) except -1 nogil:
        """False if the point was good enough already."""
        cdef Py_ssize_t blocks = 0, visited = 0, free, n = self.dual.v.n
        cdef double tolerance = self.tolerance()
        self.size = max(FIRST_BLOCK, self.size // 2)
        while self.dual.violation() > tolerance and blocks < self.max_iter:
            blocks += 1
            if n <= WHOLE:
                moved = self.dual.take_block(n, 0, 0.99 * tolerance, False, True)
            else:
                visited, free = visited + self.size, self.dual.free_count()
                if visited > SLOW_PASSES * (free + self.size):
                    free = min(FREE_MULTIPLE * free + FIRST_BLOCK, self.largest_block)
                    visited, self.size = 0, max(self.size, min(2 * self.size, free))
                moved = self.dual.take_block(self.size, REDUCTION, tolerance / 2, False, blocks == 1)
            if not moved or self.dual.solver.block.out_of_time():
                break
            tolerance = self.tolerance()
        return blocks > 0

    cdef double tolerance(self) noexcept nogil:
        """`tol` in units of the decision values' spread, which is tiny at a tiny C."""
        cdef double low = INFINITY, high = -INFINITY, size = 0, value
        cdef Py_ssize_t i
        for i in range(self.dual.v.n):
            value = self.dual.v.b[i] - self.dual.v.g[i]
            low, high = min(low, value), max(high, value)
            size += fabs(self.dual.v.b[i])
        size /= self.dual.v.n
        return self.tol * min(size, max((high - low) / 2, LEAST_SPREAD * size))

    cdef int evaluate(self, float* out) except -1 nogil:
        """The decision values of the held-out rows."""
        cdef Py_ssize_t i, used = 0, n = self.dual.v.n, n_held = self.held_out.rows.layout.n
        cdef double* sums = <double*> reserve(&self.spare, (n_held + 2 * n) * sizeof(double))
        cdef double* coef = sums + n_held
        cdef Py_ssize_t* ids = <Py_ssize_t*> (coef + n)
        for i in range(n):
            ids[used], coef[used] = self.training.rows.layout.index[i], self.dual.v.u[i]
            used += coef[used] != 0
        cdef double intercept = self.intercept()
        for i in range(n_held):
            sums[i] = intercept
        self.held_out.add(ids, coef, used, sums)
        for i in range(n_held):
            out[i] = <float> sums[i]
        return 0

    cdef double intercept(self) except? -1 nogil:
        """As in libsvm, the mean over the free variables: it averages out a loose tolerance."""
        cdef double total = 0, kink = self.dual.v.kink
        cdef Py_ssize_t i, count = 0
        if not self.dual.has_total:
            return self.dual.bias * sk_sum(self.dual.v.u, self.dual.v.n)
        for i in range(self.dual.v.n):
            if is_free(&self.dual.v, i):
                total += smooth_slope(&self.dual.v, i) - (kink if self.dual.v.u[i] > 0 else -kink)
                count += 1
        if count:
            return total / count
        self.dual.settle_multiplier()
        return self.dual.multiplier
