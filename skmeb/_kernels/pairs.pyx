"""One pass over every pair of rows of a stored kernel matrix."""

import numpy as np

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from skmeb._data.rows cimport Layout, Rows, entry
from skmeb._kernels.gram cimport double_centre
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport sk_prefetch

# The matrix is read in squares of this side, which stay in the cache with their mirrors.
cdef enum:
    SIDE = 64
# The mirror's rows lie far apart, so each is fetched this many rows before its turn.
cdef Py_ssize_t AHEAD = 12


cdef struct Scan:
    const Layout* matrix
    const double* halves
    const double* lengths
    double tolerance, size
    double* worst  # three for each band of rows: by how much each test is failed


cdef inline const char* place_of(const Layout* matrix, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return matrix.data + i * matrix.row_stride + j * matrix.column_stride


cdef inline const double* line_of(
    const Layout* matrix, Py_ssize_t i, Py_ssize_t first, Py_ssize_t count, double* spare
) noexcept nogil:
    cdef Py_ssize_t k
    if matrix.direct and matrix.code == b"d":
        return <const double*> place_of(matrix, i, first)
    for k in range(count):
        spare[k] = entry(matrix, i, first + k)
    return spare


cdef void scan_band(void* job, Py_ssize_t band, int worker) noexcept nogil:
    """The worst cases are kept column by column, so that the compiler can use vectors."""
    cdef Scan scan = (<Scan*> job)[0]
    cdef double mirror[SIDE][SIDE + 2]
    cdef double worst[3][SIDE]
    cdef double spare[SIDE]
    cdef Py_ssize_t n = scan.matrix.n, top = band * SIDE, left = top, i, j, k
    cdef Py_ssize_t height = min(SIDE, n - top), width
    cdef const double* line
    cdef double value, half, length, excess
    memset(worst, 0, sizeof(worst))
    while left < n:
        width = min(SIDE, n - left)
        for j in range(width):
            line = line_of(scan.matrix, left + j, top, height, spare)
            for k in range(0, height if left + j + AHEAD < n else 0, 8):
                sk_prefetch(place_of(scan.matrix, left + j + AHEAD, top + k))
            for i in range(height):
                mirror[i][j] = line[i]
        for i in range(height):
            line = line_of(scan.matrix, top + i, left, width, spare)
            for k in range(left + SIDE, min(left + 2 * SIDE, n), 8):
                sk_prefetch(place_of(scan.matrix, top + i, k))
            half, length = scan.halves[top + i], scan.lengths[top + i]
            for j in range(width):
                value = line[j]
                excess = fabs(value - mirror[i][j]) - scan.tolerance * max(fabs(value), scan.size)
                worst[0][j] = max(worst[0][j], excess)
                worst[1][j] = max(worst[1][j], value - scan.halves[left + j] - half)
                worst[2][j] = max(worst[2][j], fabs(value) - scan.lengths[left + j] * length)
        left += SIDE
    for k in range(3):
        for j in range(SIDE):
            scan.worst[3 * band + k] = max(scan.worst[3 * band + k], worst[k][j])


def scan_pairs(Rows matrix, halves, lengths, double tolerance, double size, ThreadPool pool):
    """By how much k(x, y) and k(y, x) differ, beyond `tolerance` of their own size or of `size`;
    whether some k(x, y) > halves[x] + halves[y]; and whether some |k(x, y)| exceeds
    lengths[x] * lengths[y].
    """
    cdef Py_ssize_t n = matrix.layout.n, bands = (n + SIDE - 1) // SIDE
    worst = np.zeros((bands, 3))
    cdef Scan scan = Scan(
        &matrix.layout, doubles(halves), doubles(lengths), tolerance, size, doubles(worst)
    )
    with nogil:
        pool.run(scan_band, &scan, bands, 2.0 * n * n)
    asymmetry, distance, product = worst.max(axis=0).tolist()
    return asymmetry, distance > 0, product > 0


cdef double largest_on_diagonal(const double* matrix, Py_ssize_t n) noexcept:
    cdef double largest = 0
    for i in range(n):
        largest = max(largest, fabs(matrix[i * n + i]))
    return largest


def size_and_precision(matrix, Py_ssize_t step):
    """The largest magnitude and the epsilon of a square's values, from every so many rows.

    The epsilon is float32's if they were rounded to it. Small integers fit float32 too, but leave
    its last bit clear.
    """
    cdef const double* values = doubles(matrix)
    cdef Py_ssize_t i = 0, k, n = len(matrix)
    cdef double size = largest_on_diagonal(values, n)
    cdef uint64_t bits = 0, seen = 0, last = 1 << 29
    while i < n:
        for k in range(i * n, (i + 1) * n):
            memcpy(&bits, values + k, sizeof(bits))
            size, seen = max(size, fabs(values[k])), seen | bits
        i += step
    return size, FLT_EPSILON if seen & (2 * last - 1) == last else DBL_EPSILON


def centre_twice(matrix):
    """Take the row and column means out of a symmetric matrix, in place.

    Return the largest magnitude that is left on the diagonal.
    """
    spare = np.empty(len(matrix))
    double_centre(doubles(matrix), len(matrix), len(matrix), doubles(spare))
    return largest_on_diagonal(doubles(matrix), len(matrix))
