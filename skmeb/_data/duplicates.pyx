"""Find rows that repeat, so that each is solved for once."""

import numpy as np

from libc.math cimport fabs, sin
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from skmeb._runtime.memory cimport doubles, positions
from skmeb._data.compensated cimport add_exactly
from skmeb._data.rows cimport Entries, Layout, Rows, read, spare_size, stored
from skmeb._runtime.threads cimport ThreadPool
from skmeb._runtime.vector cimport sk_prefetch

from skmeb._data.scans import products

# Rows that share a fingerprint without being equal are left unmerged after this many probes,
# which keeps the search linear when one huge column hides the others.
cdef int MAX_PROBES = 32
# The search waits on memory, so it asks for a slot, and then for its row, this many rows early.
cdef Py_ssize_t AHEAD = 8
# A group this near its cap is full, and a copy gets no share smaller than a crumb of the whole.
cdef double FULL = 1e-12, CRUMB = 1e-10


cdef inline uint64_t scramble(double x, uint64_t seed) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &x, sizeof(bits))
    bits = (bits ^ seed ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL
    return bits ^ (bits >> 29)


cdef inline uint64_t key(const double* prints, const double* target, Py_ssize_t i) noexcept nogil:
    return scramble(prints[i], scramble(target[i], 0) if target else 0)


cdef inline const char* bytes_of(const Layout* rows, Py_ssize_t i) noexcept nogil:
    return rows.data + stored(rows, i) * rows.row_stride


cdef bint equal(const Layout* rows, Py_ssize_t i, Py_ssize_t j, double* spare) noexcept nogil:
    cdef size_t size = rows.d * rows.column_stride
    if rows.direct and not memcmp(bytes_of(rows, i), bytes_of(rows, j), size):
        return True
    cdef Entries a = read(rows, stored(rows, i), spare)
    cdef Entries b = read(rows, stored(rows, j), spare + spare_size(rows))
    cdef Py_ssize_t k
    if a.count != b.count:
        return False
    for k in range(a.count):
        if a.values[k] != b.values[k] or (a.columns and a.columns[k] != b.columns[k]):
            return False
    return True


def group_rows(Rows rows, targets, ThreadPool pool):
    """Number the distinct (row, target) pairs: each row's group, and each group's first row."""
    cdef Py_ssize_t n = rows.layout.n, size = 16, count = 0, i, slot, other
    cdef int probe
    while size < 2 * n:
        size *= 2
    direction_array = np.empty(rows.layout.d)
    cdef double* direction = doubles(direction_array)
    for i in range(rows.layout.d):
        direction[i] = sin(i + 1.0)  # No rational combination of these vanishes.
    prints_array = products(rows, direction_array, pool)
    groups, firsts = np.empty(n, dtype=np.intp), np.empty(n, dtype=np.intp)
    table_array = np.zeros(size, dtype=np.intp)
    spare_array = np.empty(2 * spare_size(&rows.layout))
    cdef const double* prints = doubles(prints_array)
    cdef const double* target = doubles(targets)
    cdef double* spare = doubles(spare_array)
    cdef Py_ssize_t* group = positions(groups)
    cdef Py_ssize_t* first = positions(firsts)
    cdef Py_ssize_t* table = positions(table_array)  # a row's position plus one
    with nogil:
        for i in range(n):
            if i % 4096 == 0:
                pool.poll()
            if i + 2 * AHEAD < n:
                sk_prefetch(table + (key(prints, target, i + 2 * AHEAD) & (size - 1)))
                other = max(table[key(prints, target, i + AHEAD) & (size - 1)] - 1, 0)
                sk_prefetch(prints + other)
                sk_prefetch(group + other)
                if target:
                    sk_prefetch(target + other)
                if rows.layout.direct:
                    sk_prefetch(bytes_of(&rows.layout, other))
            slot = key(prints, target, i) & (size - 1)
            group[i] = count
            for probe in range(MAX_PROBES):
                other = table[slot] - 1
                if other < 0:
                    table[slot] = i + 1
                    break
                if prints[other] == prints[i] and (not target or target[other] == target[i]):
                    if equal(&rows.layout, i, other, spare):
                        group[i] = group[other]
                        break
                slot = (slot + 1) & (size - 1)
            if group[i] == count:
                first[count] = i
                count += 1
    return groups, firsts[:count]


cdef double what_is_left(double whole, const double* parts, Py_ssize_t count) noexcept nogil:
    """whole - sum(parts), with the rounding of each subtraction carried along."""
    cdef double rest = 0
    cdef Py_ssize_t i
    for i in range(count):
        add_exactly(&whole, &rest, -parts[i])
    return whole + rest


def share_among_copies(groups, weights, totals, wanted, coef, caps):
    """`Merger.spread` by positions. `wanted` holds the group of each coefficient."""
    cdef const Py_ssize_t* group = positions(groups)
    cdef const Py_ssize_t* chosen = positions(wanted)
    cdef const double* weight = doubles(weights)
    cdef const double* total = doubles(totals)
    cdef const double* value = doubles(coef)
    cdef Py_ssize_t n = len(groups), i, k, first, largest, count = 0
    # Each group's copies as a chain of positions plus one: its head, its length, and the links.
    chains = np.zeros(3 * n, dtype=np.intp)
    cdef Py_ssize_t* head = positions(chains)
    cdef Py_ssize_t* size = head + n
    cdef Py_ssize_t* following = size + n
    for i in range(n - 1, -1, -1):
        following[i], head[group[i]] = head[group[i]], i + 1
        size[group[i]] += 1
    for k in range(len(wanted)):
        count += size[chosen[k]]
    entries, copies, shares = np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count)
    cdef Py_ssize_t* entry = positions(entries)
    cdef Py_ssize_t* copy = positions(copies)
    cdef double* share = doubles(shares)
    cdef double above, below, limit, filled, given, fraction
    above, below = caps or (0, 0)
    count = 0
    for k in range(len(wanted)):
        limit = above if value[k] > 0 else below
        # Running sums of fractions, not of weights, so that a light group keeps its digits.
        filled = max(fabs(value[k]) / (limit * total[chosen[k]]), 1e-300) if limit else 1
        first, given, i = count, 0, head[chosen[k]]
        while i and (filled > 1 - FULL or count == first or filled - given >= CRUMB * filled):
            fraction = weight[i - 1] / total[chosen[k]]
            entry[count], copy[count] = k, i - 1
            share[count] = fraction if filled > 1 - FULL else min(filled - given, fraction)
            given, i = given + share[count], following[i - 1]
            count += share[count] > 0
        # The certifier saw the group's coefficient, so the shares must sum to it to the last bit.
        given, largest = -what_is_left(0, share + first, count - first), first
        for i in range(first, count):
            share[i] = value[k] * (share[i] / given)
            largest = i if fabs(share[i]) > fabs(share[largest]) else largest
        if count > first + 1:
            share[largest] += what_is_left(value[k], share + first, count - first)
    return entries[:count], copies[:count], shares[:count]


def order_by_code(codes, starts):
    """A stable argsort of codes, given where each code's rows will start."""
    cdef Py_ssize_t i, n = len(codes)
    order, cursors = np.empty(n, dtype=np.intp), starts.copy()
    cdef const Py_ssize_t* code = positions(codes)
    cdef Py_ssize_t* cursor = positions(cursors)
    cdef Py_ssize_t* out = positions(order)
    with nogil:
        for i in range(n):
            out[cursor[code[i]]] = i
            cursor[code[i]] += 1
    return order
