"""A few variables of a larger dual, as a dual of their own with a dense matrix.

The ridge joins the matrix, and a variable with a kink is confined to its present side of it,
so the methods that work on a block see a plain quadratic over a box.

A block comes from `load`, or from a caller who fills it between `resize` and `prepare`.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isnan
from libc.string cimport memset

from skmeb._runtime.memory cimport positions, release, reserve
from skmeb._data.rows cimport stored
from skmeb._kernels.gram cimport double_centre
from skmeb._runtime.threads cimport seconds
from skmeb._runtime.vector cimport sk_sum
from skmeb._solver.core.dual cimport Variables, side, smooth_slope
from skmeb._solver.core.roots cimport restore_total


cdef extern from "block.h" nogil:
    void sk_narrow(const double* x, double scale, float* out, Py_ssize_t n)
    double sk_project(
        const Variables* v, Py_ssize_t n, const double* g, const double* centre, double mu,
        const double* total, double* t, double* out,
    )
    double sk_box_violation(
        const Variables* v, Py_ssize_t n, const double* u, const double* g, bint has_total
    )
    void sk_product(const double* Q, Py_ssize_t m, Py_ssize_t stride, const double* x, double* out)
    void sk_single_product(
        const float* Q, double unit, Py_ssize_t m, Py_ssize_t stride, const double* x, float* sums,
        double* out,
    )

# A matrix whose diagonal lies outside 1 / EXTREME .. EXTREME is rescaled, so squares are safe.
cdef double EXTREME = 1e30
# A variable this near a bound, relative to its scale, is on it.
cdef double HAIR = 1e-14


cdef double reach_over_targets(
    const Variables* v, const Py_ssize_t* at, Py_ssize_t m
) noexcept nogil:
    """The mean of C over the largest target. 0 for a ridge, or for weights on a simplex."""
    cdef double reach = 0, target = 0, lowest = 0
    cdef Py_ssize_t j
    for j in range(m):
        reach += max(v.upper[at[j]], -v.lower[at[j]])
        target, lowest = max(target, fabs(v.b[at[j]])), min(lowest, v.lower[at[j]])
    return reach / (m * target) if lowest < 0 < target and not v.ridge else 0


cdef class Block(Dual):
    def __init__(self, ThreadPool pool, double deadline):
        self.pool, self.deadline = pool, deadline

    def __dealloc__(self):
        release(&self.matrix)
        release(&self.vectors)
        release(&self.spare)
        release(&self.identities)
        release(&self.narrowed)

    cdef int resize(self, Py_ssize_t m) except -1 nogil:
        """Make room for m variables: Q by rows of `stride`, and u, g, lower and upper in `v`."""
        cdef Py_ssize_t stride = padded(m)
        cdef double* u = <double*> reserve(&self.vectors, 6 * stride * sizeof(double))
        memset(u, 0, 6 * stride * sizeof(double))
        self.Q = <double*> reserve(&self.matrix, m * stride * sizeof(double))
        self.v = Variables(m, u, u + stride, u + 2 * stride, u + 3 * stride, u + 4 * stride, NULL, 0)
        self.diagonal, self.stride, self.ids = u + 5 * stride, stride, NULL
        return 0

    cdef int prepare(self, bint has_total, double noise) except -1 nogil:
        """Follows the filling of a block. From here on Q and g are in units of `scale`."""
        self.noise, self.column_cost, self.reach = noise, 0, 0
        self.prepare_matrix()
        self.prepare_variables(has_total)
        self.rounding = 0
        for j in range(self.v.n):
            self.rounding = max(self.rounding, 2 * DBL_EPSILON * fabs(self.v.g[j]))
        return 0

    cdef int load(self, Dual level, const Py_ssize_t* at, Py_ssize_t m, double t) except -1 nogil:
        """Take the variables `at`. Slopes are taken relative to t, a guess at the multiplier."""
        cdef const Variables* source = &level.v
        cdef Py_ssize_t i, j
        cdef bint same = self.ids != NULL and m == self.v.n and self.noise == level.gram.noise
        cdef Py_ssize_t* ids = <Py_ssize_t*> reserve(&self.identities, m * sizeof(Py_ssize_t))
        for j in range(m):
            same = same and ids[j] == stored(&level.gram.rows.layout, at[j])
            ids[j] = stored(&level.gram.rows.layout, at[j])
        if not same:
            self.resize(m)
            self.ids, self.noise = ids, level.gram.noise
            self.load_matrix(level, at)
            self.prepare_matrix()
        cdef double* u = self.v.u
        cdef double* g = self.v.g
        cdef double* lower = <double*> self.v.lower
        cdef double* upper = <double*> self.v.upper
        cdef double steepest = 0
        cdef int above
        for j in range(m):
            i = at[j]
            u[j], lower[j], upper[j] = source.u[i], source.lower[i], source.upper[i]
            g[j] = smooth_slope(source, i) - t
            if source.kink:
                above = (u[j] > 0) | (u[j] == 0) & (g[j] > 0)
                g[j] -= (2 * above - 1) * source.kink
                (lower if above else upper)[j] = 0
            steepest = max(steepest, fabs(source.g[i]))
        self.prepare_variables(level.has_total)
        self.rounding = 2 * DBL_EPSILON * steepest / self.scale
        self.column_cost = level.v.n * level.gram.value_cost
        self.reach = self.largest * self.scale * reach_over_targets(source, at, m)
        return 0

    def load_whole(self, Dual level):
        """For tests, as is `point`."""
        at = np.arange(level.v.n, dtype=np.intp)
        self.load(level, positions(at), level.v.n, 0)

    def point(self):
        """Copies of u and g."""
        return np.array([(self.v.u[j], self.v.g[j]) for j in range(self.v.n)]).T

    cdef void prepare_variables(self, bint has_total) noexcept nogil:
        cdef Py_ssize_t j
        self.has_total, self.total, self.multiplier = has_total, sk_sum(self.v.u, self.v.n), 0
        for j in range(self.v.n if self.scale != 1 else 0):
            self.v.g[j] /= self.scale

    cdef int load_matrix(self, Dual level, const Py_ssize_t* at) except -1 nogil:
        cdef Py_ssize_t i, j, m = self.v.n, stride = self.stride
        cdef double* row
        cdef double tilt
        level.gram.block(self.ids, m, self.Q, stride)
        for j in range(m if level.rho else 0):
            self.diagonal[j] = side(&level.v, at[j])
        for i in range(m if level.bias or level.rho or level.v.ridge else 0):
            row = self.Q + i * stride
            if level.bias or level.rho:
                tilt = level.rho * self.diagonal[i]
                for j in range(m):
                    row[j] += level.bias + tilt * self.diagonal[j]
            if level.v.ridge:
                row[i] += level.v.ridge[at[i]]
        if level.has_total and not level.gram.definite:
            double_centre(self.Q, m, stride, self.diagonal)
        return 0

    cdef void prepare_matrix(self) noexcept nogil:
        cdef Py_ssize_t i, m = self.v.n, stride = self.stride
        self.largest, self.scale, self.single = 0, 1, NULL
        for i in range(m):
            memset(self.Q + i * stride + m, 0, (stride - m) * sizeof(double))
            self.largest = max(self.largest, self.Q[i * stride + i])
        if self.largest > 0 and not 1 / EXTREME < self.largest < EXTREME:
            self.scale, self.largest = self.largest, 1
            for i in range(m * stride):
                self.Q[i] /= self.scale
        if not self.largest > 0:
            self.largest = 1
        for i in range(m):
            self.diagonal[i] = self.Q[i * stride + i]

    cdef int multiply(self, const double* x, double* out) except -1 nogil:
        """Q x in float32, which halves the memory that a step reads. x and out are padded."""
        cdef Py_ssize_t m = self.v.n, size = m * self.stride
        if not self.single:
            self.single = <float*> reserve(&self.narrowed, (size + self.stride) * sizeof(float))
            sk_narrow(self.Q, 1 / self.largest, self.single, size)
        sk_single_product(self.single, self.largest, m, self.stride, x, self.single + size, out)
        return 0

    cdef int respond(
        self, const double* g, const double* centre, double mu, double* out
    ) except -1 nogil:
        """With no kink and no ridge this is a plain projection. The arrays are padded."""
        cdef const double* total = &self.total if self.has_total else NULL
        cdef double missing = sk_project(
            &self.v, self.stride, g, centre, mu, total, &self.multiplier, out
        )
        if isnan(missing):
            return Dual.respond(self, g, centre, mu, out)
        if missing:
            restore_total(out, self.v.lower, self.v.upper, self.v.n, missing)
        return 0

    cdef void exact_product(self, const double* x, double* out) noexcept nogil:
        """Q x in float64. out is padded."""
        sk_product(self.Q, self.v.n, self.stride, x, out)

    cdef double violation(self) noexcept nogil:
        """The steepest feasible slope, along a pair of variables if there is a total."""
        return self.violation_at(self.v.u, self.v.g)

    cdef double violation_at(self, const double* u, const double* g) noexcept nogil:
        return sk_box_violation(&self.v, self.stride, u, g, self.has_total)

    cdef void tidy(self) noexcept nogil:
        """Put variables that rounding left a hair off a bound onto it, and mend the total."""
        cdef Variables* v = &self.v
        cdef double size = 0, hair, room
        cdef Py_ssize_t j
        for j in range(v.n):
            size = max(size, fabs(v.u[j]) * self.diagonal[j])
        size /= self.largest
        for j in range(v.n):
            hair = HAIR * min(size, v.upper[j] - v.lower[j])
            room = min(v.u[j] - v.lower[j], v.upper[j] - v.u[j])
            if (room < hair) & (room != 0):  # Rare, unlike being on a bound.
                v.u[j] = v.lower[j] if room == v.u[j] - v.lower[j] else v.upper[j]
        if self.has_total:
            restore_total(v.u, v.lower, v.upper, v.n, self.total - sk_sum(v.u, v.n))

    cdef bint out_of_time(self) except -1 nogil:
        if self.pool is not None:
            self.pool.poll()
        return seconds() > self.deadline
