"""Threaded passes over all the rows of a view."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from skmeb._runtime.memory cimport doubles
from skmeb._data.rows cimport (
    Entries,
    is_single,
    raw,
    read,
    row_axpy,
    row_dot,
    spare_size,
    stored,
)
from skmeb._runtime.threads cimport Task
from skmeb._runtime.vector cimport dot, sk_row_distance, sk_row_moments


cdef extern from "stored_rows.h" nogil:
    enum:
        SK_ROWS_AT_ONCE
    void sk_dot_rows(
        const double** rows, const double* origin, const double* w, Py_ssize_t n, double* out
    )

# Cycles in a part: long enough to hide the handover, short enough to balance and to poll.
cdef double PART_WORK = 2e5
# A slot of sums must earn its clearing and adding, which take this many cycles for each entry.
cdef double ENTRY_WORK = 20
# Reading several rows abreast is faster from the cache, but slower from memory.
cdef Py_ssize_t CACHED_VALUES = 1 << 18
# Sums are kept in this many slots, however many threads there are, so that they round alike.
cdef Py_ssize_t SLOTS = 16
# The slots of very wide data are limited to this many doubles.
cdef Py_ssize_t SLOT_BUDGET = 1 << 20
# Cycles that one slot may take before the pool polls for Ctrl-C.
cdef double SLOT_WORK = 2e7


cdef struct Scan:
    const Layout* rows
    Py_ssize_t first, stop, step  # this pass's positions, and how many make a part
    const double* vector
    const double* weights
    double* out
    double* sums
    Py_ssize_t slot_size
    double* spare
    double norm


cdef inline Py_ssize_t part_start(const Scan* scan, Py_ssize_t part) noexcept nogil:
    return min(scan.first + part * scan.step, scan.stop)


cdef int run(Scan* scan, Task task, Rows rows, ThreadPool pool) except -1 nogil:
    scan.rows, scan.first, scan.stop = &rows.layout, 0, rows.layout.n
    scan.step = <Py_ssize_t> (PART_WORK / rows.cost) + 1
    return pool.run(task, scan, (scan.stop + scan.step - 1) // scan.step, scan.stop * rows.cost)


cdef map_rows(Scan* scan, Task task, Rows rows, ThreadPool pool):
    spare = np.empty(pool.slots * spare_size(&rows.layout))
    scan.spare = doubles(spare)
    with nogil:
        run(scan, task, rows, pool)


cdef reduce_rows(Scan* scan, Task task, Rows rows, ThreadPool pool, Py_ssize_t size):
    """Run a task that adds into its part's slot of `size` doubles; return the total."""
    cdef Py_ssize_t n = rows.layout.n
    cdef Py_ssize_t parts = <Py_ssize_t> (n * rows.cost / max(PART_WORK, ENTRY_WORK * size))
    cdef Py_ssize_t slots = max(min(SLOTS, SLOT_BUDGET // size, parts), 1)
    scan.slot_size = size + 16  # No two slots share a cache line.
    sums = np.zeros((slots, scan.slot_size))
    spare = np.empty(pool.slots * spare_size(&rows.layout))
    scan.rows, scan.sums, scan.spare = &rows.layout, doubles(sums), doubles(spare)
    scan.step = min((n + slots - 1) // slots, <Py_ssize_t> (SLOT_WORK / rows.cost) + 1)
    scan.stop = 0
    with nogil:
        while scan.stop < n:
            scan.first, scan.stop = scan.stop, min(n, scan.stop + slots * scan.step)
            pool.run(task, scan, slots, n * rows.cost)
    return sums[0, :size] if slots == 1 else sums.sum(axis=0)[:size]


cdef inline void narrow_products(const Scan* scan, Py_ssize_t part, Py_ssize_t d) noexcept nogil:
    """For a constant d, so that the compiler unrolls it. A call would cost more than such a row."""
    cdef Layout rows = scan.rows[0]
    cdef const double* x
    cdef double total
    cdef Py_ssize_t i, k
    for i in range(part_start(scan, part), part_start(scan, part + 1)):
        x, total = <const double*> (rows.data + stored(&rows, i) * rows.row_stride), 0
        for k in range(d):
            total += (x[k] - rows.origin[k]) * scan.vector[k]
        scan.out[i] += total


cdef void product_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Scan* scan = <Scan*> job
    cdef double* spare = scan.spare + worker * spare_size(scan.rows)
    cdef const double* several[SK_ROWS_AT_ONCE]
    cdef Py_ssize_t i, first = part_start(scan, part), stop = part_start(scan, part + 1)
    if scan.rows.direct and not (scan.rows.starts or is_single(scan.rows)):
        if scan.rows.d == 2:
            narrow_products(scan, part, 2)
            return
        if scan.rows.d == 3:
            narrow_products(scan, part, 3)
            return
        while first + SK_ROWS_AT_ONCE <= stop and scan.rows.n * scan.rows.d <= CACHED_VALUES:
            for i in range(SK_ROWS_AT_ONCE):
                several[i] = <const double*> raw(scan.rows, stored(scan.rows, first + i), NULL)
            sk_dot_rows(several, scan.rows.origin, scan.vector, scan.rows.d, scan.out + first)
            first += SK_ROWS_AT_ONCE
    for i in range(first, stop):
        scan.out[i] += row_dot(scan.rows, stored(scan.rows, i), scan.vector, spare)


cdef int add_products(
    Rows rows, ThreadPool pool, const double* w, double* out, double* spare
) except -1 nogil:
    cdef Scan scan
    scan.vector, scan.out, scan.spare = w, out, spare
    return run(&scan, product_part, rows, pool)


def products(Rows rows, w, ThreadPool pool):
    """rows @ w."""
    cdef Scan scan
    w = np.ascontiguousarray(w)
    result = np.zeros(rows.layout.n)
    scan.vector, scan.out = doubles(w), doubles(result)
    map_rows(&scan, product_part, rows, pool)
    return result


cdef void combine_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Scan* scan = <Scan*> job
    cdef double* spare = scan.spare + worker * spare_size(scan.rows)
    cdef double* total = scan.sums + part * scan.slot_size
    cdef Py_ssize_t i
    for i in range(part_start(scan, part), part_start(scan, part + 1)):
        if scan.weights[i]:
            row_axpy(scan.rows, stored(scan.rows, i), scan.weights[i], total, spare)


def combine(Rows rows, coef, ThreadPool pool):
    """coef @ rows."""
    cdef Scan scan
    scan.weights = doubles(coef)
    return reduce_rows(&scan, combine_part, rows, pool, rows.layout.d)


cdef inline double squared_distance(const Scan* scan, Py_ssize_t i, double* spare) noexcept nogil:
    cdef const Layout* rows = scan.rows
    cdef Py_ssize_t k, row = stored(rows, i)
    if not rows.starts:
        return sk_row_distance(
            raw(rows, row, spare), is_single(rows), rows.origin, rows.d, scan.vector
        )
    cdef Entries x = read(rows, row, spare)
    cdef double total = scan.norm
    for k in range(x.count):
        total += x.values[k] * (x.values[k] - 2 * scan.vector[x.columns[k]])
    return 0 if total < 0 else total


cdef void distance_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Scan* scan = <Scan*> job
    cdef double* spare = scan.spare + worker * spare_size(scan.rows)
    cdef Py_ssize_t i
    for i in range(part_start(scan, part), part_start(scan, part + 1)):
        scan.out[i] = squared_distance(scan, i, spare)


def squared_distances(Rows rows, point, ThreadPool pool):
    """From each centred row to a point; None is the origin."""
    cdef Scan scan
    point = np.zeros(rows.layout.d) if point is None else point
    result = np.empty(rows.layout.n)
    scan.vector, scan.out = doubles(point), doubles(result)
    scan.norm = dot(scan.vector, scan.vector, rows.layout.d)
    map_rows(&scan, distance_part, rows, pool)
    return result


cdef inline uint64_t stir(uint64_t state, double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    state = (state ^ bits) * 0x9E3779B97F4A7C15ULL
    return state ^ (state >> 32)


cdef void hash_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Scan* scan = <Scan*> job
    cdef double* spare = scan.spare + worker * spare_size(scan.rows)
    cdef uint64_t a, b, c, d  # Four chains hide the latency of the products.
    cdef Entries x
    cdef Py_ssize_t i, k
    for i in range(part_start(scan, part), part_start(scan, part + 1)):
        x = read(scan.rows, stored(scan.rows, i), spare)
        a = stir(1, scan.vector[i] if scan.vector else 0)
        b = stir(2, scan.weights[i] if scan.weights else 0)
        c, d, k = 3, 4, 0
        while k + 4 <= x.count and not x.columns:
            a, b = stir(a, x.values[k]), stir(b, x.values[k + 1])
            c, d = stir(c, x.values[k + 2]), stir(d, x.values[k + 3])
            k += 4
        for k in range(k, x.count):
            c, d = stir(c, x.values[k]), stir(d, x.columns[k] if x.columns else 0)
        (<uint64_t*> scan.out)[i] = stir(stir(stir(stir(stir(a, 0) + b, 0) + c, 0) + d, 0), 0)


def row_hashes(Rows rows, targets, weights, ThreadPool pool):
    """64 bits for each row with its target and weight, the same on every machine."""
    cdef Scan scan
    result = np.empty(rows.layout.n, dtype=np.uint64)
    scan.vector, scan.weights, scan.out = doubles(targets), doubles(weights), doubles(result)
    map_rows(&scan, hash_part, rows, pool)
    return result


cdef void moments_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    cdef Scan* scan = <Scan*> job
    cdef const Layout* rows = scan.rows
    cdef double* spare = scan.spare + worker * spare_size(rows)
    cdef double* sums = scan.sums + part * scan.slot_size
    cdef double* squares = sums + rows.d
    cdef double weight
    cdef Entries x
    cdef Py_ssize_t i, k
    for i in range(part_start(scan, part), part_start(scan, part + 1)):
        weight = scan.weights[i] if scan.weights else 1
        if not rows.starts:
            scan.out[i] = sk_row_moments(
                raw(rows, stored(rows, i), spare), is_single(rows), rows.origin, rows.d,
                weight, sums, squares,
            )
            continue
        x = read(rows, stored(rows, i), spare)
        scan.out[i] = dot(x.values, x.values, x.count)
        for k in range(x.count):
            sums[x.columns[k]] += weight * x.values[k]
            squares[x.columns[k]] += weight * x.values[k] * x.values[k]


def moments(Rows rows, weights, ThreadPool pool):
    """Weighted column sums, weighted column sums of squares, and each row's squared norm."""
    cdef Scan scan
    cdef Py_ssize_t d = rows.layout.d
    norms = np.empty(rows.layout.n)
    scan.weights, scan.out = doubles(weights), doubles(norms)
    both = reduce_rows(&scan, moments_part, rows, pool, 2 * d)
    return both[:d], both[d:], norms
