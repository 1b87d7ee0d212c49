"""Sweeps over the dual's variables, one at a time, through w = X^T u.

A step costs one row, however many rows and features there are. Beside its own entries, a row
has a few dense features whose weights v are penalised little or not at all: the intercept, and
any column that dwarfs the others. They would shorten every step, so each is held near a centre
that moves after every sweep. That is the method of multipliers.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t

from skmeb._data.rows cimport (
    Entries, Layout, Rows, prefetch, read, row_axpy, row_dot, spare_size, stored,
)
from skmeb._runtime.memory cimport doubles, positions
from skmeb._runtime.threads cimport seconds
from skmeb._runtime.vector cimport sk_prefetch
from skmeb._solver.core.dual cimport Dual, Variables, shrink

from skmeb._data.scans import combine, squared_distances

# Each dense feature weighs this share of the rest's mean squared norm, over the root of their
# number. More would shorten every step.
cdef double DENSE_SHARE = 0.05
# Steps are this much too long, which saves a fifth of the sweeps on text. Below 2 they ascend.
cdef double OVERSHOOT = 1.4
# A row on a bound drops out if its slope is above this share of the last sweep's steepest.
cdef double FIRM = 0.1
# Such rows come back once the others' gap has fallen to this share, or the others have taken as
# long as this many whole sweeps.
cdef double REDUCTION = 0.1, ABSENCE = 6
# If they are all but this share of the rows, few will move, and a shuffle only slows the reading.
cdef double FEW = 0.25
# Beside its rows, a sweep costs about as much as this many more.
cdef double SWEEP_COST = 20
# A row is fetched this many steps before its turn, and its record twice as early.
cdef Py_ssize_t AHEAD = 4


cdef struct Record:  # What a step needs to know of a row, in one cache line.
    double u, b, lower, upper, ridge
    double reach  # one over the curvature
    Py_ssize_t start, count  # of a sparse row's entries; of a dense row, its place in storage


cdef inline double sparse_dot(Entries x, const double* w) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef Py_ssize_t k = 0
    while k + 1 < x.count:
        even += x.values[k] * w[x.columns[k]]
        odd += x.values[k + 1] * w[x.columns[k + 1]]
        k += 2
    if k < x.count:
        even += x.values[k] * w[x.columns[k]]
    return even + odd


cdef class Sweeps:
    """Maximises over u with the penalty sum(penalties * v^2) / 2 on the dense `features`."""

    cdef readonly object w, v
    cdef readonly double passes  # the work so far, in whole sweeps
    cdef readonly bint settled  # the last run seemed to meet its goal
    cdef Dual dual
    cdef Rows rows
    cdef object features, penalties, gains, pull, records, order, spare
    cdef Py_ssize_t active  # the rows at the head of `order`, which have not dropped out
    cdef double firm, whole_gap, whole_passes
    cdef bint in_order  # the next sweep takes the rows as they are stored
    cdef bint plain  # sparse rows that need no centring
    cdef uint64_t state

    def __init__(self, Dual dual, Rows rows, features, penalties, v):
        cdef const Layout* layout = &rows.layout
        pool, n = dual.gram.pool, len(dual)
        self.dual, self.rows, self.features, self.penalties = dual, rows, features, penalties
        self.w, self.v = combine(rows, dual.u, pool), v
        self.pull = np.einsum("i,ij", dual.u, features)
        norms, squares = squared_distances(rows, None, pool), features * features
        # How far v moves with features^T u. It would be 1 / penalties without the centre.
        allowed = DENSE_SHARE * (norms.mean() or 1) / max(len(v), 1) ** 0.5
        self.gains = 1 / np.maximum(penalties, squares.mean(axis=0) / allowed)
        norms += np.einsum("ij,j", squares, self.gains)
        self.records, self.spare = np.empty((n, 8)), np.empty(spare_size(layout))
        self.order, self.active = np.arange(n, dtype=np.intp), n
        self.firm = self.whole_gap = INFINITY
        self.plain = rows.sparse and not layout.n_shifted
        cdef Record* records = <Record*> doubles(self.records)
        cdef const double* curvature = doubles(norms)
        cdef Variables* given = &dual.v
        cdef Py_ssize_t i, row
        cdef double ridge
        for i in range(given.n):
            ridge, row = given.ridge[i] if given.ridge else 0, stored(layout, i)
            records[i] = Record(
                given.u[i], given.b[i], given.lower[i], given.upper[i], ridge,
                1 / max(curvature[i] / OVERSHOOT + ridge, 1e-300), row, 0,
            )
            if self.plain:
                records[i].start = layout.starts[row]
                records[i].count = layout.starts[row + 1] - layout.starts[row]

    @property
    def u(self):
        return self.records[:, 0].copy()

    def move_to(self, u):
        """Go on from another point, whose rows may all want to move again."""
        self.records[:, 0] = u
        self.w[:] = combine(self.rows, u, self.dual.gram.pool)
        self.pull[:] = np.einsum("i,ij", u, self.features)

    cdef void shuffle(self, Py_ssize_t* order, Py_ssize_t count) noexcept nogil:
        cdef uint64_t state = self.state
        cdef Py_ssize_t k, other
        for k in range(count - 1, 0, -1):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            other = <Py_ssize_t> ((state >> 33) * <uint64_t> (k + 1) >> 31)
            order[k], order[other] = order[other], order[k]
        self.state = state

    cdef inline void fetch(self, const Record* record) noexcept nogil:
        cdef const Layout* rows = &self.rows.layout
        if self.plain:
            sk_prefetch(<const double*> rows.data + record.start)
            sk_prefetch(<const double*> rows.data + record.start + 8)
            sk_prefetch(rows.columns + record.start)
        else:
            prefetch(rows, record.start)

    def run(self, double goal, double passes, Py_ssize_t limit, double seconds_left):
        """Sweep until the gap seems below `goal`, and return the number of sweeps.

        After about `passes` more work it ends, where the rows that dropped out would come back.
        Rows that sit firmly on a bound drop out for a while.
        """
        cdef const Layout* rows = &self.rows.layout
        cdef Record* records = <Record*> doubles(self.records)
        cdef const double* features = doubles(self.features)
        cdef const double* gains = doubles(self.gains)
        cdef const double* penalties = doubles(self.penalties)
        cdef double* w = doubles(self.w)
        cdef double* v = doubles(self.v)
        cdef double* pull = doubles(self.pull)
        cdef double* spare = doubles(self.spare)
        cdef Py_ssize_t* order = positions(self.order)
        cdef Py_ssize_t sweeps = 0, n = self.dual.v.n, m = len(self.v), active, kept, k, i, j
        cdef double deadline = seconds() + seconds_left, firm, kink = self.dual.v.kink
        cdef double gap, steepest, residual, excess, best, old, step
        cdef const double* z
        cdef Record* row
        cdef Entries x
        cdef bint overdue
        passes += self.passes
        with nogil:
            while sweeps < limit:
                sweeps, active, firm = sweeps + 1, self.active, self.firm
                if self.in_order:
                    for k in range(n):
                        order[k] = k
                else:
                    self.shuffle(order, active)
                self.in_order = False
                gap = steepest = kept = 0
                for j in range(m):
                    v[j] += gains[j] * (pull[j] - penalties[j] * v[j])
                for k in range(active):
                    if k + 2 * AHEAD < active:
                        sk_prefetch(records + order[k + 2 * AHEAD])
                        sk_prefetch(features + m * order[k + AHEAD])
                        self.fetch(records + order[k + AHEAD])
                    i = order[k]
                    row, z = records + i, features + i * m
                    if self.plain:
                        x.values = <const double*> rows.data + row.start
                        x.count, x.columns = row.count, rows.columns + row.start
                        residual = row.b - sparse_dot(x, w)
                    else:
                        residual = row.b - row_dot(rows, row.start, w, spare)
                    for j in range(m):
                        residual -= z[j] * v[j]
                    old, excess = row.u, shrink(residual, kink)
                    if row.ridge:
                        best = min(max(excess / row.ridge, row.lower), row.upper)
                        gap += (best - old) * (excess - 0.5 * row.ridge * (best + old))
                    else:
                        gap += max(excess * row.upper, excess * row.lower)
                        gap += kink * fabs(old) - old * residual
                    step = old + row.reach * (residual - row.ridge * old)
                    row.u = min(max(shrink(step, row.reach * kink), row.lower), row.upper)
                    step, order[k] = row.u - old, order[kept]
                    order[kept] = i
                    if step:
                        if self.plain:
                            for j in range(x.count):
                                w[x.columns[j]] += step * x.values[j]
                        else:
                            row_axpy(rows, row.start, step, w, spare)
                        for j in range(m):
                            pull[j] += step * z[j]
                            v[j] += gains[j] * step * z[j]
                        steepest = max(steepest, fabs(step) / row.reach)
                        kept += 1
                    else:
                        kept += fabs(fabs(residual) - kink) <= firm
                    if k % 4096 == 4095:
                        self.dual.gram.pool.poll()
                self.dual.gram.pool.poll()
                self.active, self.firm = kept, FIRM * steepest
                self.passes += (active + SWEEP_COST) / (n + SWEEP_COST)
                if active == n:
                    self.whole_gap, self.whole_passes = gap, self.passes
                self.settled = active == n and not gap > goal
                if self.settled or seconds() > deadline:
                    break
                overdue = self.passes > self.whole_passes + ABSENCE
                if overdue or not gap > max(0.8 * goal, REDUCTION * self.whole_gap):
                    self.active, self.in_order = n, kept < FEW * n
                    if self.passes >= passes:
                        break
        return sweeps
