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
from skmeb._runtime.vector cimport sk_sum
from skmeb._data.rows cimport stored
from skmeb._solver.core.multipliers cimport best_multipliers, good_multiplier, ramp_multiplier


cdef class Measure:
    """The dual `value`, the `gap` to the primal at `multiplier`, and u.Q.u as `quadratic`.

    Where a stretch of multipliers is best, `multiplier` is its middle and `highest` its top.
    `rise` is the steepest slope upwards and `fall` the least slope below: at the optimum,
    rise <= multiplier <= fall.
    """


cdef gather(const double* values, const Py_ssize_t* at, Py_ssize_t n, const double** data):
    """values[at] as an array, whose address goes to `data`."""
    result = np.empty(n)
    cdef double* out = doubles(result)
    for i in range(n):
        out[i] = values[at[i]]
    data[0] = out
    return result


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
        cdef Dual part = Dual.__new__(Dual)
        cdef Py_ssize_t n = len(at)
        cdef const Py_ssize_t* places = positions(at)
        part.gram, part.bias, part.rho = self.gram.take(at), self.bias, self.rho
        part.v.n, part.v.kink, part.has_total = n, self.v.kink, self.has_total
        part.u = gather(self.v.u, places, n, <const double**> &part.v.u)
        part.g = gather(self.v.g, places, n, <const double**> &part.v.g)
        part.b = gather(self.v.b, places, n, &part.v.b)
        part.lower = gather(self.v.lower, places, n, &part.v.lower)
        part.upper = gather(self.v.upper, places, n, &part.v.upper)
        if self.v.ridge:
            part.ridge = gather(self.v.ridge, places, n, &part.v.ridge)
        part.total = sk_sum(part.v.u, n) if self.has_total else 0
        return part

    def put(self, at, Dual part):
        """Copy back the point and the residual of `part`, which is `take(at)`."""
        cdef const Py_ssize_t* places = positions(at)
        for i in range(part.v.n):
            self.v.u[places[i]], self.v.g[places[i]] = part.v.u[i], part.v.g[i]

    cdef int add_columns(
        self, Dual source, const Py_ssize_t* at, const double* coef, Py_ssize_t count,
        double sign, double* out,
    ) except -1 nogil:
        """out += sign * Q[:, at] @ coef, where `at` are variables of `source`; NULL is all."""
        cdef double* values = <double*> reserve(&self.sources, count * 16)
        cdef Py_ssize_t* ids = <Py_ssize_t*> (values + count)
        cdef Py_ssize_t i, j, used = 0
        cdef double plain = 0, along = 0
        for j in range(count):  # Which are 0 is as good as random, so only the count looks.
            ids[used], values[used] = at[j] if at else j, sign * coef[j]
            used += coef[j] != 0
        for j in range(used if self.bias or self.rho else 0):
            plain, along = plain + values[j], along + values[j] * side(&source.v, ids[j])
        for j in range(used):
            ids[j] = stored(&source.gram.rows.layout, ids[j])
        self.gram.add(ids, values, used, out)
        if self.bias or self.rho:
            for i in range(self.v.n):
                out[i] += self.bias * plain + self.rho * along * side(&self.v, i)
        return 0

    cdef int multiply(self, const double* x, double* out) except -1 nogil:
        memset(out, 0, self.v.n * sizeof(double))
        return self.add_columns(self, NULL, x, self.v.n, 1, out)

    def follow(self, Dual source, change, at=None):
        """Update the residual, or only its rows `at`, after `source`'s variables moved so."""
        cdef const double* coef = doubles(change)
        cdef Dual part = self if at is None else self.take(at)
        with nogil:
            part.add_columns(source, NULL, coef, source.v.n, -1, part.v.g)
        if at is not None:
            self.put(at, part)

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
        """A little more than that of `measure`, and sooner had."""
        if self.has_total:
            self.multiplier = good_multiplier(&self.v, self.total, &self.pieces, self.multiplier)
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

    def violations(self, double multiplier):
        """How much each variable wants to move. Negative for one that rests on a bound."""
        cdef Py_ssize_t i, n = self.v.n
        result = np.empty(n)
        cdef double* rise = doubles(result)
        cdef double* fall = <double*> reserve(&self.pieces, n * sizeof(double))
        cdef double extremes[2]
        cdef double up, down
        sk_slopes(&self.v, rise, fall, extremes)
        for i in range(n):
            up, down = rise[i] - multiplier, multiplier - fall[i]
            rise[i] = max(up, down) if down == down else down  # `max` keeps only a first NaN.
        return result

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
        return sk_count_free(&self.v)

    def has_two_sided(self):
        """Whether some variable can take either sign, as a regression's do."""
        for i in range(self.v.n):
            if min(-self.v.lower[i], self.v.upper[i]) > 0:
                return True
        return False
