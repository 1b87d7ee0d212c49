"""Tests of a kernel that is not known to be symmetric and definite.

With sum(u) fixed, u.K.u changes only along directions that sum to zero. There it is enough that
K is conditionally definite: definite once its row and column means are taken out.
"""

import math
from typing import NamedTuple

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._types import EPS, Floats, Matrix

# Definiteness is tested on this many rows at a time: a full test would cost more than the fit.
TESTED_ROWS = 400
# Asymmetry or a negative eigenvalue counts above this share of the largest value. It lets
# through a matrix that was computed in float32.
_TOLERANCE = 1e-5
# A kernel's own arithmetic may leave each value this many roundings of the largest one off.
_ROUNDINGS = 4
# A stored matrix is read in squares of this side, which stay in the cache with their mirrors.
_TILE = 256


def _require_symmetry(values: Floats, mirrored: Floats, size: float) -> None:
    difference = abs(values - mirrored).max()
    if difference > _TOLERANCE * size:
        raise ValueError(
            f"The kernel is not symmetric: k(x, y) and k(y, x) differ by {difference:.3g}. "
            "Use (K + K.T) / 2 if that is rounding."
        )


def _precision(matrix: Floats) -> float:
    """float32's epsilon if the values were rounded to it, and otherwise float64's."""
    with np.errstate(over="ignore"):
        single = matrix.astype(np.float32)
    # Small integers fit float32 too, but leave its last bit clear.
    rounded = (single == matrix).all() and (single.view(np.uint32) & 1).any()
    return float(np.finfo(np.float32).eps) if rounded else EPS


def _double_centre(matrix: Floats) -> tuple[Floats, float]:
    """The centred matrix, and how far below zero its eigenvalues may lie.

    That is measured after centring, so that a large constant hides no more than its rounding.
    """
    centred = matrix - matrix.mean(axis=0)
    centred -= centred.mean(axis=1)[:, None]
    centred = (centred + centred.T) / 2
    rounding = _ROUNDINGS * math.sqrt(len(matrix)) * _precision(matrix) * abs(matrix).max()
    return centred, float(_TOLERANCE * abs(centred).max() + rounding)


def _has_eigenvalue_below(matrix: Floats, slack: float) -> bool:
    try:
        np.linalg.cholesky(matrix + (slack or 1) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return True
    return False


def is_indefinite(matrix: Floats, fixed_total: bool) -> bool:
    """Test a small kernel matrix. Raises if it is not even symmetric."""
    size = abs(matrix).max()
    _require_symmetry(matrix, matrix.T, size)
    if _has_eigenvalue_below(*_double_centre(matrix)):
        return True
    return not fixed_total and _has_eigenvalue_below(matrix, _TOLERANCE * size)


class BadPairs(NamedTuple):
    """What some pair of rows has, that a definite kernel does not allow."""

    negative_distance: bool = False  # k(x, x) + k(y, y) < 2 k(x, y)
    large_product: bool = False  # k(x, y)^2 > k(x, x) k(y, y), which a fixed total allows


def find_bad_pairs(matrix: Matrix) -> BadPairs:
    """Test every pair of rows of a square matrix. Raises if it is not symmetric."""
    n, diagonal = len(matrix), matrix.diagonal().astype(np.float64)
    at = spaced(n, _TILE)
    sample = matrix[np.ix_(at, at)].astype(np.float64)
    largest = abs(diagonal).max()
    size = max(largest, abs(sample).max())
    lengths = np.sqrt(abs(diagonal) + _TOLERANCE * largest)
    # Each row brings its own rounding, since it may be far larger than those of the sample.
    rounding = 4 * _ROUNDINGS * _precision(sample) * abs(diagonal)
    halves = diagonal / 2 + rounding + _double_centre(sample)[1]
    negative_distance = large_product = False
    for i in range(0, n, _TILE):
        for j in range(i, n, _TILE):
            left, right = slice(i, i + _TILE), slice(j, j + _TILE)
            tile = matrix[left, right].astype(np.float64, copy=False)
            highest = tile.max()
            top = max(highest, -tile.min())
            _require_symmetry(tile, matrix[right, left].T, max(size, top))
            if not negative_distance and highest > halves[left].min() + halves[right].min():
                negative_distance = bool((tile - halves[right] > halves[left, None]).any())
            if not large_product and top > lengths[left].min() * lengths[right].min():
                large_product = bool((abs(tile) > np.outer(lengths[left], lengths[right])).any())
    return BadPairs(negative_distance, large_product)
