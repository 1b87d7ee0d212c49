"""Kernel values that were computed once, served to one small problem after another."""

from libc.string cimport memset

from skmeb._data.rows cimport Rows
from skmeb._runtime.memory cimport address, release, reserve


cdef extern from "single_steps.h" nogil:
    enum:
        SK_SINGLE_ROWS
    int SK_VECTOR_BYTES
    void sk_add_single_rows(
        const float** rows, const float* coef, float rate, Py_ssize_t first, Py_ssize_t n,
        double* out,
    )

cdef enum:
    # Summing this many unwanted columns costs less than starting another span.
    GAP = 32

# A span is lengthened to a multiple of this, where it can be, so that it is whole vectors.
cdef Py_ssize_t WHOLE = max(SK_VECTOR_BYTES // 4, 1)


cdef class MatrixGram(Gram):
    """Products with a `StoredMatrix`. `view` moves it without the GIL."""

    def __init__(self, matrix):
        self.matrix_array, self.rate = matrix
        self.data = <const float*> address(self.matrix_array, sizeof(float))
        self.rows = Rows.__new__(Rows)
        self.rows.layout.d = len(self.matrix_array)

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
            stop = ((at[i] - span.first) | (WHOLE - 1)) + 1
            span.count = max(span.count, min(stop, self.rows.layout.d - span.first))
            self.places[i] = self.width + at[i] - span.first
        self.width += span.count if span else 0
        return 0

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        return self.add_several(ids, coef, count, 1, out)

    cdef int add_several(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, Py_ssize_t sets,
        double* out,
    ) except -1 nogil:
        """As `add`, for `coef` of shape (count, sets) and `out` of (sets, n), in one pass."""
        cdef const float* rows[SK_SINGLE_ROWS]
        cdef float factors[SK_SINGLE_ROWS]
        cdef Py_ssize_t j, k, start = 0, n = self.rows.layout.n
        cdef size_t size = sets * self.width * sizeof(double)
        cdef double* sums = <double*> memset(reserve(&self.sums, size), 0, size)
        cdef bint used
        while start < count:
            for j in range(SK_SINGLE_ROWS):
                rows[j] = self.data + ids[min(start + j, count - 1)] * self.rows.layout.d
            for k in range(sets):
                used = False
                for j in range(SK_SINGLE_ROWS):
                    factors[j] = coef[(start + j) * sets + k] if start + j < count else 0
                    used |= factors[j] != 0
                if used:
                    add_spans(self, rows, factors, sums + k * self.width)
            start += SK_SINGLE_ROWS
        for k in range(sets):
            for j in range(n):
                out[k * n + j] += sums[k * self.width + self.places[j]]
        return 0


cdef inline void add_spans(
    MatrixGram self, const float** rows, const float* factors, double* sums
) noexcept nogil:
    cdef Py_ssize_t s
    for s in range(self.n_spans):
        sk_add_single_rows(
            rows, factors, self.rate, self.spans[s].first, self.spans[s].count, sums
        )
        sums += self.spans[s].count
