"""Exact blocks on the dual of a small, hard, linear ball, with no Python between them."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from skmeb._kernels.gram cimport Gram
from skmeb._runtime.memory cimport doubles
from skmeb._solver.blocks.small_dual cimport SmallDual
from skmeb._solver.core.dual cimport sk_count_free

from skmeb._solver.problem import Bounds, Candidate

UNKNOWN = Bounds(0.0, INFINITY, 0.0, None)

# Blocks start at this size, and grow to this many times the number of free variables.
cdef Py_ssize_t FIRST_BLOCK = 32, FREE_MULTIPLE = 3
# As in `Ascent`: what a block's violation is cut to before its exact finish.
cdef double REDUCTION = 0.15, WHOLE_REDUCTION = 1e-2
# No u can reach this cap.
cdef double NO_CAP = 2
# The ascent ends at a violation of this share of the largest squared norm, which is rounding,
cdef double ROUNDING = 1e-14
# or once this many blocks in a row have not lowered it.
cdef int PATIENCE = 4


def small_ball(problem, table, progress, start):
    """It keeps no bounds of its own."""
    whole = table.whole
    gram = problem.kernel.gram(whole.rows, whole.pool, 0)
    u, blocks = ascend_ball(gram, whole.norms, progress.iterations_left, progress.seconds_left)
    progress.n_iter += blocks
    at = u.nonzero()[0]
    return Candidate("converged", UNKNOWN, whole.rows.locate(at), u.take(at), None, dense_coef=u)


cdef ascend_ball(Gram gram, norms, Py_ssize_t max_iter, double seconds_left):
    """The convex weights of the rows, and the blocks taken."""
    cdef SmallDual dual = SmallDual(gram.pool, seconds_left, None, "free")
    cdef const double* norm = doubles(norms)
    cdef Py_ssize_t i, n = len(norms), farthest = 0, size = FIRST_BLOCK, blocks = 0
    cdef double least = INFINITY, violation
    cdef double* lower
    cdef double* upper
    cdef int idle = 0
    result = np.empty(n)
    cdef double* u = doubles(result)
    dual.gram = gram
    with nogil:
        dual.resize(n)
        lower, upper = <double*> dual.v.lower, <double*> dual.v.upper
        for i in range(n):
            dual.targets[i], lower[i], upper[i] = norm[i] / 2, 0, NO_CAP
            farthest = i if norm[i] > norm[farthest] else farthest
        dual.v.u[farthest] = 1
        dual.recompute()
        while blocks < max_iter and idle < PATIENCE:
            blocks += 1
            size = max(size, FREE_MULTIPLE * sk_count_free(&dual.v))
            moved = dual.take_block(size, REDUCTION if size < n else WHOLE_REDUCTION, 0, True, True)
            if not moved or dual.solver.block.out_of_time():
                break
            violation = dual.violation()
            if not violation > ROUNDING * norm[farthest]:
                break
            idle, least = 0 if violation < least else idle + 1, min(least, violation)
        memcpy(u, dual.v.u, n * sizeof(double))
    return result, blocks
