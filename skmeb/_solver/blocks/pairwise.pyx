"""Finishing steps that move two variables of a block at a time, or one if there is no total.

The first of a pair has the steepest slope, and the second gains most with it (the
second-order rule of Fan, Chen and Lin).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite

from skmeb._runtime.memory cimport reserve
from skmeb._solver.core.dual cimport Variables


cdef extern from "pairwise.h" nogil:
    double SK_BLOCKED
    Py_ssize_t sk_position(double tagged)
    void sk_shift_slopes(
        double* g, double a, const double* p, double b, const double* q,
        const double* rise, const double* fall, Py_ssize_t n, double* best,
    )
    Py_ssize_t sk_best_partner(
        const double* g, double top, const double* p, double corner, const double* diagonal,
        const double* fall, double flat, Py_ssize_t n,
    )


# Steps after the first few are lengthened by this factor (over-relaxation), so fewer are needed.
cdef double OVERSHOOT = 1.3
cdef Py_ssize_t PLAIN_STEPS = 16


# Whether a step ends on a bound is as good as random, so these two look up and do not branch.
cdef inline void mark(const Variables* v, Py_ssize_t j, double* rise, double* fall) noexcept nogil:
    cdef double[2] offsets = [-SK_BLOCKED, 0]
    rise[j], fall[j] = offsets[v.u[j] < v.upper[j]], offsets[v.u[j] > v.lower[j]]


cdef inline double move(Variables* v, Py_ssize_t j, double step) noexcept nogil:
    """Add a step to u[j], landing exactly on a bound that it reaches. Return the real change."""
    cdef double old = v.u[j]
    cdef double[4] ends = [old + step, v.lower[j], v.upper[j], v.upper[j]]
    v.u[j] = ends[(step <= v.lower[j] - old) + 2 * (step >= v.upper[j] - old)]
    return v.u[j] - old


cdef Py_ssize_t take_pairwise_steps(
    Block block, double tolerance, Py_ssize_t limit
) except -1 nogil:
    """Step until no slope exceeds `tolerance`. Return the steps taken: `limit` if it failed."""
    cdef Variables* v = &block.v
    cdef Py_ssize_t n = block.stride, i = 0, j = 0, partner, taken
    cdef double* rise = <double*> reserve(&block.spare, 2 * n * sizeof(double))
    cdef double* fall = rise + n
    cdef const double* Q = block.Q
    cdef const double* diagonal = block.diagonal
    cdef double flat = max(block.noise, DBL_EPSILON), step_i = 0, step_j = 0, step, curvature
    cdef double best[2]
    for partner in range(n):
        mark(v, partner, rise, fall)
    for taken in range(limit):
        sk_shift_slopes(v.g, step_i, Q + i * n, step_j, Q + j * n, rise, fall, n, best)
        i, j = sk_position(best[0]), sk_position(best[1])
        if not block.has_total:
            i = j = i if best[0] > best[1] else j
            if not max(best[0], best[1]) > tolerance or i >= v.n:
                return taken
            step = v.g[i] / max(diagonal[i], 1e-100 * block.largest)
            step_i, step_j = move(v, i, step), 0
        else:
            if not best[0] + best[1] > tolerance or max(i, j) >= v.n or v.g[i] <= v.g[j]:
                return taken
            partner = sk_best_partner(
                v.g, v.g[i], Q + i * n, diagonal[i], diagonal, fall, flat * block.largest, n
            )
            if partner < v.n and v.g[partner] < v.g[i] and not fall[partner]:
                j = partner
            curvature = diagonal[i] + diagonal[j]
            curvature = max(curvature - 2 * Q[i * n + j], flat * curvature, 1e-100 * block.largest)
            step = (OVERSHOOT if taken >= PLAIN_STEPS else 1) * (v.g[i] - v.g[j]) / curvature
            step = min(step, v.upper[i] - v.u[i], v.u[j] - v.lower[j])
            step_i, step_j = move(v, i, step), move(v, j, -step)
        mark(v, i, rise, fall)
        mark(v, j, rise, fall)
        if not (step_i or step_j) or not isfinite(step_i):
            break
        if taken % 1024 == 1023 and block.out_of_time():
            break
    sk_shift_slopes(v.g, step_i, Q + i * n, step_j, Q + j * n, rise, fall, n, best)
    return limit
