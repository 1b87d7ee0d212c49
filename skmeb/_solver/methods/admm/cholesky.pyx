"""The Cholesky factor of part of a dual's matrix, for thousands of variables.

LAPACK would need twice the memory, could not be interrupted or extended, and would round
differently with each number of threads. See cholesky.h for the layout.
"""

import numpy as np

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from skmeb._kernels.gram cimport Gram
from skmeb._runtime.cholesky cimport (
    PANEL,
    sk_backward_finish,
    sk_backward_update,
    sk_finish_tile,
    sk_forward_finish,
    sk_forward_update,
    sk_panel_start,
    sk_put_rows,
    sk_update_tile,
)
from skmeb._runtime.memory cimport doubles, positions, release, reserve
from skmeb._runtime.threads cimport seconds
from skmeb._solver.core.dual cimport Dual, side


cdef enum:
    # Panels that the threads share at a time. Only their own triangle is left to one thread.
    GROUP = 16
    # Panels that one part factors together, so that each earlier panel is fetched once for all.
    PART = 2
    # Rows of kernel values that are computed at a time; they stay in the second-level cache.
    ROWS = 192

# The diagonal is raised by this many roundings, so that a singular matrix still has a factor.
cdef double SINGLE_LIFT = 8 * FLT_EPSILON, DOUBLE_LIFT = 256 * DBL_EPSILON


cdef struct Group:
    bint single
    void* R
    void* x
    Py_ssize_t start, stop


cdef void factor_above(void* job, Py_ssize_t part, int worker) noexcept nogil:
    """Finish the tiles that lie above the group's triangle."""
    cdef Group* g = <Group*> job
    cdef Py_ssize_t I, J, first = g.start + part * PART
    for I in range(g.start):
        for J in range(first, min(first + PART, g.stop)):
            sk_update_tile(g.single, g.R, I, J, 0, I)
            sk_finish_tile(g.single, g.R, I, J)


cdef void update_triangle(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Group* g = <Group*> job
    cdef Py_ssize_t I, J = g.stop - 1 - part  # the longest first
    for I in range(g.start, J + 1):
        sk_update_tile(g.single, g.R, I, J, 0, g.start)


cdef bint factor_group(Group* g, ThreadPool pool) except -1 nogil:
    cdef Py_ssize_t I, J, count = g.stop - g.start
    cdef double work = 256.0 * count * g.start
    pool.run(factor_above, g, (count + PART - 1) // PART, work * g.start / 2)
    pool.run(update_triangle, g, count, work * count / 2)
    for J in range(g.start, g.stop):
        for I in range(g.start, J + 1):
            sk_update_tile(g.single, g.R, I, J, g.start, I)
            if not sk_finish_tile(g.single, g.R, I, J):
                return False
    return True


cdef void forward_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Group* g = <Group*> job
    sk_forward_update(g.single, g.R, g.start + part, 0, g.start, g.x)


cdef void backward_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Group* g = <Group*> job
    sk_backward_update(g.single, g.R, part * GROUP, (part + 1) * GROUP, g.start, g.stop, g.x)


cdef inline Py_ssize_t panels_for(Py_ssize_t size) noexcept nogil:
    return (size + PANEL - 1) // PANEL


def largest_factor(double memory, bint single):
    """The most variables whose factor fits in this many bytes."""
    return max(int(sqrt(min(memory, 1e15) / (2 if single else 4))) - 2 * PANEL, 0)


cdef class Factor:
    def __init__(self, ThreadPool pool, Py_ssize_t capacity, bint single):
        self.pool, self.capacity, self.single = pool, capacity, single
        self.R = reserve(&self.memory, sk_panel_start(panels_for(capacity)) * (4 if single else 8))

    def __dealloc__(self):
        release(&self.memory)
        release(&self.vector)

    def extend(self, Dual dual, at, diagonal, Py_ssize_t kept, double seconds_left):
        """Factor Q[at, at] + diag(diagonal), whose first `kept` variables are as last time.

        False if the matrix is not positive definite in this precision, or time ran out.
        """
        cdef double deadline = seconds() + seconds_left
        cdef Py_ssize_t panels = panels_for(len(at))
        cdef Group group = Group(self.single, self.R, NULL, kept // PANEL, 0)
        cdef bint definite
        assert kept <= self.size and kept <= len(at) <= self.capacity
        self.size = 0
        while group.start < panels:
            group.stop = min(group.start + GROUP, panels)
            fill(self, &group, dual, at[: group.stop * PANEL], diagonal)
            with nogil:
                definite = factor_group(&group, self.pool)
            if not definite or seconds() > deadline:
                return False
            group.start = group.stop
        self.size = len(at)
        return True

    def solve(self, x):
        result = np.array(x, dtype=float)
        assert len(result) == self.size
        self.solve_in_place(doubles(result))
        return result

    cdef int solve_in_place(self, double* x) except -1 nogil:
        cdef Py_ssize_t i, J, k, panels = panels_for(self.size)
        cdef Py_ssize_t groups = (panels + GROUP - 1) // GROUP
        cdef void* y = reserve(&self.vector, panels * PANEL * sizeof(double))
        cdef Group g = Group(self.single, self.R, y, 0, 0)
        cdef double size = 1e-300
        for i in range(self.size):
            size = max(size, fabs(x[i]))
        memset(y, 0, panels * PANEL * sizeof(double))
        for i in range(self.size):
            if self.single:
                (<float*> y)[i] = <float> (x[i] / size)
            else:
                (<double*> y)[i] = x[i] / size
        for k in range(groups):
            g.start, g.stop = k * GROUP, min((k + 1) * GROUP, panels)
            self.pool.run(forward_part, &g, g.stop - g.start, 64.0 * g.start * (g.stop - g.start))
            for J in range(g.start, g.stop):
                sk_forward_update(g.single, g.R, J, g.start, J, y)
                sk_forward_finish(g.single, g.R, J, y)
        for k in range(groups - 1, -1, -1):
            g.start, g.stop = k * GROUP, min((k + 1) * GROUP, panels)
            for J in range(g.stop - 1, g.start - 1, -1):
                sk_backward_update(g.single, g.R, J, J + 1, J + 1, g.stop, y)
                sk_backward_finish(g.single, g.R, J, y)
            self.pool.run(backward_part, &g, k, 64.0 * g.start * (g.stop - g.start))
        size /= self.unit
        for i in range(self.size):
            x[i] = size * ((<float*> y)[i] if self.single else (<double*> y)[i])
        return 0


cdef int fill(Factor self, const Group* g, Dual dual, at, diagonal) except -1:
    """Put the matrix's columns in the group's panels. The last one is padded as the identity."""
    cdef Py_ssize_t m = len(at), first = g.start * PANEL, width = (g.stop - g.start) * PANEL
    cdef Py_ssize_t i, j, J, count, top = 0
    # Repeating the last variable makes whole panels.
    padded_at = np.concatenate([at, np.full(first + width - m, at[m - 1])])
    cdef Gram gram = dual.gram.take(padded_at[first:])
    ids_array, values_array = dual.gram.rows.locate(padded_at), np.empty((ROWS, width))
    cdef const Py_ssize_t* variables = positions(padded_at)
    cdef const Py_ssize_t* ids = positions(ids_array)
    cdef const double* added = doubles(diagonal)
    cdef double* values = doubles(values_array)
    cdef double* row
    cdef double tilt, lift = 1 + (SINGLE_LIFT if self.single else DOUBLE_LIFT)
    with nogil:
        while top < first + width:
            count = min(ROWS, first + width - top)
            gram.store(ids + top, count, values)
            for i in range(top, top + count):
                row = values + (i - top) * width
                if dual.bias or dual.rho:
                    tilt = dual.rho * side(&dual.v, variables[i])
                    for j in range(width):
                        row[j] += dual.bias + tilt * side(&dual.v, variables[first + j])
                for j in range(m - first, width):
                    row[j] = 0
                if first <= i < m:
                    row[i - first] = (row[i - first] + added[i]) * lift
                    if i == 0:
                        self.unit = row[0] if row[0] > 0 else 1
                elif i >= m:
                    row[i - first] = self.unit
            for J in range(max(g.start, top // PANEL), g.stop):
                sk_put_rows(
                    g.single, g.R, J, top, min(count, (J + 1) * PANEL - top),
                    values + (J - g.start) * PANEL, width, 1 / self.unit,
                )
            top += count
    return 0
