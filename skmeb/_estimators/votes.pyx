"""From one value for each pair of classes to one for each class, as SVC forms them."""

import numpy as np

from libc.math cimport fabs

from skmeb._runtime.memory cimport doubles


def count_votes(values, Py_ssize_t classes):
    """A class's votes, plus its summed values squashed into (-1/3, 1/3) to break ties."""
    cdef Py_ssize_t n = len(values), row, i, j
    scores, sums_array = np.zeros((n, classes)), np.zeros(classes)
    cdef const double* value = doubles(values)
    cdef double* score = doubles(scores)
    cdef double* sums = doubles(sums_array)
    cdef double total, wins
    with nogil:
        for row in range(n):
            for i in range(classes):
                total, wins, sums[i] = sums[i], 0, 0
                for j in range(i + 1, classes):
                    wins += value[0] >= 0
                    score[j] += value[0] < 0
                    total += value[0]
                    sums[j] -= value[0]
                    value += 1
                score[i] += wins + total / (3 * (fabs(total) + 1))
            score += classes
    return scores
