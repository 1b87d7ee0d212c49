"""Choose the next block: free variables, then the steepest from both ends of the gradient."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

from skmeb._data.memory cimport release, reserve
from skmeb._solver.block cimport SK_POSITIONS
from skmeb._solver.dual cimport Variables, fall_slope, is_free, rise_slope


cdef struct Candidate:
    double key
    Py_ssize_t position


cdef struct Shortlist:  # The `wanted` largest keys seen, among up to twice as many.
    Candidate* items
    Py_ssize_t count, wanted
    double threshold, best


cdef void keep_best(Shortlist* s) noexcept nogil:
    """Quickselect, with a branch-free partition."""
    cdef Py_ssize_t low = 0, high = s.count, i, above, level
    cdef Candidate item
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


cdef inline void offer(Shortlist* s, double key, Py_ssize_t position) noexcept nogil:
    s.best = max(s.best, key)
    s.items[s.count] = Candidate(key, position)
    s.count += 1
    if s.count == 2 * s.wanted:
        keep_best(s)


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


cdef class Selection:
    def __dealloc__(self):
        release(&self.memory)
        release(&self.candidates)
        release(&self.marks)

    cdef int choose(self, Dual level, Py_ssize_t size, bint afresh) except -1 nogil:
        """Fill `chosen`. Up to half are free variables: of the last block, or `afresh` of all."""
        cdef Variables v = level.v
        cdef Py_ssize_t i, k, run = 0, carried = 0, runs = (v.n + RUN - 1) // RUN
        self.chosen = <Py_ssize_t*> reserve(&self.memory, SK_POSITIONS * sizeof(Py_ssize_t))
        cdef char* taken = <char*> reserve(&self.marks, v.n)
        memset(taken, v.n <= size, v.n)
        if v.n <= size:
            for carried in range(v.n):
                self.chosen[carried] = carried
            carried = v.n
        else:
            for k in range(v.n if afresh else self.count):
                i = k if afresh else self.chosen[k]
                if is_free(&v, i):
                    taken[i] = 1
                    self.chosen[carried] = i
                    carried += 1
                    if carried == size // 2:
                        break

        cdef Shortlist ends[2]
        cdef Candidate* items = <Candidate*> reserve(&self.candidates, 4 * size * sizeof(Candidate))
        for k in range(2):
            ends[k] = Shortlist(
                items + 2 * k * size, 0, max((size - carried) // 2, 1), -INFINITY, -INFINITY
            )
        cdef Py_ssize_t stride = spreading_stride(runs)
        cdef double up, down
        for k in range(runs):
            for i in range(run * RUN, min(v.n, (run + 1) * RUN)):
                up, down = rise_slope(&v, i), -fall_slope(&v, i)
                if (up > ends[0].threshold) | (down > ends[1].threshold):
                    if taken[i]:
                        ends[0].best, ends[1].best = max(ends[0].best, up), max(ends[1].best, down)
                        continue
                    if up > ends[0].threshold:
                        offer(&ends[0], up, i)
                    if down > ends[1].threshold:
                        offer(&ends[1], down, i)
            run += stride if run + stride < runs else stride - runs

        up, down = ends[0].best, ends[1].best
        self.violation = up + down if level.has_total else max(up, down)
        self.multiplier = (up - down) / 2 if level.has_total and isfinite(up - down) else 0
        # New variables go first, so that they are the first to be carried over.
        self.count = 0
        cdef Py_ssize_t* newcomers = self.chosen + carried
        for k in range(2):
            keep_best(&ends[k])
            for i in range(ends[k].count):
                if ends[k].items[i].key > (-ends[1 - k].best if level.has_total else 0):
                    if not taken[ends[k].items[i].position]:
                        taken[ends[k].items[i].position] = 1
                        newcomers[self.count] = ends[k].items[i].position
                        self.count += 1
        cdef Py_ssize_t* order = <Py_ssize_t*> items
        for k in range(self.count):
            order[k] = newcomers[k]
        for k in range(carried - 1, -1, -1):
            self.chosen[self.count + k] = self.chosen[k]
        for k in range(self.count):
            self.chosen[k] = order[k]
        self.count += carried
        return 0
