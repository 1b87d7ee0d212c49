"""Eq. 49 in full, reduced to the root search that the solver's projections use.

The minimiser is clip(m - t sigma / d^2), for the t at which it meets the equality. In terms of
sigma * alpha, every variable is a falling ramp in t.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

from skmeb._runtime.memory cimport doubles
from skmeb._solver.core.roots cimport Ramp, clip, ramp_root

# From this many variables on, the roots of a few samples bracket t. Only the ramps that bend
# inside the bracket are stored, so the search stays in cache.
cdef Py_ssize_t MANY = 20_000, SAMPLES = 8, SAMPLE_STRIDE = 251


cdef inline Ramp ramp_of(
    double d, double m, double lower, double upper, double sigma
) noexcept nogil:
    cdef double a = sigma * lower, b = sigma * upper
    return Ramp(sigma * m, (sigma / d) ** 2, min(a, b), max(a, b))


cdef double root_within(
    const double[:] d,
    const double[:] m,
    const double[:] lower,
    const double[:] upper,
    const double[:] sigma,
    double z,
    double left,
    double right,
    Ramp* ramps,
) noexcept nogil:
    """The root, or NaN if finite `left` and `right` do not bracket it."""
    cdef Ramp ramp, straight = Ramp(0, 0, -INFINITY, INFINITY)
    cdef Py_ssize_t i, count = 0
    cdef double top, bottom, at_left = 0, at_right = 0
    cdef double settled[4]
    cdef int fate
    settled[0] = 0
    for i in range(d.shape[0]):
        if not sigma[i]:
            continue
        ramp = ramps[count] = ramp_of(d[i], m[i], lower[i], upper[i], sigma[i])
        top, bottom = ramp.offset - ramp.slope * left, ramp.offset - ramp.slope * right
        fate = (top < ramp.low) + 2 * (bottom > ramp.high)
        fate += 3 * ((top < ramp.high) & (bottom > ramp.low))
        settled[1], settled[2], settled[3] = ramp.low, ramp.high, ramp.offset
        straight.offset += settled[fate]
        straight.slope += ramp.slope * (fate == 3)
        count += fate == 0
        at_left += clip(top, ramp.low, ramp.high)
        at_right += clip(bottom, ramp.low, ramp.high)
    if isfinite(left) and not at_left >= z >= at_right:
        return NAN
    if not straight.slope:
        return clip(ramp_root(ramps, count, z - straight.offset), left, right)
    ramps[count] = straight
    return clip(ramp_root(ramps, count + 1, z), left, right)


def minimise_diagonal_qp(
    const double[:] d,
    const double[:] m,
    const double[:] lower,
    const double[:] upper,
    const double[:] sigma,
    double z,
):
    cdef Py_ssize_t i, k, count, n = d.shape[0]
    # The result takes over the start of the ramps' memory once the search is done with it.
    memory = np.empty(4 * n)
    cdef Ramp* ramps = <Ramp*> doubles(memory)
    cdef double* alpha = <double*> ramps
    cdef double least = 0, most = 0, size = 0, slope = 0, missing = z, a, t
    cdef double left = INFINITY, right = -INFINITY
    cdef bint representable = True
    cdef Ramp ramp
    with nogil:
        for i in range(n):
            if not sigma[i]:
                continue
            ramp = ramp_of(d[i], m[i], lower[i], upper[i], sigma[i])
            representable &= 0 < ramp.slope < INFINITY and isfinite(ramp.offset)
            least, most = least + ramp.low, most + ramp.high
            size += fabs(ramp.low) if isfinite(ramp.low) else 0
            size += fabs(ramp.high) if isfinite(ramp.high) else 0
    if not representable:
        raise ValueError("(sigma / d)^2 or sigma * m leaves the range of float64. Rescale them.")
    if max(least - z, z - most) > 8 * DBL_EPSILON * sqrt(n) * size:
        raise ValueError(
            f"The problem is infeasible: z is {z:g}, but within the bounds sigma @ alpha ranges "
            f"over [{least:g}, {most:g}]."
        )
    with nogil:
        for k in range(SAMPLES if n >= MANY else 0):
            count, i = 0, k
            while i < n:
                ramps[count] = ramp_of(d[i], m[i], lower[i], upper[i], sigma[i])
                count, i = count + (sigma[i] != 0), i + SAMPLE_STRIDE
            t = ramp_root(ramps, count, z / SAMPLE_STRIDE)
            left, right = min(left, t), max(right, t)
        t = NAN
        if left <= right:
            left, right = left - (right - left) / 2, right + (right - left) / 2
            t = root_within(d, m, lower, upper, sigma, z, left, right, ramps)
        if isnan(t):
            t = root_within(d, m, lower, upper, sigma, z, -INFINITY, INFINITY, ramps)
        for i in range(n):
            alpha[i] = clip(m[i] - t * sigma[i] / d[i] / d[i], lower[i], upper[i])
            missing -= sigma[i] * alpha[i]
            slope += (sigma[i] / d[i]) ** 2 * ((lower[i] < alpha[i]) & (alpha[i] < upper[i]))
        # A large t leaves rounding in the free variables. One Newton step on t removes it.
        t = missing / slope if slope else 0
        for i in range(n):
            a = t * ((lower[i] < alpha[i]) & (alpha[i] < upper[i]))
            alpha[i] = clip(alpha[i] + a * sigma[i] / d[i] / d[i], lower[i], upper[i])
    memory.resize(n, refcheck=False)
    return memory
