"""Weighted sums of the outer products of rows, on the pool's threads."""

import numpy as np

from skmeb._data.rows cimport (
    Entries, Layout, Rows, is_single, prefetch, raw, read, spare_size, stored,
)
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport axpy, sk_row_copy


cdef extern from "scatter.h" nogil:
    enum: PAD "SK_SCATTER_PAD"
    void sk_scatter(
        const double* rows, const double* weights, Py_ssize_t count, Py_ssize_t width,
        double* scaled, double* total,
    )

# Dense rows pass in tiles of this many, which stay in the nearest caches.
cdef Py_ssize_t TILE = 32
# Sums are kept in up to this many slots, however many threads there are, so that they round alike.
cdef Py_ssize_t SLOTS = 8
# A slot must earn its clearing and adding: it takes at least this many cycles, and this many
# for each of its entries.
cdef double SLOT_WORK = 2e5, ENTRY_WORK = 20
# Cycles that one slot may take before the pool polls for Ctrl-C.
cdef double ROUND_WORK = 2e7


cdef struct Job:
    const Layout* rows
    const double* weights
    const double* targets
    Py_ssize_t first, stop, step  # this round's positions, and how many make a part
    Py_ssize_t width, room  # of a line of a slot, and of a worker's spare
    double* slots
    double* spare


cdef void dense_part(void* argument, Py_ssize_t part, int worker) noexcept nogil:
    cdef Job* job = <Job*> argument
    cdef const Layout* rows = job.rows
    cdef Py_ssize_t width = job.width, d = rows.d, first = job.first + part * job.step, i, count
    cdef Py_ssize_t stop = min(first + job.step, job.stop)
    cdef double* tile = job.spare + worker * job.room
    cdef double* scaled = tile + TILE * width
    cdef double* spare = scaled + TILE * width
    cdef double* line
    while first < stop:
        count = min(TILE, stop - first)
        for i in range(first, first + count):
            if i + 4 < stop:
                prefetch(rows, stored(rows, i + 4))
            line = tile + (i - first) * width
            sk_row_copy(raw(rows, stored(rows, i), spare), is_single(rows), rows.origin, d, line)
            line[d], line[d + 1] = 1, job.targets[i] if job.targets else 0
        sk_scatter(
            tile, job.weights + first, count, width, scaled, job.slots + part * width * width
        )
        first += count


cdef void sparse_part(void* argument, Py_ssize_t part, int worker) noexcept nogil:
    cdef Job* job = <Job*> argument
    cdef Py_ssize_t width = job.width, d = job.rows.d, first = job.first + part * job.step, i, j, k
    cdef double* total = job.slots + part * width * width
    cdef double* ones = total + d * width
    cdef double* line
    cdef double scaled, target
    cdef Entries x
    for i in range(first, min(first + job.step, job.stop)):
        x = read(job.rows, stored(job.rows, i), job.spare + worker * job.room)
        target = job.targets[i] if job.targets else 0
        for k in range(x.count):
            scaled, line = job.weights[i] * x.values[k], total + x.columns[k] * width
            for j in range(k + 1):
                line[x.columns[j]] += scaled * x.values[j]
            ones[x.columns[k]] += scaled
            ones[width + x.columns[k]] += scaled * target
        ones[d] += job.weights[i]
        ones[width + d] += job.weights[i] * target


def add_outer_products(Rows rows, weights, targets, total, ThreadPool pool):
    """Add weight * z z^T for each z = (row, 1, target) to the lower triangle of `total`.

    The targets' own square is left out.
    """
    cdef Py_ssize_t n = rows.layout.n, d = rows.layout.d, stride = total.shape[1], slot, j
    cdef Py_ssize_t width = (d + 2 + PAD - 1) // PAD * PAD
    cdef bint dense = not rows.layout.starts
    cdef double cost = rows.cost + (width * width / 16.0 if dense else rows.cost**2 / 8)
    cdef Py_ssize_t count = <Py_ssize_t> (n * cost / max(SLOT_WORK, ENTRY_WORK * d * d))
    cdef double* out = doubles(total)
    cdef Job job
    count = max(min(count, SLOTS), 1)
    job.rows, job.weights, job.targets = &rows.layout, doubles(weights), doubles(targets)
    job.room = spare_size(job.rows) + dense * 2 * TILE * width
    spare = np.zeros(pool.slots * job.room)
    cdef bint in_place = count == 1 and not dense
    slots = total if in_place else np.zeros((count, width, width))
    job.slots, job.spare, job.width = doubles(slots), doubles(spare), stride if in_place else width
    job.step, job.stop = min((n + count - 1) // count, <Py_ssize_t> (ROUND_WORK / cost) + 1), 0
    with nogil:
        while job.stop < n:
            job.first, job.stop = job.stop, min(n, job.stop + count * job.step)
            pool.run(dense_part if dense else sparse_part, &job, count, n * cost)
        for slot in range(0 if in_place else count):
            for j in range(d + 2):
                axpy(1, job.slots + (slot * width + j) * width, out + j * stride, min(j, d) + 1)
