from skmeb._kernels.gram cimport Gram
from skmeb._runtime.memory cimport Scratch


cdef extern from "variables.h" nogil:
    ctypedef struct Variables "sk_variables":
        Py_ssize_t n
        double* u
        double* g
        const double* b
        const double* lower
        const double* upper
        const double* ridge
        double kink

    ctypedef struct Sums "sk_sums":
        double value, gap, quadratic, total

    void sk_slopes(const Variables* v, double* rise, double* fall, double* extremes)
    Py_ssize_t sk_count_free(const Variables* v)
    double sk_demand(const Variables* v, double t)
    void sk_respond(
        const Variables* v, const double* g, const double* centre, double mu, double t,
        double* out, double* sums,
    )
    Sums sk_measure(const Variables* v, double t)


cdef class Measure:
    cdef public double value, gap, multiplier, highest, quadratic, rise, fall


cdef class Dual:
    cdef Variables v
    cdef public Gram gram
    cdef readonly object u, g, b, lower, upper, ridge
    cdef readonly double bias, rho
    cdef readonly bint has_total
    cdef public double total
    cdef double multiplier  # the last one found, from which the next search starts
    cdef Scratch pieces, sources

    cdef int add_columns(
        self, Dual source, const Py_ssize_t* at, const double* coef, Py_ssize_t count,
        double sign, double* out,
    ) except -1 nogil
    cdef int multiply(self, const double* x, double* out) except -1 nogil
    cdef int respond(
        self, const double* g, const double* centre, double mu, double* out
    ) except -1 nogil
    cdef double gap(self) except? -1 nogil


cdef inline double side(const Variables* v, Py_ssize_t i) noexcept nogil:
    """The sign that a one-sided variable can take."""
    return 1 if v.upper[i] > 0 else -1


cdef inline double shrink(double x, double kink) noexcept nogil:
    return x - min(max(x, -kink), kink)


cdef inline double smooth_slope(const Variables* v, Py_ssize_t i) noexcept nogil:
    return v.g[i] - v.ridge[i] * v.u[i] if v.ridge else v.g[i]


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
