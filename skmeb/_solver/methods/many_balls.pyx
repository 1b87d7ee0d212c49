"""The coreset loop for many small hard balls, without the GIL.

A group is copied to the cache, relative to its first row. Its support and its farthest rows make
a block for the shared solver, until no row is outside.
"""

import numpy as np

from cpython.ref cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt
from libc.string cimport memset

from skmeb._data.rows cimport Entries, Layout, Rows, is_single, prefetch, read, spare_size, stored
from skmeb._runtime.memory cimport Scratch, doubles, positions, release, reserve
from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport sk_row_distance
from skmeb._solver.blocks.block_solver cimport BlockSolver

from skmeb._solver.families import Candidates

# The default gap of a group, as a share of its radius.
TOL = 1e-9

# Cycles in a part, and for each group beside its rows.
cdef double PART_WORK = 1e6, GROUP_WORK = 5e3
# A group is done when its squared bounds agree to this share, or after this many rounds.
cdef double ROUNDING = 1e-13
cdef int ROUNDS = 200
# A group whose extent is outside 1 / EXTREME .. EXTREME is rescaled, so that squares are safe.
cdef double EXTREME = 1e60
# The spacing of subnormal numbers.
cdef double LEAST = 5e-324
# Up to this many features, a plain loop is faster than a call to a vector loop.
cdef Py_ssize_t NARROW = 8


cdef class Worker:
    """One thread's solver, and the group that it holds."""

    cdef BlockSolver solver
    cdef Scratch memory
    cdef Py_ssize_t n, d, count  # rows, features, and rows in the core
    cdef double* points
    cdef double* squares  # of each point's distance from the centre
    cdef double* u  # of each row in the core
    cdef double* origin
    cdef double* centre
    cdef double* zero
    cdef Py_ssize_t* core
    cdef double unit

    def __init__(self):
        self.solver = BlockSolver(None, INFINITY)

    def __dealloc__(self):
        release(&self.memory)

    cdef int load(self, const Layout* rows, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t i, k, d = rows.d, size = n * (d + 3) + 3 * d
        cdef double* points = <double*> reserve(&self.memory, 8 * (size + spare_size(rows)))
        cdef const double* values
        cdef double extent = 0
        cdef int exponent
        cdef Entries x
        self.n, self.d, self.points, self.squares = n, d, points, points + n * d
        self.u, self.core = self.squares + n, <Py_ssize_t*> (self.squares + 2 * n)
        self.origin = self.squares + 3 * n
        self.centre, self.zero = self.origin + d, self.origin + 2 * d
        memset(self.zero, 0, d * sizeof(double))
        for i in range(n):
            prefetch(rows, stored(rows, min(first + i + 16, rows.n - 1)))
            if rows.starts:
                x, values = read(rows, stored(rows, first + i), points + size), points + i * d
                memset(points + i * d, 0, d * sizeof(double))
                for k in range(x.count):
                    points[i * d + x.columns[k]] = x.values[k]
            elif rows.direct and not is_single(rows):
                values = <const double*> (rows.data + stored(rows, first + i) * rows.row_stride)
            else:
                values = read(rows, stored(rows, first + i), points + size).values
            for k in range(d):
                if i == 0:
                    self.origin[k] = values[k]
                points[i * d + k] = values[k] - self.origin[k]
                extent = max(extent, fabs(points[i * d + k]))
        self.unit = 1
        if extent and not 1 / EXTREME < extent < EXTREME:
            frexp(extent, &exponent)
            self.unit = ldexp(1, exponent)
            for i in range(n * d):
                points[i] /= self.unit
        return 0

    cdef Py_ssize_t farthest(self, const double* point) noexcept nogil:
        """Set `squares` to the squared distances from a point."""
        cdef Py_ssize_t i, k, best = 0, d = self.d
        cdef const double* x
        cdef double square, top = -1
        for i in range(self.n):
            x, square = self.points + i * d, 0
            if d == 2:
                square = (x[0] - point[0]) * (x[0] - point[0])
                square += (x[1] - point[1]) * (x[1] - point[1])
            elif d <= NARROW:
                for k in range(d):
                    square += (x[k] - point[k]) * (x[k] - point[k])
            else:
                square = sk_row_distance(x, False, self.zero, d, point)
            self.squares[i] = square
            best, top = (i if square > top else best), max(square, top)
        return best

    cdef double measure(self, Py_ssize_t* worst) noexcept nogil:
        """Put the centre at the core's weighted mean. Return the dual's value."""
        cdef Py_ssize_t j, k
        cdef double total = 0, value = 0
        memset(self.centre, 0, self.d * sizeof(double))
        for j in range(self.count):
            total += self.u[j]
        for j in range(self.count):
            self.u[j] /= total
            for k in range(self.d):
                self.centre[k] += self.u[j] * self.points[self.core[j] * self.d + k]
        worst[0] = self.farthest(self.centre)
        for j in range(self.count):
            value += self.u[j] * self.squares[self.core[j]]
        return value

    cdef bint enlarge(self, double floor) noexcept nogil:
        """Add the farthest rows beyond `floor` to the core. False if there are none."""
        cdef Py_ssize_t i, j, best, held = self.count
        for j in range(held):
            self.squares[self.core[j]] *= -1
        while self.count < held + 2 + held // 2:
            best = 0
            for i in range(self.n):
                best = i if self.squares[i] > self.squares[best] else best
            if not self.squares[best] > floor:
                break
            self.squares[best] *= -1
            self.core[self.count], self.u[self.count] = best, 0
            self.count += 1
        for j in range(self.count):
            self.squares[self.core[j]] *= -1
        return self.count > held

    cdef int solve_core(self) except -1 nogil:
        """Solve the ball of the core, posed about the present centre, and keep its support."""
        cdef Py_ssize_t i, j, k, m = self.count, d = self.d
        cdef const double* x
        cdef const double* y
        cdef double square
        self.solver.block.resize(m)
        cdef double* Q = self.solver.block.Q
        cdef Py_ssize_t stride = self.solver.block.stride
        for i in range(m):
            x = self.points + self.core[i] * d
            for j in range(i + 1):
                y, square = self.points + self.core[j] * d, 0
                if d <= NARROW:
                    for k in range(d):
                        square += (x[k] - y[k]) * (x[k] - y[k])
                else:
                    square = sk_row_distance(x, False, self.zero, d, y)
                Q[i * stride + j] = Q[j * stride + i] = (
                    self.squares[self.core[i]] + self.squares[self.core[j]] - square
                ) / 2
            self.solver.block.v.u[i] = self.u[i]
            self.solver.block.v.g[i] = self.squares[self.core[i]] / 2
            (<double*> self.solver.block.v.upper)[i] = 2  # No weight can reach it.
        self.solver.block.prepare(True, 0)
        self.solver.solve(0, True)
        self.count = 0
        for i in range(m):
            if self.solver.block.v.u[i] > 0:
                self.core[self.count], self.u[self.count] = self.core[i], self.solver.block.v.u[i]
                self.count += 1
        return 0

    cdef int enclose(self, double* centre, double* bounds) except -1 nogil:
        """Write the centre, both bounds on the radius, and how far rounding moved the centre."""
        cdef Py_ssize_t k, worst, d = self.d
        cdef double value, last = -1, moved = 0, exact
        self.solver.forget()
        self.core[0] = self.farthest(self.zero)
        self.core[1 % self.n] = self.farthest(self.points + self.core[0] * d)
        self.count, self.u[0], self.u[1 % self.n] = min(self.n, 2), 0.5, 0.5
        value = self.measure(&worst)
        for _ in range(ROUNDS):
            if self.squares[worst] <= value * (1 + ROUNDING) or value < last * (1 - ROUNDING):
                break
            if not self.enlarge(value) and value <= last:
                break
            self.solve_core()
            last, value = value, self.measure(&worst)
        for k in range(d):
            exact = self.centre[k]
            centre[k] = self.origin[k] + exact * self.unit
            self.centre[k] = (centre[k] - self.origin[k]) / self.unit
            moved += (self.centre[k] - exact) * (self.centre[k] - exact)
        # The copy's subtraction, then sums over the features and over the support.
        cdef double error = DBL_EPSILON * (4 + (d + self.count) / 4.0)
        bounds[0] = self.unit * sqrt(value) * (1 - error)
        bounds[1] = self.unit * sqrt(self.squares[self.farthest(self.centre)]) * (1 + error)
        bounds[2] = self.unit * sqrt(moved)
        if self.unit < 1:  # Scaling back may have rounded to a subnormal number.
            bounds[0], bounds[1] = max(bounds[0] - LEAST, 0), bounds[1] + LEAST
            bounds[2] += 2 * LEAST
        return 0


cdef struct Job:
    const Layout* rows
    const Py_ssize_t* starts  # of each group among the rows
    const Py_ssize_t* members  # the groups to solve
    const Py_ssize_t* parts  # the first member of each part
    double* centres
    double* bounds
    PyObject** workers


cdef int solve_groups(const Job* job, Py_ssize_t part, Worker worker) except -1 nogil:
    cdef Py_ssize_t k, group
    for k in range(job.parts[part], job.parts[part + 1]):
        group = job.members[k]
        worker.load(job.rows, job.starts[group], job.starts[group + 1] - job.starts[group])
        worker.enclose(job.centres + k * job.rows.d, job.bounds + 3 * k)
    return 0


cdef void solve_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    solve_groups(<Job*> job, part, <Worker> (<Job*> job).workers[worker])


def many_balls(groups, members, options):
    """The bounds are on the radii, and the models are the centres. The rows' origin must be 0."""
    cdef Job job
    cdef Py_ssize_t k
    cdef Rows rows = groups.rows
    cdef ThreadPool pool = groups.pool
    centres, bounds = np.empty((len(members), rows.layout.d)), np.empty((len(members), 3))
    work = np.cumsum(GROUP_WORK + 20.0 * rows.layout.d * np.diff(groups.starts)[members])
    cdef double total = work.max()
    parts = np.unique(np.r_[0, np.searchsorted(work, np.arange(0, total, PART_WORK)), len(work)])
    workers, addresses = [Worker() for _ in range(pool.slots)], np.empty(pool.slots, dtype=np.intp)
    job.workers = <PyObject**> positions(addresses)
    for k in range(pool.slots):
        job.workers[k] = <PyObject*> workers[k]
    job.rows, job.starts, job.parts = &rows.layout, positions(groups.starts), positions(parts)
    job.members = positions(members)
    job.centres, job.bounds = doubles(centres), doubles(bounds)
    cdef Py_ssize_t count = len(parts) - 1
    with nogil:
        pool.run(solve_part, &job, count, total)
    lower, upper, moved = bounds.T
    # Far from zero, float64 cannot hold a centre exactly, and the ball grows to cover that.
    return Candidates(members, lower, upper, TOL * upper + 2 * moved, centres)
