"""Kernel values that were computed once, served to one small problem after another."""

import numpy as np

from cython cimport floating
from libc.string cimport memset

from skmeb._data.rows cimport Rows
from skmeb._runtime.memory cimport address, release, reserve


cdef extern from "stored_rows.h" nogil:
    enum:
        SK_ROWS_AT_ONCE
    void sk_add_rows(
        const char** rows, const double* coef, bint single, Py_ssize_t first, Py_ssize_t n,
        double* out,
    )

cdef enum:
    # Summing this many unwanted columns costs less than starting another span.
    GAP = 32
    # A span is lengthened to a multiple of this, where it can be, so that it is whole vectors.
    WHOLE = 8

# The rounding of a value that is stored in float32, relative to the largest.
cdef double SINGLE_NOISE = 2.0**-23


cdef void gather(
    const floating* matrix, Py_ssize_t width, const Py_ssize_t* ids, Py_ssize_t count,
    double* out, Py_ssize_t stride,
) noexcept nogil:
    """Read half of the block, whose values are each a cache miss, and mirror it."""
    cdef const floating* rows[4]
    cdef double* mirror
    cdef Py_ssize_t i, j, k, top = count // 4 * 4
    for i in range(0, top, 4):
        for k in range(4):
            rows[k] = matrix + ids[i + k] * width
        for j in range(i + 4):
            mirror = out + j * stride + i
            for k in range(4):
                mirror[k] = out[(i + k) * stride + j] = rows[k][ids[j]]
    for i in range(top, count):
        for j in range(i + 1):
            out[j * stride + i] = out[i * stride + j] = matrix[ids[i] * width + ids[j]]


cdef class MatrixGram(Gram):
    """A contiguous, symmetric matrix of float32 or float64. `view` moves it without the GIL."""

    def __init__(self, matrix):
        self.single = matrix.dtype == np.float32
        self.matrix_array, self.row_bytes = matrix, matrix.strides[0]
        self.data = <const char*> address(matrix, 4 if self.single else 8)
        self.rows = Rows.__new__(Rows)
        self.rows.layout.d = matrix.shape[1]
        self.noise = SINGLE_NOISE if self.single else 0
        self.row_cost, self.value_cost = 1, 0.2

    def __dealloc__(self):
        release(&self.layout)
        release(&self.sums)

    cdef int view(self, const Py_ssize_t* at, Py_ssize_t count) except -1 nogil:
        """Stand for the rows `at`, which the caller keeps. Ascending runs are fastest."""
        cdef Py_ssize_t i, stop, size = count * (sizeof(Span) + sizeof(Py_ssize_t))
        cdef Span* span = NULL
        self.rows.layout.index, self.rows.layout.n = at, count
        self.spans = <Span*> reserve(&self.layout, size)
        self.places = <Py_ssize_t*> (self.spans + count)
        self.n_spans = self.width = 0
        for i in range(count):
            if span == NULL or not 0 <= at[i] - span.first <= span.count + GAP:
                self.width += span.count if span else 0
                span = self.spans + self.n_spans
                span[0] = Span(at[i], 0)
                self.n_spans += 1
            stop = (at[i] - span.first) // WHOLE * WHOLE + WHOLE
            span.count = max(span.count, min(stop, self.rows.layout.d - span.first))
            self.places[i] = self.width + at[i] - span.first
        self.width += span.count if span else 0
        return 0

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        if self.single:
            gather(<const float*> self.data, self.rows.layout.d, ids, count, out, stride)
        else:
            gather(<const double*> self.data, self.rows.layout.d, ids, count, out, stride)
        return 0

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const char* rows[SK_ROWS_AT_ONCE]
        cdef double factors[SK_ROWS_AT_ONCE]
        cdef double* sums = <double*> reserve(&self.sums, self.width * sizeof(double))
        cdef Py_ssize_t j, s, done, start = 0
        memset(sums, 0, self.width * sizeof(double))
        while start < count:
            for j in range(SK_ROWS_AT_ONCE):
                rows[j] = self.data + ids[min(start + j, count - 1)] * self.row_bytes
                factors[j] = coef[start + j] if start + j < count else 0
            done = 0
            for s in range(self.n_spans):
                sk_add_rows(
                    rows, factors, self.single, self.spans[s].first, self.spans[s].count,
                    sums + done,
                )
                done += self.spans[s].count
            start += SK_ROWS_AT_ONCE
        for j in range(self.rows.layout.n):
            out[j] += sums[self.places[j]]
        return 0
