"""The kernel matrix of two classes, served from three stored tiles without joining them.

A class's own tile is shared by all its pairs. Only the tile across belongs to one pair.
"""

from libc.string cimport memcpy, memset

from skmeb._data.rows cimport Rows, stored
from skmeb._runtime.memory cimport release, reserve


cdef extern from "stored_rows.h" nogil:
    enum:
        SK_ROWS_AT_ONCE
    void sk_add_rows(const double** rows, const double* coef, Py_ssize_t n, double* out)


cdef inline void pick(
    const double* line, const Py_ssize_t* ids, Py_ssize_t count, Py_ssize_t first, double* out
) noexcept nogil:
    """out = line[ids - first], for ascending ids."""
    cdef Py_ssize_t j
    if count and ids[count - 1] - ids[0] == count - 1:
        memcpy(out, line + ids[0] - first, count * sizeof(double))
        return
    for j in range(count):
        out[j] = line[ids[j] - first]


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
        """The ids ascend, as `SmallDual` orders them."""
        cdef const double* line
        cdef Py_ssize_t i, j, split = 0, n_first = self.n_first
        while split < count and ids[split] < n_first:
            split += 1
        cdef Py_ssize_t rest = count - split
        for i in range(split):
            line = self.first.values + ids[i] * self.first.stride
            pick(line, ids, split, 0, out + i * stride)
            line = self.cross.values + ids[i] * self.cross.stride
            pick(line, ids + split, rest, n_first, out + i * stride + split)
        for i in range(split, count):
            for j in range(split):
                out[i * stride + j] = out[j * stride + i]
            line = self.second.values + (ids[i] - n_first) * self.second.stride
            pick(line, ids + split, rest, n_first, out + i * stride + split)
        return 0

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const double* left[SK_ROWS_AT_ONCE]
        cdef const double* right[SK_ROWS_AT_ONCE]
        cdef const double* halves[2]
        cdef double factors[SK_ROWS_AT_ONCE]
        cdef Py_ssize_t j, start = 0
        while start < count:
            for j in range(SK_ROWS_AT_ONCE):
                factors[j] = 0
                if start + j < count:
                    factors[j] = coef[start + j]
                    self.find_row(ids[start + j], halves)
                left[j], right[j] = halves[0], halves[1]
            sk_add_rows(left, factors, self.n_first, out)
            sk_add_rows(right, factors, self.n_second, out + self.n_first)
            start += SK_ROWS_AT_ONCE
        return 0


cdef class LazyPairGram(PairGram):
    """For large classes, few of whose rows ever move. A row across is computed when one does."""

    cdef int view_lazily(
        self, Tile first, Gram first_gram, Tile second, Gram second_gram
    ) except -1:
        """Each class's own tile, and the kernel on its rows of one matrix."""
        self.first, self.second = first, second
        self.first_gram, self.second_gram = first_gram, second_gram
        self.n_first, self.n_second = len(first_gram.rows), len(second_gram.rows)
        cdef Py_ssize_t n = self.n_first + self.n_second, values = 2 * self.n_first * self.n_second
        self.rows.layout.n = n
        self.unused = <double*> reserve(&self.memory, (values + 2 * n) * sizeof(double))
        self.across = <const double**> (self.unused + values)
        self.wanted = <Py_ssize_t*> (self.unused + values + n)
        memset(self.across, 0, n * sizeof(double*))
        return 0

    cdef int fill(
        self, const Py_ssize_t* ids, Py_ssize_t count, Py_ssize_t start, Gram own, Gram other
    ) except -1 nogil:
        """Compute the missing rows of the class whose positions begin at `start`."""
        cdef Py_ssize_t j, missing = 0, width = other.rows.layout.n
        cdef double* out = self.unused
        for j in range(count):
            if 0 <= ids[j] - start < own.rows.layout.n and not self.across[ids[j]]:
                self.across[ids[j]] = out + missing * width
                self.wanted[missing] = stored(&own.rows.layout, ids[j] - start)
                missing += 1
        self.unused += missing * width
        return other.store(self.wanted, missing, out) if missing else 0

    cdef void find_row(self, Py_ssize_t i, const double** halves) noexcept nogil:
        if i < self.n_first:
            halves[0], halves[1] = self.first.values + i * self.first.stride, self.across[i]
        else:
            halves[0] = self.across[i]
            halves[1] = self.second.values + (i - self.n_first) * self.second.stride

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        """From the rows: most variables of a block do not move, and so need no whole row."""
        cdef Py_ssize_t j
        for j in range(count):
            if ids[j] < self.n_first:
                self.wanted[j] = stored(&self.first_gram.rows.layout, ids[j])
            else:
                self.wanted[j] = stored(&self.second_gram.rows.layout, ids[j] - self.n_first)
        return self.first_gram.block(self.wanted, count, out, stride)

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        self.fill(ids, count, 0, self.first_gram, self.second_gram)
        self.fill(ids, count, self.n_first, self.second_gram, self.first_gram)
        return PairGram.add(self, ids, coef, count, out)
