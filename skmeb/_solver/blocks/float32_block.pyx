"""Pairwise steps in float32, on a block of a stored kernel matrix.

A search wants two or three digits, from thousands of solves. Only the slopes are in float32,
and only within a block: the variables stay in float64, and the caller updates the residual from
their changes. A line of the block's matrix is gathered when a step first needs it.
"""

from libc.math cimport fabs
from libc.string cimport memset

from skmeb._runtime.memory cimport address, release, reserve
from skmeb._solver.core.dual cimport Variables, smooth_slope


cdef extern from "single_steps.h" nogil:
    enum:
        SK_SINGLE_PAD
    float SK_SINGLE_BLOCKED
    void sk_prefetch(const void* address)
    void sk_decay(const float* distances, float rate, float* out, Py_ssize_t n)
    Py_ssize_t sk_steepest_single(
        float* g, float step, const float* p, const float* q, float sign, const float* offset,
        Py_ssize_t n,
    )
    Py_ssize_t sk_partner_single(
        const float* g, float top, const float* p, float corner, const float* diagonal,
        const float* fall, float flat, Py_ssize_t n, float* violation,
    )

# Curvature below this share of the largest diagonal value is float32's rounding.
cdef double FLAT = 2.0**-22
# A block that needs more than a step for each variable is ill-conditioned. Its later steps are
# lengthened by this factor (over-relaxation), so fewer are needed. Near 2 the gain is lost.
cdef double OVERSHOOT = 1.4


cdef class Float32Block:
    """`dual` is on a view of `matrix`, which is a `StoredMatrix`."""

    def __init__(self, matrix, Dual dual):
        (self.matrix_array, self.rate), self.diagonal_array = matrix, matrix.diagonal()
        self.matrix = <const float*> address(self.matrix_array, 4)
        self.matrix_diagonal = <const float*> address(self.diagonal_array, 4)
        self.width, self.dual = len(self.matrix_array), dual

    def __dealloc__(self):
        release(&self.vectors)
        release(&self.values)

    cdef int choose(self, const Py_ssize_t* at, Py_ssize_t size) except -1 nogil:
        """Take these variables, up to 2048. The caller keeps `at`, and its ridge, unchanged."""
        cdef Py_ssize_t j, n = (size + SK_SINGLE_PAD - 1) // SK_SINGLE_PAD * SK_SINGLE_PAD
        cdef Py_ssize_t each = 6 * sizeof(float) + sizeof(double) + sizeof(float*)
        cdef const double* ridge = self.dual.v.ridge
        cdef double largest = 1e-30
        self.at, self.size, self.stride, self.gathered = at, size, n, 0
        self.room = <float*> reserve(&self.values, size * n * sizeof(float))
        self.g = <float*> memset(reserve(&self.vectors, n * each), 0, n * each)
        self.rise, self.fall, self.diagonal = self.g + n, self.g + 2 * n, self.g + 3 * n
        self.zeros, self.ids = self.g + 4 * n, <int*> (self.g + 5 * n)
        self.change = <double*> (self.g + 6 * n)
        self.lines = <float**> (self.change + n)
        for j in range(size):
            self.ids[j] = <int> self.dual.gram.rows.layout.index[at[j]]
            self.diagonal[j] = self.matrix_diagonal[self.ids[j]] + self.dual.bias
            largest = max(largest, fabs(self.diagonal[j]))
            if ridge:
                self.diagonal[j] += min(ridge[at[j]], 1e30)
        for j in range(size, n):
            self.rise[j] = self.fall[j] = -SK_SINGLE_BLOCKED
            self.ids[j] = self.ids[0]
        self.flat = FLAT * largest
        return 0

    cdef void gather_all(self) noexcept nogil:
        """Sooner than line by line, since the next lines can be fetched meanwhile."""
        cdef Py_ssize_t j, k
        cdef const float* later
        for j in range(self.size):
            later = self.matrix + self.ids[min(j + 2, self.size - 1)] * self.width
            for k in range(self.stride // 8):
                sk_prefetch(later + self.ids[8 * k])
            line_of(self, j)

    cdef Py_ssize_t solve(
        self, double multiplier, double violation, double tolerance, Py_ssize_t limit
    ) noexcept nogil:
        """Move the dual's variables until no slope exceeds `tolerance`, and count the steps.

        `multiplier` and `violation` need only be rough: they centre and scale the slopes.
        """
        cdef Variables* v = &self.dual.v
        cdef Py_ssize_t j, steps
        self.unit = violation
        for j in range(self.size):
            self.g[j] = (smooth_slope(v, self.at[j]) - multiplier) / self.unit
            self.change[j] = v.u[self.at[j]]
            mark(self, j)
        if self.dual.has_total:
            steps = move_pairs(self, tolerance / self.unit, limit)
        else:
            steps = move_singly(self, tolerance / self.unit, limit)
        for j in range(self.size):
            self.change[j] = v.u[self.at[j]] - self.change[j]
        return steps


cdef inline void mark(Float32Block self, Py_ssize_t j) noexcept nogil:
    cdef Variables* v = &self.dual.v
    cdef Py_ssize_t i = self.at[j]
    cdef float kink = v.kink / self.unit
    self.rise[j] = (kink if v.u[i] < 0 else -kink) if v.u[i] < v.upper[i] else -SK_SINGLE_BLOCKED
    self.fall[j] = (kink if v.u[i] > 0 else -kink) if v.u[i] > v.lower[i] else -SK_SINGLE_BLOCKED


cdef inline const float* line_of(Float32Block self, Py_ssize_t j) noexcept nogil:
    if self.lines[j]:
        return self.lines[j]
    cdef const float* source = self.matrix + self.ids[j] * self.width
    cdef const int* ids = self.ids
    cdef float* line = self.room + self.gathered * self.stride
    cdef float bias = self.dual.bias
    cdef Py_ssize_t k, lane
    for k in range(self.stride // 8):
        for lane in range(8):
            line[8 * k + lane] = source[ids[8 * k + lane]]
    if self.rate:
        sk_decay(line, self.rate, line, self.stride)
    if bias:
        for k in range(self.stride):
            line[k] += bias
    line[j], self.lines[j] = self.diagonal[j], line
    self.gathered += 1
    return line


cdef inline double stop_of(Float32Block self, Py_ssize_t j, bint rising) noexcept nogil:
    """Where a move ends at the latest: at a bound, or at the kink."""
    cdef Variables* v = &self.dual.v
    cdef Py_ssize_t i = self.at[j]
    if rising:
        return 0 if v.u[i] < 0 else v.upper[i]
    return 0 if v.u[i] > 0 else v.lower[i]


cdef Py_ssize_t move_pairs(Float32Block self, float tolerance, Py_ssize_t limit) noexcept nogil:
    """The steepest rise, with the fall that gains most (Fan, Chen and Lin's second-order rule)."""
    cdef double* u = self.dual.v.u
    cdef const float* p = self.zeros
    cdef const float* q = self.zeros
    cdef Py_ssize_t i, j, taken, n = self.stride
    cdef double step = 0, slope, curvature, high, low, up, down
    cdef float top, violation
    for taken in range(limit):
        i = sk_steepest_single(self.g, step / self.unit, p, q, 1, self.rise, n)
        top = self.g[i] + self.rise[i]
        if not top > -SK_SINGLE_BLOCKED / 2:
            return taken
        p = line_of(self, i)
        j = sk_partner_single(
            self.g, top, p, self.diagonal[i], self.diagonal, self.fall, self.flat, n, &violation
        )
        slope = top - self.g[j] + self.fall[j]
        if not (violation > tolerance and slope > 0):
            return taken
        q = line_of(self, j)
        curvature = max(<double> self.diagonal[i] + self.diagonal[j] - 2 * p[j], self.flat)
        high, low = stop_of(self, i, True), stop_of(self, j, False)
        up, down = high - u[self.at[i]], u[self.at[j]] - low
        step = (OVERSHOOT if taken > n else 1) * slope * self.unit / curvature
        step = min(step, up, down)
        u[self.at[i]] = high if step == up else u[self.at[i]] + step
        u[self.at[j]] = low if step == down else u[self.at[j]] - step
        mark(self, i)
        mark(self, j)
    return limit


cdef Py_ssize_t move_singly(Float32Block self, float tolerance, Py_ssize_t limit) noexcept nogil:
    """The steepest variable, where no total binds them."""
    cdef const float* p = self.zeros
    cdef Py_ssize_t i, j, taken, n = self.stride
    cdef double step = 0, up, down, stop
    cdef double* u
    for taken in range(limit):
        i = sk_steepest_single(self.g, step / self.unit, p, self.zeros, 1, self.rise, n)
        j = sk_steepest_single(self.g, 0, self.zeros, self.zeros, -1, self.fall, n)
        up, down = self.g[i] + self.rise[i], self.fall[j] - self.g[j]
        if not max(up, down) > tolerance:
            return taken
        i, step = (i, up) if up > down else (j, -down)
        p, u, stop = line_of(self, i), self.dual.v.u + self.at[i], stop_of(self, i, step > 0)
        step *= (OVERSHOOT if taken > n else 1) * self.unit / max(self.diagonal[i], self.flat)
        if fabs(step) >= fabs(stop - u[0]):
            step, u[0] = stop - u[0], stop
        else:
            u[0] += step
        mark(self, i)
    return limit
