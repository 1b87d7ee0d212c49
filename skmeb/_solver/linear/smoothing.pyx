"""The primal's loss, smoothed as in eq. 18 with the prox centre at zero.

A row's dual variable becomes a ramp in its residual, of width `mu`, instead of a step. A loss
with a ridge is smooth already, and ignores `mu`.
"""

import numpy as np

from skmeb._runtime.memory cimport doubles
from skmeb._solver.core.dual cimport Dual, Variables, loss, shrink
from skmeb._solver.core.roots cimport clip


cdef inline double stiffness(const Variables* v, Py_ssize_t i, double sharpness) noexcept nogil:
    return 1 / v.ridge[i] if v.ridge else max(v.upper[i], -v.lower[i]) * sharpness


def respond(Dual dual, values, double mu):
    """At these model values: the dual point, each row's curvature, and the unsmoothed loss."""
    cdef const Variables* v = &dual.v
    result = np.empty((2, v.n))
    cdef const double* f = doubles(values)
    cdef double* u = doubles(result)
    cdef double* curvature = u + v.n
    cdef double total = 0, sharpness = 1 / mu, k
    cdef Py_ssize_t i
    with nogil:
        for i in range(v.n):
            k = stiffness(v, i, sharpness)
            u[i] = clip(k * shrink(v.b[i] - f[i], v.kink), v.lower[i], v.upper[i])
            curvature[i] = k * ((u[i] != 0) & (v.lower[i] < u[i]) & (u[i] < v.upper[i]))
            total += loss(v, i, v.b[i] - f[i])
    return result[0], result[1], total


def slopes_along(Dual dual, values, changes, double mu, lengths):
    """The smoothed loss's slope along values + length * changes, at each ascending length."""
    cdef const Variables* v = &dual.v
    result = np.zeros(len(lengths))
    cdef const double* f = doubles(values)
    cdef const double* df = doubles(changes)
    cdef const double* t = doubles(lengths)
    cdef double* out = doubles(result)
    cdef Py_ssize_t i, j, count = len(lengths)
    cdef double sharpness = 1 / mu, steady = 0, k, residual, first, change, kink = v.kink
    cdef double low, high
    with nogil:
        for i in range(v.n):
            k, residual, change = stiffness(v, i, sharpness), v.b[i] - f[i], df[i]
            low, high = v.lower[i], v.upper[i]
            first = clip(k * shrink(residual - t[0] * change, kink), low, high)
            if first == clip(k * shrink(residual - t[count - 1] * change, kink), low, high):
                steady -= first * change
                continue
            for j in range(count):
                out[j] -= change * clip(k * shrink(residual - t[j] * change, kink), low, high)
    return result + steady
