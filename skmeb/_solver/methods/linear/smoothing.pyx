"""The primal's loss, smoothed as in eq. 18.

A row's dual variable becomes a ramp in its residual, of width `mu`, instead of a step. At a
residual of zero the ramp passes through the prox centre. A loss with a ridge is smooth already,
and has neither width nor centre.
"""

import numpy as np

from libc.math cimport fabs

from skmeb._runtime.memory cimport address, doubles, positions
from skmeb._solver.core.dual cimport Dual, Variables, loss, shrink


cdef inline double ramp_slope(const Variables* v, Py_ssize_t i) noexcept nogil:
    """The ramp's slope at mu = 1."""
    return 1 / v.ridge[i] if v.ridge else max(v.upper[i], -v.lower[i])


cdef inline double ramp(
    const Variables* v, Py_ssize_t i, double centre, double slope, double residual
) noexcept nogil:
    cdef double u = centre + slope * residual
    if v.kink:
        u = shrink(u, slope * v.kink)
    return min(max(u, v.lower[i]), v.upper[i])


def total_loss(Dual dual, values):
    """The unsmoothed loss at these model values."""
    cdef const Variables* v = &dual.v
    cdef const double* f = doubles(values)
    cdef double total = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(v.n):
            total += loss(v, i, v.b[i] - f[i])
    return total


def respond(Dual dual, values, double mu, centre=None):
    """At these model values: the dual point; each row's sign if it is on its ramp, else 0; and
    the unsmoothed loss.
    """
    cdef const Variables* v = &dual.v
    point, ramps = np.empty(v.n), np.empty(v.n, dtype=np.int8)
    cdef const double* f = doubles(values)
    cdef const double* c = doubles(centre)
    cdef double* u = doubles(point)
    cdef signed char* signs = <signed char*> address(ramps, 1)
    cdef double total = 0, sharpness = 1 if v.ridge else 1 / mu, x
    cdef Py_ssize_t i
    with nogil:
        for i in range(v.n):
            u[i] = x = ramp(v, i, c[i] if c else 0, sharpness * ramp_slope(v, i), v.b[i] - f[i])
            signs[i] = ((x > 0) - (x < 0)) * ((v.lower[i] < x) & (x < v.upper[i]))
            total += loss(v, i, v.b[i] - f[i])
    return point, ramps, total


def dual_terms(Dual dual, point):
    """For the positive entries and for the negative: the linear term and the ridge's term."""
    cdef const Variables* v = &dual.v
    cdef const double* u = doubles(point)
    cdef double gain_up = 0, gain_down = 0, ridge_up = 0, ridge_down = 0, up, down
    cdef Py_ssize_t i, support = 0
    with nogil:
        for i in range(v.n):
            up = (u[i] + fabs(u[i])) / 2
            down = u[i] - up
            gain_up += up * (v.b[i] - v.kink)
            gain_down += down * (v.b[i] + v.kink)
            support += u[i] != 0
            if v.ridge:
                ridge_up += up * up * v.ridge[i]
                ridge_down += down * down * v.ridge[i]
    return [[gain_up, ridge_up], [gain_down, ridge_down]], support


def side_changes(before, after):
    """For the positive parts of two points, then the negative: where they differ, and by what."""
    cdef Py_ssize_t n = len(after), ups = 0, downs = 0, i
    places, changes = np.empty((2, n), dtype=np.intp), np.empty((2, n))
    cdef const double* old = doubles(before)
    cdef const double* new = doubles(after)
    cdef Py_ssize_t* at = positions(places)
    cdef double* change = doubles(changes)
    cdef double was, now, up, down
    with nogil:
        for i in range(n):
            was, now = (old[i] + fabs(old[i])) / 2, (new[i] + fabs(new[i])) / 2
            up, down = now - was, (new[i] - now) - (old[i] - was)
            at[ups], change[ups], at[n + downs], change[n + downs] = i, up, i, down
            ups += up != 0
            downs += down != 0
    return (places[0, :ups], changes[0, :ups]), (places[1, :downs], changes[1, :downs])


def slopes_along(Dual dual, values, changes, double mu, centre, lengths):
    """The smoothed loss's slope along values + length * changes, at each ascending length."""
    cdef const Variables* v = &dual.v
    result = np.zeros(len(lengths))
    cdef const double* f = doubles(values)
    cdef const double* df = doubles(changes)
    cdef const double* c = doubles(centre)
    cdef const double* t = doubles(lengths)
    cdef double* out = doubles(result)
    cdef Py_ssize_t i, j, count = len(lengths)
    cdef double sharpness = 1 if v.ridge else 1 / mu, steady = 0
    cdef double k, residual, first, change, middle
    with nogil:
        for i in range(v.n):
            k, residual, change = sharpness * ramp_slope(v, i), v.b[i] - f[i], df[i]
            middle = c[i] if c else 0
            first = ramp(v, i, middle, k, residual - t[0] * change)
            if first == ramp(v, i, middle, k, residual - t[count - 1] * change):
                steady -= first * change
                continue
            for j in range(count):
                out[j] -= change * ramp(v, i, middle, k, residual - t[j] * change)
    return result + steady
