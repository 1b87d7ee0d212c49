"""Kernel ridge regression on a batch of rows, and its derivatives with respect to the warps.

Everything is in float32, without the GIL and without BLAS, whose own threads would compete with
the fits that run side by side.
"""

import numpy as np

from libc.math cimport fabsf, sqrt


cdef extern from "batch.h" nogil:
    enum: SK_BATCH_ROWS
    void sk_manhattan(const float* z, Py_ssize_t d, Py_ssize_t n, float* out)
    void sk_manhattan_slopes(
        const float* z, Py_ssize_t d, Py_ssize_t n, const float* pull, float* out
    )
    void sk_add_products(
        const float* left, const float* right, Py_ssize_t depth, Py_ssize_t n, float* out
    )

cdef extern from "decay.h" nogil:
    void sk_decay(const float* distances, float rate, float* out, Py_ssize_t n)

cdef enum:
    # Pivots whose updates are applied together, and lines of a product that stay in the cache.
    PANEL = 16
    DEPTH = 32

cdef float LOG2_E = 1.4426950408889634
# Multiplied by this, any two values that differ to a purpose differ by more than 1.
cdef float MAGNIFIED = 2.0**60


cdef void mirror(float* matrix, Py_ssize_t n) noexcept nogil:
    """Copy the lower triangle to the upper, in strips that stay in the cache."""
    cdef Py_ssize_t strip, i, j
    for strip in range(n // 8):
        for j in range(8 * strip + 8):
            for i in range(max(8 * strip, j + 1), 8 * strip + 8):
                matrix[j * n + i] = matrix[i * n + j]


cdef void rescale(float* matrix, Py_ssize_t n, const float* scales) noexcept nogil:
    """Multiply both the rows and the columns of the lower triangle."""
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i + 1):
            matrix[i * n + j] *= scales[i] * scales[j]


cdef void negated_inverse(float* matrix, Py_ssize_t n, float* left, float* right) noexcept nogil:
    """In place, on the lower triangle of a positive definite matrix, by the sweep operator.

    With 1 taken from its pivot's entry, the pivot's line sweeps the whole matrix in one update of
    rank one, but for an excess of 2 on the pivot itself.
    """
    cdef Py_ssize_t panel, pivot, p, q, j
    cdef float factor
    cdef float* line
    for panel in range(n // PANEL):
        for p in range(PANEL):
            pivot, line = panel * PANEL + p, right + p * n
            for j in range(pivot):
                line[j] = matrix[pivot * n + j]
            for j in range(pivot, n):
                line[j] = matrix[j * n + pivot]
            for q in range(p):
                factor = left[q * n + pivot]
                for j in range(n):
                    line[j] += factor * right[q * n + j]
            factor = -1 / line[pivot]
            line[pivot] -= 1
            for j in range(n):
                left[p * n + j] = factor * line[j]
        sk_add_products(left, right, PANEL, n, matrix)
    for j in range(n):
        matrix[j * n + j] -= 2


cdef class Ridge:
    """Room for batches of `size` rows. The matrices are padded with rows that touch no other."""

    cdef Py_ssize_t size, n, d
    cdef float[:, ::1] z, slopes, kernel, precision, pull, left, right

    def __init__(self, Py_ssize_t size, Py_ssize_t d):
        self.size, self.d = size, d
        self.n = (size + SK_BATCH_ROWS - 1) // SK_BATCH_ROWS * SK_BATCH_ROWS
        self.z, self.slopes = np.zeros((2, d, self.n), np.float32)
        self.kernel, self.precision, self.pull = np.zeros((3, self.n, self.n), np.float32)
        self.left, self.right = np.zeros((2, DEPTH, self.n), np.float32)

    def factor(self, const float[:, ::1] z, const double[::1] ridges):
        """Take a batch, by columns, and return the diagonal of P.

        P is the inverse of the kernel matrix plus the ridges, less its part along a constant,
        which stands for a free intercept. P y are the dual coefficients, and divided by the
        diagonal they are the residuals of the fits that each leave one row out.
        """
        cdef Py_ssize_t n = self.n, size = self.size, i, j
        cdef float* kernel = &self.kernel[0, 0]
        cdef float* matrix = &self.precision[0, 0]
        cdef float* sums = &self.left[0, 0]
        cdef float total = 0, factor
        cdef float[::1] scales = np.ones(n, np.float32)
        for i in range(size):
            scales[i] = <float> (1 / sqrt(1 + ridges[i]))
        self.z[:, :size] = z
        with nogil:
            sk_manhattan(&self.z[0, 0], self.d, n, kernel)
            for i in range(size):
                sk_decay(kernel + i * n, LOG2_E, kernel + i * n, i + 1)
            self.kernel[size:] = 0
            # The sweep keeps its digits only if the diagonal is about 1.
            self.precision[...] = self.kernel
            rescale(matrix, n, &scales[0])
            for i in range(n):
                matrix[i * n + i] = 1
            negated_inverse(matrix, n, &self.left[0, 0], &self.right[0, 0])
            rescale(matrix, n, &scales[0])
            mirror(matrix, n)
            self.left[0] = 0
            for i in range(size):
                for j in range(size):
                    sums[j] += matrix[i * n + j]
            for i in range(size):
                total += sums[i]
            for i in range(size):
                factor = sums[i] / total
                for j in range(size):
                    matrix[i * n + j] = factor * sums[j] - matrix[i * n + j]
        return np.asarray(self.precision).diagonal()[:size].astype(np.float64)

    def solve(self, const double[:, :] vectors):
        """P times each line of `vectors`."""
        result = np.zeros((vectors.shape[0], self.size), np.float32)
        cdef float[:, ::1] out = result
        cdef Py_ssize_t k, i, j
        cdef float factor
        with nogil:
            for k in range(vectors.shape[0]):
                for i in range(self.size):
                    factor = <float> vectors[k, i]
                    for j in range(self.size):
                        out[k, j] += factor * self.precision[i, j]
        return result

    def differentiate(self, const double[::1] diagonal, first, second):
        """Derivatives with respect to z and to the ridges, from those with respect to the matrix.

        Those are P diag(diagonal) P - (first.T second + second.T first) / 2.
        """
        cdef Py_ssize_t n = self.n, size = self.size, outputs = len(first), start, count, i, j
        cdef float* pull = &self.pull[0, 0]
        cdef float factor
        padded = np.zeros((2, 2 * outputs, n), np.float32)
        padded[0, :outputs, :size], padded[0, outputs:, :size] = first / -2, second / -2
        padded[1, :outputs, :size], padded[1, outputs:, :size] = second, first
        cdef float[:, :, ::1] factors = padded
        by_ridge = np.empty(size)
        cdef double[::1] ridge_slopes = by_ridge
        with nogil:
            self.pull[...] = 0
            sk_add_products(&factors[0, 0, 0], &factors[1, 0, 0], 2 * outputs, n, pull)
            start = 0
            while start < size:
                count = min(<Py_ssize_t> DEPTH, size - start)
                for i in range(count):
                    factor = <float> diagonal[start + i]
                    for j in range(n):
                        self.left[i, j] = factor * self.precision[start + i, j]
                sk_add_products(&self.left[0, 0], &self.precision[start, 0], count, n, pull)
                start += count
            for i in range(size):
                ridge_slopes[i] = pull[i * n + i]
            for i in range(n):
                for j in range(i + 1):
                    # A distance occurs twice in the matrix, and lowers its value.
                    pull[i * n + j] *= -2 * self.kernel[i, j]
            mirror(pull, n)
            for i in range(self.d):
                for j in range(size):
                    self.z[i, j] *= MAGNIFIED
            self.slopes[...] = 0
            sk_manhattan_slopes(&self.z[0, 0], self.d, n, pull, &self.slopes[0, 0])
        return np.asarray(self.slopes)[:, :size], by_ridge


def stretch(const float[:, ::1] places, const double[:, ::1] lengths):
    """The warped values, by columns. A place is the number of a piece plus a share of it."""
    result = np.empty_like(places)
    cdef float[:, ::1] out = result
    cdef double[:, ::1] starts = np.cumsum(lengths, axis=1) - lengths
    cdef Py_ssize_t last = lengths.shape[1] - 1, k, i, piece
    with nogil:
        for k in range(places.shape[0]):
            for i in range(places.shape[1]):
                piece = min(<Py_ssize_t> places[k, i], last)
                out[k, i] = <float> (starts[k, piece] + (places[k, i] - piece) * lengths[k, piece])
    return result


def by_length(const float[:, ::1] places, const float[:, :] slopes, Py_ssize_t pieces):
    """From derivatives with respect to `stretch`'s values, those with respect to its lengths."""
    result = np.zeros((places.shape[0], pieces))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] within = np.zeros_like(result)
    cdef Py_ssize_t k, i, piece
    cdef double beyond
    with nogil:
        for k in range(places.shape[0]):
            for i in range(places.shape[1]):
                piece = min(<Py_ssize_t> places[k, i], pieces - 1)
                within[k, piece] += slopes[k, i]
                out[k, piece] += slopes[k, i] * (places[k, i] - piece)
            beyond = 0
            for piece in range(pieces - 1, -1, -1):
                out[k, piece] += beyond
                beyond += within[k, piece]
    return result


def distances_from(const float[:, ::1] z, Py_ssize_t row):
    """The Manhattan distance of each row from this one."""
    result = np.zeros(z.shape[1], np.float32)
    cdef float[::1] out = result
    cdef Py_ssize_t k, i
    cdef float own
    with nogil:
        for k in range(z.shape[0]):
            own = z[k, row]
            for i in range(z.shape[1]):
                out[i] += fabsf(z[k, i] - own)
    return result
