"""Forming and solving the Newton systems of a linear model."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from skmeb._data.rows import Rows
from skmeb._data.scans import scatter_matrix
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats

Solver = Callable[[Floats], Floats]

# BLAS forms the matrix of this many features or more, from tiles of this many rows. For fewer,
# its threads would spin on the cores that the scans need.
_BLAS_FEATURES, _TILE_ROWS = 128, 2048


def weighted_scatter(rows: Rows, weights: Floats, pool: ThreadPool) -> Floats:
    """X^T diag(weights) X, for weights that are not negative. Only the lower triangle is valid."""
    d = rows.n_features
    if rows.sparse or d < _BLAS_FEATURES:
        return scatter_matrix(rows, weights, pool)
    total = np.zeros((d, d))
    for at in np.array_split(np.arange(len(rows)), len(rows) // _TILE_ROWS + 1):
        pool.check()
        scaled = rows.take(at).centred(np.sqrt(weights[at]))
        total += scaled.T @ scaled
    return total


def _from_factor(factor: Floats, scale: Floats) -> Solver:
    return lambda right: np.asarray(scale * lapack.dpotrs(factor, scale * right)[0])


def cholesky_solver(matrix: Floats) -> tuple[Solver, float]:
    """For a semi-definite lower triangle, which it overwrites; and the least relative pivot.

    Jitter stands in for lost rank.
    """
    k, diagonal = len(matrix), matrix.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    matrix *= scale
    matrix *= scale[:, None]
    for jitter in (1e-15 * k, 1e-10, 1e-5, 1):
        matrix.flat[:: k + 1] = 1 + jitter
        factor, failed = lapack.dpotrf(matrix.T, clean=False)
        if not failed:
            return _from_factor(factor, scale), float(factor.diagonal().min() ** 2 - jitter)
    return np.zeros_like, 0.0


def qr_solver(root: Floats) -> Solver:
    """For root^T root, without forming it, so that twice as many digits are kept."""
    k, norms = root.shape[1], np.linalg.norm(root, axis=0)
    if not k:
        return np.zeros_like
    scale = 1 / np.where(norms > 0, norms, 1)
    stacked = np.asfortranarray(np.vstack([root * scale, 16 * EPS * np.eye(k)]))
    factor = lapack.dgeqrf(stacked, lwork=32 * k, overwrite_a=True)[0][:k]
    return _from_factor(np.asfortranarray(factor), scale)
