"""From one decision value for each pair of classes to a few figures for each class."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY

from skmeb._runtime.memory cimport doubles


cdef inline void meet(
    const floating* values, double sign, double* wins, double* worst, double* total, Py_ssize_t n
) noexcept nogil:
    """Count one contest for one of its classes. A value of 0 is a win for the first."""
    cdef Py_ssize_t row
    cdef double margin, won = 0.5 + sign / 2, lost = 0.5 - sign / 2
    for row in range(n):
        margin = sign * values[row]
        wins[row] += won if values[row] >= 0 else lost
        worst[row] = margin if margin < worst[row] else worst[row]
        total[row] += margin


def tally(const floating[:, :] values, Py_ssize_t classes):
    """Each class's wins, worst margin and summed margin, of shape (3, classes, rows).

    `values` has a line for each pair, in the order of SVC, and each line is contiguous.
    """
    cdef Py_ssize_t n = values.shape[1], size = classes * n, pair = 0, i, j
    cdef bint contiguous = n <= 1 or values.strides[1] == sizeof(floating)
    if values.shape[0] != classes * (classes - 1) // 2 or not contiguous:
        raise ValueError("Expected a contiguous line of values for each pair of classes.")
    result = np.zeros((3, classes, n))
    result[1] = INFINITY
    cdef double* wins = doubles(result)
    cdef double* worst = wins + size
    cdef double* total = worst + size
    with nogil:
        for i in range(classes):
            for j in range(i + 1, classes):
                meet(&values[pair, 0], 1, wins + i * n, worst + i * n, total + i * n, n)
                meet(&values[pair, 0], -1, wins + j * n, worst + j * n, total + j * n, n)
                pair += 1
    return result
