"""The multiplier of a dual's equality.

A fixed number of vectorised passes from the last multiplier usually finds it, or narrows it to a
few rows. The linear-time searches of Appendix B do the rest.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from skmeb._runtime.memory cimport reserve
from skmeb._runtime.vector cimport sk_sum
from skmeb._solver.core.dual cimport sk_demand, sk_respond, sk_slopes
from skmeb._solver.core.roots cimport Ramp, Step, ramp_root, restore_total, step_root

# Sums that agree this closely are equal: the multiplier is then a stretch, not a point.
cdef double FLAT = 1e-13
# Each pass costs about a thirtieth of a full search.
cdef int NEWTON_PASSES = 16, HALVINGS = 7


cdef int ramp_multiplier(
    const Variables* v, const double* g, const double* centre, double mu, double total,
    Scratch* scratch, double* t, double* out,
) except -1 nogil:
    """Move t to where the responses of `Dual.respond` sum to the total. `out` gets them."""
    cdef double sums[3]
    if not newton_multiplier(v, g, centre, mu, total, t, out, sums):
        t[0] = exact_multiplier(v, g, centre, mu, total, scratch)
        sk_respond(v, g, centre, mu, t[0], out, sums)
    if out:
        restore_total(out, v.lower, v.upper, v.n, total - sums[0])
    return 0


cdef bint newton_multiplier(
    const Variables* v, const double* g, const double* centre, double mu, double total,
    double* t, double* out, double* sums,
) noexcept nogil:
    cdef double left = -INFINITY, right = INFINITY
    for _ in range(NEWTON_PASSES):
        sk_respond(v, g, centre, mu, t[0], out, sums)
        if fabs(sums[0] - total) <= FLAT / 10 * sums[1]:
            return True
        if sums[0] > total:
            left = t[0]
        else:
            right = t[0]
        t[0] += (sums[0] - total) / sums[2]
        if not left < t[0] < right:
            t[0] = left / 2 + right / 2
        if not isfinite(t[0]):
            break
    return False


cdef double exact_multiplier(
    const Variables* v, const double* g, const double* centre, double mu, double total,
    Scratch* scratch,
) except? -1 nogil:
    cdef Ramp* ramps = <Ramp*> reserve(scratch, (2 if v.kink else 1) * v.n * sizeof(Ramp))
    cdef Py_ssize_t i, count = 0
    cdef double slope, pull
    for i in range(v.n):
        slope = 1 / (mu + v.ridge[i] if v.ridge else mu)
        pull = g[i] + mu * centre[i]
        ramps[count] = Ramp((pull - v.kink) * slope, slope, v.lower[i], v.upper[i])
        count += 1
        if v.kink:
            ramps[count - 1].low = 0
            ramps[count] = Ramp((pull + v.kink) * slope, slope, v.lower[i], 0)
            count += 1
    return ramp_root(ramps, count, total)


cdef struct Bracket:
    double left, right  # The best multipliers lie in (left, right].
    double middle, above  # `above` is the demand at `right`.


cdef Bracket narrow_down(const Variables* v, double wanted) noexcept nogil:
    cdef Bracket found = Bracket(-INFINITY, INFINITY, 0, 0)
    cdef double ends[2]
    sk_slopes(v, NULL, NULL, ends)
    cdef double low = min(ends[0], ends[1]), high = max(ends[0], ends[1]), demand, t
    cdef int i
    for i in range(2 + HALVINGS):
        t = ends[i] if i < 2 else found.middle
        if found.left < t < found.right:
            demand = sk_demand(v, t)
            if demand > wanted * (1 + FLAT):
                found.left = t
            elif demand < wanted * (1 - FLAT):
                found.right, found.above = t, demand
        found.middle = max(found.left, low) / 2 + min(found.right, high) / 2
    return found


cdef double good_multiplier(
    const Variables* v, double total, Scratch* scratch, double guess
) except? -1 nogil:
    """Within about a hundredth of the violation of a best one, for a look at the gap."""
    cdef double stretch[2]
    cdef double t = INFINITY if v.ridge else narrow_down(v, total - sk_sum(v.lower, v.n)).middle
    if isfinite(t):
        return t
    best_multipliers(v, total, scratch, guess, stretch)
    return stretch[1]


cdef int best_multipliers(
    const Variables* v, double total, Scratch* scratch, double guess, double* stretch
) except -1 nogil:
    """The two ends of the stretch of multipliers that minimise the primal."""
    if v.ridge:
        ramp_multiplier(v, v.g, v.u, 0, total, scratch, &guess, NULL)
        stretch[0] = stretch[1] = guess
        return 0
    cdef double wanted = total - sk_sum(v.lower, v.n), kink = v.kink
    cdef Bracket found = narrow_down(v, wanted)
    cdef double left = found.left, right = found.right, above = found.above
    # One test, which nearly every row fails, in place of four that are as good as random.
    cdef double reach = right - left + FLAT * (fabs(right) + kink)
    cdef Step* steps = <Step*> reserve(scratch, (4 * v.n + 2) * sizeof(Step))
    cdef const double* g = v.g
    cdef Py_ssize_t i, count = 0
    for i in range(v.n):
        if fabs(fabs(g[i] - right) - kink) > reach:
            continue
        if (left < g[i] - kink) & (g[i] - kink <= right) & (v.upper[i] > 0):
            steps[count] = Step(g[i] - kink, v.upper[i])
            count += 1
        if (left < g[i] + kink) & (g[i] + kink <= right) & (v.lower[i] < 0):
            steps[count] = Step(g[i] + kink, -v.lower[i])
            count += 1
    memcpy(steps + count, steps, count * sizeof(Step))
    cdef double top = step_root(steps + count, count, wanted * (1 - FLAT) - above)
    cdef double below = -INFINITY
    for i in range(count):
        above += steps[i].weight * (steps[i].key >= top)
        below = max(below, steps[i].key if steps[i].key < top else -INFINITY)
    stretch[1] = top if isfinite(top) else below if isfinite(below) else guess
    stretch[0] = below if isfinite(below) and above <= wanted * (1 + FLAT) else stretch[1]
    return 0
