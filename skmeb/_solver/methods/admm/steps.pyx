"""ADMM on one working set, in the Douglas-Rachford form.

The dual is split in two. x maximises the quadratic under the total, by one solve with the
factor of Q + diag(penalty); u is in the box and pays for the kink. The penalty pulls each
towards the other. A step needs no product with Q, since the solve gives the residual at x.
"""

import numpy as np

from libc.math cimport sqrt

from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport seconds
from skmeb._runtime.vector cimport dot, sk_sum
from skmeb._solver.core.dual cimport Dual, Variables, shrink
from skmeb._solver.core.roots cimport clip
from skmeb._solver.methods.admm.anderson cimport Anderson
from skmeb._solver.methods.admm.cholesky cimport Factor

# Over-relaxation. It converges below 2, and about twice as fast near 2 as at 1.
cdef double RELAXATION = 1.8


def take_admm_steps(
    Factor factor, Dual part, x_array, held_array, penalty_array, double reduction,
    Py_ssize_t limit, double seconds_left,
):
    """Step until the distance between x and u has fallen by `reduction`.

    `part` holds u, and as g the slopes at x, net of the ridge and of a guess at the multiplier.
    `held` is a guess at the slopes of the optimum. Both points and g are updated. Return the
    change in the multiplier, and the distance at the first and last step.
    """
    cdef Variables* v = &part.v
    cdef Py_ssize_t i, m = v.n, steps = 0
    cdef Anderson anderson = Anderson(m)
    work, roots_array = np.zeros((4, m)), np.sqrt(penalty_array)
    cdef const double* roots = doubles(roots_array)
    cdef double* x = doubles(x_array)
    cdef const double* held = doubles(held_array)
    cdef const double* penalty = doubles(penalty_array)
    cdef double* s = doubles(work)  # the point that the iteration moves; u is its projection
    cdef double* move = s + m
    cdef double* ones = s + 2 * m  # the response of x to the multiplier
    cdef double* pull = s + 3 * m
    cdef double deadline = seconds() + seconds_left, multiplier = 0, t = 0, first = 0, last = 0
    cdef bint accepted
    cdef double low, high, response = 0
    with nogil:
        for i in range(m):
            # The slope that holds u where it is, as near as can be to the guess.
            low = v.kink if v.u[i] > 0 else -v.kink
            high = -v.kink if v.u[i] < 0 else v.kink
            low = min(low, held[i]) if v.u[i] == v.lower[i] else low
            high = max(high, held[i]) if v.u[i] == v.upper[i] else high
            s[i], ones[i] = v.u[i] + clip(held[i], low, high) / penalty[i], 1
        if part.has_total:
            factor.solve_in_place(ones)
            response = sk_sum(ones, m)
        while True:
            # Solving for the move, not for x, makes the factor's rounding shrink with the moves.
            for i in range(m):
                pull[i] = 2 * v.u[i] - s[i]
                move[i] = v.g[i] + penalty[i] * (pull[i] - x[i])
            factor.solve_in_place(move)
            if part.has_total:
                t = (sk_sum(move, m) + sk_sum(x, m) - part.total) / response
            multiplier, steps = multiplier + t, steps + 1
            for i in range(m):
                x[i] += move[i] - t * ones[i]
                v.g[i] = penalty[i] * (x[i] - pull[i])
                s[i] += RELAXATION * (x[i] - v.u[i])
                move[i] = roots[i] * (x[i] - v.u[i])
            last = sqrt(dot(move, move, m))
            first = last if steps == 1 else first
            accepted = anderson.extrapolate(s, move)
            factor.pool.poll()
            if not last > reduction * first or accepted and steps >= limit or seconds() > deadline:
                break
            for i in range(m):
                v.u[i] = clip(shrink(s[i], v.kink / penalty[i]), v.lower[i], v.upper[i])
    return multiplier, first, last
