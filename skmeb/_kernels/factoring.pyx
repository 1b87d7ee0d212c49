"""Whether a small symmetric matrix has a Cholesky factor.

LAPACK's blocked method would wake SciPy's BLAS threads. They spin beside NumPy's, which a kernel
function uses, and each then waits milliseconds for the other. Its packed method is slow.
"""

from skmeb._runtime.cholesky cimport (
    PANEL,
    sk_finish_tile,
    sk_panel_start,
    sk_put_rows,
    sk_update_tile,
)
from skmeb._runtime.memory cimport Scratch, doubles, release, reserve


def has_factor(matrix, double shift, bint single):
    """Of matrix + shift * I, in float32 or float64. The matrix is contiguous, and shift > 0."""
    cdef const double* A = doubles(matrix)
    cdef Py_ssize_t n = len(matrix), panels = (n + PANEL - 1) // PANEL, I, J, i, j, row, column
    cdef double tile[PANEL][PANEL]
    cdef double scale = shift
    cdef Scratch memory = Scratch(NULL, 0)
    cdef void* R = reserve(&memory, sk_panel_start(panels) * (4 if single else 8))
    for i in range(n):
        scale = max(scale, A[i * n + i])
    scale = 1 / scale
    try:
        for J in range(panels):
            for I in range(J + 1):
                if I < J and (J + 1) * PANEL <= n:
                    sk_put_rows(single, R, J, I * PANEL, PANEL, A + (I * n + J) * PANEL, n, scale)
                else:  # It is on the diagonal, or needs padding.
                    for i in range(PANEL):
                        for j in range(PANEL):
                            row, column = I * PANEL + i, J * PANEL + j
                            tile[i][j] = A[row * n + column] if max(row, column) < n else 0
                            tile[i][j] += shift * (row == column)
                    sk_put_rows(single, R, J, I * PANEL, PANEL, &tile[0][0], PANEL, scale)
                sk_update_tile(single, R, I, J, 0, I)
                if not sk_finish_tile(single, R, I, J):
                    return False
        return True
    finally:
        release(&memory)
