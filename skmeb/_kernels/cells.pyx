"""Cut space into boxes, and bound a radial kernel between each two of them."""

import heapq

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset

from skmeb._data.rows cimport Layout, Rows, row_axpy, spare_size, stored
from skmeb._runtime.memory cimport doubles, positions
from skmeb._runtime.threads cimport ThreadPool

from skmeb._data.statistics import spaced

# A cell should fill a few panels; and the table of pairs of cells should stay in cache.
_CELL_ROWS, _MOST_CELLS = 64, 512
# The cuts are chosen on this many rows for each cell.
_SAMPLED = 8


def _choose_cuts(sample, Py_ssize_t count):
    """A k-d tree: each node's column, its threshold, and its first child, or 0 for a leaf.

    The fullest leaf is cut in the middle of its longest side. Unlike the median, that falls into
    the gap between clusters, and between the two values of an indicator.
    """
    columns, children = np.zeros((2, 2 * count), dtype=np.intp)
    thresholds = np.zeros(2 * count)
    leaves, nodes = [(0, 0, sample)], 1
    while leaves and nodes + 2 < 2 * count:
        _, node, rows = heapq.heappop(leaves)
        low, high = rows.min(axis=0), rows.max(axis=0)
        column = (high - low).argmax()
        threshold = low[column] / 2 + high[column] / 2
        above = rows[:, column] > threshold
        if 0 < np.count_nonzero(above) < len(rows):
            columns[node], thresholds[node], children[node] = column, threshold, nodes
            for part in rows[~above], rows[above]:
                heapq.heappush(leaves, (-len(part), nodes, part))
                nodes += 1
    return columns, thresholds, children


def _leaves_in_order(children):
    """Depth first, so that cells with close numbers are close in space."""
    leaves, stack = [], [0]
    while stack:
        node = stack.pop()
        if children[node]:
            stack += [children[node] + 1, children[node]]
        else:
            leaves.append(node)
    return leaves


cdef class Cells:
    """`of_row` is the cell of each stored row of the view. A cell's box holds all its rows.

    The matrix's other rows are in a last cell, whose box is the whole space.
    """

    cdef readonly object of_row, sizes, low, high

    def __init__(self, Rows rows, ThreadPool pool):
        cdef const Layout* layout = &rows.layout
        cdef Py_ssize_t count = max(min(layout.n // _CELL_ROWS, _MOST_CELLS), 1), d = layout.d
        tree = _choose_cuts(rows.take(spaced(layout.n, _SAMPLED * count)).centred(), count)
        leaves, numbers = _leaves_in_order(tree[2]), np.zeros(2 * count, dtype=np.intp)
        numbers[leaves] = np.arange(len(leaves))
        self.of_row = np.full(rows.matrix.shape[0], len(leaves), dtype=np.intp)
        self.sizes = np.zeros(len(leaves) + 1, dtype=np.intp)
        self.low = np.full((len(leaves) + 1, d), INFINITY)
        self.low[len(leaves)] = -INFINITY
        self.high = -self.low
        scratch = np.empty(d + spare_size(layout))
        cdef const Py_ssize_t* column = positions(tree[0])
        cdef const double* threshold = doubles(tree[1])
        cdef const Py_ssize_t* child = positions(tree[2])
        cdef const Py_ssize_t* number = positions(numbers)
        cdef Py_ssize_t* of_row = positions(self.of_row)
        cdef Py_ssize_t* sizes = positions(self.sizes)
        cdef double* low = doubles(self.low)
        cdef double* high = doubles(self.high)
        cdef double* x = doubles(scratch)
        cdef Py_ssize_t i, k, node, cell
        with nogil:
            for i in range(layout.n):
                if i % 4096 == 0:
                    pool.poll()
                memset(x, 0, d * sizeof(double))
                row_axpy(layout, stored(layout, i), 1, x, x + d)
                node = 0
                while child[node]:
                    node = child[node] + (x[column[node]] > threshold[node])
                cell = of_row[stored(layout, i)] = number[node]
                sizes[cell] += 1
                for k in range(d):
                    low[cell * d + k] = min(low[cell * d + k], x[k])
                    high[cell * d + k] = max(high[cell * d + k], x[k])

    def gaps(self, bint squared):
        """The least distance between each two boxes: squared Euclidean, or else l1."""
        cdef Py_ssize_t count = len(self.sizes), d = self.low.shape[1], a, b, k
        result = np.zeros((count, count))
        cdef const double* low = doubles(self.low)
        cdef const double* high = doubles(self.high)
        cdef double* out = doubles(result)
        cdef double gap, total
        with nogil:
            for a in range(count):
                for b in range(a):
                    total = 0
                    for k in range(d):
                        gap = max(low[a * d + k] - high[b * d + k], 0)
                        gap = max(low[b * d + k] - high[a * d + k], gap)
                        total += gap * gap if squared else gap
                    out[a * count + b] = out[b * count + a] = total
        return result
