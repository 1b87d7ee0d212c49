"""Kernel values that were computed once, served to one small problem after another."""

from libc.string cimport memset

from skmeb._data.rows cimport Rows
from skmeb._runtime.memory cimport address, release, reserve


cdef extern from "single_steps.h" nogil:
    enum:
        SK_SINGLE_ROWS
    void sk_add_single_rows(
        const float** rows, const float* coef, Py_ssize_t first, Py_ssize_t n, double* out
    )

cdef enum:
    # Summing this many unwanted columns costs less than starting another span.
    GAP = 32
    # A span is lengthened to a multiple of this, where it can be, so that it is whole vectors.
    WHOLE = 8


cdef class MatrixGram(Gram):
    """Products with a contiguous, symmetric float32 matrix. `view` moves it without the GIL."""

    def __init__(self, matrix):
        self.matrix_array, self.data = matrix, <const float*> address(matrix, sizeof(float))
        self.rows = Rows.__new__(Rows)
        self.rows.layout.d = matrix.shape[1]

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

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const float* rows[SK_SINGLE_ROWS]
        cdef float factors[SK_SINGLE_ROWS]
        cdef double* sums = <double*> reserve(&self.sums, self.width * sizeof(double))
        cdef Py_ssize_t j, s, done, start = 0
        memset(sums, 0, self.width * sizeof(double))
        while start < count:
            for j in range(SK_SINGLE_ROWS):
                rows[j] = self.data + ids[min(start + j, count - 1)] * self.rows.layout.d
                factors[j] = coef[start + j] if start + j < count else 0
            done = 0
            for s in range(self.n_spans):
                sk_add_single_rows(
                    rows, factors, self.spans[s].first, self.spans[s].count, sums + done
                )
                done += self.spans[s].count
            start += SK_SINGLE_ROWS
        for j in range(self.rows.layout.n):
            out[j] += sums[self.places[j]]
        return 0
