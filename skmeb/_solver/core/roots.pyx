"""Appendix B: where a sum of monotone pieces meets a total, in expected linear time.

Both searches evaluate the sum at a pivot, and fold away every piece that is settled on the
side that remains. The paper's pivot is the exact median of the kinks, and its set stops
shrinking when kinks are tied. Here the pivot is the median of a sample, and the bracket is
open, so kinks tied with the pivot leave with it.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport uint64_t

# A sum that misses its total by less than this share of its terms is off by rounding alone.
cdef double ROUNDING = 1e-12


cdef enum:
    # The median of this many kinks discards nearly half of the rest.
    SAMPLE = 15


cdef struct Sampler:
    uint64_t state
    int size
    double sorted[SAMPLE]


cdef inline Py_ssize_t draw(Sampler* sampler, Py_ssize_t count) noexcept nogil:
    sampler.state = sampler.state * 6364136223846793005ULL + 1442695040888963407ULL
    return <Py_ssize_t> ((sampler.state >> 11) * (1.0 / 9007199254740992.0) * count)


cdef inline void insert(Sampler* sampler, double x) noexcept nogil:
    cdef int k = sampler.size
    while k and sampler.sorted[k - 1] > x:
        sampler.sorted[k] = sampler.sorted[k - 1]
        k -= 1
    sampler.sorted[k] = x
    sampler.size += 1


cdef inline int sample_size(Py_ssize_t count) noexcept nogil:
    return SAMPLE if count > 200 else 3 if count > 8 else 1


cdef double ramp_root(Ramp* ramps, Py_ssize_t count, double total) noexcept nogil:
    """A t at which the ramps sum to `total`, or come nearest. The ramps are overwritten."""
    cdef double left = -INFINITY, right = INFINITY, offset = 0, slope = 0
    cdef double t, start, end, value
    cdef Py_ssize_t i, kept
    cdef Ramp ramp
    cdef int undecided, fate
    cdef double settled[4]
    cdef Sampler sampler
    sampler.state, settled[0] = 0, 0
    while True:
        kept = 0
        for i in range(count):
            ramp = ramps[i]
            start = (ramp.offset - ramp.high) / ramp.slope
            end = (ramp.offset - ramp.low) / ramp.slope
            ramps[kept] = ramp
            undecided = (left < start) & (start < right) | (left < end) & (end < right)
            kept += undecided
            # Looked up, not branched on: which side a ramp falls on is as good as random.
            fate = (1 - undecided) * (1 + (end > left) * (1 + (start < right)))
            settled[1], settled[2], settled[3] = ramp.low, ramp.high, ramp.offset
            offset += settled[fate]
            slope += ramp.slope * (fate == 3)
        count = kept
        if not count:
            break
        sampler.size = 0
        for i in range(sample_size(count)):
            ramp = ramps[draw(&sampler, count)]
            start = (ramp.offset - ramp.high) / ramp.slope
            end = (ramp.offset - ramp.low) / ramp.slope
            if left < start < right and (i % 2 or not left < end < right):
                insert(&sampler, start)
            else:
                insert(&sampler, end)
        t = sampler.sorted[sampler.size // 2]
        value = offset - slope * t
        for i in range(count):
            value += clip(ramps[i].offset - ramps[i].slope * t, ramps[i].low, ramps[i].high)
        if value > total:
            left = t
        else:
            right = t
    if slope > 0:
        return clip((offset - total) / slope, left, right)
    if isfinite(left) and isfinite(right):  # A flat stretch: any point of it will do.
        return left / 2 + right / 2
    return left if isfinite(left) else right if isfinite(right) else 0


cdef double step_root(Step* steps, Py_ssize_t count, double total) noexcept nogil:
    """The largest key at or above which the weights reach `total`. The steps are overwritten."""
    cdef double pivot, above, level, sign
    cdef Py_ssize_t i, kept
    cdef Sampler sampler
    sampler.state = 0
    if total <= 0:
        return INFINITY
    while count:
        sampler.size = 0
        for i in range(sample_size(count)):
            insert(&sampler, steps[draw(&sampler, count)].key)
        pivot = sampler.sorted[sampler.size // 2]
        above = level = 0
        for i in range(count):
            above += steps[i].weight * (steps[i].key > pivot)
            level += steps[i].weight * (steps[i].key == pivot)
        sign = 1
        if above < total:
            if above + level >= total:
                return pivot
            total -= above + level
            sign = -1
        kept = 0
        for i in range(count):
            steps[kept] = steps[i]
            kept += sign * steps[i].key > sign * pivot
        count = kept
    return -INFINITY


cdef void restore_total(
    double* x, const double* lower, const double* upper, Py_ssize_t n, double missing
) noexcept nogil:
    """Hand the error in a sum to variables that are off their bounds and off zero.

    If more than rounding is left after that, any variable with room takes it.
    """
    cdef double moved, size = 0
    cdef Py_ssize_t i
    for i in range(n):
        if x[i] and lower[i] < x[i] < upper[i]:
            moved = clip(x[i] + missing, lower[i], upper[i])
            if moved == x[i] + missing:
                x[i] = moved
                return
            missing -= moved - x[i]
            x[i] = moved
        size += fabs(x[i])
    for i in range(n):
        if not fabs(missing) > ROUNDING * size:
            return
        moved = clip(x[i] + missing, lower[i], upper[i])
        missing -= moved - x[i]
        x[i] = moved
