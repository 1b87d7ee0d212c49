"""Anderson acceleration of a fixed-point iteration.

The next point is the affine combination of the latest images whose residuals cancel best. That
removes the few slow directions that are left once an iteration has become linear.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from skmeb._runtime.memory cimport release, reserve
from skmeb._runtime.vector cimport axpy, dot

# An extrapolation is undone if its squared residual is this many times the least so far.
cdef double SETBACK = 4
# Added to the diagonal of the residuals' products, as a share of it.
cdef double RIDGE = 1e-9


cdef class Anderson:
    def __init__(self, Py_ssize_t n):
        self.n, self.least = n, INFINITY
        self.images = <double*> reserve(&self.memory, 2 * MEMORY * n * sizeof(double))
        self.residuals = self.images + MEMORY * n

    def __dealloc__(self):
        release(&self.memory)

    cdef bint extrapolate(self, double* image, const double* residual) noexcept nogil:
        """Turn the image of the last point into the next point. False after a setback."""
        cdef Py_ssize_t i, j, k, n = self.n, slot = self.seen % MEMORY
        cdef Py_ssize_t count = min(self.seen + 1, MEMORY)
        cdef double size = dot(residual, residual, n), total = 0
        cdef double R[MEMORY][MEMORY]
        cdef double weights[MEMORY]
        if self.seen > 1 and not size < SETBACK * self.least:
            memcpy(image, self.images + (self.seen - 1) % MEMORY * n, n * sizeof(double))
            self.seen, self.least = 0, INFINITY
            return False
        self.seen, self.least = self.seen + 1, min(size, self.least)
        memcpy(self.images + slot * n, image, n * sizeof(double))
        memcpy(self.residuals + slot * n, residual, n * sizeof(double))
        for k in range(count):
            self.products[slot][k] = dot(residual, self.residuals + k * n, n)
            self.products[k][slot] = self.products[slot][k]
        # The weights are products^-1 1, scaled to add up to 1.
        for i in range(count):
            for j in range(i + 1):
                R[i][j] = self.products[i][j] * (1 + RIDGE * (i == j)) - dot(R[i], R[j], j)
                R[i][j] = sqrt(R[i][j]) if i == j else R[i][j] / R[j][j]
            weights[i] = (1 - dot(R[i], weights, i)) / R[i][i]
        for i in range(count - 1, -1, -1):
            weights[i] /= R[i][i]
            axpy(-weights[i], R[i], weights, i)
            total += weights[i]
        if not 0 < total < INFINITY:
            return True
        for k in range(count):
            if k != slot:
                for i in range(n):
                    image[i] += weights[k] / total * (
                        self.images[k * n + i] - self.images[slot * n + i]
                    )
        return True
