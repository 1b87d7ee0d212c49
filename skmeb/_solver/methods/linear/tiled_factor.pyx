"""The Cholesky factor of a small Hessian, on the calling thread."""

import numpy as np

from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool
from skmeb._solver.methods.admm.cholesky cimport Factor


cdef extern from "cholesky.h" nogil:
    enum: PANEL "SK_PANEL"
    ctypedef Py_ssize_t Size "ptrdiff_t"
    Size sk_panel_start(Size J)
    void sk_update_tile(bint single, void* R, Size I, Size J, Size start, Size stop)
    bint sk_finish_tile(bint single, void* R, Size I, Size J)


cdef inline double* column(double* R, Py_ssize_t j) noexcept nogil:
    """Its entries lie PANEL apart."""
    return R + sk_panel_start(j // PANEL) + j % PANEL


def tiled_factor(matrix, diagonal):
    """Of a lower triangle with this diagonal, with the factor's own; None if it is not definite."""
    cdef Py_ssize_t k = len(diagonal), panels = (k + PANEL - 1) // PANEL, i, j, I, J
    cdef Py_ssize_t stride = matrix.strides[0] // 8
    cdef Factor factor = Factor(ThreadPool(), k, False)
    cdef double* R = <double*> factor.R
    cdef const double* lower = doubles(matrix[0])
    cdef const double* given = doubles(diagonal)
    roots = np.empty(k)
    cdef double* root = doubles(roots)
    cdef double* entries
    cdef bint definite = True
    assert matrix.shape == (k, k) and (k == 1 or matrix.strides[1] == 8)
    with nogil:
        for J in range(panels):
            for j in range(J * PANEL, (J + 1) * PANEL):  # The last panel is padded as the identity.
                entries = column(R, j)
                for i in range(j if j < k else 0):
                    entries[i * PANEL] = lower[j * stride + i]
                for i in range(j if j < k else 0, (J + 1) * PANEL):
                    entries[i * PANEL] = 0
                entries[j * PANEL] = given[j] if j < k else 1
            for I in range(J + 1):
                sk_update_tile(False, R, I, J, 0, I)
                definite &= sk_finish_tile(False, R, I, J)
            if not definite:
                break
        for j in range(k * definite):
            root[j] = 1 / column(R, j)[j * PANEL]
    factor.size, factor.unit = k, 1
    return (factor, roots) if definite else None
