"""Block ascent on a small classifier's dual, without the GIL, until its gap looks small enough."""

from libc.math cimport INFINITY, sqrt

from skmeb._solver.core.dual cimport Sums, Variables, sk_count_free, sk_measure, sk_slopes
from skmeb._solver.stake cimport stake_of

# Up to this many variables are one block.
cdef Py_ssize_t ONE_BLOCK_IN_A_BATCH = 128
# Other blocks start at this size: most of a larger one would not move, yet must be gathered.
cdef Py_ssize_t FIRST_BLOCK = 48
# At u = 0 all slopes are tied, so the opening block is a mere sample, and a smaller one will do.
cdef Py_ssize_t OPENING_BLOCK = 24
# They grow to twice the free variables, up to this multiple of the root of all variables.
cdef double ROOT_MULTIPLE = 8
# Such a block's violation is cut to this share. The other variables move its optimum anyway.
cdef double REDUCTION = 0.05
# But one with room for all free variables may hold the whole support, and is worth finishing.
cdef double FINE_REDUCTION = 5e-4
# A gap that has not halved in this many passes over the rows calls for larger or exact blocks.
cdef Py_ssize_t SLOW_PASSES = 2
# With neither left to try, the ascent gives up when that has happened this often.
cdef int PATIENCE = 3
# Above this violation the gap is far from its goal, and not worth a search for the best multiplier.
cdef double FAR = 0.05
# The share of the allowed gap to aim at, which leaves room for the bounds' rounding.
cdef double CAUTION = 0.9
# A polished fit takes exact blocks until its relative gap is this, or this many have been taken.
cdef double POLISHED = 1e-12
cdef Py_ssize_t POLISHING_BLOCKS = 3


cdef Py_ssize_t support_count(const Variables* v) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    for i in range(v.n):
        count += v.u[i] != 0
    return count


cdef double choose_multiplier(SmallDual dual) except? -1 nogil:
    """Return the violation."""
    cdef double ends[2]
    sk_slopes(&dual.v, NULL, NULL, ends)
    if not dual.has_total:
        return max(ends[0], -ends[1])
    if FAR < ends[0] - ends[1] < INFINITY and dual.v.n > ONE_BLOCK_IN_A_BATCH:
        dual.multiplier = ends[0] / 2 + ends[1] / 2
    else:
        dual.settle_multiplier()
    return ends[0] - ends[1]


cdef bint clear_margins(SmallDual dual, const Sums* sums, double allowed) noexcept nogil:
    """Scale the model up until no row has a loss, if that leaves no more than the allowed gap.

    Separable classes have coefficients far below C. A margin that is short by delta then costs
    C delta as a loss, but only delta of the objective once it is scaled away.
    """
    cdef Variables* v = &dual.v
    cdef double highest = -INFINITY, lowest = INFINITY, gain = 0
    cdef Py_ssize_t i
    for i in range(v.n):
        highest = max(highest, v.g[i] if v.b[i] > 0 else -INFINITY)
        lowest = min(lowest, INFINITY if v.b[i] > 0 else v.g[i])
        gain += v.u[i] * v.b[i]
    cdef double short = (highest - lowest) / 2 if dual.has_total else max(highest, -lowest)
    # A little to spare, since C multiplies the margins' rounding too.
    cdef double scale = (1 + 0.01 * allowed / gain) / (1 - short)
    if not (short < 1 and scale > 1 and scale * (scale * sums.quadratic - gain) <= allowed):
        return False
    for i in range(v.n):
        if not v.lower[i] <= scale * v.u[i] <= v.upper[i]:
            return False
    for i in range(v.n):
        v.u[i], v.g[i] = scale * v.u[i], v.b[i] - scale * (v.b[i] - v.g[i])
    dual.multiplier = scale * (highest + lowest) / 2 if dual.has_total else 0
    return True


cdef Py_ssize_t ascend(SmallDual dual, const Goal* goal, double ceiling) except -1 nogil:
    """Return the blocks taken. A good point also has an objective of at most `ceiling`."""
    cdef Py_ssize_t n = dual.v.n, blocks = 0, visited = 0, most = min(n, goal.largest_block)
    cdef Py_ssize_t size = n if n <= ONE_BLOCK_IN_A_BATCH else FIRST_BLOCK, free, m
    cdef Py_ssize_t usual = min(<Py_ssize_t> (ROOT_MULTIPLE * sqrt(n)), most)
    cdef double tolerance = goal.relative, halved = INFINITY, gap, upper, allowed, reduction
    cdef double violation, stake
    cdef bint exact = goal.polish, moved = True
    cdef int strikes = 0
    cdef Sums sums
    if goal.polish:
        size = most
    while True:
        blocks += 1
        if blocks > 1 or exact or not goal.warm:
            free = sk_count_free(&dual.v)
            size = max(size, min(2 * free, usual))
            reduction = 0 if size == n else FINE_REDUCTION if 2 * free < size else REDUCTION
            m = OPENING_BLOCK if blocks == 1 and size < n else size
            moved = dual.take_block(m, reduction, tolerance, exact, blocks == 1 + goal.warm)
        violation = choose_multiplier(dual)
        sums = sk_measure(&dual.v, dual.multiplier)
        gap = sums.gap - dual.multiplier * sums.total
        upper = sums.value + gap
        allowed = CAUTION * (goal.absolute + goal.relative * sums.value)
        if goal.staked and gap <= allowed:
            stake = stake_of(&dual.v, dual.multiplier, dual.loss.unit)
            allowed = min(allowed, CAUTION * (goal.absolute + goal.relative * stake))
        if goal.polish and blocks < POLISHING_BLOCKS:
            if gap <= POLISHED * upper:
                break
        elif gap <= allowed and upper <= ceiling:
            break
        elif not dual.squared and sums.value + allowed <= ceiling:
            if clear_margins(dual, &sums, allowed):
                break
        if blocks >= goal.max_iter or dual.solver.block.out_of_time():
            break
        if n > goal.most_support and support_count(&dual.v) > goal.most_support:
            break
        tolerance = violation * min(allowed / gap, 0.5) / 2
        visited += size
        if gap < halved / 2:
            halved, visited = gap, 0
        elif visited >= SLOW_PASSES * n or not moved:
            strikes += exact and size == most
            if strikes == PATIENCE:
                break
            visited, exact, size = 0, exact or size == most, min(2 * size, most)
    return blocks
