"""Fill square float32 matrices of squared distances and of kernel values."""

import numpy as np

from skmeb._kernels.gram cimport Gram
from skmeb._runtime.memory cimport doubles, positions


cdef extern from "decay.h" nogil:
    void sk_decay(const float* distances, float rate, float* out, Py_ssize_t n)

cdef enum:
    # Lines computed at a time. Each batch packs all rows again, so it must not be small.
    LINES = 96


def fill_lines(Gram gram, float[:, ::1] out, Py_ssize_t first, Py_ssize_t stop, norms=None):
    """Store the lines from `first` to `stop` of the Gram matrix.

    With `norms`, it holds inner products, and |x|^2 + |y|^2 - 2 x.y is stored in their place.
    """
    cdef Py_ssize_t n = out.shape[1], count, i, j
    ids_array, tile_array = gram.rows.locate(np.arange(n)), np.empty((LINES, n))
    cdef const Py_ssize_t* ids = positions(ids_array)
    cdef const double* norm = doubles(norms)
    cdef double* tile = doubles(tile_array)
    cdef const double* values
    cdef float* line
    cdef double own
    cdef float distance
    with nogil:
        while first < stop:
            count = min(<Py_ssize_t> LINES, stop - first)
            gram.store(ids + first, count, tile)
            for i in range(count):
                values, line = tile + i * n, &out[first + i, 0]
                if not norm:
                    for j in range(n):
                        line[j] = <float> values[j]
                    continue
                own = norm[first + i]
                for j in range(n):
                    distance = <float> ((own + norm[j]) - 2 * values[j])
                    line[j] = distance if distance > 0 else 0
                line[first + i] = 0
            first += count
            gram.pool.poll()


def fill_rbf(const float[:, ::1] distances, float rate, float[:, ::1] out):
    """out = 2^(-rate * distances), which may be in place."""
    with nogil:
        sk_decay(&distances[0, 0], rate, &out[0, 0], out.shape[0] * out.shape[1])
