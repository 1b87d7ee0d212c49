"""A cache of kernel columns, for kernels that cost far more to evaluate than to look up."""

import numpy as np

from libc.string cimport memset

from skmeb._kernels.gram cimport Gram
from skmeb._runtime.memory cimport Scratch, doubles, positions, release, reserve
from skmeb._data.rows cimport Rows
from skmeb._runtime.vector cimport axpy

# Columns are cached if a value costs this many cycles, and the cache holds this share of them.
# With less room, shrinking the working set saves more than whole columns would.
cdef double COSTLY = 6, CACHED_SHARE = 0.3
# About this share of a block's new variables do not move, and need no column. A block is evaluated
# on its own if that spares more than it costs, where packing a row counts as PACKING values.
cdef double IDLE_SHARE = 0.4, PACKING = 30
# A view with less than this share of the rows picks its values out. Others sum whole columns.
cdef double GATHERED_SHARE = 0.2


def cached_if_costly(Gram gram):
    n = len(gram.rows)
    capacity = int(min(n, gram.cache_bytes / 2 / (8 * n)))
    worthwhile = gram.value_cost >= COSTLY and capacity >= CACHED_SHARE * n
    return CachedGram(gram, capacity) if worthwhile else gram


cdef class Columns:
    """Whole columns of one matrix. When it is full it starts again, which is rare by design."""

    cdef Gram whole
    cdef Py_ssize_t n, capacity, used
    cdef object values_array, slots_array, places
    cdef double* values
    cdef Py_ssize_t* slots  # for each stored row, where its column is; -1 if it is not held
    cdef Py_ssize_t* place  # for each stored row of the matrix, its position in a column
    cdef Scratch held, sums

    def __init__(self, Gram whole, Py_ssize_t capacity):
        self.whole, self.n, self.capacity = whole, len(whole.rows), capacity
        # Only the entries that are used get memory behind them.
        self.values_array = np.empty((capacity, self.n))
        self.slots_array, self.places = np.empty((2, whole.rows.matrix.shape[0]), dtype=np.intp)
        ids = whole.rows.locate(np.arange(self.n))
        self.slots_array[ids], self.places[ids] = -1, np.arange(self.n)
        self.values = doubles(self.values_array)
        self.slots, self.place = positions(self.slots_array), positions(self.places)

    def __dealloc__(self):
        release(&self.held)
        release(&self.sums)

    cdef Py_ssize_t missing(self, const Py_ssize_t* ids, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t j, total = 0
        for j in range(count):
            total += self.slots[ids[j]] < 0
        return total

    cdef int fetch(self, const Py_ssize_t* ids, Py_ssize_t count) except -1 nogil:
        """Hold these columns, which are at most `capacity`."""
        cdef size_t size = self.capacity * sizeof(Py_ssize_t)
        cdef Py_ssize_t* held = <Py_ssize_t*> reserve(&self.held, size)
        cdef Py_ssize_t j, first
        if self.used + self.missing(ids, count) > self.capacity:
            for j in range(self.used):
                self.slots[held[j]] = -1
            self.used = 0
        first = self.used
        for j in range(count):
            if self.slots[ids[j]] < 0:
                self.slots[ids[j]], held[self.used] = self.used, ids[j]
                self.used += 1
        return self.whole.store(held + first, self.used - first, self.values + first * self.n)

    cdef inline const double* column(self, Py_ssize_t row) noexcept nogil:
        return self.values + self.slots[row] * self.n


cdef class CachedGram(Gram):
    cdef Columns columns
    cdef Gram direct  # the same view, without the cache
    cdef object at_array
    cdef const Py_ssize_t* at  # the view's positions in a column; NULL for all of them

    def __init__(self, Gram whole, Py_ssize_t capacity):
        self.columns, self.direct = Columns(whole, capacity), whole
        self.rows, self.pool, self.noise = whole.rows, whole.pool, whole.noise
        self.cache_bytes = whole.cache_bytes - 8.0 * capacity * len(whole.rows)
        self.row_cost, self.value_cost, self.definite = 2, 1, whole.definite

    cdef Gram over(self, Rows rows):
        cdef CachedGram other = Gram.over(self, rows)
        other.columns, other.direct = self.columns, self.direct.over(rows)
        other.at_array = self.columns.places[rows.index]
        other.at = positions(other.at_array)
        return other

    def precise(self):
        return self.direct.precise() if self.noise else self

    def errors(self, norms):
        return self.direct.errors(norms)

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        return self.direct.store(ids, count, out)

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef const double* column
        cdef Py_ssize_t i, j
        cdef double spared = IDLE_SHARE * self.columns.missing(ids, count) * self.columns.n
        if 2 * count > self.columns.capacity or spared > count * (count + PACKING):
            return self.direct.block(ids, count, out, stride)
        self.columns.fetch(ids, count)
        for i in range(count):
            column = self.columns.column(ids[i])
            for j in range(count):
                out[i * stride + j] = column[self.columns.place[ids[j]]]
        return 0

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const double* column
        cdef Py_ssize_t i, j, n = self.rows.layout.n, length = self.columns.n
        if count > self.columns.capacity:
            return self.direct.add(ids, coef, count, out)
        self.columns.fetch(ids, count)
        if self.at and n < GATHERED_SHARE * length:
            for j in range(count):
                column = self.columns.column(ids[j])
                for i in range(n):
                    out[i] += coef[j] * column[self.at[i]]
            return 0
        cdef double* sums = out
        if self.at:
            sums = <double*> reserve(&self.columns.sums, length * sizeof(double))
            memset(sums, 0, length * sizeof(double))
        for j in range(count):
            axpy(coef[j], self.columns.column(ids[j]), sums, length)
        for i in range(n if self.at else 0):
            out[i] += sums[self.at[i]]
        return 0
