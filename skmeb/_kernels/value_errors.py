"""`rounding.product_errors` in factors, for compiled code that forms many products."""

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.scans import squared_distances
from skmeb._kernels.kernels import Formula
from skmeb._kernels.rounding import _DENSE_EXPANDED, diagonal_error, sum_error, usual_entries
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats


def value_errors(kernel: Formula, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
    """Each row's size and error, for a definite kernel.

    k(x_i, x_j) is at most sizes[i] * sizes[j], and is wrong by errors[i] times that.
    """
    norms = squared_distances(rows, None, pool)
    if kernel.name in ("linear", "poly"):
        if kernel.name == "poly":
            norms = (kernel.gamma * norms + abs(kernel.coef0)) ** kernel.degree
        return np.sqrt(norms), np.full(len(rows), diagonal_error(kernel, rows))
    exponent, products = np.asarray(kernel.exponent(norms)), sum_error(usual_entries(rows))
    if kernel.name == "laplacian":
        errors = products * (1 + np.minimum(exponent, kernel.expanded)) + exponent
    else:
        expanded = np.minimum(exponent, max(kernel.expanded, _DENSE_EXPANDED))
        errors = products * (1 + np.sqrt(expanded)) ** 2 + np.sqrt(exponent)
    return np.ones(len(rows)), EPS * errors
