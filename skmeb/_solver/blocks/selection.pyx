"""Choose the next block: free variables, then the steepest from both ends of the gradient."""

from libc.math cimport INFINITY, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memmove, memset

from skmeb._data.rows cimport stored
from skmeb._runtime.memory cimport release, reserve
from skmeb._solver.core.block cimport SK_POSITIONS, padded
from skmeb._solver.core.dual cimport Variables, is_free, sk_slopes


cdef extern from "leaders.h" nogil:
    void sk_leaders(
        const double* keys, double sign, double least, Py_ssize_t n, uint64_t factor,
        uint64_t mask, Py_ssize_t groups, double* out,
    )

# Groups for each row that is wanted. 85% of the steepest rows are then found, or 97% of the nearest.
cdef Py_ssize_t STEEP_GROUPS = 3, NEAR_GROUPS = 16


cdef void keep_largest(double* keys, Py_ssize_t count, Py_ssize_t wanted) noexcept nogil:
    """Bring the `wanted` largest of distinct keys to the front: quickselect, without branches."""
    cdef Py_ssize_t low = 0, high = count, i, above
    cdef double pivot, key, a, b, c
    while low < wanted < high:
        a, b, c = keys[low], keys[(low + high) // 2], keys[high - 1]
        pivot = max(min(a, b), min(max(a, b), c)) if high - low > 2 else max(a, c)
        above = low
        for i in range(low, high):
            key = keys[i]
            keys[i], keys[above] = keys[above], key
            above += key >= pivot
        if above > wanted:
            high = above
        else:
            low = above


cdef Py_ssize_t shortlist(
    const double* keys, double sign, double least, Py_ssize_t n, Py_ssize_t wanted,
    Py_ssize_t groups, Scratch* scratch, Py_ssize_t* out,
) except -1 nogil:
    """Write up to `wanted` rows whose sign * key is large and above `least`, and count them.

    The rows are dealt into groups, and only each group's best competes, which takes one vector
    pass. The very best is always found. Keys are padded with ones that cannot be chosen.

    A row's number rides in the low bits of its key, times a factor that scatters it. So keys that
    are tied, as all are at the start, give a block from all over the data, however it is sorted.
    """
    cdef Py_ssize_t k, count = 0
    cdef uint64_t bits = 0, mask = 15
    while mask < <uint64_t> n:
        mask = 2 * mask + 1
    cdef uint64_t factor = <uint64_t> (0.6180339887498949 * mask) | 1, inverse = factor
    for _ in range(4):  # Newton's method doubles the correct bits, from 3.
        inverse *= 2 - factor * inverse
    groups = padded(min(groups * max(wanted, 1), n))
    cdef double* leaders = <double*> reserve(scratch, groups * sizeof(double))
    sk_leaders(keys, sign, least, padded(n), factor, mask, groups, leaders)
    for k in range(groups):
        leaders[count] = leaders[k]
        count += leaders[k] > 0
    keep_largest(leaders, count, wanted)
    for k in range(min(count, wanted)):
        memcpy(&bits, leaders + k, sizeof(bits))
        out[k] = bits * inverse & mask
    return min(count, wanted)


cdef class Selection:
    def __dealloc__(self):
        release(&self.memory)
        release(&self.candidates)
        release(&self.slopes)

    cdef int choose(self, Dual level, Py_ssize_t size, bint afresh) except -1 nogil:
        """Fill `chosen`. Up to half are free variables: of the last block, or `afresh` of all."""
        cdef Variables v = level.v
        cdef Py_ssize_t i, k
        self.chosen = <Py_ssize_t*> reserve(&self.memory, 2 * SK_POSITIONS * sizeof(Py_ssize_t))
        cdef double* rise = <double*> reserve(&self.slopes, 3 * padded(v.n) * sizeof(double))
        cdef double* fall = rise + padded(v.n)
        cdef double ends[2]
        sk_slopes(&v, rise, fall, ends)
        if not level.has_total:
            self.violation, self.multiplier = max(ends[0], -ends[1]), 0
            ends[0] = ends[1] = 0
        else:
            self.violation = ends[0] - ends[1]
            self.multiplier = ends[0] / 2 + ends[1] / 2 if isfinite(self.violation) else 0
        if v.n <= size:
            self.count = v.n
            for i in range(v.n):
                self.chosen[i] = i
            return 0

        cdef Py_ssize_t carried = 0
        for k in range(v.n if afresh else self.count):
            i = k if afresh else self.chosen[k]
            if is_free(&v, i):
                rise[i], fall[i], self.chosen[carried] = -INFINITY, INFINITY, i
                carried += 1
                if carried == size // 2:
                    break
        # New variables go first, so that they are the first to be carried over.
        memmove(self.chosen + size, self.chosen, carried * sizeof(Py_ssize_t))
        for i in range(v.n, padded(v.n)):
            rise[i], fall[i] = -INFINITY, INFINITY
        cdef Py_ssize_t half = (size - carried) // 2
        self.count = shortlist(
            rise, 1, ends[1], v.n, half, STEEP_GROUPS, &self.candidates, self.chosen
        )
        for k in range(self.count):
            fall[self.chosen[k]] = INFINITY
        self.count += shortlist(
            fall, -1, -ends[0], v.n, half, STEEP_GROUPS, &self.candidates, self.chosen + self.count
        )
        memmove(self.chosen + self.count, self.chosen + size, carried * sizeof(Py_ssize_t))
        self.count += carried
        return 0

    cdef int choose_near(self, Dual level, Py_ssize_t size, Py_ssize_t seeds) except -1 nogil:
        """Fill `chosen` with the steepest `seeds` variables, and those most coupled to them.

        Under a narrow kernel a variable is held back by its few neighbours, which a block of
        steep variables from all over the data would leave out.
        """
        cdef Py_ssize_t i, k, n = level.v.n
        self.count = 0
        self.choose(level, seeds, False)
        cdef double* rise = <double*> reserve(&self.slopes, 3 * padded(n) * sizeof(double))
        cdef double* fall = rise + padded(n)
        cdef double* coupling = fall + padded(n)
        cdef Py_ssize_t* ids = self.chosen + SK_POSITIONS
        cdef double* ones = <double*> reserve(&self.candidates, seeds * sizeof(double))
        for k in range(self.count):
            ids[k], ones[k] = stored(&level.gram.rows.layout, self.chosen[k]), 1
        memset(coupling, 0, padded(n) * sizeof(double))
        level.gram.add(ids, ones, self.count, coupling)
        for i in range(padded(n)):
            if i >= n or rise[i] < self.multiplier < fall[i]:  # It rests on a bound.
                coupling[i] = -INFINITY
        for k in range(self.count):
            coupling[self.chosen[k]] = -INFINITY
        self.count += shortlist(
            coupling, 1, -1e-30, n, size - self.count, NEAR_GROUPS, &self.candidates,
            self.chosen + self.count,
        )
        return 0
