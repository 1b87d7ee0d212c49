"""The kernel matrix of a view of rows, served as blocks and products and never held whole.

`ids` are always stored rows of the underlying matrix, so a product's sources need not be among
the rows of the view.
"""

import numpy as np

from libc.string cimport memcpy, memset

from skmeb._runtime.memory cimport doubles, positions, release, reserve
from skmeb._data.rows cimport Entries, Layout, entry, read, row_axpy, spare_size, stored
from skmeb._data.scans cimport add_products
from skmeb._kernels.symmetric cimport add_symmetric
from skmeb._kernels.tiles cimport Panels, Tiler
from skmeb._runtime.vector cimport sk_sum

from skmeb._data.scans import squared_distances


cdef void double_centre(double* Q, Py_ssize_t m, Py_ssize_t stride, double* spare) noexcept nogil:
    """Take out the row and column means, which makes a conditionally definite matrix definite.

    Along a move that keeps sum(u), the curvature is as before, and the slopes differ from the
    true ones by a constant. `spare` holds m values.
    """
    cdef Py_ssize_t i, j
    for i in range(m):
        spare[i] = sk_sum(Q + i * stride, m) / m
    cdef double half = sk_sum(spare, m) / (2 * m)
    for i in range(m):
        spare[i] -= half
    for i in range(m):
        for j in range(m):
            Q[i * stride + j] -= spare[i] + spare[j]


cdef class Gram:
    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        """Store K[ids, ids]."""
        with gil:
            raise NotImplementedError

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        """out += K[rows, ids] @ coef."""
        with gil:
            raise NotImplementedError

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        """Store K[ids, rows]."""
        with gil:
            raise NotImplementedError

    cdef Gram over(self, Rows rows):
        cdef Gram other = type(self).__new__(type(self))
        other.rows, other.pool, other.cache_bytes = rows, self.pool, self.cache_bytes
        other.noise, other.row_cost, other.value_cost = self.noise, self.row_cost, self.value_cost
        other.definite = self.definite
        return other

    def take(self, at):
        """The kernel matrix of the rows at these positions."""
        return self.over(self.rows.take(at))

    def precise(self):
        """The same matrix in float64."""
        return self

    def errors(self, norms):
        """For each row, a bound on the error of its kernel values that `noise` stands for.

        `norms` are the rows' squared norms, if they are known.
        """
        return 0.0

    def matrix(self, at):
        """K[at, at], for a few positions."""
        ids_array = self.rows.locate(at)
        result = np.empty((len(at), len(at)))
        self.block(positions(ids_array), len(at), doubles(result), len(at))
        return result


cdef class TiledGram(Gram):
    """A kernel given by a formula. With `noise`, it is evaluated in float32."""

    cdef object kernel
    cdef Tiler tiler
    cdef Scratch memory
    cdef Panels panels
    cdef Py_ssize_t uses

    def __init__(self, kernel, Rows rows, ThreadPool pool, double cache_bytes, double noise=0):
        self.kernel, self.rows, self.pool = kernel, rows, pool
        self.cache_bytes, self.noise, self.definite = cache_bytes, noise, kernel.definite
        self.tiler = Tiler(kernel, rows, pool, noise > 0)
        self.row_cost, self.value_cost = 2, self.tiler.cost

    def __dealloc__(self):
        release(&self.memory)

    cdef Gram over(self, Rows rows):
        cdef TiledGram other = Gram.over(self, rows)
        other.kernel, other.tiler = self.kernel, self.tiler
        return other

    def precise(self):
        if not self.noise:
            return self
        return TiledGram(self.kernel, self.rows, self.pool, self.cache_bytes)

    def errors(self, norms):
        if norms is None:
            norms = squared_distances(self.rows, None, self.pool)
        return self.noise * (1 + self.kernel.exponent(norms))

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Layout targets = self.rows.layout
        targets.index, targets.n = ids, count
        return self.tiler.store_square(&targets, out, stride)

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const Layout* rows = &self.rows.layout
        if not add_symmetric(self.tiler, rows, ids, coef, count, out, self.cache_bytes / 4):
            self.tiler.add(rows, self.kept_panels(), ids, coef, count, out)
        return 0

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        cdef const Layout* rows = &self.rows.layout
        return self.tiler.store(rows, self.kept_panels(), ids, count, out, rows.n)

    cdef Panels* kept_panels(self) except? NULL nogil:
        """Room to keep the rows packed. A view that is used once is packed on the fly."""
        cdef size_t size = self.tiler.panel_memory(&self.rows.layout)
        self.uses += 1
        # Nested views about halve, so together they stay within half of the cache.
        if self.uses == 1 or not 0 < size <= self.cache_bytes / 4:
            return NULL
        self.panels.data = <char*> reserve(&self.memory, size)
        return &self.panels


cdef class LinearGram(TiledGram):
    """The linear kernel, whose products go through one vector of weights."""

    cdef object weights_array, spare_array
    cdef double* weights  # all zero between products
    cdef double* spare

    def __init__(self, kernel, Rows rows, ThreadPool pool, double cache_bytes):
        super().__init__(kernel, rows, pool, cache_bytes)
        self.row_cost, self.value_cost = rows.cost, 0
        self.weights_array = np.zeros(rows.layout.d)
        self.spare_array = np.empty(pool.size * spare_size(&rows.layout))
        self.weights, self.spare = doubles(self.weights_array), doubles(self.spare_array)

    cdef Gram over(self, Rows rows):
        cdef LinearGram other = TiledGram.over(self, rows)
        other.weights_array, other.weights = self.weights_array, self.weights
        other.spare_array, other.spare = self.spare_array, self.spare
        return other

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const Layout* rows = &self.rows.layout
        cdef Entries x
        cdef Py_ssize_t j, k
        if count == 0:
            return 0
        for j in range(count):
            row_axpy(rows, ids[j], coef[j], self.weights, self.spare)
            if j % 1024 == 1023:
                self.pool.poll()
        add_products(self.rows, self.pool, self.weights, out, self.spare)
        if count * rows.longest * 8 >= rows.d:
            memset(self.weights, 0, rows.d * sizeof(double))
            return 0
        for j in range(count):
            x = read(rows, ids[j], self.spare)
            for k in range(x.count):
                self.weights[x.columns[k]] = 0
        return 0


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


cdef void stored_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef StoredProduct* product = <StoredProduct*> job
    cdef Layout matrix = product.matrix[0]
    cdef Py_ssize_t i, j, row
    cdef double coef
    for j in range(product.count):
        row, coef = product.ids[j], product.coef[j]
        for i in range(part * STORED_PART, min(matrix.n, (part + 1) * STORED_PART)):
            product.out[i] += coef * stored_value(&matrix, row, stored(&matrix, i))


cdef class StoredGram(Gram):
    """A precomputed kernel: `rows` views a dense, square matrix."""

    def __init__(self, Rows rows, ThreadPool pool, double cache_bytes):
        self.rows, self.pool, self.cache_bytes = rows, pool, cache_bytes
        self.row_cost, self.value_cost = 2, 3

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        for i in range(count):
            for j in range(count):
                out[i * stride + j] = stored_value(&self.rows.layout, ids[i], ids[j])
        return 0

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        cdef const Layout* matrix = &self.rows.layout
        cdef Py_ssize_t i, j
        for j in range(count):
            for i in range(matrix.n):
                out[j * matrix.n + i] = stored_value(matrix, ids[j], stored(matrix, i))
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
