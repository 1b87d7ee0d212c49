"""A fitted model's values on new rows: K(queries, support) @ coef, or queries @ weights.T."""

import numpy as np
from scipy import sparse

from libc.stdint cimport int32_t

from skmeb._runtime.memory cimport Scratch, doubles, positions, release
from skmeb._data.rows cimport Entries, Layout, Rows, read, row_dot, spare_size, stored
from skmeb._kernels.panels cimport SK_GROUP, Batch, spread_panel, sum_panel, sweep
from skmeb._kernels.tiles cimport Tiler
from skmeb._runtime.threads cimport Task, ThreadPool


cdef extern from "abreast.h" nogil:
    enum: SK_ABREAST
    void sk_mix_lines(
        const double* values, const int32_t* columns, Py_ssize_t count, const double* lines,
        Py_ssize_t width, double* out,
    )

# Cycles in a part of a linear model's products: enough to hide the handover.
cdef double PART_WORK = 2e5
# A product costs about this many times less where the weights lie feature by feature.
cdef double BY_FEATURE_GAIN = 4


cdef class Expansion:
    """`coef` has a column for each output. Any number of threads may call it at once.

    With `keep`, the support is packed here and not at each call, at the price of a copy.
    A row's result is the same to the last bit either way, and in any batch of queries.
    """

    cdef object kernel, ids, values, starts, columns
    cdef Rows support
    cdef Py_ssize_t outputs
    cdef list tilers  # one for each batch of the support, if they are kept

    def __init__(self, kernel, Rows support, coef, bint keep=False):
        self.kernel, self.support, self.outputs = kernel, support, coef.shape[1]
        if coef.shape[0] != len(support):
            raise ValueError(
                f"The model has {len(support)} support vectors, and {coef.shape[0]} coefficients."
            )
        self.ids = support.locate(np.arange(len(support)))
        if self.outputs == 1:
            self.values = np.zeros(len(support) + SK_GROUP)
            self.values[: len(support)] = (coef.toarray() if sparse.issparse(coef) else coef)[:, 0]
        else:
            coef = sparse.csr_matrix(coef, dtype=np.float64)
            self.starts, self.columns = coef.indptr.astype(np.intp), coef.indices.astype(np.intp)
            self.values = coef.data
        if keep:
            self.pack()

    cdef pack(self):
        cdef Tiler tiler
        cdef Py_ssize_t start = 0
        tilers = []
        while start < self.support.layout.n:
            tiler = Tiler(self.kernel, self.support, None, False)
            if tiler.batch.line_of:  # Each batch would hold a table as long as a row.
                return
            self.prepare(tiler, positions(self.ids), start)
            tilers.append(tiler)
            start += tiler.batch.count
        self.tilers = tilers

    cdef int prepare(self, Tiler tiler, const Py_ssize_t* ids, Py_ssize_t start) except -1 nogil:
        cdef const Layout* rows = &self.support.layout
        return tiler.prepare(rows, ids + start, min(tiler.batch_size(rows), rows.n - start))

    def __call__(self, Rows queries, ThreadPool pool):
        if queries.layout.d != self.support.layout.d:
            raise ValueError(
                f"X has {queries.layout.d} features, and the support {self.support.layout.d}."
            )
        cdef Py_ssize_t n = queries.layout.n, start = 0, k = 0
        cdef bint kept = bool(self.tilers), single_output = self.outputs == 1
        cdef Tiler tiler = self.tilers[0] if kept else Tiler(self.kernel, self.support, pool, False)
        cdef Py_ssize_t lanes = tiler.batch.lanes
        result = np.zeros(((n + lanes - 1) // lanes, self.outputs, lanes))
        cdef double* out = doubles(result)
        cdef const double* values = doubles(self.values)
        cdef const Py_ssize_t* ids = positions(self.ids)
        cdef const Py_ssize_t* starts = positions(self.starts)
        cdef const Py_ssize_t* columns = positions(self.columns)
        cdef Scratch workspace = Scratch(NULL, 0)
        cdef Batch batch
        try:
            while start < self.support.layout.n:
                if kept:
                    tiler, k = self.tilers[k], k + 1
                with nogil:
                    if not kept:
                        self.prepare(tiler, ids, start)
                    batch = tiler.batch
                    batch.out, batch.out_stride, batch.out_scale = out, self.outputs, 1
                    if single_output:
                        batch.sources.coef = values + start
                        sweep(&batch, &queries.layout, NULL, sum_panel, &workspace, pool)
                    else:
                        batch.coef_starts, batch.coef_outputs = starts + start, columns
                        batch.coef_values = values
                        sweep(&batch, &queries.layout, NULL, spread_panel, &workspace, pool)
                start += batch.count
        finally:
            release(&workspace)
        return result.transpose(0, 2, 1).reshape(-1, self.outputs)[:n]


cdef struct Products:
    const Layout* rows
    const double* weights
    Py_ssize_t outputs, step
    double* out
    double* spare


cdef void product_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Products* task = <Products*> job
    cdef const Layout* rows = task.rows
    cdef double* spare = task.spare + worker * spare_size(rows)
    cdef Py_ssize_t i, k
    for k in range(task.outputs):
        for i in range(part * task.step, min(rows.n, (part + 1) * task.step)):
            task.out[i * task.outputs + k] = row_dot(
                rows, stored(rows, i), task.weights + k * rows.d, spare
            )


cdef void by_feature_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    """For weights that lie feature by feature: each entry of a row meets all outputs at once."""
    cdef Products* task = <Products*> job
    cdef const Layout* rows = task.rows
    cdef double* spare = task.spare + worker * spare_size(rows)
    cdef Py_ssize_t i, width = task.outputs
    cdef Entries x
    for i in range(part * task.step, min(rows.n, (part + 1) * task.step)):
        x = read(rows, stored(rows, i), spare)
        sk_mix_lines(x.values, x.columns, x.count, task.weights, width, task.out + i * width)


def weights_order(Py_ssize_t outputs, bint sparse_rows):
    """The order in memory of the weights that `linear_products` is fastest with."""
    return "F" if sparse_rows and outputs >= SK_ABREAST else "C"


def linear_products(Rows rows, weights, ThreadPool pool):
    """rows @ weights.T. Unlike BLAS, it rounds a row alike in any batch."""
    weights = np.asarray(weights, dtype=np.float64)
    if weights.ndim != 2 or weights.shape[1] != rows.layout.d:
        raise ValueError(f"coef_ has shape {weights.shape}, but X has {rows.layout.d} features.")
    cdef Py_ssize_t n = rows.layout.n, outputs = len(weights)
    cdef bint by_feature = outputs >= SK_ABREAST and weights.flags.f_contiguous
    cdef Task part = by_feature_part if by_feature else product_part
    cdef double work = rows.cost * outputs / (BY_FEATURE_GAIN if by_feature else 1) + 1
    weights = np.ascontiguousarray(weights.T if by_feature else weights)
    result, spare = np.empty((n, outputs)), np.empty(pool.slots * spare_size(&rows.layout))
    cdef Products task = Products(
        &rows.layout, doubles(weights), outputs, <Py_ssize_t> (PART_WORK / work) + 1,
        doubles(result), doubles(spare),
    )
    with nogil:
        pool.run(part, &task, (n + task.step - 1) // task.step, n * work)
    return result
