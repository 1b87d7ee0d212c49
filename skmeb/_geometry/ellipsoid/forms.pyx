"""The threaded scan of a quadratic form over rows, in whatever form they are stored."""

import numpy as np

from libc.string cimport memcpy

from skmeb._data.rows cimport Entries, Layout, Rows, is_single, read, spare_size, stored
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool


cdef extern from "quadratic.h" nogil:
    enum:
        TILE "SK_FORM_ROWS"
    void sk_quadratic_form(
        const double* factor, Py_ssize_t rank, Py_ssize_t d, const double* tile, double* out
    )

# Threads take the work in parts of about this many cycles: long enough to repay handing one over,
# and short enough to balance the threads and to notice Ctrl-C.
cdef double PART_WORK = 2e5


cdef struct Scan:
    const Layout* rows
    const double* centre
    const double* factor
    Py_ssize_t rank, step, room  # the rows in a part, and the doubles that each worker has
    double* memory
    double* out


cdef inline void load(const Scan* scan, Py_ssize_t i, double* lane, double* spare) noexcept nogil:
    """Write row i, less the centre, down one lane of a tile."""
    cdef const Layout* rows = scan.rows
    cdef const double* centre = scan.centre
    cdef const double* values
    cdef Py_ssize_t k, d = rows.d
    cdef Entries x
    if rows.starts:
        x = read(rows, stored(rows, i), spare)
        for k in range(d):
            lane[k * TILE] = -centre[k]
        for k in range(x.count):
            lane[x.columns[k] * TILE] += x.values[k]
        return
    if rows.direct and not is_single(rows):
        values = <const double*> (rows.data + stored(rows, i) * rows.row_stride)
    else:
        values = read(rows, stored(rows, i), spare).values
    for k in range(d):
        lane[k * TILE] = values[k] - centre[k]


cdef void scan_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef const Scan* scan = <Scan*> job
    cdef size_t room = <size_t> (scan.memory + worker * scan.room)
    cdef double* tile = <double*> ((room + 63) // 64 * 64)  # on a cache line
    cdef double found[TILE]
    cdef Py_ssize_t i, count, first = part * scan.step, stop = min(first + scan.step, scan.rows.n)
    while first < stop:
        count = min(<Py_ssize_t> TILE, stop - first)
        for i in range(count):
            load(scan, first + i, tile + i, tile + TILE * scan.rows.d)
        sk_quadratic_form(scan.factor, scan.rank, scan.rows.d, tile, found)
        memcpy(scan.out + first, found, count * sizeof(double))
        first += count


def squared_gauges(Rows rows, centre, factor, ThreadPool pool):
    """|factor @ (x - centre)|^2 for each row x. The rows' own origin must be zero.

    `factor` is lower trapezoidal: nothing above the diagonal through its last entry is read.
    """
    cdef Scan scan
    cdef Py_ssize_t n = rows.layout.n, d = rows.layout.d
    cdef double cost = 10 + d + len(factor) * d / 16.0
    scan.rank, scan.step = len(factor), TILE * (<Py_ssize_t> (PART_WORK / cost / TILE) + 1)
    scan.room = TILE * d + spare_size(&rows.layout) + 16
    result, memory = np.empty(n), np.zeros(pool.slots * scan.room)
    scan.rows, scan.centre, scan.factor = &rows.layout, doubles(centre), doubles(factor)
    scan.memory, scan.out = doubles(memory), doubles(result)
    with nogil:
        pool.run(scan_part, &scan, (n + scan.step - 1) // scan.step, n * cost)
    return result
