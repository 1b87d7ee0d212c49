"""The one problem that the solver knows, with a feasible point of it.

    maximise    b.u - kink |u|_1 - u.Q.u / 2 - ridge.u^2 / 2
    subject to  lower <= u <= upper,  and sum(u) = total if a total is given

Q is K + bias + rho s s^T, where K is a kernel matrix and s holds each variable's sign. Every
box contains 0, and is finite unless there is a ridge. The residual g = b - Q u is kept with u.

The primal point that belongs to u is the paper's c(u), with the best multiplier for the total.
Its objective exceeds the dual's by `Measure.gap`, a sum of one non-negative term for each row.
"""

import numpy as np

from libc.string cimport memset

from skmeb._runtime.memory cimport doubles, positions, release, reserve
from skmeb._data.rows cimport stored
from skmeb._solver.core.multipliers cimport best_multipliers, ramp_multiplier


cdef class Measure:
    """The dual `value`, the `gap` to the primal at `multiplier`, and u.Q.u as `quadratic`.

    Where a stretch of multipliers is best, `multiplier` is its middle and `highest` its top.
    `rise` is the steepest slope upwards and `fall` the least slope below: at the optimum,
    rise <= multiplier <= fall.
    """


cdef class Dual:
    def __init__(
        self, Gram gram, b, lower, upper, *, ridge=None, kink=0, bias=0, rho=0, total=None,
        u=None, g=None,
    ):
        self.gram, self.b, self.lower, self.upper, self.ridge = gram, b, lower, upper, ridge
        self.u = np.zeros(len(b)) if u is None else u
        self.g = b.copy() if g is None else g
        self.v = Variables(
            len(b), doubles(self.u), doubles(self.g), doubles(b), doubles(lower), doubles(upper),
            doubles(ridge), kink,
        )
        self.bias, self.rho = bias, rho
        self.has_total, self.total = total is not None, total or 0

    def __dealloc__(self):
        release(&self.pieces)
        release(&self.sources)

    def __len__(self):
        return self.v.n

    @property
    def kink(self):
        return self.v.kink

    def take(self, at):
        """The problem in these variables, with the others held where they are."""
        u = self.u[at]
        return Dual(
            self.gram.take(at), self.b[at], self.lower[at], self.upper[at],
            ridge=None if self.ridge is None else self.ridge[at],
            kink=self.v.kink, bias=self.bias, rho=self.rho,
            total=u.sum() if self.has_total else None, u=u, g=self.g[at],
        )

    cdef int add_columns(
        self, Dual source, const Py_ssize_t* at, const double* coef, Py_ssize_t count,
        double sign, double* out,
    ) except -1 nogil:
        """out += sign * Q[:, at] @ coef, where `at` are variables of `source`; NULL is all."""
        cdef double* values = <double*> reserve(&self.sources, count * 16)
        cdef Py_ssize_t* ids = <Py_ssize_t*> (values + count)
        cdef Py_ssize_t i, j, used = 0
        cdef double plain = 0, along = 0
        for j in range(count):
            if coef[j]:
                i = at[j] if at else j
                ids[used], values[used] = stored(&source.gram.rows.layout, i), sign * coef[j]
                plain += values[used]
                along += values[used] * side(&source.v, i)
                used += 1
        self.gram.add(ids, values, used, out)
        if self.bias or self.rho:
            for i in range(self.v.n):
                out[i] += self.bias * plain + self.rho * along * side(&self.v, i)
        return 0

    cdef int multiply(self, const double* x, double* out) except -1 nogil:
        memset(out, 0, self.v.n * sizeof(double))
        return self.add_columns(self, NULL, x, self.v.n, 1, out)

    def follow(self, Dual source, change):
        """Update the residual after the variables of `source` moved by `change`."""
        cdef const double* coef = doubles(change)
        with nogil:
            self.add_columns(source, NULL, coef, source.v.n, -1, self.v.g)

    def refresh(self, Dual source=None):
        """Compute the residual from scratch, for the point of `source` if this is part of it."""
        source = self if source is None else source
        self.g[:] = self.b
        self.follow(source, source.u)

    cdef int respond(
        self, const double* g, const double* centre, double mu, double* out
    ) except -1 nogil:
        """The feasible x that maximises g.x - kink |x|_1 - ridge.x^2 / 2 - mu |x - centre|^2 / 2.

        This is both u_mu(c) of eq. 18 and the gradient mapping V of eq. 19.
        """
        cdef double sums[3]
        if self.has_total:
            ramp_multiplier(&self.v, g, centre, mu, self.total, &self.pieces, &self.multiplier, out)
        else:
            sk_respond(&self.v, g, centre, mu, self.multiplier, out, sums)
        return 0

    cdef double gap(self) except? -1 nogil:
        cdef double stretch[2]
        if self.has_total:
            best_multipliers(&self.v, self.total, &self.pieces, self.multiplier, stretch)
            self.multiplier = stretch[1]
        return sk_measure(&self.v, self.multiplier).gap

    def measure(self, multiplier=None):
        """Measure the current point, at the best multiplier unless one is given."""
        cdef double stretch[2]
        cdef double extremes[2]
        stretch[0] = stretch[1] = multiplier or 0
        if self.has_total and multiplier is None:
            best_multipliers(&self.v, self.total, &self.pieces, self.multiplier, stretch)
        self.multiplier = stretch[0] / 2 + stretch[1] / 2
        cdef Sums sums = sk_measure(&self.v, self.multiplier)
        sums.gap += self.multiplier * (self.total - sums.total)
        sk_slopes(&self.v, NULL, NULL, extremes)
        cdef Measure result = Measure.__new__(Measure)
        result.value, result.quadratic = sums.value, sums.quadratic
        result.gap = 0 if sums.gap < 0 else sums.gap
        result.multiplier, result.highest = self.multiplier, stretch[1]
        result.rise, result.fall = extremes[0], extremes[1]
        return result

    def losses(self, double multiplier):
        """Each row's term in the primal."""
        result = np.empty(self.v.n)
        cdef double* out = doubles(result)
        for i in range(self.v.n):
            out[i] = loss(&self.v, i, self.v.g[i] - multiplier)
        return result

    def slopes(self):
        """Each variable's slope upwards and downwards; infinite where a bound is in the way."""
        rise, fall = np.empty(self.v.n), np.empty(self.v.n)
        cdef double extremes[2]
        sk_slopes(&self.v, doubles(rise), doubles(fall), extremes)
        return rise, fall

    def split(self, double low, double high):
        """The variables that would move if the multiplier were in [low, high], and the rest."""
        cdef Py_ssize_t i, count = 0, n = self.v.n
        order = np.empty((2, n), dtype=np.intp)
        cdef Py_ssize_t* near = positions(order)
        cdef Py_ssize_t* far = near + n
        cdef double* rise = <double*> reserve(&self.pieces, 2 * n * sizeof(double))
        cdef double extremes[2]
        sk_slopes(&self.v, rise, rise + n, extremes)
        for i in range(n):
            near[count] = far[i - count] = i
            count += (rise[i] >= low) | (rise[n + i] <= high)
        return order[0, :count], order[1, : n - count]

    def count_free(self):
        cdef Py_ssize_t i, count = 0
        for i in range(self.v.n):
            count += is_free(&self.v, i)
        return count
