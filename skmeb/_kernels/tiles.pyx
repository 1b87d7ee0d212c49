"""Kernel products, tile by tile: scale the sources for the kernel, and take them in batches."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from skmeb._runtime.memory cimport address, release, reserve
from skmeb._data.rows cimport Entries, Rows, prefetch, read, spare_size
from skmeb._kernels.panels cimport (
    AHEAD,
    RUN,
    SK_ABSOLUTE,
    SK_EXPANDED,
    SK_POWER,
    SK_SQUARED,
    SK_TANH,
    norm_of,
    put,
    scatter,
    sk_panel_lanes,
    sk_sources,
    store_panel,
    sum_panel,
    sweep,
    whole_groups,
)

from skmeb._kernels.compact import filled_columns

cdef double LOG2_E = 1.4426950408889634
# A batch of sources should stay in the second-level cache while the panels pass by.
cdef Py_ssize_t BATCH_BYTES = 1 << 19
# A square is mirrored if a value costs this many cycles, and this many rows keep it in cache.
cdef double MIRROR_COST = 2
cdef Py_ssize_t MIRROR_ROWS = 400
# |x|^2 + |s|^2 - 2 x.s loses digits in proportion to the scaled norms: use differences above this.
cdef double EXPANSION_LIMIT = 16
# Sparse rows wider than this get a panel line only for the columns that the sources use.
NARROW = 512

FORMS = {"power": SK_POWER, "tanh": SK_TANH, "squared": SK_EXPANDED, "absolute": SK_ABSOLUTE}


cdef inline bint is_product(int form) noexcept nogil:
    return form == SK_POWER or form == SK_TANH


cdef class Tiler:
    """Evaluates one kernel in one precision. It holds scratch space, so it serves one fit."""

    def __init__(self, kernel, Rows rows, ThreadPool pool, bint single):
        self.form = FORMS[kernel.form]
        self.gamma, self.degree, self.coef0 = kernel.gamma, kernel.degree, kernel.coef0
        cdef bint sparse = rows.layout.starts != NULL, wide = sparse and rows.layout.d > NARROW
        self.compress = wide or kernel.density is not None or (sparse and is_product(self.form))
        self.pool, self.single, self.density = pool, single, kernel.density or 1
        cdef Batch* batch = &self.batch
        batch.sources.form = self.form
        filled = [] if kernel.density is None or kernel.large else filled_columns(rows)[0]
        if shared := kernel.large or filled:
            self.shared_array = np.array(shared, dtype=np.int32)
            self.place_array = np.zeros(rows.layout.d, dtype=np.int32)
            self.place_array[self.shared_array] = np.arange(1, len(shared) + 1)
            self.shared = <int32_t*> address(self.shared_array, 4)
            self.place_of = <int32_t*> address(self.place_array, 4)
            batch.sources.shared, self.compress = len(shared), True
        if kernel.large:
            batch.place_of, batch.sources.by_differences = self.place_of, True
        batch.single, batch.lanes = single, sk_panel_lanes(single)
        batch.sources.degree, batch.sources.coef0 = self.degree, self.coef0
        batch.scale = 1
        if self.form == SK_EXPANDED:
            batch.scale = sqrt(self.gamma * LOG2_E)
        elif self.form == SK_ABSOLUTE:
            batch.scale = self.gamma * LOG2_E
        cdef double entries = rows.layout.d
        if self.compress:
            entries = rows.cost - 20 if sparse else 3 * self.density * entries
            entries = max(entries - 2 * len(filled), 0) + len(kernel.large)
        if wide:
            self.line_array = np.zeros(rows.layout.d, dtype=np.int32)
            batch.line_of = <int32_t*> address(self.line_array, 4)
        # Cycles for one kernel value. It steers the algorithm, so it ignores the CPU at hand.
        batch.cost = self.cost = (16 + entries) / (24 if single else 10)

    def __dealloc__(self):
        release(&self.values)
        release(&self.lines)
        release(&self.starts)
        release(&self.norms)
        release(&self.coef)
        release(&self.used)
        release(&self.spare)
        release(&self.workspace)

    cdef Py_ssize_t batch_size(self, const Layout* sources) noexcept nogil:
        cdef Py_ssize_t runs = BATCH_BYTES // ((4 if self.single else 8) * RUN)
        cdef Py_ssize_t width = sources.longest if self.compress else sources.d
        width = <Py_ssize_t> (width * min(2 * self.density, 1)) + self.batch.sources.shared
        return RUN * max(3, min(runs // (width + 1), 3 if self.batch.line_of else 32))

    cdef size_t panel_memory(self, const Layout* rows) noexcept nogil:
        """The bytes that keep these rows packed, or 0 if their panels depend on the sources."""
        if self.batch.line_of:
            return 0
        return (rows.n + self.batch.lanes) * (rows.d + 1) * (4 if self.single else 8)

    cdef int prepare(
        self, const Layout* rows, const Py_ssize_t* ids, Py_ssize_t count
    ) except -1 nogil:
        """Make these stored rows the sources, padded with zero rows to whole groups."""
        cdef Batch* batch = &self.batch
        cdef Py_ssize_t padded = whole_groups(count), size = 4 if self.single else 8
        cdef Py_ssize_t d = rows.d, j, k, entries = padded * d
        if rows.starts and self.compress:
            entries = count * rows.n_shifted + 1
            for j in range(count):
                entries += rows.starts[ids[j] + 1] - rows.starts[ids[j]]
        entries += padded * batch.sources.shared
        cdef char* values = <char*> reserve(&self.values, entries * size)
        cdef void* norms = reserve(&self.norms, padded * size)
        cdef double* spare = <double*> reserve(&self.spare, spare_size(rows) * 8)
        batch.sources.values, batch.sources.norms = values, norms
        if self.compress:
            batch.sources.lines = <int32_t*> reserve(&self.lines, entries * 4)
            batch.sources.starts = <Py_ssize_t*> memset(
                reserve(&self.starts, (padded + 1) * sizeof(Py_ssize_t)), 0, sizeof(Py_ssize_t)
            )
        cdef double norm, largest = 0
        cdef double scale = self.gamma if is_product(self.form) else batch.scale
        if self.form == SK_EXPANDED:
            scale *= 2
        cdef Entries x
        for j in range(padded):
            if j + AHEAD < count:
                prefetch(rows, ids[j + AHEAD])
            x = read(rows, ids[j], spare) if j < count else Entries(0, spare, NULL)
            norm = norm_of(batch, x, batch.scale)
            largest = max(largest, norm)
            put(norms, self.single, j, norm)
            if self.compress:
                self.list_entries(x, scale, j)
                continue
            if x.count < d:
                memset(values + j * d * size, 0, d * size)
            if self.single:
                scatter(x, scale, NULL, <float*> values + j * d, 1)
            else:
                scatter(x, scale, NULL, <double*> values + j * d, 1)
        batch.count, batch.sources.form, batch.sources.width = count, self.form, d
        if self.form == SK_EXPANDED and not self.compress and largest > EXPANSION_LIMIT:
            batch.sources.form = SK_SQUARED
            if self.single:
                for k in range(count * d):
                    (<float*> values)[k] *= 0.5
            else:
                for k in range(count * d):
                    (<double*> values)[k] *= 0.5
        if batch.line_of:
            self.assign_lines(d, batch.sources.starts[padded])
        return 0

    cdef void list_entries(self, Entries x, double scale, Py_ssize_t j) noexcept nogil:
        """Make x source j: its entries in the shared columns, then its other non-zeros."""
        cdef const sk_sources* sources = &self.batch.sources
        cdef void* values = <void*> sources.values
        cdef int32_t* lines = <int32_t*> sources.lines
        cdef Py_ssize_t k, column, place, at, first = sources.starts[j], end = first + sources.shared
        cdef bint single = self.single, by_differences = sources.by_differences
        cdef double factor
        for k in range(sources.shared):
            put(values, single, first + k, 0)
            lines[first + k] = self.shared[k]
        for k in range(x.count):
            column = x.columns[k] if x.columns else k
            place = self.place_of[column] if self.place_of else 0
            at = first + place - 1 if place else end
            factor = self.batch.scale if by_differences and place else scale
            put(values, single, at, x.values[k] * factor)
            lines[at] = column
            end += (x.values[k] != 0) & (place == 0)
        (<Py_ssize_t*> sources.starts)[j + 1] = end

    cdef int assign_lines(self, Py_ssize_t d, Py_ssize_t entries) except -1 nogil:
        """Give a panel line to each column that the sources use, and take back the old ones."""
        cdef int32_t* line_of = <int32_t*> self.batch.line_of
        cdef int32_t* lines = <int32_t*> self.batch.sources.lines
        cdef int32_t* used = <int32_t*> reserve(&self.used, d * 4)
        cdef Py_ssize_t k
        for k in range(self.n_used):
            line_of[used[k]] = 0
        self.n_used = 0
        for k in range(entries):
            if not line_of[lines[k]]:
                used[self.n_used] = lines[k]
                self.n_used += 1
                line_of[lines[k]] = self.n_used
            lines[k] = line_of[lines[k]] - 1
        self.batch.sources.width = self.n_used
        return 0

    cdef int add(
        self, const Layout* targets, Panels* panels,
        const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out,
    ) except -1 nogil:
        """out += K(targets, the same matrix's rows `ids`) @ coef, filling `panels` if given."""
        cdef Batch* batch = &self.batch
        cdef Py_ssize_t size = self.batch_size(targets), j
        cdef void* scaled = reserve(&self.coef, size * 8)
        batch.out, batch.sources.coef = out, scaled
        while count > 0:
            size = min(size, count)
            self.prepare(targets, ids, size)
            batch.out_scale = 1e-300  # Coefficients of any size must fit float32.
            for j in range(size):
                batch.out_scale = max(batch.out_scale, fabs(coef[j]))
            for j in range(whole_groups(size)):
                put(scaled, self.single, j, coef[j] / batch.out_scale if j < size else 0)
            sweep(batch, targets, panels, sum_panel, &self.workspace, self.pool)
            ids, coef, count = ids + size, coef + size, count - size
        return 0

    cdef int store(
        self, const Layout* targets, Panels* panels,
        const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride,
    ) except -1 nogil:
        """out = K(the same matrix's rows `ids`, targets)."""
        cdef Py_ssize_t size = self.batch_size(targets), start = 0
        while start < count:
            self.prepare(targets, ids + start, min(size, count - start))
            self.batch.out, self.batch.out_stride = out + start * stride, stride
            sweep(&self.batch, targets, panels, store_panel, &self.workspace, self.pool)
            start += size
        return 0

    cdef int store_square(self, const Layout* rows, double* out, Py_ssize_t stride) except -1 nogil:
        """out = K(rows, rows). Where a value costs more than a copy, half of them are mirrored."""
        cdef Py_ssize_t n = rows.n, i, j
        cdef bint mirror = self.cost >= MIRROR_COST and n <= min(self.batch_size(rows), MIRROR_ROWS)
        self.batch.triangle = mirror
        try:
            self.store(rows, NULL, rows.index, n, out, stride)
        finally:
            self.batch.triangle = False
        for i in range(n if mirror else 0):
            for j in range(i + 1, n):
                out[i * stride + j] = out[j * stride + i]
        return 0
