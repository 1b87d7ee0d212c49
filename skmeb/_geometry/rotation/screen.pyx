"""One scan of rows with two or three features, for those that are not inside a polytope."""

import numpy as np

from libc.string cimport memset

from skmeb._data.rows cimport Layout, Rows, convert, stored
from skmeb._runtime.memory cimport doubles, positions
from skmeb._runtime.threads cimport ThreadPool


cdef extern from "planes.h" nogil:
    void sk_squared_lengths(
        const double* T, const double* x, const double* y, const double* z, Py_ssize_t n,
        double* out,
    )
    void sk_greatest_excess(
        const double* planes, Py_ssize_t m, const double* x, const double* y, const double* z,
        Py_ssize_t n, double* out,
    )

cdef enum:
    TILE = 512  # rows; a multiple of the padding that planes.h needs


cdef struct Tile:
    double x[TILE]
    double y[TILE]
    double z[TILE]
    Py_ssize_t at[TILE]


cdef inline void read_tile(
    const Layout* rows, Py_ssize_t first, Py_ssize_t count, const double* centre, Tile* tile
) noexcept nogil:
    cdef double a = centre[0], b = centre[1], c = centre[2]
    cdef double[3] point = [0, 0, 0]
    cdef Py_ssize_t i, k, row, step = rows.column_stride, stride = rows.row_stride
    cdef const Py_ssize_t* index = rows.index
    cdef const char* data = rows.data
    cdef const char* at
    cdef bint solid = rows.d == 3
    if not rows.starts and rows.code == b"d":
        for i in range(count):
            at = data + (index[first + i] if index else first + i) * stride
            tile.x[i], tile.y[i] = (<const double*> at)[0] - a, (<const double*> (at + step))[0] - b
            if solid:
                tile.z[i] = (<const double*> (at + 2 * step))[0] - c
        return
    for i in range(count):
        row = stored(rows, first + i)
        if rows.starts:
            point[0] = point[1] = point[2] = 0
            for k in range(rows.starts[row], rows.starts[row + 1]):
                point[rows.columns[k]] = (<const double*> data)[k]
        else:
            convert(rows, row, point)
        tile.x[i], tile.y[i], tile.z[i] = point[0] - a, point[1] - b, point[2] - c


def rows_reaching(Rows rows, centre, ellipsoid, planes, ThreadPool pool):
    """The positions of the stored rows x with planes[j, :-1] @ (x - centre) >= planes[j, -1].

    A row with |ellipsoid @ (x - centre)| < 1 is taken to be inside without a look at the planes.
    """
    cdef const Layout* layout = &rows.layout
    cdef Py_ssize_t d = layout.d, m = len(planes), first = 0, found = 0, count, kept, i
    cdef double inside = ellipsoid is not None
    frame, padded = np.zeros((4, 3)), np.zeros((m, 4))
    frame[3, :d], padded[:, :d], padded[:, 3] = centre, planes[:, :d], planes[:, d]
    if inside:
        frame[:d, :d] = ellipsoid
    result = np.empty(layout.n, dtype=np.intp)
    cdef Py_ssize_t* out = positions(result)
    cdef const double* T = doubles(frame)
    cdef const double* plane = doubles(padded)
    cdef double[TILE] values
    cdef Tile tile
    with nogil:
        memset(&tile, 0, sizeof(Tile))
        while first < layout.n:
            count, kept = min(layout.n - first, TILE), 0
            read_tile(layout, first, count, T + 9, &tile)
            sk_squared_lengths(T, tile.x, tile.y, tile.z, count, values)
            for i in range(count):
                tile.at[kept] = i
                kept += not values[i] < inside
            for i in range(kept):
                tile.x[i], tile.y[i] = tile.x[tile.at[i]], tile.y[tile.at[i]]
                tile.z[i] = tile.z[tile.at[i]]
            sk_greatest_excess(plane, m, tile.x, tile.y, tile.z, kept, values)
            for i in range(kept):
                out[found] = first + tile.at[i]
                found += values[i] >= 0
            first += count
            pool.poll()
    return result[:found].copy()
