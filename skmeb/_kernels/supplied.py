"""Kernels that the caller supplies, as a function or as a matrix."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from skmeb._data.rows import Rows
from skmeb._kernels.cache import cached_if_costly
from skmeb._kernels.definiteness import BadPairs, find_bad_pairs
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.rounding import sum_error
from skmeb._kernels.supplied_gram import CalledGram, StoredGram
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats, Indices, Matrix

# A function or a stored matrix is asked for about this many values at a time.
_TILE_VALUES = 2**18


def _tiles(n: int, width: int) -> list[Indices]:
    step = max(16, _TILE_VALUES // max(width, 1))
    return [np.arange(start, min(n, start + step)) for start in range(0, n, step)]


class Supplied(Kernel):
    """Its values are taken as exact, and it is tested before its bounds are trusted."""

    definite = False

    def diagonal_error(self, rows: Rows) -> float:
        return EPS

    def product_errors(
        self, rows: Rows, support: Rows, coef: Floats, pool: ThreadPool, norms: Floats | None
    ) -> Floats:
        """|k(x, y)| <= m(x) + m(y), for a kernel that is at least conditionally definite.

        m is half of |k(x, x)|, plus the squared distance in feature space to a support row.
        """
        anchor = support.take(np.array([abs(coef).argmax()]))
        corner = self.diagonal(anchor, pool)[0]

        def magnitudes(view: Rows) -> Floats:
            diagonal = self.diagonal(view, pool)
            column = self.expand(view, anchor, np.ones((1, 1)), pool)[:, 0]
            return np.asarray(abs(diagonal) / 2 + abs(diagonal + corner - 2 * column))

        terms = magnitudes(rows) * abs(coef).sum() + inner(abs(coef), magnitudes(support))
        return EPS * sum_error(len(coef)) * terms


class CalledKernel(Supplied):
    name = "callable"

    def __init__(self, function: Callable[[Matrix, Matrix], Matrix]) -> None:
        self.function = function

    def evaluate(self, left: Matrix, right: Matrix) -> Floats:
        result = self.function(left, right)
        values = np.ascontiguousarray(
            result.toarray() if sparse.issparse(result) else result, dtype=np.float64
        )
        if values.shape != (left.shape[0], right.shape[0]):
            raise ValueError(
                f"The kernel returned shape {values.shape} for {left.shape[0]} and "
                f"{right.shape[0]} rows. It must return their whole kernel matrix."
            )
        if not np.isfinite(values).all():
            raise ValueError("The kernel returned NaN or infinity.")
        return values

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        return cached_if_costly(CalledGram(self, rows, pool, cache_bytes))

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        blocks = (rows.take(at).gather() for at in _tiles(len(rows), _TILE_VALUES // 64))
        return np.concatenate([self.evaluate(block, block).diagonal() for block in blocks])

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        result, vectors = np.zeros((len(queries), coef.shape[1])), support.gather()
        for at in _tiles(len(queries), len(support)) if len(support) else []:
            pool.check()
            result[at] = self.evaluate(queries.take(at).gather(), vectors) @ coef
        return result


class PrecomputedKernel(Supplied):
    """A row holds its kernel values against all training rows."""

    name, stored = "precomputed", True

    _bad_pairs = BadPairs()

    def check(self, matrix: Matrix) -> None:
        n = matrix.shape[0]
        if matrix.shape != (n, n):
            raise ValueError(
                f"A precomputed kernel must be square, but X has shape {matrix.shape}."
            )
        self._bad_pairs = find_bad_pairs(matrix)

    def is_indefinite(self, rows: Rows, pool: ThreadPool, fixed_total: bool = False) -> bool:
        return (
            self._bad_pairs.negative_distance
            or (self._bad_pairs.large_product and not fixed_total)
            or super().is_indefinite(rows, pool, fixed_total)
        )

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        return StoredGram(rows, pool, cache_bytes)

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        ids = rows.locate(np.arange(len(rows)))
        return np.asarray(rows.matrix[ids, ids], dtype=np.float64)

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        result, coef = np.zeros((len(queries), coef.shape[1])), sparse.csr_matrix(coef)
        columns = support.locate(np.arange(len(support)))
        for at in _tiles(len(queries), len(support)):
            result[at] = queries.matrix[np.ix_(queries.locate(at), columns)] @ coef
        return result
