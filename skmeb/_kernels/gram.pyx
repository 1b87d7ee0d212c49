"""The kernel matrix of a view of rows, served as blocks and products and never held whole.

`ids` are always stored rows of the underlying matrix, so a product's sources need not be among
the rows of the view.
"""

import numpy as np

from skmeb._runtime.memory cimport doubles, positions
from skmeb._runtime.vector cimport sk_sum


cdef void double_centre(double* Q, Py_ssize_t m, Py_ssize_t stride, double* spare) noexcept nogil:
    """Take out the row and column means, which makes a conditionally definite matrix definite.

    Along a move that keeps sum(u), the curvature is as before, and the slopes differ from the
    true ones by a constant. `spare` holds m values.
    """
    cdef Py_ssize_t i, j
    for i in range(m):
        spare[i] = sk_sum(Q + i * stride, m) / m
    cdef double half = sk_sum(spare, m) / (2 * m)
    for i in range(m):
        spare[i] -= half
    for i in range(m):
        for j in range(m):
            Q[i * stride + j] -= spare[i] + spare[j]


cdef class Gram:
    cdef int block(
        self, const Py_ssize_t* ids, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        """Store K[ids, ids]."""
        with gil:
            raise NotImplementedError

    cdef int add(
        self, const Py_ssize_t* ids, const double* coef, Py_ssize_t count, double* out
    ) except -1 nogil:
        """out += K[rows, ids] @ coef."""
        with gil:
            raise NotImplementedError

    cdef int store(self, const Py_ssize_t* ids, Py_ssize_t count, double* out) except -1 nogil:
        """Store K[ids, rows]."""
        with gil:
            raise NotImplementedError

    cdef Gram over(self, Rows rows):
        cdef Gram other = type(self).__new__(type(self))
        other.rows, other.pool, other.cache_bytes = rows, self.pool, self.cache_bytes
        other.noise, other.row_cost, other.value_cost = self.noise, self.row_cost, self.value_cost
        other.definite = self.definite
        return other

    def take(self, at):
        """The kernel matrix of the rows at these positions."""
        return self.over(self.rows.take(at))

    def precise(self):
        """The same matrix in float64."""
        return self

    def errors(self, norms):
        """For each row, a bound on the error of its kernel values that `noise` stands for.

        `norms` are the rows' squared norms, if they are known.
        """
        return 0.0

    def matrix(self, at):
        """K[at, at], for a few positions."""
        ids_array = self.rows.locate(at)
        result = np.empty((len(at), len(at)))
        self.block(positions(ids_array), len(at), doubles(result), len(at))
        return result
