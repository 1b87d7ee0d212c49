"""Tests of a kernel that is not known to be symmetric and definite.

With sum(u) fixed, u.K.u changes only along directions that sum to zero. There it is enough that
K is conditionally definite: definite once its row and column means are taken out.
"""

import math
from typing import NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.summaries import largest_magnitude
from skmeb._kernels.factoring import has_factor
from skmeb._kernels.pairs import centre_twice, scan_pairs, size_and_precision
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix

# Definiteness is tested on this many rows at a time: a full test would cost more than the fit.
TESTED_ROWS = 400
# Asymmetry or a negative eigenvalue counts above this share of the largest value. It lets
# through a matrix that was computed in float32.
_TOLERANCE = 1e-5
# A kernel's own arithmetic may leave each value this many roundings of the largest one off.
_ROUNDINGS = 4
# A stored matrix's slack is judged on a square of this side, and a square's size and precision
# on this many of its rows.
_SAMPLE, _SOME_ROWS = 64, 16


def _refuse_asymmetry(difference: float) -> None:
    raise ValueError(
        f"The kernel is not symmetric: k(x, y) and k(y, x) differ by at least {difference:.3g}. "
        "Use (K + K.T) / 2 if that is rounding."
    )


def require_symmetry(matrix: Floats) -> None:
    difference = abs(matrix - matrix.T).max()
    if difference > _TOLERANCE * abs(matrix).max():
        _refuse_asymmetry(difference)


def _centre(matrix: Floats) -> float:
    """Centre it in place, and say how far below zero its eigenvalues may then lie.

    That is measured after centring, so that a large constant hides no more than its rounding.
    """
    size, precision = size_and_precision(matrix, 1 + len(matrix) // _SOME_ROWS)
    # If the centred matrix is definite, its largest value is on the diagonal.
    largest = centre_twice(matrix)
    return _TOLERANCE * largest + _ROUNDINGS * math.sqrt(len(matrix)) * precision * size


def _has_eigenvalue_below(matrix: Floats, slack: float) -> bool:
    """Most matrices pass in float32, which is faster, with half of the slack kept for its error."""
    slack = slack or 1
    return not (has_factor(matrix, slack / 2, True) or has_factor(matrix, slack, False))


def is_indefinite(matrix: Floats, fixed_total: bool) -> bool:
    """Test a small, symmetric, contiguous kernel matrix, which is overwritten."""
    if not fixed_total and _has_eigenvalue_below(
        matrix, _TOLERANCE * largest_magnitude(matrix.ravel())
    ):
        return True
    return _has_eigenvalue_below(matrix, _centre(matrix))


class BadPairs(NamedTuple):
    """What some pair of rows has, that a definite kernel does not allow."""

    negative_distance: bool = False  # k(x, x) + k(y, y) < 2 k(x, y)
    large_product: bool = False  # k(x, y)^2 > k(x, x) k(y, y), which a fixed total allows


def bounding_lengths(diagonal: Floats) -> Floats:
    """Unless there is a `large_product`, |k(x, y)| is at most lengths[x] * lengths[y]."""
    return np.asarray(np.sqrt(abs(diagonal) + _TOLERANCE * abs(diagonal).max()))


def find_bad_pairs(matrix: Matrix, pool: ThreadPool) -> BadPairs:
    """Test every pair of rows of a square matrix. Raises if it is not symmetric."""
    diagonal, step = matrix.diagonal().astype(np.float64), 1 + len(matrix) // _SAMPLE
    sample = matrix[::step, ::step].astype(np.float64, order="C")
    size, precision = size_and_precision(sample, 1)
    size = max(size, largest_magnitude(diagonal))
    # Each row brings its own rounding, since it may be far larger than those of the sample.
    rounding = 4 * _ROUNDINGS * precision * abs(diagonal)
    halves, lengths = diagonal / 2 + rounding + _centre(sample), bounding_lengths(diagonal)
    rows = Rows(matrix.T if matrix.flags.f_contiguous else matrix)
    asymmetry, *bad = scan_pairs(rows, halves, lengths, _TOLERANCE, size, pool)
    if asymmetry > 0:
        _refuse_asymmetry(asymmetry + _TOLERANCE * size)
    return BadPairs(*bad)
