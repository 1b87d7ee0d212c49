"""The kernel matrices that the caller supplies, whole or as a function."""

import numpy as np

from libc.string cimport memcpy

from skmeb._runtime.memory cimport doubles, positions
from skmeb._data.rows cimport Layout, Rows, entry, stored
from skmeb._kernels.gram cimport Gram
from skmeb._runtime.threads cimport ThreadPool


cdef struct StoredProduct:
    const Layout* matrix
    const Py_ssize_t* ids
    const double* coef
    Py_ssize_t count
    double* out

cdef enum:
    STORED_PART = 1024  # targets; their sums stay in the first-level cache


cdef inline double stored_value(const Layout* matrix, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    if matrix.code == b"d":
        return (<const double*> (matrix.data + i * matrix.row_stride + j * matrix.column_stride))[0]
    return entry(matrix, i, j)


cdef void pick(
    const Layout* matrix, Py_ssize_t row, const Py_ssize_t* columns, Py_ssize_t count, double* out
) noexcept nogil:
    """Some values of a stored row: the first so many, if `columns` is NULL."""
    cdef const double* line = <const double*> (matrix.data + row * matrix.row_stride)
    cdef Py_ssize_t k
    if columns and matrix.direct and matrix.code == b"d":
        for k in range(count):
            out[k] = line[columns[k]]
    else:
        for k in range(count):
            out[k] = stored_value(matrix, row, columns[k] if columns else k)


cdef void stored_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef StoredProduct* product = <StoredProduct*> job
    cdef Layout matrix = product.matrix[0]
    cdef Py_ssize_t i, j, column, done = 0, first = part * STORED_PART
    cdef Py_ssize_t stop = min(matrix.n, first + STORED_PART)
    cdef const double* lines[4]
    cdef const double* coef
    # Four rows at a time share the look-up of a column, and overlap their waits for memory.
    while matrix.direct and matrix.code == b"d" and done + 4 <= product.count:
        for j in range(4):
            lines[j] = <const double*> (matrix.data + product.ids[done + j] * matrix.row_stride)
        coef, done = product.coef + done, done + 4
        for i in range(first, stop):
            column = stored(&matrix, i)
            product.out[i] = (
                product.out[i] + coef[0] * lines[0][column] + coef[1] * lines[1][column]
                + coef[2] * lines[2][column] + coef[3] * lines[3][column]
            )
    for j in range(done, product.count):
        for i in range(first, stop):
            column = stored(&matrix, i)
            product.out[i] += product.coef[j] * stored_value(&matrix, product.ids[j], column)


cdef class StoredGram(Gram):
    """A precomputed kernel: `rows` views a dense, square matrix."""

    def __init__(self, Rows rows, ThreadPool pool, double cache_bytes):
        self.rows, self.pool, self.cache_bytes = rows, pool, cache_bytes
        self.row_cost, self.value_cost = 2, 3

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            pick(&self.rows.layout, ids[i], ids, count, out + i * stride)
        return 0

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        cdef const Layout* matrix = &self.rows.layout
        cdef Py_ssize_t j
        for j in range(count):
            pick(matrix, ids[j], matrix.index, matrix.n, out + j * matrix.n)
        return 0

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef StoredProduct product = StoredProduct(&self.rows.layout, ids, coef, count, out)
        cdef Py_ssize_t n = self.rows.layout.n
        return self.pool.run(
            stored_part, &product, (n + STORED_PART - 1) // STORED_PART, self.value_cost * n * count
        )


cdef as_array(const Py_ssize_t* ids, Py_ssize_t count):
    result = np.empty(count, dtype=np.intp)
    cdef Py_ssize_t* out = positions(result)
    for j in range(count):
        out[j] = ids[j]
    return result


cdef class CalledGram(Gram):
    """A kernel given by a Python function; see `supplied.CalledKernel`."""

    cdef object kernel

    def __init__(self, kernel, Rows rows, ThreadPool pool, double cache_bytes):
        self.kernel, self.rows, self.pool, self.cache_bytes = kernel, rows, pool, cache_bytes
        self.row_cost, self.value_cost = rows.cost, 30

    cdef Gram over(self, Rows rows):
        cdef CalledGram other = Gram.over(self, rows)
        other.kernel = self.kernel
        return other

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        with gil:
            chosen = self.rows.of_stored(as_array(ids, count))
            return self.write(chosen, chosen, out, stride)

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        with gil:
            sources = self.rows.of_stored(as_array(ids, count))
            return self.write(sources, self.rows, out, len(self.rows))

    cdef int write(self, Rows left, Rows right, double* out, Py_ssize_t stride) except -1:
        cdef Py_ssize_t i, width = len(right)
        if len(left):
            result = self.kernel.evaluate(left.gather(), right.gather())
            for i in range(len(left)):
                memcpy(out + i * stride, doubles(result) + i * width, width * sizeof(double))
        return 0

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef double* values
        cdef Py_ssize_t i
        with gil:
            column = np.empty((count, 1))
            values = doubles(column)
            for i in range(count):
                values[i] = coef[i]
            sources = self.rows.of_stored(as_array(ids, count))
            result = self.kernel.expand(self.rows, sources, column, self.pool)
            values = doubles(result)
            for i in range(self.rows.layout.n):
                out[i] += values[i]
        return 0
