"""One thread's share of `lots.solve_batch`."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from skmeb._data.rows cimport Layout, Rows, stored
from skmeb._kernels.gram cimport Gram
from skmeb._kernels.pair_gram cimport LazyPairGram, PairGram, Tile
from skmeb._runtime.memory cimport Scratch, address, doubles, positions, release, reserve
from skmeb._runtime.threads cimport ThreadPool
from skmeb._solver.bounds.small_margin cimport SmallMarginBounds, Verified, Weights
from skmeb._solver.blocks.small_ascent cimport Goal, ascend
from skmeb._solver.blocks.small_dual cimport SmallDual


cdef class BatchWorker:
    cdef SmallDual dual
    cdef PairGram pair
    cdef LazyPairGram lazy_pair
    cdef Gram gram
    cdef SmallMarginBounds bounds
    cdef Goal goal
    cdef object batch, results
    cdef double C
    cdef bint linear
    cdef const Py_ssize_t* codes
    cdef const Py_ssize_t* spans
    cdef const Py_ssize_t* positives
    cdef const Py_ssize_t* starts
    cdef const double* costs
    cdef const double* ceilings
    cdef double* coef
    cdef Verified* verified
    cdef Py_ssize_t* iterations
    cdef double* weights
    cdef int32_t* columns
    cdef const Py_ssize_t* weight_starts
    cdef Py_ssize_t* weight_counts
    cdef Scratch places, across

    def __init__(self, batch, results, goal, errors, ThreadPool pool, double seconds_left):
        self.batch, self.results, self.goal = batch, results, goal
        self.C, self.linear = batch.C, batch.kernel.linear
        self.gram = batch.kernel.gram(batch.rows, pool, 0)
        self.dual = SmallDual(pool, seconds_left, batch.loss, batch.intercept)
        self.pair, self.lazy_pair = PairGram(), LazyPairGram()
        self.bounds = SmallMarginBounds(batch.rows, errors[0], errors[1], self.linear)
        self.codes, self.costs = positions(batch.codes), doubles(batch.weights)
        self.spans, self.positives = positions(batch.spans), positions(batch.positives)
        self.ceilings, self.starts = doubles(batch.ceilings), positions(batch.starts)
        self.coef, self.verified = doubles(batch.coef), <Verified*> doubles(results.verified)
        self.iterations, self.weights = positions(results.iterations), doubles(results.weights)
        self.columns = <int32_t*> address(results.columns, 4)
        self.weight_starts = positions(results.weight_starts)
        self.weight_counts = positions(results.weight_counts)

    def __dealloc__(self):
        release(&self.places)
        release(&self.across)

    def own_tile(self, Py_ssize_t first, Py_ssize_t stop):
        """The kernel matrix of these rows."""
        tile = np.empty((stop - first, stop - first))
        cdef double* out = doubles(tile)
        with nogil:
            self.gram.block(self.ids_from(first), stop - first, out, stop - first)
        return tile

    def run_on_tiles(self, problems, Py_ssize_t top, top_tile, Py_ssize_t side, side_tile):
        """Solve problems whose classes lie in the two own tiles that start at these rows."""
        cdef const Py_ssize_t* chosen = positions(problems)
        cdef Py_ssize_t k, count = len(problems), height = len(top_tile), width = len(side_tile)
        cdef Tile first = Tile(doubles(top_tile), height), second = Tile(doubles(side_tile), width)
        cdef Tile cross = first
        cdef const Py_ssize_t* span
        cdef Gram against = self.gram.take(np.arange(side, side + width)) if side != top else None
        cdef double* out
        self.dual.gram = self.pair
        with nogil:
            if side != top:
                out = <double*> reserve(&self.across, height * width * sizeof(double))
                against.store(self.ids_from(top), height, out)
                cross = Tile(out, width)
            for k in range(count):
                if k % 16 == 0 and self.dual.solver.block.out_of_time():
                    break
                span = self.spans + 4 * chosen[k]
                self.pair.view(
                    corner(first, span[0] - top, span[0] - top), span[1],
                    corner(second, span[2] - side, span[2] - side), span[3],
                    corner(cross, span[0] - top, span[2] - side),
                )
                self.solve(chosen[k])

    def run_lazily(self, Py_ssize_t p, Gram top_gram, top_tile, Gram side_gram, side_tile):
        """Solve the problem between two classes, each with the kernel on its rows and its tile."""
        cdef Tile first = Tile(doubles(top_tile), len(top_tile))
        cdef Tile second = Tile(doubles(side_tile), len(side_tile))
        self.lazy_pair.view_lazily(first, top_gram, second, side_gram)
        self.dual.gram = self.lazy_pair
        with nogil:
            self.solve(p)

    def run_on_rows(self, problems):
        """Solve problems whose kernel products come straight from their rows."""
        cdef const Py_ssize_t* chosen = positions(problems)
        cdef Py_ssize_t k, i, count = len(problems)
        cdef const Py_ssize_t* span
        self.dual.gram = self.gram.take(np.arange(len(self.gram.rows)))
        cdef Layout* view = &self.dual.gram.rows.layout  # The worker's own, so it may be rewritten.
        with nogil:
            for k in range(count):
                if self.dual.solver.block.out_of_time():
                    break
                span = self.spans + 4 * chosen[k]
                view.n = span[1] + span[3]
                for i in range(view.n):
                    (<Py_ssize_t*> view.index)[i] = self.ids_from(0)[row_at(span, i)]
                self.solve(chosen[k])

    cdef const Py_ssize_t* ids_from(self, Py_ssize_t first) noexcept nogil:
        return self.gram.rows.layout.index + first

    cdef int solve(self, Py_ssize_t p) except -1 nogil:
        cdef const Py_ssize_t* span = self.spans + 4 * p
        cdef Py_ssize_t i, n = span[1] + span[3]
        cdef Py_ssize_t* at = <Py_ssize_t*> reserve(&self.places, n * sizeof(Py_ssize_t))
        cdef double* coef = self.coef + self.starts[p]
        self.dual.resize(n)
        for i in range(n):
            at[i] = row_at(span, i)
            self.dual.targets[i] = 1 if self.codes[at[i]] == self.positives[p] else -1
            self.dual.costs[i] = self.costs[at[i]]
        self.dual.pose(self.C)
        if self.goal.warm:
            memcpy(self.dual.v.u, coef, n * sizeof(double))
            self.dual.make_feasible()
        self.dual.recompute()
        self.iterations[p] = ascend(self.dual, &self.goal, self.ceilings[p])
        memcpy(coef, self.dual.v.u, n * sizeof(double))
        if not self.linear:
            return self.bounds.of_expansion(self.dual, at, self.dual.multiplier, self.verified + p)
        cdef Py_ssize_t first = self.weight_starts[p]
        cdef Weights w = Weights(self.weights + first, NULL, 0)
        if self.columns:
            w.columns = self.columns + first
        self.bounds.of_plane(self.dual, at, self.dual.multiplier, &w, self.verified + p)
        self.weight_counts[p] = w.count
        return 0


cdef inline Tile corner(Tile tile, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return Tile(tile.values + row * tile.stride + column, tile.stride)


cdef inline Py_ssize_t row_at(const Py_ssize_t* span, Py_ssize_t i) noexcept nogil:
    return span[0] + i if i < span[1] else span[2] + i - span[1]


def nonzero_coefficients(batch, names):
    """For each coefficient that is not 0: its problem's name, its stored row, and its value.

    Problems whose name is negative are left out.
    """
    cdef const Py_ssize_t* name = positions(names)
    cdef const Py_ssize_t* spans = positions(batch.spans)
    cdef const Py_ssize_t* starts = positions(batch.starts)
    cdef const double* coef = doubles(batch.coef)
    cdef Rows rows = batch.rows
    cdef Py_ssize_t p, i, count = 1, n_problems = len(names)
    for i in range(starts[n_problems]):
        count += coef[i] != 0
    found = np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count)
    cdef Py_ssize_t* problems = positions(found[0])
    cdef Py_ssize_t* ids = positions(found[1])
    cdef double* values = doubles(found[2])
    count = 0
    for p in range(n_problems):
        for i in range(starts[p + 1] - starts[p] if name[p] >= 0 else 0):
            problems[count], ids[count] = name[p], stored(&rows.layout, row_at(spans + 4 * p, i))
            values[count] = coef[starts[p] + i]
            count += values[count] != 0
    return found[0][:count], found[1][:count], found[2][:count]
