"""Choose the next block: free variables, then the steepest from both ends of the gradient."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memmove, memset

from skmeb._data.rows cimport stored
from skmeb._runtime.memory cimport release, reserve
from skmeb._solver.core.block cimport SK_POSITIONS
from skmeb._solver.core.dual cimport Variables, is_free, sk_slopes


cdef struct Keyed:
    double key
    Py_ssize_t position


cdef struct Shortlist:  # The `wanted` largest keys seen, among up to twice as many and a run.
    Keyed* items
    Py_ssize_t count, wanted
    double threshold


cdef void keep_best(Shortlist* s) noexcept nogil:
    """Quickselect, with a branch-free partition."""
    cdef Py_ssize_t low = 0, high = s.count, i, above, level
    cdef Keyed item
    cdef double pivot, a, b, c
    if s.count <= s.wanted:
        return
    while low < s.wanted < high:
        a, b, c = s.items[low].key, s.items[(low + high) // 2].key, s.items[high - 1].key
        pivot = max(min(a, b), min(max(a, b), c))
        above = low
        for i in range(low, high):
            item = s.items[i]
            s.items[i], s.items[above] = s.items[above], item
            above += item.key > pivot
        if above >= s.wanted:
            high = above
            continue
        level = above
        for i in range(above, high):
            item = s.items[i]
            s.items[i], s.items[level] = s.items[level], item
            level += item.key == pivot
        low = level
    s.count, s.threshold = s.wanted, INFINITY
    for i in range(s.count):
        s.threshold = min(s.threshold, s.items[i].key)


cdef inline Py_ssize_t spreading_stride(Py_ssize_t n) noexcept nogil:
    """A stride that visits all of range(n), far apart."""
    cdef Py_ssize_t stride = <Py_ssize_t> (0.618 * n) + 1, a, b
    while True:
        a, b = n, stride
        while b:
            a, b = b, a % b
        if a == 1:
            return stride
        stride += 1


cdef enum:
    # Rows are visited in runs of this many, in a scattered order: slopes that are tied, as all
    # are at the start, then give a block from all over the data, however it is sorted.
    RUN = 16


cdef inline void shortlist(
    Shortlist* s, const double* keys, double sign, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t runs = (n + RUN - 1) // RUN, stride = spreading_stride(runs), run = 0, i, k
    cdef Py_ssize_t count = s.count
    cdef Keyed* items = s.items
    cdef double threshold = s.threshold
    for k in range(runs):
        # Which keys pass is unpredictable, so all are written, and only the count depends on that.
        for i in range(run * RUN, min(n, (run + 1) * RUN)):
            items[count] = Keyed(sign * keys[i], i)
            count += sign * keys[i] > threshold
        if count >= 2 * s.wanted:
            s.count = count
            keep_best(s)
            count, threshold = s.count, s.threshold
        run += stride if run + stride < runs else stride - runs
    s.count = count
    keep_best(s)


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
        cdef double* rise = <double*> reserve(&self.slopes, 3 * v.n * sizeof(double))
        cdef double* fall = rise + v.n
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
        cdef Keyed* items = <Keyed*> reserve(&self.candidates, (2 * size + RUN) * sizeof(Keyed))
        cdef Shortlist best = Shortlist(items, 0, (size - carried) // 2, ends[1])
        shortlist(&best, rise, 1, v.n)
        for k in range(best.count):
            self.chosen[k], fall[items[k].position] = items[k].position, INFINITY
        self.count = best.count
        best = Shortlist(items, 0, (size - carried) // 2, -ends[0])
        shortlist(&best, fall, -1, v.n)
        for k in range(best.count):
            self.chosen[self.count + k] = items[k].position
        self.count += best.count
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
        cdef double* rise = <double*> reserve(&self.slopes, 3 * n * sizeof(double))
        cdef double* fall = rise + n
        cdef double* coupling = fall + n
        cdef Keyed* items = <Keyed*> reserve(&self.candidates, (2 * size + RUN) * sizeof(Keyed))
        cdef Py_ssize_t* ids = self.chosen + SK_POSITIONS
        cdef double* ones = <double*> items
        for k in range(self.count):
            ids[k], ones[k] = stored(&level.gram.rows.layout, self.chosen[k]), 1
        memset(coupling, 0, n * sizeof(double))
        level.gram.add(ids, ones, self.count, coupling)
        for i in range(n):
            if rise[i] < self.multiplier < fall[i]:  # It rests on a bound.
                coupling[i] = -INFINITY
        for k in range(self.count):
            coupling[self.chosen[k]] = -INFINITY
        cdef Shortlist best = Shortlist(items, 0, size - self.count, -INFINITY)
        shortlist(&best, coupling, 1, n)
        for k in range(best.count):
            self.chosen[self.count + k] = items[k].position
        self.count += best.count
        return 0
