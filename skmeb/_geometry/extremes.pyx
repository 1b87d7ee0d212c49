"""One threaded scan for all that a hard polytope needs to know of its rows."""

import numpy as np

from libc.string cimport memcpy, memset

from skmeb._data.rows cimport Layout, Rows, read, row_axpy, spare_size, stored
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool


cdef extern from "heights.h" nogil:
    enum:
        SK_FACES_PAD
        SK_ROWS_PAD
    void sk_raise_tops(
        const double* rows, Py_ssize_t count, Py_ssize_t d, const double* faces, Py_ssize_t m,
        double* tops,
    )
    void sk_widen_box(
        const double* rows, Py_ssize_t count, Py_ssize_t d, double* lows, double* highs
    )

# Rows are centred in tiles of this many, which stay in the nearest caches.
cdef Py_ssize_t TILE = 32


cdef struct Job:
    const Layout* rows
    const double* faces  # transposed
    Py_ssize_t m, width  # the padded numbers of faces and of features
    Py_ssize_t step, room  # the rows in a part, and the doubles in a worker's spare
    double* found  # for each part: the tops, the lows, the highs
    double* spare


cdef void scan_part(void* argument, Py_ssize_t part, int worker) noexcept nogil:
    cdef Job* job = <Job*> argument
    cdef const Layout* rows = job.rows
    cdef Py_ssize_t d = rows.d, first = part * job.step, stop = min(first + job.step, rows.n)
    cdef Py_ssize_t count, i
    cdef double* tile = job.spare + worker * job.room
    cdef double* spare = tile + TILE * d + SK_FACES_PAD
    cdef double* tops = job.found + part * (job.m + 2 * job.width)
    while first < stop:
        count = min(TILE, stop - first)
        for i in range(count):
            if rows.starts:
                memset(tile + i * d, 0, d * sizeof(double))
                row_axpy(rows, stored(rows, first + i), 1, tile + i * d, spare)
            else:
                read(rows, stored(rows, first + i), tile + i * d)
        first += count
        while count % SK_ROWS_PAD:  # A repeated row changes no extreme.
            memcpy(tile + count * d, tile, d * sizeof(double))
            count += 1
        sk_widen_box(tile, count, d, tops + job.m, tops + job.m + job.width)
        sk_raise_tops(tile, count, d, job.faces, job.m, tops)


cdef Py_ssize_t padded(Py_ssize_t count):
    return (count + SK_FACES_PAD - 1) // SK_FACES_PAD * SK_FACES_PAD


def extremes(Rows rows, faces, Py_ssize_t step, ThreadPool pool):
    """For each run of `step` centred rows: the faces' greatest heights, and the box's corners."""
    cdef Py_ssize_t n = rows.layout.n, d = rows.layout.d, m = len(faces)
    cdef Py_ssize_t parts = (n + step - 1) // step
    cdef Job job
    job.rows, job.m, job.width, job.step = &rows.layout, padded(m), padded(d), step
    job.room = TILE * d + SK_FACES_PAD + spare_size(job.rows)
    # Vectors that straddle two cache lines would halve the speed of the products.
    room = np.zeros(d * job.m + SK_FACES_PAD)
    cdef Py_ssize_t skipped = (-<size_t> doubles(room)) % 64 // sizeof(double)
    room[skipped : skipped + d * job.m].reshape(d, job.m)[:, :m] = faces.T
    found, spare = np.full((parts, job.m + 2 * job.width), -np.inf), np.zeros(pool.slots * job.room)
    lows, highs = found[:, job.m : job.m + d], found[:, job.m + job.width :][:, :d]
    lows[:] = np.inf
    job.faces, job.found, job.spare = doubles(room) + skipped, doubles(found), doubles(spare)
    with nogil:
        pool.run(scan_part, &job, parts, n * (rows.cost + d * job.m / 16.0))
    return found[:, :m], lows, highs
