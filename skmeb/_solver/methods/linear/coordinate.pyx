"""Sweeps over the dual's variables, one at a time, through w = X^T u.

A step costs one row, however many rows and features there are. Beside its own entries, a row
has a few dense features whose weights v are penalised little or not at all: the intercept, and
any column that dwarfs the others. They would shorten every step, so each is held near a centre
that moves after every sweep. That is the method of multipliers.
"""

import numpy as np

from libc.math cimport fabs

from skmeb._data.rows cimport (
    Entries, Layout, Rows, prefetch, row_axpy, row_dot, spare_size, stored,
)
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.vector cimport sk_prefetch
from skmeb._solver.core.dual cimport Dual, Variables, shrink
from skmeb._solver.methods.linear.schedule cimport Outcome, Schedule

from skmeb._data.scans import combine
from skmeb._solver.methods.linear.schedule import step_sizes

# A row is fetched this many steps before its turn, and its record twice as early.
cdef enum:
    AHEAD = 4


cdef struct Record:  # What a step needs to know of a row, in one cache line.
    double u, b, lower, upper, ridge
    double reach  # one over the curvature
    Py_ssize_t start, count  # of a sparse row's entries; of a dense row, its place in storage


cdef struct State:
    Record* records
    const double* features
    const double* gains
    const double* penalties
    double* w
    double* v
    double* pull  # features^T u
    double* spare
    Py_ssize_t m  # the number of dense features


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


cdef inline void fetch(const Layout* rows, const Record* record, bint plain) noexcept nogil:
    if plain:
        sk_prefetch(<const double*> rows.data + record.start)
        sk_prefetch(<const double*> rows.data + record.start + 8)
        sk_prefetch(rows.columns + record.start)
    else:
        prefetch(rows, record.start)


cdef class Sweeps(Schedule):
    """Maximises over u with the penalty sum(penalties * v^2) / 2 on the dense `features`."""

    cdef readonly object w, v
    cdef Dual dual
    cdef Rows rows
    cdef object features, penalties, gains, pull, records, spare
    cdef State at
    cdef bint plain  # sparse rows that need no centring

    def __init__(self, Dual dual, Rows rows, features, penalties, v):
        cdef const Layout* layout = &rows.layout
        pool, n = dual.gram.pool, len(dual)
        super().__init__(n, pool)
        self.dual, self.rows, self.features, self.penalties = dual, rows, features, penalties
        self.w, self.v = combine(rows, dual.u, pool) if dual.u.any() else np.zeros(layout.d), v
        self.pull = np.einsum("i,ij", dual.u, features)
        self.gains, reaches = step_sizes(rows, features, penalties, dual.ridge, pool)
        self.records, self.spare = np.empty((n, 8)), np.empty(spare_size(layout))
        self.plain = rows.sparse and not layout.n_shifted
        cdef Record* records = <Record*> doubles(self.records)
        self.at = State(
            records, doubles(features), doubles(self.gains), doubles(penalties), doubles(self.w),
            doubles(v), doubles(self.pull), doubles(self.spare), len(v),
        )
        cdef const double* reach = doubles(reaches)
        cdef Variables* given = &dual.v
        cdef Py_ssize_t i, row
        cdef double ridge
        with nogil:
            for i in range(given.n):
                ridge, row = given.ridge[i] if given.ridge else 0, stored(layout, i)
                records[i] = Record(
                    given.u[i], given.b[i], given.lower[i], given.upper[i], ridge, reach[i], row, 0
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
        self.w[:] = combine(self.rows, u, self.pool)
        self.pull[:] = np.einsum("i,ij", u, self.features)

    cdef int sweep(self, Py_ssize_t* order, Outcome* outcome) except -1 nogil:
        # These are local copies, so that the compiler knows that no store to w changes them.
        cdef const Layout* rows = &self.rows.layout
        cdef State at = self.at
        cdef Py_ssize_t active = self.active, m = at.m, kept = 0, k, i, j
        cdef double firm = self.firm, kink = self.dual.v.kink, gap = 0, steepest = 0
        cdef double residual, excess, best, old, step
        cdef bint plain = self.plain
        cdef const double* z
        cdef Record* row
        cdef Entries x
        for j in range(m):
            at.v[j] += at.gains[j] * (at.pull[j] - at.penalties[j] * at.v[j])
        for k in range(active):
            if k + 2 * AHEAD < active:
                sk_prefetch(at.records + order[k + 2 * AHEAD])
                sk_prefetch(at.features + m * order[k + AHEAD])
                fetch(rows, at.records + order[k + AHEAD], plain)
            i = order[k]
            row, z = at.records + i, at.features + i * m
            if plain:
                x.values = <const double*> rows.data + row.start
                x.count, x.columns = row.count, rows.columns + row.start
                residual = row.b - sparse_dot(x, at.w)
            else:
                residual = row.b - row_dot(rows, row.start, at.w, at.spare)
            for j in range(m):
                residual -= z[j] * at.v[j]
            old, excess = row.u, shrink(residual, kink) if kink else residual
            if row.ridge:
                best = min(max(excess / row.ridge, row.lower), row.upper)
                gap += (best - old) * (excess - 0.5 * row.ridge * (best + old))
            else:
                gap += max(excess * row.upper, excess * row.lower)
                gap += kink * fabs(old) - old * residual
            step = old + row.reach * (residual - row.ridge * old)
            if kink:
                step = shrink(step, row.reach * kink)
            row.u = min(max(step, row.lower), row.upper)
            step, order[k] = row.u - old, order[kept]
            order[kept] = i
            if step:
                if plain:
                    for j in range(x.count):
                        at.w[x.columns[j]] += step * x.values[j]
                else:
                    row_axpy(rows, row.start, step, at.w, at.spare)
                for j in range(m):
                    at.pull[j] += step * z[j]
                    at.v[j] += at.gains[j] * step * z[j]
                steepest = max(steepest, fabs(step) / row.reach)
                kept += 1
            else:
                kept += fabs(fabs(residual) - kink) <= firm
            if k % 4096 == 4095:
                self.pool.poll()
        outcome[0] = Outcome(kept, gap, steepest)
        return 0
