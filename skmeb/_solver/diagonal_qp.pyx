"""Eq. 49 in full, reduced to the root search that the solver's projections use.

The minimiser is clip(m - t sigma / d^2), for the t at which it meets the equality. In terms of
sigma * alpha, every variable is a falling ramp in t.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from skmeb._data.memory cimport doubles
from skmeb._solver.roots cimport Ramp, clip, ramp_root


def minimise_diagonal_qp(
    const double[:] d,
    const double[:] m,
    const double[:] lower,
    const double[:] upper,
    const double[:] sigma,
    double z,
):
    cdef Py_ssize_t i, count = 0, n = d.shape[0]
    # The result takes over the start of the ramps' memory once the search is done with it.
    memory = np.empty(4 * n)
    cdef Ramp* ramps = <Ramp*> doubles(memory)
    cdef double* alpha = <double*> ramps
    cdef double least = 0, most = 0, size = 0, slope = 0, missing = z, a, b, t
    cdef bint representable = True
    with nogil:
        for i in range(n):
            if not sigma[i]:
                continue
            a, b = sigma[i] * lower[i], sigma[i] * upper[i]
            ramps[count] = Ramp(sigma[i] * m[i], (sigma[i] / d[i]) ** 2, min(a, b), max(a, b))
            representable &= 0 < ramps[count].slope < INFINITY and isfinite(ramps[count].offset)
            least, most = least + ramps[count].low, most + ramps[count].high
            size += (fabs(a) if isfinite(a) else 0) + (fabs(b) if isfinite(b) else 0)
            count += 1
    if not representable:
        raise ValueError("(sigma / d)^2 or sigma * m leaves the range of float64. Rescale them.")
    if max(least - z, z - most) > 8 * DBL_EPSILON * sqrt(n) * size:
        raise ValueError(
            f"The problem is infeasible: z is {z:g}, but within the bounds sigma @ alpha ranges "
            f"over [{least:g}, {most:g}]."
        )
    with nogil:
        t = ramp_root(ramps, count, z)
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
