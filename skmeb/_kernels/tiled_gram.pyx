"""The kernel matrices of the built-in formulas."""

import numpy as np

from libc.string cimport memset

from skmeb._runtime.memory cimport Scratch, doubles, release, reserve
from skmeb._data.rows cimport Entries, Layout, Rows, read, row_axpy, spare_size
from skmeb._data.scans cimport add_products
from skmeb._kernels.gram cimport Gram
from skmeb._kernels.panels cimport Panels
from skmeb._kernels.symmetric cimport add_symmetric
from skmeb._kernels.tiles cimport Tiler
from skmeb._runtime.threads cimport ThreadPool

from skmeb._data.scans import squared_distances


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
        self.spare_array = np.empty(pool.slots * spare_size(&rows.layout))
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
