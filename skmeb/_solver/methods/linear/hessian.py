"""Forming and solving the Newton systems of a linear model."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from skmeb._data.rows import Rows
from skmeb._data.scans import combine
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.linear.scatter import add_outer_products
from skmeb._solver.methods.linear.tiled_factor import tiled_factor
from skmeb._types import EPS, Floats

Solver = Callable[[Floats], Floats]

# BLAS forms the matrix of this many features or more, from tiles of this many rows. For fewer,
# its threads would spin on the cores that the scans need.
_BLAS_FEATURES, _TILE_ROWS = 256, 2048
# LAPACK factors a matrix of this many rows or more, for the same reason.
_LAPACK_ROWS = 600


def add_curvature(
    total: Floats,
    rows: Rows,
    weights: Floats,
    targets: Floats | None,
    pool: ThreadPool,
    single_precision: bool = False,
) -> None:
    """Add weight * z z^T for each z = (row, 1, target) to the lower triangle of `total`.

    The weights have one sign. The last line's diagonal entry is left as it is.
    """
    d = rows.n_features
    if rows.sparse or d < _BLAS_FEATURES:
        return add_outer_products(rows, weights, targets, total, pool)
    add, matrix = np.add if weights[0] > 0 else np.subtract, total[:d, :d]
    for at in np.array_split(np.arange(len(rows)), len(rows) // _TILE_ROWS + 1):
        pool.check()
        scaled = rows.take(at).centred(np.sqrt(abs(weights[at])))
        scaled = scaled.astype(np.float32) if single_precision else scaled
        add(matrix, scaled.T @ scaled, out=matrix)
    for line, coef in enumerate([weights] if targets is None else [weights, weights * targets]):
        total[d + line, : d + 1] += np.append(combine(rows, coef, pool), coef.sum())


def _from_factor(factor: Floats) -> Solver:
    return lambda right: np.asarray(blas.dtrsv(factor, blas.dtrsv(factor, right, trans=1)))


def _factor(matrix: Floats, diagonal: Floats) -> tuple[Solver, Floats] | None:
    """A solver and the factor's diagonal, unless the matrix is not definite."""
    if len(matrix) < _LAPACK_ROWS:
        found = tiled_factor(matrix, diagonal)
        return found and (found[0].solve, found[1])
    copy = matrix.copy()
    copy.flat[:: len(copy) + 1] = diagonal
    factor, failed = lapack.dpotrf(copy.T, clean=False, overwrite_a=True)
    return None if failed else (_from_factor(factor), factor.diagonal())


def cholesky_solver(matrix: Floats, diagonal: Floats) -> tuple[Solver, float]:
    """For a semi-definite lower triangle with this diagonal; and the least relative pivot.

    Jitter stands in for lost rank.
    """
    diagonal = np.where(diagonal > 0, diagonal, 1)
    for jitter in (1e-15 * len(matrix), 1e-10, 1e-5, 1):
        if found := _factor(matrix, diagonal * (1 + jitter)):
            return found[0], float((found[1] ** 2 / diagonal).min() - jitter)
    return np.zeros_like, 0.0


def qr_solver(root: Floats) -> Solver:
    """For root^T root, without forming it, so that twice as many digits are kept."""
    k, norms = root.shape[1], np.linalg.norm(root, axis=0)
    if not k:
        return np.zeros_like
    scale = 1 / np.where(norms > 0, norms, 1)
    stacked = np.asfortranarray(np.vstack([root * scale, 16 * EPS * np.eye(k)]))
    factor = lapack.dgeqrf(stacked, lwork=32 * k, overwrite_a=True)[0][:k]
    return _from_factor(np.asfortranarray(factor / scale))
