"""The kernel matrix of two classes, served from three stored tiles without joining them.

A class's own tile is shared by all its pairs. Only the tile across belongs to one pair.
"""

from libc.string cimport memcpy, memset

from skmeb._data.rows cimport Rows
from skmeb._runtime.memory cimport release, reserve


cdef extern from "stored_rows.h" nogil:
    enum:
        SK_ROWS_AT_ONCE
    void sk_add_rows(
        const char** rows, const double* coef, bint single, Py_ssize_t first, Py_ssize_t n,
        double* out,
    )


cdef class PairGram(Gram):
    """Its ids are positions: the first class's rows, then the second's."""

    def __init__(self):
        self.rows = Rows.__new__(Rows)
        self.row_cost, self.value_cost, self.definite = 1, 0.2, True

    def __dealloc__(self):
        release(&self.memory)

    cdef int view(
        self, Tile first, Py_ssize_t n_first, Tile second, Py_ssize_t n_second, Tile cross
    ) except -1 nogil:
        """`cross` has a row for each row of the first class. The caller keeps the tiles."""
        self.first, self.second, self.cross = first, second, cross
        self.n_first, self.n_second, self.rows.layout.n = n_first, n_second, n_first + n_second
        self.mirrored = <double*> reserve(&self.memory, n_second * (n_first * sizeof(double) + 1))
        self.is_mirrored = <char*> (self.mirrored + n_first * n_second)
        memset(self.is_mirrored, 0, n_second)
        return 0

    cdef void find_row(self, Py_ssize_t i, const double** halves) noexcept nogil:
        """Point to row i's values against each class."""
        cdef Py_ssize_t j, n_first = self.n_first
        cdef Tile cross = self.cross
        if i < n_first:
            halves[0] = self.first.values + i * self.first.stride
            halves[1] = cross.values + i * cross.stride
            return
        i -= n_first
        cdef double* row = self.mirrored + i * n_first
        if not self.is_mirrored[i]:
            self.is_mirrored[i] = True
            for j in range(n_first):
                row[j] = cross.values[j * cross.stride + i]
        halves[0], halves[1] = row, self.second.values + i * self.second.stride

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef const double* halves[2]
        cdef Py_ssize_t i, j, side, n_first = self.n_first
        cdef bint whole = count == self.rows.layout.n
        for i in range(count):
            whole &= ids[i] == i
        for i in range(count):
            self.find_row(ids[i], halves)
            if whole:
                memcpy(out, halves[0], n_first * sizeof(double))
                memcpy(out + n_first, halves[1], self.n_second * sizeof(double))
            else:
                for j in range(count):
                    side = ids[j] >= n_first
                    out[j] = halves[side][ids[j] - side * n_first]
            out += stride
        return 0

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const char* left[SK_ROWS_AT_ONCE]
        cdef const char* right[SK_ROWS_AT_ONCE]
        cdef const double* halves[2]
        cdef double factors[SK_ROWS_AT_ONCE]
        cdef Py_ssize_t j, start = 0
        while start < count:
            for j in range(SK_ROWS_AT_ONCE):
                factors[j] = 0
                if start + j < count:
                    factors[j] = coef[start + j]
                    self.find_row(ids[start + j], halves)
                left[j], right[j] = <const char*> halves[0], <const char*> halves[1]
            sk_add_rows(left, factors, False, 0, self.n_first, out)
            sk_add_rows(right, factors, False, 0, self.n_second, out + self.n_first)
            start += SK_ROWS_AT_ONCE
        return 0
