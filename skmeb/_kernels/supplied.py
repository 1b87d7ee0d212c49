"""Kernels that the caller supplies, as a function or as a matrix."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from skmeb._data.rows import Rows
from skmeb._kernels.cache import cached_if_costly
from skmeb._kernels.definiteness import bounding_lengths, find_bad_pairs
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.rounding import sum_error
from skmeb._kernels.supplied_gram import CalledGram, StoredGram
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats, Indices, Matrix

# A function or a stored matrix is asked for about this many values at a time.
_TILE_VALUES = 2**18
# A function's whole matrix is computed in bands of its upper triangle: about this many, which
# spares nearly half of the values, but of at least this many rows, which repay the cost of a call.
_BANDS, _BAND_ROWS = 16, 320


def _tiles(n: int, width: int) -> list[Indices]:
    step = max(16, _TILE_VALUES // max(width, 1))
    return [np.arange(start, min(n, start + step)) for start in range(0, n, step)]


def _ids(rows: Rows) -> Indices:
    return np.arange(len(rows)) if rows.index is None else rows.index


class Supplied(Kernel):
    """Its values are taken as exact, and it is tested before its bounds are trusted."""

    definite = False

    def diagonal_error(self, rows: Rows) -> float:
        return EPS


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

    def value_errors(self, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
        raise NotImplementedError("Only a stored matrix shows how large its values can be.")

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

    def for_rows(self, rows: Rows, pool: ThreadPool, cache_bytes: float, hurried: bool) -> Kernel:
        """If their matrix fits in the cache, the function is asked for each value once."""
        n = len(rows)
        if hurried or 8 * n * n > cache_bytes:
            return self
        left, step = rows.gather(), max(_BAND_ROWS, n // _BANDS)
        if n <= step:
            return TabulatedKernel(self.evaluate(left, left), rows, pool)
        matrix = np.empty((n, n))
        for first in range(0, n, step):
            pool.check()
            stop = first + step
            rest = left[first:]
            band = self.evaluate(rest if stop >= n else left[first:stop], rest)
            # The squares on the diagonal keep both their halves, so asymmetry still shows.
            matrix[first:stop, first:], matrix[stop:, first:stop] = band, band[:, step:].T
        return TabulatedKernel(matrix, rows, pool)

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

    def check(self, matrix: Matrix, pool: ThreadPool) -> None:
        n = matrix.shape[0]
        if matrix.shape != (n, n):
            raise ValueError(
                f"A precomputed kernel must be square, but X has shape {matrix.shape}."
            )
        self._matrix, self._bad_pairs = matrix, find_bad_pairs(matrix, pool)

    @property
    def seems_definite(self) -> bool:
        return not any(self._bad_pairs)

    def _view(self, rows: Rows) -> Rows:
        """These rows of the matrix."""
        return rows

    @functools.cached_property
    def _lengths(self) -> Floats:
        """|k(x, y)| is at most lengths[x] * lengths[y]."""
        matrix = self._matrix
        if not self._bad_pairs.large_product:
            return bounding_lengths(matrix.diagonal().astype(np.float64))
        highest, lowest = (end.astype(np.float64) for end in (matrix.max(1), matrix.min(1)))
        return np.sqrt(np.maximum(highest, -lowest))

    def value_errors(self, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
        return self._lengths[_ids(self._view(rows))], np.zeros(len(rows))

    def product_errors(
        self, rows: Rows, support: Rows, coef: Floats, pool: ThreadPool, norms: Floats | None
    ) -> Floats:
        theirs = inner(abs(coef), self.value_errors(support, pool)[0])
        return EPS * (0.5 + sum_error(len(coef))) * theirs * self.value_errors(rows, pool)[0]

    def is_indefinite(self, rows: Rows, pool: ThreadPool, fixed_total: bool = False) -> bool:
        if self._bad_pairs.negative_distance or (self._bad_pairs.large_product and not fixed_total):
            return True
        return super().is_indefinite(rows, pool, fixed_total)

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        return StoredGram(self._view(rows), pool, cache_bytes)

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        rows = self._view(rows)
        return np.asarray(rows.matrix.diagonal()[_ids(rows)], dtype=np.float64)

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        queries, columns = self._view(queries), _ids(self._view(support))
        result = np.zeros((len(queries), coef.shape[1]))
        coef = coef if coef.shape[1] == 1 else sparse.csr_matrix(coef)
        for at in _tiles(len(queries), len(support)):
            result[at] = queries.matrix[np.ix_(queries.locate(at), columns)] @ coef
        return result


class TabulatedKernel(PrecomputedKernel):
    """A function's values on the rows of one fit."""

    def __init__(self, matrix: Floats, rows: Rows, pool: ThreadPool) -> None:
        self.check(matrix, pool)
        self._all, self._places = Rows(matrix), np.zeros(rows.matrix.shape[0], np.intp)
        self._places[_ids(rows)] = np.arange(len(rows))

    def _view(self, rows: Rows) -> Rows:
        return self._all.of_stored(self._places[_ids(rows)])
