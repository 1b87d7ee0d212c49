"""Bounds on a dual's optimum, from a point whose residuals are known to within an error each.

Every error is counted against the bound that it could falsify. Nothing here assumes that the
point is good, or even feasible.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from skmeb._runtime.memory cimport doubles
from skmeb._data.compensated cimport add_exactly
from skmeb._solver.core.dual cimport Dual, loss

# The relative error of one term. The sums are compensated, and add none of their own.
cdef double TERM_ERROR = 4 * DBL_EPSILON


cdef Terms no_terms() noexcept nogil:
    return Terms(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -INFINITY, INFINITY, -INFINITY, INFINITY, INFINITY)


cdef Terms sum_terms(const Variables* v, const double* errors, double t) noexcept nogil:
    """The terms at the multiplier t. errors[i] bounds the error in (Q u)[i]."""
    cdef Terms s = no_terms()
    cdef double gain_rest = 0, quadratic_rest = 0, loss_rest = 0
    cdef double u, g, error, cost, plain, worst
    cdef Py_ssize_t i
    for i in range(v.n):
        u, g = v.u[i], v.g[i]
        error = errors[i] + DBL_EPSILON * (fabs(v.b[i]) + fabs(g) + fabs(t)) / 2
        if not error < INFINITY:
            s.loss_error = s.quadratic_error = s.rise = INFINITY
            continue
        if v.upper[i] > 0:
            s.rise, s.top = max(s.rise, g + error), max(s.top, g)
        if v.lower[i] < 0:
            s.fall = min(s.fall, g - error)
        s.least_cap = min(s.least_cap, v.upper[i])
        worst = max(loss(v, i, g - t + error), loss(v, i, g - t - error))
        if worst:
            plain = loss(v, i, g - t)
            add_exactly(&s.loss, &loss_rest, plain)
            s.loss_error += worst - plain + TERM_ERROR * worst
        if u:
            cost = fabs(u) * v.kink + (0.5 * v.ridge[i] * u * u if v.ridge else 0)
            add_exactly(&s.gain, &gain_rest, u * v.b[i] - cost)
            add_exactly(&s.quadratic, &quadratic_rest, u * (v.b[i] - g))
            add_exactly(&s.total, &s.total_rest, u)
            s.gain_error += TERM_ERROR * (fabs(u * v.b[i]) + cost) / 2
            s.quadratic_error += fabs(u) * (error + DBL_EPSILON * fabs(v.b[i] - g))
            s.size += fabs(u)
            s.slope = max(s.slope, fabs(g) + error + 2 * cost / fabs(u))
            s.headroom = min(s.headroom, (v.upper[i] if u > 0 else v.lower[i]) / u)
    s.gain, s.quadratic = s.gain + gain_rest, s.quadratic + quadratic_rest
    s.loss += loss_rest
    return s


cdef Interval enclose(const Terms* s, double t, bint has_total, double total) noexcept nogil:
    """The dual's value from below, and the primal's from above."""
    cdef double missing = fabs(s.total - total + s.total_rest) if has_total else 0
    # What it could cost to meet the total. The second part stands for the move's curvature.
    cdef double repair = missing * s.slope
    if missing and s.size:
        repair += (missing / s.size) ** 2 * s.quadratic_error / DBL_EPSILON
    cdef double error = s.quadratic_error / 2 + repair
    cdef double lower = s.gain - s.quadratic / 2, upper = s.quadratic / 2 + t * total + s.loss
    cdef Interval result = Interval(lower - error - s.gain_error, upper + error + s.loss_error, 0)
    if has_total and 0 < total <= s.least_cap:
        # No cap binds, so the loss stands for constraints: raise t until every row meets its own.
        upper = s.quadratic / 2 + max(t, s.top) * total
        result.upper = s.quadratic / 2 + max(t, s.rise) * total + error
    if not s.headroom >= 1 - 2 * DBL_EPSILON or (missing and not s.size):
        result.lower = lower = -INFINITY
        result.rounding = result.upper - upper
    else:
        result.rounding = result.upper - upper + (lower - result.lower)
    return result


cdef class RowTerms:
    """The terms of some rows, which add up over the chunks of a table."""

    cdef Terms terms

    def __init__(self, fields):
        self.terms = fields

    def __reduce__(self):
        return RowTerms, (self.terms,)

    @property
    def gain(self):
        return self.terms.gain, self.terms.gain_error

    @property
    def quadratic(self):
        return self.terms.quadratic, self.terms.quadratic_error

    @property
    def loss(self):
        return self.terms.loss, self.terms.loss_error

    @property
    def total(self):
        return self.terms.total + self.terms.total_rest

    @property
    def size(self):
        return self.terms.size

    @property
    def top(self):
        return self.terms.top

    @property
    def headroom(self):
        return self.terms.headroom

    def uncapped(self, double total):
        """True if u lies on a simplex on which no upper bound can bind."""
        return 0 < total <= self.terms.least_cap

    def least_margin(self, double t):
        """Of a classifier with the intercept t, whose b holds the signs."""
        return 1 + min(t - self.terms.rise, self.terms.fall - t)

    def __add__(self, RowTerms other):
        cdef RowTerms result = RowTerms.__new__(RowTerms)
        cdef Terms a = self.terms, b = other.terms
        add_exactly(&a.total, &a.total_rest, b.total)
        result.terms = Terms(
            a.gain + b.gain, a.gain_error + b.gain_error,
            a.quadratic + b.quadratic, a.quadratic_error + b.quadratic_error,
            a.loss + b.loss, a.loss_error + b.loss_error,
            a.total, a.total_rest + b.total_rest, a.size + b.size, max(a.slope, b.slope),
            max(a.rise, b.rise), min(a.fall, b.fall), max(a.top, b.top),
            min(a.least_cap, b.least_cap), min(a.headroom, b.headroom),
        )
        return result

    def enclose(self, double t, bint has_total, double total):
        """The lower bound, the upper bound, and the part of the gap that is rounding."""
        cdef Interval found = enclose(&self.terms, t, has_total, total)
        return found.lower, found.upper, found.rounding


def row_terms(Dual dual, errors, double t):
    cdef RowTerms result = RowTerms.__new__(RowTerms)
    cdef const double* error = doubles(errors)
    with nogil:
        result.terms = sum_terms(&dual.v, error, t)
    return result
