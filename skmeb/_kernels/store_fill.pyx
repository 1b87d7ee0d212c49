"""Fill square float32 matrices of squared distances and of kernel values."""

import numpy as np

from skmeb._kernels.gram cimport Gram
from skmeb._runtime.memory cimport doubles, positions
from skmeb._runtime.threads cimport ThreadPool


cdef extern from "decay.h" nogil:
    void sk_decay(const float* distances, float rate, float* out, Py_ssize_t n)

cdef enum:
    # Lines computed at a time. Each batch packs all rows again, so it must not be small.
    LINES = 96
    # Lines in one part of a threaded job.
    PART = 32

cdef double LOG2_E = 1.4426950408889634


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


cdef struct Decay:
    const float* distances
    float* out
    float rate
    Py_ssize_t n


cdef void decay_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Decay* decay = <Decay*> job
    cdef Py_ssize_t first = part * PART, count = min(<Py_ssize_t> PART, decay.n - first)
    first *= decay.n
    sk_decay(decay.distances + first, decay.rate, decay.out + first, count * decay.n)


def fill_rbf(const float[:, ::1] distances, double gamma, float[:, ::1] out, ThreadPool pool):
    """out = exp(-gamma * distances), which may be in place."""
    cdef Py_ssize_t n = out.shape[0]
    cdef Decay decay = Decay(&distances[0, 0], &out[0, 0], <float> (gamma * LOG2_E), n)
    with nogil:
        pool.run(decay_part, &decay, (n + PART - 1) // PART, <double> n * n)
