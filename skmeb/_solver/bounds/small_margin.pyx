"""Both bounds of a small soft margin without the GIL, for `judge_family` to judge.

They are those of `expansion.evaluate` and of `plane.plane_bounds` in plain float64. Of the search
they take only u and the intercept. Where float64 is too coarse they are wide, and the problem is
left to `solve`, which has the means for that.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from skmeb._data.rows cimport Entries, Layout, read, row_axpy, row_dot, spare_size, stored
from skmeb._runtime.memory cimport doubles, release, reserve
from skmeb._runtime.vector cimport dot, sk_sum
from skmeb._solver.bounds.terms cimport Interval, Terms, enclose, sum_terms
from skmeb._solver.core.dual cimport Variables
from skmeb._solver.stake cimport stake_of

# As in `rounding.py`: independent errors add up to less than this many times their root square.
cdef double MARGIN = 3
# An intercept with more rounding error than this needs `round_intercept`. The margin is 1.
cdef double COARSE_INTERCEPT = 1e-11


cdef inline double sum_error(double terms) noexcept nogil:
    return 1 + sqrt(terms) / 4


cdef class SmallMarginBounds:
    """k(x_i, x_j) is at most sizes[i] * sizes[j], and wrong by value_errors[i] times that."""

    def __init__(self, Rows rows, sizes, value_errors, bint linear):
        self.rows = rows
        w, spare = np.zeros(rows.layout.d * linear), np.empty(spare_size(&rows.layout))
        self.arrays = sizes, value_errors, w, spare
        self.sizes, self.value_errors = doubles(sizes), doubles(value_errors)
        self.w, self.spare = doubles(w), doubles(spare)

    def __dealloc__(self):
        release(&self.errors)

    cdef int of_expansion(
        self, Dual dual, const Py_ssize_t* at, double t, Verified* out
    ) except -1 nogil:
        """The dual's variables are the rows `at`, and its kernel values are float64's."""
        cdef Variables* v = &dual.v
        cdef double* errors = <double*> reserve(&self.errors, v.n * sizeof(double))
        cdef double term, common = 0, squares = 0, size = 0
        cdef Py_ssize_t i, count = 0
        memcpy(v.g, v.b, v.n * sizeof(double))
        dual.add_columns(dual, NULL, v.u, v.n, -1, v.g)
        for i in range(v.n):
            term = fabs(v.u[i]) * self.sizes[at[i]]
            common, squares, size = common + term, squares + term * term, size + fabs(v.u[i])
            count += v.u[i] != 0
        cdef double independent = min(common, MARGIN * sqrt(squares))
        cdef double summing = DBL_EPSILON * (0.5 + sum_error(count))
        for i in range(v.n):
            errors[i] = summing * dual.bias * size + self.sizes[at[i]] * (
                summing * common + self.value_errors[at[i]] * independent
            )
        cdef Terms terms = sum_terms(v, errors, t)
        cdef Interval found = enclose(&terms, t, dual.has_total, 0)
        out.lower, out.upper, out.stake = found.lower, found.upper, stake_of(v, t, 2)
        out.intercept = terms.total + terms.total_rest if dual.bias else t
        return 0

    cdef int of_plane(
        self, Dual dual, const Py_ssize_t* at, double t, Weights* weights, Verified* out
    ) except -1 nogil:
        """For the model w = X^T u, which is written to `weights`."""
        cdef const Layout* rows = &self.rows.layout
        cdef Variables* v = &dual.v
        cdef double* errors = <double*> reserve(&self.errors, v.n * sizeof(double))
        cdef double term, lever = 0, longest = 0, shift = 0, shift_size = 0
        cdef Py_ssize_t i, count = 0
        t = dual.bias * sk_sum(v.u, v.n) if dual.bias else t
        for i in range(v.n):
            if v.u[i]:
                row_axpy(rows, stored(rows, at[i]), v.u[i], self.w, self.spare)
                lever, count = lever + fabs(v.u[i]) * self.sizes[at[i]], count + 1
        for i in range(v.n):
            v.g[i] = v.b[i] - (row_dot(rows, stored(rows, at[i]), self.w, self.spare) + t)
        self.hand_over(dual, at, weights)

        cdef double norm = dot(weights.values, weights.values, weights.count)
        for i in range(weights.count):
            term = weights.values[i] * rows.origin[weights.columns[i] if weights.columns else i]
            shift, shift_size = shift + term, shift_size + fabs(term)
        cdef double summing = DBL_EPSILON * sum_error(weights.count)
        cdef double stored_error = summing * shift_size + DBL_EPSILON * (fabs(t) + fabs(t - shift))
        cdef double length = sqrt(norm)
        for i in range(v.n):
            errors[i] = self.value_errors[at[i]] * self.sizes[at[i]] * length + stored_error
        cdef Terms terms = sum_terms(v, errors, 0)

        # A sum(u) that is not 0 is mended by shrinking the heavier side by this share.
        cdef double total = fabs(terms.total + terms.total_rest)
        cdef double shrink = 2 * total / terms.size if dual.has_total and total else 0
        cdef double longer = length + (DBL_EPSILON * sum_error(count) + shrink) * lever
        cdef double half = (1 + 4 * DBL_EPSILON + summing) / 2
        total += DBL_EPSILON * terms.size
        out.intercept, out.stake = t - shift, stake_of(v, 0, 2)
        out.upper = half * (norm + dual.bias * t * t) + terms.loss + terms.loss_error
        out.lower = terms.gain - terms.gain_error * (1 + shrink / DBL_EPSILON)
        out.lower -= half * (longer * longer + dual.bias * total * total)
        if not (terms.headroom >= 1 - 2 * DBL_EPSILON and stored_error <= COARSE_INTERCEPT):
            out.lower = -INFINITY
        return 0

    cdef void hand_over(self, Dual dual, const Py_ssize_t* at, Weights* weights) noexcept nogil:
        """Move w into `weights`. Of wide rows, only the support's columns are visited."""
        cdef const Layout* rows = &self.rows.layout
        cdef Py_ssize_t i, k
        cdef Entries x
        if not weights.columns:
            weights.count = rows.d
            memcpy(weights.values, self.w, rows.d * sizeof(double))
            memset(self.w, 0, rows.d * sizeof(double))
            return
        weights.count = 0
        for i in range(dual.v.n):
            x = read(rows, stored(rows, at[i]), self.spare)
            for k in range(x.count if dual.v.u[i] else 0):
                if self.w[x.columns[k]]:
                    weights.columns[weights.count] = x.columns[k]
                    weights.values[weights.count] = self.w[x.columns[k]]
                    self.w[x.columns[k]] = 0
                    weights.count += 1
