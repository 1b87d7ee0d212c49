"""Products with a narrow radial kernel, which skip the tiles whose values are all negligible.

Targets and sources are ordered by their cells. A tile is skipped only if the boxes of its cells
prove every value in it to be below a threshold, so a product is short of at most that threshold
times the sum of |coef|. Blocks and stored columns are evaluated in full.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from skmeb._data.rows cimport Layout, Rows
from skmeb._kernels.gram cimport Gram
from skmeb._kernels.panels cimport MAX_LANES, RUN, SK_GROUP, Batch, Panels, sk_tile, sweep
from skmeb._kernels.tiles cimport Tiler
from skmeb._runtime.memory cimport Scratch, address, positions, release, reserve

from skmeb._data.statistics import spaced
from skmeb._kernels.cells import Cells
from skmeb._kernels.tiles import NARROW

# A float64 product may leave out values up to this: a 256th of EPS. `rounding` counts it.
NEGLIGIBLE = 2.0**-60
# The same in float32, beside an error of at least 2^-22 in any value. `errors` counts it.
_NEGLIGIBLE_SINGLE = 2.0**-26
# Cells pay for their making from this many rows, if at most this share of values is needed.
_LEAST_ROWS, _MOST_NEEDED = 4000, 0.5
# That share is first tried on this many rows.
_TRIED_ROWS = 48
# Tiles at the edges of cells cost about this much more than the needed values alone.
cdef double EDGES = 1.5

cdef enum:
    MOST_GROUPS = 512  # of sources in a batch


def local_if_narrow(kernel, Gram gram):
    """`gram`, or the same matrix with tiles skipped if most of them can be."""
    n = len(gram.rows)
    if n < _LEAST_ROWS or gram.rows.n_features > NARROW:
        return gram
    if np.mean(gram.matrix(spaced(n, _TRIED_ROWS)) > _NEGLIGIBLE_SINGLE) > _MOST_NEEDED:
        return gram
    cells = Cells(gram.rows, gram.pool)
    with np.errstate(over="ignore", under="ignore"):
        # Twice the kernel's bound, which more than covers the rounding of the gaps.
        bounds = 2 * np.exp(-kernel.gamma * cells.gaps(kernel.power == 2))
    return _skipping(kernel, gram, cells, bounds)


def _skipping(kernel, Gram gram, cells, bounds):
    near = bounds > (_NEGLIGIBLE_SINGLE if gram.noise else NEGLIGIBLE)
    shares = cells.sizes / cells.sizes.sum()
    needed = float(np.einsum("i,ij,j", shares, near, shares))
    if needed > _MOST_NEEDED:
        return gram
    cdef LocalGram local = LocalGram.__new__(LocalGram)
    local.kernel, local.direct = kernel, gram
    local.cells, local.bounds, local.near = cells, bounds, near
    local.tiler = Tiler(kernel, gram.rows, gram.pool, gram.noise > 0)
    local.rows, local.pool, local.cache_bytes = gram.rows, gram.pool, gram.cache_bytes
    local.noise, local.definite = gram.noise, gram.definite
    local.row_cost, local.value_cost = 2 * gram.row_cost, EDGES * needed * gram.value_cost
    return local


cdef struct Product:
    Batch batch  # first, so that a panel's task finds the rest
    const Py_ssize_t* cell  # of each target, in ascending order
    const Py_ssize_t* place  # of each target in the view
    const char* reaches  # for each group of sources and each cell: is any of them near it?
    Py_ssize_t cells, groups


cdef void sum_near_panel(
    const Batch* batch, const void* panel, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    cdef const Product* product = <const Product*> batch
    cdef char wanted[MOST_GROUPS + 1]
    cdef double sums[MAX_LANES]
    cdef Py_ssize_t k, group, start = 0, stop, groups = product.groups, cells = product.cells
    cdef const char* reaches
    memset(wanted, 0, groups + 1)
    memset(sums, 0, sizeof(sums))
    for k in range(first, first + count):
        if k == first or product.cell[k] != product.cell[k - 1]:
            reaches = product.reaches + product.cell[k]
            for group in range(groups):
                wanted[group] |= reaches[group * cells]
    while start < groups:
        stop = start + 1
        if wanted[start]:
            while wanted[stop] and (stop - start) * SK_GROUP < RUN:
                stop += 1
            sk_tile(batch.single, &batch.sources, start * SK_GROUP, stop * SK_GROUP, panel, sums, 0)
        start = stop
    for k in range(count):
        batch.out[product.place[first + k]] += batch.out_scale * sums[k]


cdef void order_by_cell(
    const Py_ssize_t* ids, Py_ssize_t count, const Py_ssize_t* cell_of, Py_ssize_t cells,
    Py_ssize_t* out,
) noexcept nogil:
    """Write three arrays of `count`: each row's place, id and cell. `cells` + 1 more are spare."""
    cdef Py_ssize_t* starts = out + 3 * count
    cdef Py_ssize_t i, k, row
    memset(starts, 0, (cells + 1) * sizeof(Py_ssize_t))
    for i in range(count):
        starts[cell_of[ids[i] if ids else i] + 1] += 1
    for k in range(cells):
        starts[k + 1] += starts[k]
    for i in range(count):
        row = ids[i] if ids else i
        k = starts[cell_of[row]]
        starts[cell_of[row]] += 1
        out[k], out[count + k], out[2 * count + k] = i, row, cell_of[row]


cdef class LocalGram(Gram):
    cdef object kernel, cells, bounds, near
    cdef Gram direct  # the same view, with nothing skipped
    cdef Tiler tiler
    cdef Scratch targets, sources, reaches, memory
    cdef Panels panels
    cdef Py_ssize_t uses

    def __dealloc__(self):
        release(&self.targets)
        release(&self.sources)
        release(&self.reaches)
        release(&self.memory)

    cdef Gram over(self, Rows rows):
        cdef LocalGram other = Gram.over(self, rows)
        other.kernel, other.cells, other.bounds = self.kernel, self.cells, self.bounds
        other.near, other.tiler, other.direct = self.near, self.tiler, self.direct.over(rows)
        return other

    def precise(self):
        if not self.noise:
            return self
        return _skipping(self.kernel, self.direct.precise(), self.cells, self.bounds)

    def errors(self, norms):
        return self.direct.errors(norms) + (_NEGLIGIBLE_SINGLE if self.noise else 0)

    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        return self.direct.block(ids, count, out, stride)

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        return self.direct.store(ids, count, out)

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef const Py_ssize_t* cell_of
        cdef const char* near
        cdef Product product
        with gil:
            cell_of, near = positions(self.cells.of_row), <char*> address(self.near, 1)
            product.cells = len(self.near)
        cdef Layout rows = self.rows.layout
        cdef Py_ssize_t n = rows.n, cells = product.cells, j, start = 0
        cdef Py_ssize_t* targets = <Py_ssize_t*> reserve(&self.targets, (3 * n + cells + 1) * 8)
        cdef Py_ssize_t* order = <Py_ssize_t*> reserve(&self.sources, (3 * count + cells + 1) * 8)
        if not self.uses:
            order_by_cell(rows.index, n, cell_of, cells, targets)
        product.place, rows.index, product.cell = targets, targets + n, targets + 2 * n
        order_by_cell(ids, count, cell_of, cells, order)
        cdef Py_ssize_t size = min(self.tiler.batch_size(&rows), MOST_GROUPS * SK_GROUP)
        cdef Panels* panels = self.kept_panels(count > size)
        cdef void* scaled = reserve(&self.tiler.coef, size * 8)
        cdef double scale = 1e-300, value  # Coefficients of any size must fit float32.
        for j in range(count):
            scale = max(scale, fabs(coef[j]))
        while start < count:
            size = min(size, count - start)
            product.groups = (size + SK_GROUP - 1) // SK_GROUP
            for j in range(product.groups * SK_GROUP):
                value = coef[order[start + j]] / scale if j < size else 0
                if self.tiler.single:
                    (<float*> scaled)[j] = <float> value
                else:
                    (<double*> scaled)[j] = value
            product.reaches = self.find_reaches(order + 2 * count + start, size, near, cells)
            self.tiler.prepare(&rows, order + count + start, size)
            product.batch = self.tiler.batch
            product.batch.sources.coef, product.batch.cost = scaled, self.value_cost
            product.batch.out, product.batch.out_scale = out, scale
            sweep(&product.batch, &rows, panels, sum_near_panel, &self.tiler.workspace, self.pool)
            start += size
        return 0

    cdef const char* find_reaches(
        self, const Py_ssize_t* cell, Py_ssize_t count, const char* near, Py_ssize_t cells
    ) except NULL nogil:
        cdef char* reaches = <char*> reserve(&self.reaches, (count // SK_GROUP + 1) * cells)
        cdef char* row
        cdef const char* own
        cdef Py_ssize_t j, k
        for j in range(count):
            row, own = reaches + j // SK_GROUP * cells, near + cell[j] * cells
            if j % SK_GROUP == 0:
                memcpy(row, own, cells)
            elif cell[j] != cell[j - 1]:
                for k in range(cells):
                    row[k] |= own[k]
        return reaches

    cdef Panels* kept_panels(self, bint several_sweeps) except? NULL nogil:
        """As for any view: room to keep the rows packed, unless they are used only once."""
        cdef size_t size = self.tiler.panel_memory(&self.rows.layout)
        self.uses += 1
        if (self.uses == 1 and not several_sweeps) or not 0 < size <= self.cache_bytes / 4:
            return NULL
        self.panels.data = <char*> reserve(&self.memory, size)
        return &self.panels
