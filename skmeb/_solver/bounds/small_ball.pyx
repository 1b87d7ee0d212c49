"""Both bounds of a hard, linear ball on dense rows, from its weights alone.

The upper bound is the farthest row's squared distance from the centre as float64 holds it. The
lower bound is the weighted variance of the rows, which is the dual's value.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from skmeb._data.rows cimport Layout, Rows, is_single, raw, row_axpy, spare_size, stored
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.vector cimport dot, sk_row_distance


def ball_bounds(Rows rows, weights, double reach):
    """The lower and upper bound, the centre, and its squared distance from the origin.

    `reach` bounds the rows' squared distances from the origin.
    """
    cdef const Layout* layout = &rows.layout
    cdef const double* u = doubles(weights)
    cdef Py_ssize_t i, k, count = 0, d = layout.d
    centre_array, room = np.empty(d), np.zeros(d + spare_size(layout))
    cdef double* centre = doubles(centre_array)
    cdef double* shift = doubles(room)
    cdef double* spare = shift + d
    cdef double total = 0, moved = 0, farthest = 0, mean = 0, square, held
    for i in range(layout.n):
        if not u[i] >= 0:
            return -INFINITY, INFINITY, centre_array, 0.0
        if u[i]:
            row_axpy(layout, stored(layout, i), u[i], shift, spare)
            total, count = total + u[i], count + 1
    for k in range(d):
        centre[k] = layout.origin[k] + shift[k]
        held = centre[k] - layout.origin[k]
        moved, shift[k] = moved + (held - shift[k]) * (held - shift[k]), held
    for i in range(layout.n):
        square = sk_row_distance(
            raw(layout, stored(layout, i), spare), is_single(layout), layout.origin, d, shift
        )
        farthest, mean = max(farthest, square), mean + u[i] * square

    # A distance is off by the rounding of both centred ends, and by a share for its own sum.
    cdef double blur = DBL_EPSILON * sqrt(reach), share = DBL_EPSILON * (2 + sqrt(d) / 4)
    cdef double summing = DBL_EPSILON * (1 + sqrt(count) / 4)
    cdef double radius = sqrt(farthest) * (1 + share) + blur
    cdef double spread = max(sqrt(mean / total) * (1 - share - summing) - blur, 0)
    # The variance is about the exact weighted mean, which is at most this far from the centre.
    moved = sqrt(moved) + (2 * summing + fabs(total - 1)) * sqrt(reach)
    cdef double lower = max(spread * spread - moved * moved, 0)
    return lower, radius * radius, centre_array, dot(shift, shift, d)
