from libc.math cimport INFINITY

from skmeb._data.gram cimport Gram
from skmeb._data.memory cimport Scratch


cdef struct Variables:
    Py_ssize_t n
    double* u
    double* g
    const double* b
    const double* lower
    const double* upper
    const double* ridge  # or NULL
    double kink


cdef class Measure:
    cdef public double value, gap, multiplier, highest, quadratic, rise, fall


cdef class Dual:
    cdef Variables v
    cdef public Gram gram
    cdef readonly object u, g, b, lower, upper, ridge
    cdef readonly double bias, rho
    cdef readonly bint has_total
    cdef public double total
    cdef Scratch pieces, sources

    cdef int add_columns(
        self, Dual source, const Py_ssize_t* at, const double* coef, Py_ssize_t count,
        double sign, double* out,
    ) except -1 nogil
    cdef int multiply(self, const double* x, double* out) except -1 nogil
    cdef int respond(
        self, const double* g, const double* centre, double mu, double* out, double* multiplier
    ) except -1 nogil
    cdef int best_multipliers(self, const double* g, double* low, double* high) except -1 nogil


cdef inline double side(const Variables* v, Py_ssize_t i) noexcept nogil:
    """The sign that a one-sided variable can take."""
    return 1 if v.upper[i] > 0 else -1


cdef inline double shrink(double x, double kink) noexcept nogil:
    return x - min(max(x, -kink), kink)


cdef inline double smooth_slope(const Variables* v, Py_ssize_t i) noexcept nogil:
    return v.g[i] - v.ridge[i] * v.u[i] if v.ridge else v.g[i]


cdef inline double rise_slope(const Variables* v, Py_ssize_t i) noexcept nogil:
    """The objective's slope as u[i] rises, or -inf if it cannot."""
    if v.u[i] >= v.upper[i]:
        return -INFINITY
    return smooth_slope(v, i) + (v.kink if v.u[i] < 0 else -v.kink)


cdef inline double fall_slope(const Variables* v, Py_ssize_t i) noexcept nogil:
    """The objective's slope just below u[i], or inf if it cannot fall."""
    if v.u[i] <= v.lower[i]:
        return INFINITY
    return smooth_slope(v, i) + (-v.kink if v.u[i] > 0 else v.kink)


cdef inline bint is_free(const Variables* v, Py_ssize_t i) noexcept nogil:
    return (v.u[i] != 0) & (v.lower[i] < v.u[i]) & (v.u[i] < v.upper[i])


cdef inline double loss(const Variables* v, Py_ssize_t i, double residual) noexcept nogil:
    """The primal's term for row i: the most that u[i] alone can earn at this residual."""
    cdef double best
    residual = shrink(residual, v.kink)
    if not v.ridge:
        return max(residual * v.upper[i], residual * v.lower[i])
    best = min(max(residual / v.ridge[i], v.lower[i]), v.upper[i])
    return best * (residual - 0.5 * v.ridge[i] * best)
