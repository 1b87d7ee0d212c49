"""The exact finish: an active-set method on a block, for any rank of Q.

A basis of free variables is kept at the optimum of its face, with a Cholesky factor R of
Q + shift on the basis. On directions that keep the total the shift has no effect, and it makes
the factor exist exactly when the face has one optimum. A variable that depends on the basis
slides along a flat direction until something meets a bound. So at the end the free variables
are independent: a ball in d dimensions rests on at most d + 1 rows.

A pivot costs O(basis^2). Updating every slope would cost more, so that waits for a batch.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, isfinite, sqrt
from libc.string cimport memmove, memset

from skmeb._runtime.memory cimport reserve
from skmeb._runtime.vector cimport axpy, dot
from skmeb._solver.core.dual cimport Variables, is_free

# A pivot above this share of its diagonal is safely not rounding error.
cdef double CLEAR_PIVOT = 1e-7
# Degenerate pivots can cycle, so they are capped at this many for each variable.
cdef Py_ssize_t PIVOTS_EACH = 6
# Once the basis has more than SMALL_BASIS variables, several enter it at a time: each one whose
# slope is at least BATCH_SHARE of the steepest.
cdef Py_ssize_t SMALL_BASIS = 32
cdef double BATCH_SHARE = 0.5

cdef enum:
    OUTSIDE, BASIC, SKIPPED


cdef struct Face:
    Variables* v
    const double* Q
    Py_ssize_t stride, size
    double shift, noise
    Py_ssize_t* basis  # one spare place, for the variable that is entering
    Py_ssize_t* state
    double* R  # upper triangular, by rows
    double* ones  # R^-T 1
    double* column  # R^-T of the entering variable's column
    double* direction
    double* pending  # the moves that g does not reflect yet
    double* residual  # while settling, each basic variable's slope from the multiplier


cdef inline double* row_of(const Face* f, Py_ssize_t k) noexcept nogil:
    return f.R + k * f.stride


cdef inline double corner(const Face* f, Py_ssize_t j) noexcept nogil:
    return f.Q[j * f.stride + j] + f.shift


cdef void solve_lower(const Face* f, double* x) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(f.size):
        x[k] /= row_of(f, k)[k]
        axpy(-x[k], row_of(f, k) + k + 1, x + k + 1, f.size - k - 1)


cdef void solve_upper(const Face* f, double* x) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(f.size - 1, -1, -1):
        x[k] = (x[k] - dot(row_of(f, k) + k + 1, x + k + 1, f.size - k - 1)) / row_of(f, k)[k]


cdef double pivot_of(Face* f, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(f.size):
        f.column[k] = f.Q[j * f.stride + f.basis[k]] + f.shift
    solve_lower(f, f.column)
    return corner(f, j) - dot(f.column, f.column, f.size)


cdef void append(Face* f, Py_ssize_t j, double pivot) noexcept nogil:
    """Follows `pivot_of(j)`."""
    cdef Py_ssize_t k, last = f.size
    for k in range(last):
        row_of(f, k)[last] = f.column[k]
    row_of(f, last)[last] = sqrt(pivot)
    f.ones[last] = (1 - dot(f.column, f.ones, last)) / sqrt(pivot)
    f.basis[last], f.state[j] = j, BASIC
    f.size += 1


cdef void remove(Face* f, Py_ssize_t place) noexcept nogil:
    """Delete a column of R, and rotate the rows below back into a triangle."""
    cdef Py_ssize_t k, i, start
    cdef double cosine, sine, length
    cdef double* top
    cdef double* low
    f.state[f.basis[place]] = OUTSIDE
    f.size -= 1
    memmove(f.basis + place, f.basis + place + 1, (f.size - place) * sizeof(Py_ssize_t))
    for k in range(f.size + 1):
        start = max(place, k - 1)
        memmove(row_of(f, k) + start, row_of(f, k) + start + 1, (f.size - start) * sizeof(double))
    for k in range(place, f.size):
        top, low = row_of(f, k), row_of(f, k + 1)
        length = hypot(top[k], low[k])
        cosine, sine = top[k] / length, low[k] / length
        for i in range(k, f.size):
            top[i], low[i] = cosine * top[i] + sine * low[i], cosine * low[i] - sine * top[i]
        f.ones[k], f.ones[k + 1] = (
            cosine * f.ones[k] + sine * f.ones[k + 1], cosine * f.ones[k + 1] - sine * f.ones[k]
        )


cdef void finish_direction(Face* f, double total) noexcept nogil:
    """Turn R^-T (right-hand side) into the direction, with this total if the problem has one."""
    cdef double excess = 0
    cdef Py_ssize_t k, largest = 0
    if f.shift:
        excess = dot(f.ones, f.direction, f.size) - total
        axpy(-excess / dot(f.ones, f.ones, f.size), f.ones, f.direction, f.size)
    solve_upper(f, f.direction)
    if f.shift:  # An ill-conditioned factor must not break the total.
        for k in range(f.size):
            total -= f.direction[k]
            if fabs(f.direction[k]) > fabs(f.direction[largest]):
                largest = k
        f.direction[largest] += total


cdef Py_ssize_t advance(Face* f, Py_ssize_t count, double* step) noexcept nogil:
    """Move the first `count` places of the basis by up to `step`, which is set to the move made.

    Return the place that met a bound, or -1.
    """
    cdef Variables* v = f.v
    cdef Py_ssize_t k, j, blocker = -1
    cdef double room, old, length = step[0]
    for k in range(count):
        j = f.basis[k]
        room = (v.upper[j] if f.direction[k] > 0 else v.lower[j]) - v.u[j]
        if f.direction[k] and room / f.direction[k] < length:
            length, blocker = room / f.direction[k], k
    for k in range(count):
        if not isfinite(length * f.direction[k]):
            return -1
    for k in range(count):
        j = f.basis[k]
        old = v.u[j]
        v.u[j] = min(max(old + length * f.direction[k], v.lower[j]), v.upper[j])
        if k == blocker:
            v.u[j] = v.upper[j] if f.direction[k] > 0 else v.lower[j]
        f.pending[j] += v.u[j] - old
    step[0] = length
    return blocker


cdef void update_slopes(Face* f) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(f.v.n):
        if f.pending[j]:
            axpy(-f.pending[j], f.Q + j * f.stride, f.v.g, f.v.n)
            f.pending[j] = 0


cdef inline double slope_of(const Face* f, Py_ssize_t j) noexcept nogil:
    """The present slope of u[j], from the multiplier that the basis sets."""
    cdef double slope = f.v.g[j] - dot(f.Q + j * f.stride, f.pending, f.v.n)
    if f.shift and f.size:
        slope -= f.v.g[f.basis[0]] - dot(f.Q + f.basis[0] * f.stride, f.pending, f.v.n)
    return slope


cdef int settle(Face* f, Block block) except -1 nogil:
    """Newton steps to the optimum of the face, dropping each variable that meets a bound."""
    cdef Py_ssize_t k
    cdef double step
    update_slopes(f)
    for k in range(f.size):
        f.residual[f.basis[k]] = f.v.g[f.basis[k]] - (f.v.g[f.basis[0]] if f.shift else 0)
    while f.size and not block.out_of_time():
        for k in range(f.size):
            f.direction[k] = f.residual[f.basis[k]]
        solve_lower(f, f.direction)
        finish_direction(f, 0)
        step = 1
        k = advance(f, f.size, &step)
        if k < 0:
            break
        remove(f, k)
        for k in range(f.size):
            f.residual[f.basis[k]] *= 1 - step
    update_slopes(f)
    return 0


cdef bint enter(Face* f, Py_ssize_t j) noexcept nogil:
    """Move u[j] uphill while the basis stays optimal. False if a variable left the basis first."""
    cdef double pivot = pivot_of(f, j)
    if f.shift and not f.size:
        append(f, j, pivot)
        return True
    cdef double slope = slope_of(f, j), error = corner(f, j), curvature = pivot
    cdef double sign = 1 if slope > 0 else -1
    cdef Py_ssize_t k
    for k in range(f.size):
        f.direction[k] = -sign * f.column[k]
    if f.shift:
        curvature += (dot(f.ones, f.column, f.size) - 1) ** 2 / dot(f.ones, f.ones, f.size)
    finish_direction(f, -sign)
    for k in range(f.size):
        error += corner(f, f.basis[k]) * f.direction[k] * f.direction[k]
    cdef bint independent = pivot > f.noise * error
    f.basis[f.size], f.direction[f.size] = j, sign
    cdef double step = fabs(slope) / curvature if independent else INFINITY
    k = advance(f, f.size + 1, &step)
    if 0 <= k < f.size:
        remove(f, k)
        return False
    if k < 0 and independent:
        append(f, j, pivot)
    elif k < 0:
        f.state[j] = SKIPPED
    return True


cdef inline double gain(const Face* f, Py_ssize_t j, double slope) noexcept nogil:
    """How much a variable wants to enter. A free one always does."""
    cdef const Variables* v = f.v
    if f.state[j] != OUTSIDE or v.lower[j] == v.upper[j]:
        return -INFINITY
    return slope if v.u[j] == v.lower[j] else -slope if v.u[j] == v.upper[j] else INFINITY


cdef void found_basis(Face* f) noexcept nogil:
    """A total needs one basic variable to set the multiplier: take the steepest way up."""
    cdef const Variables* v = f.v
    cdef Py_ssize_t j, best = 0
    for j in range(v.n):
        if v.u[j] < v.upper[j] and (v.u[best] == v.upper[best] or v.g[j] > v.g[best]):
            best = j
    append(f, best, pivot_of(f, best))


cdef Py_ssize_t solve_on_faces(Block block, double tolerance) except -1 nogil:
    """Pivot until no slope exceeds `tolerance`. Return a rough count of the cycles spent."""
    cdef Face f
    cdef Py_ssize_t m = block.v.n, n = block.stride + 8, j, pivots = 0
    cdef double pivot, t, least
    f.v, f.Q, f.stride, f.size = &block.v, block.Q, block.stride, 0
    f.shift = block.largest if block.has_total else 0
    f.noise = max(block.noise, 16 * DBL_EPSILON)
    f.ones = <double*> reserve(&block.spare, (7 * n + m * block.stride) * sizeof(double))
    memset(f.ones, 0, 7 * n * sizeof(double))
    f.column, f.direction, f.pending = f.ones + n, f.ones + 2 * n, f.ones + 3 * n
    f.basis, f.state = <Py_ssize_t*> (f.ones + 4 * n), <Py_ssize_t*> (f.ones + 5 * n)
    f.residual, f.R = f.ones + 6 * n, f.ones + 7 * n
    for j in range(m):
        if is_free(f.v, j) and not block.out_of_time():
            pivot = pivot_of(&f, j)
            if pivot > max(CLEAR_PIVOT, 100 * block.noise) * corner(&f, j):
                append(&f, j, pivot)
    settle(&f, block)
    while pivots < PIVOTS_EACH * m + 16 and not block.out_of_time():
        if f.shift and not f.size:
            found_basis(&f)
        t, least = f.v.g[f.basis[0]] if f.shift else 0, 0
        for j in range(m):
            least = max(least, gain(&f, j, f.v.g[j] - t))
        if not least > tolerance:
            break
        least *= BATCH_SHARE if f.size > SMALL_BASIS else 1
        pivots += 1
        for j in range(m):
            if gain(&f, j, f.v.g[j] - t) >= least and gain(&f, j, slope_of(&f, j)) > 0:
                while not enter(&f, j):
                    pivots += 1
                pivots += 1
                if block.out_of_time():
                    break
        update_slopes(&f)
    settle(&f, block)  # The second Newton step removes what rounding left of the first.
    return (pivots + f.size // 4) * (f.size * f.size // 2 + 4 * m)
