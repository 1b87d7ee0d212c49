"""Triangular factors. A fit needs dozens of small ones, where LAPACK's call outweighs its work."""

import numpy as np

from libc.math cimport copysign, fabs, frexp, ldexp, sqrt
from libc.string cimport memset

from skmeb._runtime.memory cimport doubles
from skmeb._runtime.vector cimport axpy, dot

# With more columns than this, LAPACK's blocked methods are faster.
cdef Py_ssize_t NARROW = 128
# QR takes in this many rows at a time, and this many more for each column, to stay in cache.
cdef Py_ssize_t BATCH = 256, BATCH_PER_COLUMN = 4


def cholesky(matrix):
    """The lower factor, or None unless the matrix is positive definite."""
    cdef Py_ssize_t i, j, n = len(matrix)
    if n > NARROW:
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return None
    result = np.array(matrix, dtype=np.float64, order="C")
    cdef double* lower = doubles(result)
    cdef double* row
    for i in range(n):
        row = lower + i * n
        for j in range(i):
            row[j] = (row[j] - dot(row, lower + j * n, j)) / lower[j * n + j]
        row[i] -= dot(row, row, i)
        if not row[i] > 0:
            return None
        row[i] = sqrt(row[i])
        memset(row + i + 1, 0, (n - i - 1) * sizeof(double))
    return result


def solve_lower(lower, right):
    """lower^-1 @ right, by substitution."""
    cdef Py_ssize_t i, j, n = len(lower), width = right.size // max(n, 1)
    if n > NARROW:  # Reversed, the matrix is upper triangular, so LU leaves it as it is.
        return np.flip(np.linalg.solve(np.flip(lower), np.flip(right, 0)), 0).copy()
    lower, result = np.ascontiguousarray(lower), np.array(right, dtype=np.float64, order="C")
    cdef const double* factor = doubles(lower)
    cdef double* x = doubles(result)
    for i in range(n):
        for j in range(i):
            axpy(-factor[i * n + j], x + j * width, x + i * width, width)
        for j in range(width):
            x[i * width + j] /= factor[i * n + i]
    return result


cdef void reflect(double* columns, Py_ssize_t m, Py_ssize_t d, Py_ssize_t stride) noexcept nogil:
    """Householder's QR, which leaves R with zeros below it."""
    cdef Py_ssize_t j, k
    cdef double* v
    cdef double* x
    cdef double rest, length
    for k in range(min(m - 1, d)):
        v = columns + k * stride + k
        rest = dot(v + 1, v + 1, m - k - 1)
        if rest > 1e-290:
            length = copysign(sqrt(rest + v[0] * v[0]), v[0])
            v[0] += length
            for j in range(k + 1, d):
                x = columns + j * stride + k
                axpy(-dot(v, x, m - k) / (length * v[0]), v, x, m - k)
            v[0] = -length
        memset(v + 1, 0, (m - k - 1) * sizeof(double))


def triangle(matrix):
    """R of the QR factorisation."""
    cdef Py_ssize_t i, k, m = matrix.shape[0], d = matrix.shape[1]
    if d > NARROW:
        return np.linalg.qr(matrix, mode="r")
    cdef Py_ssize_t count, first = 0, held = 0, stride = min(m, BATCH + BATCH_PER_COLUMN * d)
    matrix, room = np.ascontiguousarray(matrix), np.zeros(d * (stride + 1))
    result = np.empty((min(m, d), d))
    cdef const double* rows = doubles(matrix)
    cdef double* columns = doubles(room)
    cdef double* scale = columns + d * stride  # powers of two that keep the squares in range
    cdef double* out = doubles(result)
    cdef int exponent
    with nogil:
        for i in range(m):
            for k in range(d):
                scale[k] = max(scale[k], fabs(rows[i * d + k]))
        for k in range(d):
            frexp(scale[k], &exponent)
            scale[k] = ldexp(1, -max(exponent, -1000))
        while first < m:
            count = min(stride - held, m - first)
            for k in range(d):
                for i in range(count):
                    columns[k * stride + held + i] = rows[(first + i) * d + k] * scale[k]
            reflect(columns, held + count, d, stride)
            first, held = first + count, min(held + count, d)
        for i in range(held):
            for k in range(d):
                out[i * d + k] = columns[k * stride + i] / scale[k]
    return result


def trapezoid(matrix):
    """A lower trapezoidal matrix that gives every vector the same length as `matrix` does."""
    if not len(matrix):
        return matrix
    return np.flip(triangle(np.flip(matrix))).copy()
