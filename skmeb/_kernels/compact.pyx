"""Rows that are mostly zeros once centred, as one-hot columns are."""

import numpy as np
from scipy import sparse

from libc.stdint cimport int32_t

from skmeb._data.rows cimport Entries, Layout, Rows, read, spare_size, stored
from skmeb._runtime.memory cimport address, doubles


# A column counts as filled if it is not zero in over half of this many rows.
cdef Py_ssize_t SAMPLE = 31


def filled_columns(Rows rows):
    """The columns that have few zeros, and how many other entries a row has on average."""
    cdef const Layout* layout = &rows.layout
    cdef Py_ssize_t i, k, sample = min(layout.n, SAMPLE), others = 0
    counts, spare = np.zeros(layout.d, np.int32), np.empty(spare_size(layout))
    cdef int32_t* count = <int32_t*> address(counts, 4)
    cdef Entries x
    for i in range(sample):
        x = read(layout, stored(layout, i * layout.n // sample), doubles(spare))
        for k in range(x.count):
            count[x.columns[k] if x.columns else k] += x.values[k] != 0
    filled = []
    for k in range(layout.d):
        if 2 * count[k] > sample:
            filled.append(k)
        else:
            others += count[k]
    return filled, others / <double> max(sample, 1)


def without_zeros(Rows rows, Py_ssize_t room):
    """All the stored rows, centred, as CSR. None if they have more than `room` entries.

    A fit reads each row many times. From this copy, each reading costs only the row's entries.
    """
    cdef const Layout* layout = &rows.layout
    cdef Py_ssize_t i, k, count = 0, n = rows.matrix.shape[0], d = layout.d
    parts = np.empty(room + d), np.empty(room + d, np.int32), np.zeros(n + 1, np.int32)
    spare_array = np.empty(spare_size(layout))
    cdef double* values = doubles(parts[0])
    cdef int32_t* columns = <int32_t*> address(parts[1], 4)
    cdef int32_t* starts = <int32_t*> address(parts[2], 4)
    cdef double* spare = doubles(spare_array)
    cdef Entries x
    with nogil:
        for i in range(n):
            if count > room:
                break
            x = read(layout, i, spare)
            for k in range(d):
                values[count], columns[count] = x.values[k], k
                count += x.values[k] != 0
            starts[i + 1] = count
    if count > room:
        return None
    return Rows(sparse.csr_matrix((parts[0][:count], parts[1][:count], parts[2]), (n, d)))
