"""Coordinate sweeps for several classes against the rest at once, on sparse rows.

A step on a sparse row spends its time waiting for weights, each from another cache line. Here a
line holds one feature's weight for every class, so the same wait serves them all. The steps are
those of `coordinate.pyx`, with the intercept as the only dense feature.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from skmeb._data.rows cimport Entries, Layout, Rows, read_sparse, spare_size, stored
from skmeb._runtime.memory cimport doubles
from skmeb._runtime.vector cimport sk_prefetch
from skmeb._solver.core.dual cimport Dual, Variables
from skmeb._solver.methods.linear.schedule cimport Outcome, Schedule

from skmeb._solver.methods.linear.schedule import step_sizes


cdef extern from "abreast.h" nogil:
    enum: SK_ABREAST
    ctypedef struct Record "sk_abreast_row":
        double label, cap, ridge, reach
        Py_ssize_t row, start, count
    ctypedef struct Carried "sk_abreast_sweep":
        double classes[SK_ABREAST]
        double intercepts[SK_ABREAST]
        double totals[SK_ABREAST]
        double gaps[SK_ABREAST]
        double steepest[SK_ABREAST]
        double gain, firm
    bint sk_step_abreast(
        Carried* sweep, const Record* row, const double* values, const int32_t* columns,
        Py_ssize_t count, double* u, double* w,
    )

ABREAST = SK_ABREAST
# A row is fetched this many steps before its turn, and its record twice as early.
cdef enum:
    AHEAD = 4


cdef aligned_lines(Py_ssize_t count):
    """Zeros, with each row on a cache line of its own."""
    room = np.zeros((count + 1) * SK_ABREAST)
    cdef Py_ssize_t skipped = (-<size_t> doubles(room)) % 64 // sizeof(double)
    return room[skipped : skipped + count * SK_ABREAST].reshape(count, SK_ABREAST)


cdef class ClassSweeps(Schedule):
    """`dual` is any one class's, for the limits that they share. `labels` are the rows' classes.

    The gap that `run` compares with its goal is the largest of the classes' gaps, each over its
    own aim.
    """

    cdef Rows rows
    cdef object arrays
    cdef Record* records
    cdef double* u
    cdef double* w
    cdef double* spare
    cdef double aims[SK_ABREAST]
    cdef Carried carried
    cdef double penalty

    def __init__(self, Dual dual, Rows rows, labels, classes):
        cdef const Layout* layout = &rows.layout
        cdef const Variables* given = &dual.v
        cdef Py_ssize_t n = len(dual), i, row
        if not (rows.sparse and 0 < len(classes) <= SK_ABREAST and len(labels) == len(rows) == n):
            raise ValueError(f"Expected sparse rows with labels, and 1 to {SK_ABREAST} classes.")
        super().__init__(n, dual.gram.pool)
        self.rows, self.penalty = rows, 1 / dual.bias if dual.bias else 0
        penalties = np.full(int(bool(dual.bias or dual.has_total)), self.penalty)
        features = np.ones((n, len(penalties)))
        gains, reaches = step_sizes(rows, features, penalties, dual.ridge, self.pool)
        self.carried.gain = gains.sum()
        for i in range(SK_ABREAST):  # Spare lanes repeat a class, so they keep no more rows active.
            self.carried.classes[i] = classes[i % len(classes)]
            self.aims[i] = INFINITY
        self.arrays = u, w, records, spare = (
            aligned_lines(n), aligned_lines(layout.d), aligned_lines(n),
            np.empty(spare_size(layout)),
        )
        self.u, self.w, self.records = doubles(u), doubles(w), <Record*> doubles(records)
        self.spare = doubles(spare)
        cdef const double* label = doubles(labels)
        cdef const double* reach = doubles(reaches)
        cdef Record* record
        with nogil:
            for i in range(n):
                record, row = self.records + i, stored(layout, i)
                record.label, record.cap = label[i], given.upper[i] - given.lower[i]
                record.ridge, record.reach = given.ridge[i] if given.ridge else 0, reach[i]
                record.row, record.start = row, layout.starts[row]
                record.count = layout.starts[row + 1] - record.start

    def aim(self, Py_ssize_t lane, double gap):
        """Set the gap that one class should reach. It is infinite until then."""
        self.aims[lane] = max(gap, 1e-300)

    def point(self, Py_ssize_t lane):
        """One class's u, w and intercept."""
        u, w = self.arrays[:2]
        return u[:, lane].copy(), w[:, lane].copy(), self.carried.intercepts[lane]

    cdef int sweep(self, Py_ssize_t* order, Outcome* outcome) except -1 nogil:
        cdef const Layout* rows = &self.rows.layout
        cdef const double* data = <const double*> rows.data
        cdef Carried* carried = &self.carried
        cdef Py_ssize_t active = self.active, kept = 0, k, i, j
        cdef const Record* row
        cdef Entries x
        carried.firm = self.firm
        for j in range(SK_ABREAST):
            carried.gaps[j] = carried.steepest[j] = 0
            carried.intercepts[j] += carried.gain * (
                carried.totals[j] - self.penalty * carried.intercepts[j]
            )
        for k in range(active):
            if k + 2 * AHEAD < active:
                sk_prefetch(self.records + order[k + 2 * AHEAD])
                sk_prefetch(self.u + SK_ABREAST * order[k + AHEAD])
                row = self.records + order[k + AHEAD]
                for j in range(3):
                    sk_prefetch(data + row.start + 8 * j)
                for j in range(2):
                    sk_prefetch(rows.columns + row.start + 16 * j)
                row = self.records + order[k + 1]
                for j in range(row.start, row.start + row.count):
                    sk_prefetch(self.w + SK_ABREAST * <Py_ssize_t> rows.columns[j])
            i = order[k]
            row, order[k] = self.records + i, order[kept]
            order[kept] = i
            if rows.n_shifted:
                x = read_sparse(rows, row.row, self.spare)
            else:
                x = Entries(row.count, data + row.start, rows.columns + row.start)
            kept += sk_step_abreast(
                carried, row, x.values, x.columns, x.count, self.u + SK_ABREAST * i, self.w
            )
            if k % 4096 == 4095:
                self.pool.poll()
        outcome[0] = Outcome(kept, 0, 0)
        for j in range(SK_ABREAST):
            outcome.gap = max(outcome.gap, carried.gaps[j] / self.aims[j])
            outcome.steepest = max(outcome.steepest, carried.steepest[j])
        return 0
