"""One scan of rows with two or three features, for those that are not inside a polytope."""

import numpy as np

from libc.math cimport INFINITY

from skmeb._data.rows cimport Layout, Rows, convert, stored
from skmeb._runtime.memory cimport doubles, positions
from skmeb._runtime.threads cimport ThreadPool

cdef enum:
    TILE = 256  # rows, which meet each plane together


cdef inline void read_point(const Layout* rows, Py_ssize_t row, double* out) noexcept nogil:
    cdef const char* at = rows.data + row * rows.row_stride
    cdef Py_ssize_t k
    if rows.starts:
        out[0] = out[1] = out[2] = 0
        for k in range(rows.starts[row], rows.starts[row + 1]):
            out[rows.columns[k]] = (<const double*> rows.data)[k]
    elif rows.code == b"d":
        out[0], out[1] = (<const double*> at)[0], (<const double*> (at + rows.column_stride))[0]
        if rows.d == 3:
            out[2] = (<const double*> (at + 2 * rows.column_stride))[0]
    else:
        convert(rows, row, out)


def rows_reaching(Rows rows, centre, ellipsoid, planes, ThreadPool pool):
    """The positions of the stored rows x with planes[j, :-1] @ (x - centre) >= planes[j, -1].

    A row with |ellipsoid @ (x - centre)| < 1 is taken to be inside without a look at the planes.
    """
    cdef const Layout* layout = &rows.layout
    cdef Py_ssize_t d = layout.d, m = len(planes), first = 0, found = 0, count, i, j
    cdef bint screened = ellipsoid is not None
    frame, padded = np.zeros((4, 3)), np.zeros((m, 4))
    frame[3, :d], padded[:, :d], padded[:, 3] = centre, planes[:, :d], planes[:, d]
    if screened:
        frame[:d, :d] = ellipsoid
    result = np.empty(layout.n, dtype=np.intp)
    cdef Py_ssize_t* out = positions(result)
    cdef const double* T = doubles(frame)
    cdef const double* plane = doubles(padded)
    cdef double[TILE] x, y, z, top
    cdef Py_ssize_t[TILE] at
    cdef double[3] point = [0, 0, 0]
    cdef double a, b, c, u, v, w, level
    with nogil:
        while first < layout.n:
            count = 0
            while count < TILE and first < layout.n:
                read_point(layout, stored(layout, first), point)
                a, b, c = point[0] - T[9], point[1] - T[10], point[2] - T[11]
                u, v = T[0] * a + T[1] * b + T[2] * c, T[3] * a + T[4] * b + T[5] * c
                w = T[6] * a + T[7] * b + T[8] * c
                x[count], y[count], z[count], at[count] = a, b, c, first
                count += not (screened & (u * u + v * v + w * w < 1))
                first += 1
            for i in range(count):
                top[i] = -INFINITY
            for j in range(m):
                a, b, c, level = plane[4 * j], plane[4 * j + 1], plane[4 * j + 2], plane[4 * j + 3]
                if c:
                    for i in range(count):
                        u = a * x[i] + b * y[i] + c * z[i] - level
                        top[i] = u if u > top[i] else top[i]
                else:
                    for i in range(count):
                        u = a * x[i] + b * y[i] - level
                        top[i] = u if u > top[i] else top[i]
            for i in range(count):
                out[found] = at[i]
                found += top[i] >= 0
            pool.poll()
    return result[:found].copy()
