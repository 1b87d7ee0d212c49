"""Short passes over vectors, in which NumPy's cost for each call would be most of a small fit."""

import numpy as np

from libc.math cimport NAN, fabs

from skmeb._runtime.memory cimport doubles


def largest_magnitude(values):
    """Of a contiguous float64 vector: 0 if it is empty, and NaN if it holds one."""
    cdef const double* x = doubles(values)
    cdef double largest = 0
    cdef bint missing = False
    cdef Py_ssize_t k, n = len(values)
    if n > 2000:  # NumPy's vector loops have repaid their call.
        return float(np.maximum(values.max(), -values.min()))
    for k in range(n):
        largest, missing = max(largest, fabs(x[k])), missing | (x[k] != x[k])
    return NAN if missing else largest


def mean_row(sample):
    """Of contiguous float64 rows. Taken from the first, so that a constant column is exact."""
    cdef const double* x = doubles(sample)
    cdef Py_ssize_t i, k, n, d
    n, d = sample.shape
    result = np.zeros(d)
    cdef double* mean = doubles(result)
    for i in range(1, n):
        for k in range(d):
            mean[k] += x[i * d + k] - x[k]
    for k in range(d):
        mean[k] = x[k] + mean[k] / n
    return result


def finish_moments(sums, squares, origin, double weight):
    """In place, turn sums and squares about the origin into the mean and the variance."""
    cdef double* first = doubles(sums)
    cdef double* second = doubles(squares)
    cdef const double* centre = doubles(origin)
    cdef double shift
    cdef Py_ssize_t k
    for k in range(len(origin)):
        shift = first[k] / weight
        first[k], second[k] = centre[k] + shift, max(second[k] / weight - shift * shift, 0)


def pooled_variance(means, variances):
    """The variance of all entries, from those of the columns."""
    cdef const double* mean = doubles(means)
    cdef const double* variance = doubles(variances)
    cdef Py_ssize_t k, d = len(means)
    cdef double level = 0, total = 0
    for k in range(d):
        level += mean[k] - mean[0]
    level = mean[0] + level / d
    for k in range(d):
        total += variance[k] + (mean[k] - level) * (mean[k] - level)
    return total / d
