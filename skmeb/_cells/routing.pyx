"""Send rows down a tree of cuts. A row's path is the same in any batch."""

import numpy as np

from libc.math cimport fabs

from skmeb._data.rows cimport Entries, Layout, Rows, read, spare_size, stored
from skmeb._runtime.memory cimport doubles, positions
from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport dot

# Cycles in a part: long enough to hide the handover, short enough to balance and to poll.
cdef double PART_WORK = 2e5


cdef struct Walk:
    const Layout* rows
    Py_ssize_t step, width
    const double* directions
    const double* thresholds
    const double* reaches  # NULL if a row goes to its own cell only
    const Py_ssize_t* children
    const Py_ssize_t* starts  # of each row's cells in `out`; NULL to count them instead
    Py_ssize_t* out
    double* spare


cdef inline double height(Entries x, const double* direction, Py_ssize_t width) noexcept nogil:
    """The direction repeats if the row is longer than it."""
    cdef double total = 0
    cdef Py_ssize_t k = 0
    if x.columns:
        for k in range(x.count):
            total += x.values[k] * direction[x.columns[k] % width]
        return total
    while k < x.count:
        total += dot(x.values + k, direction, min(width, x.count - k))
        k += width
    return total


cdef Py_ssize_t descend(
    const Walk* walk, Entries x, Py_ssize_t node, double outside, Py_ssize_t* cells
) noexcept nogil:
    """Count the cells below `node` that take the row, and write them unless `cells` is NULL.

    The row is `outside` beyond the cuts above, or that is negative if it belongs here.
    """
    cdef Py_ssize_t count = 0, near, far
    cdef double offset
    while node >= 0:
        offset = height(x, walk.directions + node * walk.width, walk.width) - walk.thresholds[node]
        near = 2 * node + (offset > 0)
        if walk.reaches:
            far, offset = near ^ 1, max(fabs(offset), outside)
            if offset < walk.reaches[far]:
                count += descend(
                    walk, x, walk.children[far], offset, cells + count if cells else NULL
                )
            if outside >= walk.reaches[near]:
                return count
        node = walk.children[near]
    if cells:
        cells[count] = ~node
    return count + 1


cdef void walk_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Walk* walk = <Walk*> job
    cdef double* spare = walk.spare + worker * spare_size(walk.rows)
    cdef Entries x
    cdef Py_ssize_t i
    for i in range(part * walk.step, min((part + 1) * walk.step, walk.rows.n)):
        x = read(walk.rows, stored(walk.rows, i), spare)
        if walk.starts:
            descend(walk, x, 0, -1, walk.out + walk.starts[i])
        else:
            walk.out[i] = descend(walk, x, 0, -1, NULL)


def route(Rows rows, directions, children, thresholds, reaches, starts, ThreadPool pool):
    """Row i's cells, at `starts[i]:starts[i + 1]`. With no `starts`, how many each row has."""
    cdef Py_ssize_t n = rows.layout.n
    cdef double work = rows.cost * len(children).bit_length()
    out = np.empty(n if starts is None else starts[n], np.intp)
    spare = np.empty(pool.slots * spare_size(&rows.layout))
    children = np.ascontiguousarray(children, np.intp)  # A saved model may come from any platform.
    cdef Walk walk = Walk(
        &rows.layout, <Py_ssize_t> (PART_WORK / work) + 1, directions.shape[1],
        doubles(directions), doubles(thresholds), doubles(reaches), positions(children),
        positions(starts), <Py_ssize_t*> positions(out), doubles(spare),
    )
    with nogil:
        pool.run(walk_part, &walk, (n + walk.step - 1) // walk.step, n * work)
    return out


def heights(Rows rows, direction):
    """Each row's product with the direction, rounded exactly as `route` rounds it."""
    result, spare_array = np.empty(rows.layout.n), np.empty(spare_size(&rows.layout))
    cdef double* out = doubles(result)
    cdef double* spare = doubles(spare_array)
    cdef const double* entries = doubles(direction)
    cdef Py_ssize_t i, width = len(direction)
    with nogil:
        for i in range(rows.layout.n):
            out[i] = height(read(&rows.layout, stored(&rows.layout, i), spare), entries, width)
    return result
