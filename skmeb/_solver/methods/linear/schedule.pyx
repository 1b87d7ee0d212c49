"""What all coordinate sweeps share: the length of a step, and which rows a sweep visits."""

import numpy as np

from libc.math cimport INFINITY, ceil

from skmeb._runtime.memory cimport positions
from skmeb._runtime.threads cimport seconds

from skmeb._data.scans import squared_distances

# Each dense feature weighs this share of the rest's mean squared norm, over the root of their
# number. More would shorten every step.
cdef double DENSE_SHARE = 0.05
# Steps are lengthened by this factor, so that fewer sweeps are needed. Below 2 they still ascend.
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


def step_sizes(rows, features, penalties, ridge, pool):
    """How far each dense weight moves with features^T u, and each variable with its slope.

    The first would be 1 / penalties if the weights were not held near a centre.
    """
    norms, squares = squared_distances(rows, None, pool), features * features
    allowed = DENSE_SHARE * (norms.mean() or 1) / max(len(penalties), 1) ** 0.5
    gains = 1 / np.maximum(penalties, squares.mean(axis=0) / allowed)
    norms += np.einsum("ij,j", squares, gains)
    norms /= OVERSHOOT
    if ridge is not None:
        norms += ridge
    return gains, np.divide(1, np.maximum(norms, 1e-300, out=norms), out=norms)


cdef class Schedule:
    """A subclass takes the steps, in `sweep`."""

    def __init__(self, Py_ssize_t n, ThreadPool pool):
        self.order, self.n, self.active, self.pool = np.arange(n, dtype=np.intp), n, n, pool
        self.firm = self.whole_gap = INFINITY

    cdef void shuffle(self, Py_ssize_t* order, Py_ssize_t count) noexcept nogil:
        cdef uint64_t state = self.state
        cdef Py_ssize_t k, other
        for k in range(count - 1, 0, -1):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            other = <Py_ssize_t> ((state >> 33) * <uint64_t> (k + 1) >> 31)
            order[k], order[other] = order[other], order[k]
        self.state = state

    cdef int sweep(self, Py_ssize_t* order, Outcome* outcome) except -1 nogil:
        """Visit the active rows. One that stays put with a slope beyond `firm` is not kept."""
        with gil:
            raise NotImplementedError

    def run(self, double goal, double passes, Py_ssize_t limit, double seconds_left):
        """Sweep until the gap seems below `goal`, and return the iterations, at most `limit`.

        An iteration is the work of one whole sweep, however many short sweeps it is spent on.
        After about `passes` more work it ends, where the rows that dropped out would come back.
        Rows that sit firmly on a bound drop out for a while.
        """
        cdef Py_ssize_t* order = positions(self.order)
        cdef Py_ssize_t n = self.n, active, k
        cdef double deadline = seconds() + seconds_left, before = ceil(self.passes), cost
        cdef Outcome last
        cdef bint overdue
        passes += self.passes
        with nogil:
            while limit > 0:
                active = self.active
                cost = (active + SWEEP_COST) / (n + SWEEP_COST)
                if self.passes + cost > before + limit:
                    self.passes = before + limit
                    break
                if self.in_order:
                    for k in range(n):
                        order[k] = k
                else:
                    self.shuffle(order, active)
                self.in_order = False
                self.sweep(order, &last)
                self.pool.poll()
                self.active, self.firm = last.kept, FIRM * last.steepest
                self.passes += cost
                if active == n:
                    self.whole_gap, self.whole_passes = last.gap, self.passes
                self.settled = active == n and not last.gap > goal
                if self.settled or seconds() > deadline:
                    break
                overdue = self.passes > self.whole_passes + ABSENCE
                if overdue or not last.gap > max(0.8 * goal, REDUCTION * self.whole_gap):
                    self.active, self.in_order = n, last.kept < FEW * n
                    if self.passes >= passes:
                        break
        return int(ceil(self.passes) - before)
