"""Finishing steps for wide linear problems: one variable at a time, through w = X^T u.

A step costs one row, however many rows and features there are. A total is met in the limit,
by an augmented Lagrangian whose multiplier is updated after every sweep.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t

from skmeb._runtime.memory cimport doubles, positions
from skmeb._data.rows cimport Layout, row_axpy, row_dot, spare_size, stored
from skmeb._runtime.threads cimport seconds
from skmeb._solver.core.dual cimport Dual, Variables, loss, shrink
from skmeb._solver.core.roots cimport clip

from skmeb._data.scans import combine, squared_distances

# The penalty on the total, as a share of the mean squared norm. More would shorten every step.
cdef double PENALTY = 0.1


cdef class Sweeps:
    """Holds its own point `u`, which may miss the dual's total."""

    cdef readonly object u
    cdef Dual dual
    cdef object w, norms, order, spare
    cdef double penalty, multiplier, excess
    cdef uint64_t state

    def __init__(self, Dual dual):
        rows, pool = dual.gram.rows, dual.gram.pool
        self.dual, self.u = dual, dual.u.copy()
        self.w, self.norms = combine(rows, self.u, pool), squared_distances(rows, None, pool)
        self.penalty = PENALTY * (self.norms.mean() or 1) if dual.has_total else dual.bias
        self.excess = self.u.sum() - dual.total
        self.order = np.arange(len(dual), dtype=np.intp)
        self.spare = np.empty(spare_size(&dual.gram.rows.layout))

    def run(self, double goal, Py_ssize_t limit, double seconds_left):
        """Sweep until the gap seems below `goal`, and return the number of sweeps.

        Rows that sit firmly on a bound drop out until the next call.
        """
        cdef Variables v = self.dual.v
        cdef const Layout* rows = &self.dual.gram.rows.layout
        cdef const double* norms = doubles(self.norms)
        cdef double* w = doubles(self.w)
        cdef double* spare = doubles(self.spare)
        cdef Py_ssize_t* order = positions(self.order)
        cdef Py_ssize_t sweeps = 0, active = v.n, k, i, other
        cdef double deadline = seconds() + seconds_left, firm = INFINITY
        cdef double gap, steepest, residual, curvature, ridge, old, step
        v.u = doubles(self.u)
        with nogil:
            while sweeps < limit:
                sweeps += 1
                gap = steepest = 0
                for k in range(active - 1, 0, -1):
                    self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
                    other = <Py_ssize_t> ((self.state >> 33) * <uint64_t> (k + 1) >> 31)
                    order[k], order[other] = order[other], order[k]
                for k in range(active - 1, -1, -1):
                    i = order[k]
                    old, ridge = v.u[i], v.ridge[i] if v.ridge else 0
                    residual = v.b[i] - row_dot(rows, stored(rows, i), w, spare)
                    residual -= self.multiplier + self.penalty * self.excess
                    gap += loss(&v, i, residual) - old * (residual - 0.5 * ridge * old)
                    gap += v.kink * fabs(old)
                    curvature = max(norms[i] + self.penalty, 1e-300)
                    step = shrink(residual + curvature * old, v.kink) / (curvature + ridge)
                    v.u[i] = clip(step, v.lower[i], v.upper[i])
                    step = v.u[i] - old
                    if step:
                        row_axpy(rows, stored(rows, i), step, w, spare)
                        self.excess += step
                        steepest = max(steepest, fabs(step) * (curvature + ridge))
                    elif fabs(fabs(residual) - v.kink) > firm:
                        active -= 1
                        order[k], order[active] = order[active], i
                    if k % 4096 == 0:
                        self.dual.gram.pool.poll()
                if self.dual.has_total:
                    self.multiplier += self.penalty * self.excess
                firm = steepest
                if not gap > goal or not steepest or seconds() > deadline:
                    break
        return sweeps
