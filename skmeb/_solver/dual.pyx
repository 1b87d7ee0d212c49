"""The one problem that the solver knows, with a feasible point of it.

    maximise    b.u - kink |u|_1 - u.Q.u / 2 - ridge.u^2 / 2
    subject to  lower <= u <= upper,  and sum(u) = total if a total is given

Q is K + bias + rho s s^T, where K is a kernel matrix and s holds each variable's sign. Every
box contains 0, and is finite unless there is a ridge. The residual g = b - Q u is kept with u.

The primal point that belongs to u is the paper's c(u), with the best multiplier for the total.
Its objective exceeds the dual's by `Measure.gap`, a sum of one non-negative term for each row.
"""

import numpy as np

from libc.math cimport fabs, isfinite
from libc.string cimport memset

from skmeb._data.memory cimport doubles, positions, release, reserve
from skmeb._data.rows cimport stored
from skmeb._solver.roots cimport Ramp, Step, clip, ramp_root, restore_total, step_root

# Sums of bounds that agree this closely are equal: the multiplier is then a stretch, not a point.
cdef double FLAT = 1e-13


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
        self, const double* g, const double* centre, double mu, double* out, double* multiplier
    ) except -1 nogil:
        """The feasible x that maximises g.x - kink |x|_1 - ridge.x^2 / 2 - mu |x - centre|^2 / 2.

        This is both u_mu(c) of eq. 18 and the gradient mapping V of eq. 19.
        """
        cdef const Variables* v = &self.v
        cdef Ramp* ramps
        cdef Py_ssize_t i, count = 0
        cdef double slope, pull, t = 0
        if self.has_total:
            ramps = <Ramp*> reserve(&self.pieces, (2 if v.kink else 1) * v.n * sizeof(Ramp))
            for i in range(v.n):
                slope = 1 / (mu + v.ridge[i] if v.ridge else mu)
                pull = g[i] + mu * centre[i]
                ramps[count] = Ramp((pull - v.kink) * slope, slope, v.lower[i], v.upper[i])
                count += 1
                if v.kink:
                    ramps[count - 1].low = 0
                    ramps[count] = Ramp((pull + v.kink) * slope, slope, v.lower[i], 0)
                    count += 1
            t = ramp_root(ramps, count, self.total)
        multiplier[0] = t
        if not out:
            return 0
        for i in range(v.n):
            pull = shrink(g[i] - t + mu * centre[i], v.kink)
            out[i] = clip(pull / (mu + v.ridge[i] if v.ridge else mu), v.lower[i], v.upper[i])
        if self.has_total:
            restore_total(out, v.lower, v.upper, v.n, self.total)
        return 0

    cdef int best_multipliers(self, const double* g, double* low, double* high) except -1 nogil:
        """The ends of the stretch of multipliers that minimise the primal at residual g."""
        cdef const Variables* v = &self.v
        low[0] = high[0] = 0
        if not self.has_total:
            return 0
        if v.ridge:
            self.respond(g, v.u, 0, NULL, high)
            low[0] = high[0]
            return 0
        cdef Step* steps = <Step*> reserve(&self.pieces, (2 * v.n + 1) * sizeof(Step))
        cdef double wanted = self.total, reached = 0, top, below = -INFINITY
        cdef Py_ssize_t i, count = 0
        for i in range(v.n):
            wanted -= v.lower[i]
            steps[count] = Step(g[i] - v.kink, v.upper[i])
            count += v.upper[i] > 0
            steps[count] = Step(g[i] + v.kink, -v.lower[i])
            count += v.lower[i] < 0
        top = step_root(steps, count, wanted * (1 - FLAT))
        for i in range(v.n):
            reached += v.upper[i] * (g[i] - v.kink >= top) - v.lower[i] * (g[i] + v.kink >= top)
        if reached <= wanted * (1 + FLAT):
            for i in range(v.n):
                if v.upper[i] > 0 and g[i] - v.kink < top:
                    below = max(below, g[i] - v.kink)
                if v.lower[i] < 0 and g[i] + v.kink < top:
                    below = max(below, g[i] + v.kink)
        high[0] = top if isfinite(top) else below
        low[0] = below if isfinite(below) else top
        return 0

    def measure(self, multiplier=None):
        """Measure the current point, at the best multiplier unless one is given."""
        cdef const Variables* v = &self.v
        cdef double low = 0, high = 0, t, u, cost, value = 0, gap = 0, quadratic = 0, held = 0
        cdef double rise = -INFINITY, fall = INFINITY
        cdef bint search = multiplier is None
        cdef Py_ssize_t i
        if not search:
            low = high = multiplier
        with nogil:
            if search:
                self.best_multipliers(v.g, &low, &high)
            t = low / 2 + high / 2
            for i in range(v.n):
                u = v.u[i]
                cost = v.kink * fabs(u) + (0.5 * v.ridge[i] * u * u if v.ridge else 0)
                value += 0.5 * u * (v.b[i] + v.g[i]) - cost
                quadratic += u * (v.b[i] - v.g[i])
                gap += loss(v, i, v.g[i] - t) - (u * (v.g[i] - t) - cost)
                held += u
                rise, fall = max(rise, rise_slope(v, i)), min(fall, fall_slope(v, i))
        cdef Measure result = Measure.__new__(Measure)
        gap += t * (self.total - held)
        result.value, result.gap, result.quadratic = value, 0 if gap < 0 else gap, quadratic
        result.multiplier, result.highest, result.rise, result.fall = t, high, rise, fall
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
        cdef double* up = doubles(rise)
        cdef double* down = doubles(fall)
        for i in range(self.v.n):
            up[i], down[i] = rise_slope(&self.v, i), fall_slope(&self.v, i)
        return rise, fall

    def split(self, double low, double high):
        """The variables that would move if the multiplier were in [low, high], and the rest."""
        order = np.empty((2, self.v.n), dtype=np.intp)
        cdef Py_ssize_t* near = positions(order)
        cdef Py_ssize_t* far = near + self.v.n
        cdef Py_ssize_t i, count = 0
        with nogil:
            for i in range(self.v.n):
                near[count] = far[i - count] = i
                count += (rise_slope(&self.v, i) >= low) | (fall_slope(&self.v, i) <= high)
        return order[0, :count], order[1, : self.v.n - count]
