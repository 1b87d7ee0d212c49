"""The exact finish: an active-set method on a block, for any rank of Q.

A basis of free variables is kept at the optimum of its face, with a Cholesky factor R of
Q + shift on the basis. On directions that keep the total the shift has no effect, and it makes
the factor exist exactly when the face has one optimum. A variable that depends on the basis
slides along a flat direction until something meets a bound. So at the end the free variables
are independent: a ball in d dimensions rests on at most d + 1 rows.

A pivot costs O(basis * block).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, isfinite, sqrt
from libc.string cimport memmove, memset

from skmeb._data.memory cimport reserve
from skmeb._data.vector cimport axpy, dot
from skmeb._solver.dual cimport Variables, is_free

# A pivot above this share of its diagonal is safely not rounding error.
cdef double CLEAR_PIVOT = 1e-7
# Degenerate pivots can cycle, so they are capped at this many for each variable.
cdef Py_ssize_t PIVOTS_EACH = 4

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


cdef Py_ssize_t advance(Face* f, Py_ssize_t count, double length) noexcept nogil:
    """Move the first `count` places of the basis. Return the place that met a bound, or -1."""
    cdef Variables* v = f.v
    cdef Py_ssize_t k, j, blocker = -1
    cdef double room, old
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
        if v.u[j] != old:
            axpy(old - v.u[j], f.Q + j * f.stride, v.g, v.n)
    return blocker


cdef inline double multiplier(const Face* f) noexcept nogil:
    return f.v.g[f.basis[0]] if f.shift else 0


cdef bint settle(Face* f) noexcept nogil:
    """A Newton step to the optimum of the face. False if a variable left the basis instead."""
    cdef Py_ssize_t k
    if not f.size:
        return True
    for k in range(f.size):
        f.direction[k] = f.v.g[f.basis[k]] - multiplier(f)
    solve_lower(f, f.direction)
    finish_direction(f, 0)
    k = advance(f, f.size, 1)
    if k >= 0:
        remove(f, k)
    return k < 0


cdef bint enter(Face* f, Py_ssize_t j) noexcept nogil:
    """Move u[j] uphill while the basis stays optimal. False if a variable left the basis first."""
    cdef double pivot = pivot_of(f, j)
    if f.shift and not f.size:
        append(f, j, pivot)
        return True
    cdef double slope = f.v.g[j] - multiplier(f), error = corner(f, j), curvature = pivot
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
    k = advance(f, f.size + 1, fabs(slope) / curvature if independent else INFINITY)
    if 0 <= k < f.size:
        remove(f, k)
        return False
    if k < 0 and independent:
        append(f, j, pivot)
    elif k < 0:
        f.state[j] = SKIPPED
    return True


cdef Py_ssize_t choose(const Face* f, double tolerance) noexcept nogil:
    """A free variable outside the basis, else the steepest one on a bound, else -1."""
    cdef const Variables* v = f.v
    cdef Py_ssize_t j, best = -1
    cdef double slope, t
    if f.shift and not f.size:  # No multiplier yet: start from the steepest way up.
        for j in range(v.n):
            if v.u[j] < v.upper[j] and (best < 0 or v.g[j] > v.g[best]):
                best = j
        return best
    t = multiplier(f)
    for j in range(v.n):
        if f.state[j] != OUTSIDE or v.lower[j] == v.upper[j]:
            continue
        if v.lower[j] < v.u[j] < v.upper[j]:
            return j
        slope = v.g[j] - t if v.u[j] == v.lower[j] else t - v.g[j]
        if slope > tolerance:
            best, tolerance = j, slope
    return best


cdef Py_ssize_t solve_on_faces(Block block, double tolerance) except -1 nogil:
    """Pivot until no slope exceeds `tolerance`. Return a rough count of the cycles spent."""
    cdef Face f
    cdef Py_ssize_t m = block.v.n, n = block.stride + 8, j, pivots = 0, work = 0
    cdef double pivot
    f.v, f.Q, f.stride, f.size = &block.v, block.Q, block.stride, 0
    f.shift = block.largest if block.has_total else 0
    f.noise = max(block.noise, 16 * DBL_EPSILON)
    f.ones = <double*> reserve(&block.spare, (5 * n + m * block.stride) * sizeof(double))
    f.column, f.direction, f.R = f.ones + n, f.ones + 2 * n, f.ones + 5 * n
    f.basis, f.state = <Py_ssize_t*> (f.ones + 3 * n), <Py_ssize_t*> (f.ones + 4 * n)
    memset(f.state, 0, m * sizeof(Py_ssize_t))
    for j in range(m):
        if is_free(f.v, j):
            pivot = pivot_of(&f, j)
            if pivot > max(CLEAR_PIVOT, 100 * block.noise) * corner(&f, j):
                append(&f, j, pivot)
            work += f.size * (f.size // 8 + 20)
            if block.out_of_time():
                return work
    j = -1
    while not settle(&f) and not block.out_of_time():
        work += f.size * m
    while pivots < PIVOTS_EACH * m + 16 and not block.out_of_time():
        j = choose(&f, tolerance) if j < 0 else j
        if j < 0:
            break
        if enter(&f, j):
            j = -1
        pivots += 1
        work += (f.size + 8) * m // 2
    settle(&f)  # The second Newton step removes what rounding left of the first.
    return work
