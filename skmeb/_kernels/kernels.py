"""Kernels given by a formula, by a function or by a matrix, behind one interface."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products, squared_distances
from skmeb._data.statistics import ColumnStatistics, spaced
from skmeb._kernels.cache import CachedGram
from skmeb._kernels.gram import CalledGram, Gram, LinearGram, StoredGram, TiledGram
from skmeb._kernels.tiles import NARROW, Tiler
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices, Matrix

# Skipping a row's zeros pays below this share of non-zeros.
_SPARSE_ENOUGH = 0.25
# That needs the expanded form of the distance, which loses digits beyond this exponent.
_EXPANDED_REACH = 1e3
# Wide sparse rows have no other form. Up to here, their kernel values are good to 1e-7.
_WIDE_REACH = 1e9
# float32 resolves rows up to this exponent from the origin.
_SINGLE_REACH = 1e5
# Columns are cached if a value costs this many cycles, and the cache holds this share of them.
# With less room, shrinking the working set saves more than whole columns would.
_COSTLY, _CACHED_SHARE = 6, 0.3
# A function or a stored matrix is asked for about this many values at a time.
_TILE_VALUES = 2**18
# Definiteness is tested on this many rows at a time: a full test would cost more than the fit.
_TESTED_ROWS = 400
# Asymmetry or a negative eigenvalue counts above this share of the largest value. It lets
# through a matrix that was computed in float32.
_TOLERANCE = 1e-5


class Kernel(abc.ABC):
    name: str

    @abc.abstractmethod
    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        """With `single_precision`, in float32 if that is safe."""

    @abc.abstractmethod
    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        """k(x, x) for each row."""

    @abc.abstractmethod
    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        """K(queries, support) @ coef, where coef has a column for each output."""

    def is_indefinite(self, rows: Rows, pool: ThreadPool) -> bool:
        """Test a sample of these rows. Raises if the kernel is not even symmetric on it."""
        if not len(rows):
            return False
        sample = rows.take(spaced(len(rows), _TESTED_ROWS))
        matrix = self.gram(sample, pool, 0).matrix(np.arange(len(sample)))
        size = abs(matrix).max()
        _require_symmetry(matrix, matrix.T, size)
        matrix[np.diag_indices_from(matrix)] += _TOLERANCE * size or 1
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return True
        return False


def _cached_if_costly(gram: Gram) -> Gram:
    n = len(gram.rows)
    capacity = int(min(n, gram.cache_bytes / 2 / (8 * n)))
    worthwhile = gram.value_cost >= _COSTLY and capacity >= _CACHED_SHARE * n
    return CachedGram(gram, capacity) if worthwhile else gram


def _require_symmetry(values: Floats, mirrored: Floats, size: float) -> None:
    difference = abs(values - mirrored).max()
    if difference > _TOLERANCE * size:
        raise ValueError(
            f"The kernel is not symmetric: k(x, y) and k(y, x) differ by {difference:.3g}. "
            "Use (K + K.T) / 2 if that is rounding."
        )


@dataclass
class Formula(Kernel):
    """A named kernel. Its fields are plain values, which a fitted model stores."""

    name: str
    gamma: float = 1.0
    degree: int = 1
    coef0: float = 0.0
    n_features: int = 1
    density: float | None = None  # of a centred row, if its zeros are to be skipped
    noise: float = 0.0  # float32's error in a value near the origin, if float32 is safe

    def exponent(self, norms: Floats | float) -> Floats | float:
        """A bound on -log k(x, origin), from the squared distance between them."""
        if self.name == "laplacian":
            return self.gamma * np.sqrt(self.n_features * norms)
        return self.gamma * norms

    def adapt(self, statistics: ColumnStatistics) -> None:
        """Choose how to evaluate the kernel on these rows. Raises if it would overflow."""
        self.n_features = d = len(statistics.origin)
        if self.name == "linear":
            return
        reach = (math.sqrt(statistics.reach) + float(np.linalg.norm(statistics.origin))) ** 2
        size = self.gamma * reach + abs(self.coef0)
        if self.name == "poly" and size > 1 and self.degree * math.log10(size) > 150:
            raise ValueError(
                f"The polynomial kernel overflows: gamma * x.x + coef0 reaches {size:.3g}, at "
                f"degree {self.degree}. Scale X, or lower gamma or degree."
            )
        if self.name == "poly":
            return
        exponent, limit = self.exponent(statistics.reach), _EXPANDED_REACH
        if sparse.issparse(statistics.sample):
            entries = statistics.sample.nnz / statistics.sample.shape[0]
        else:
            entries = np.count_nonzero(statistics.sample != statistics.origin) / len(
                statistics.sample
            )
        if sparse.issparse(statistics.sample) and d > NARROW:
            if exponent > _WIDE_REACH:
                raise ValueError(
                    f"With gamma={self.gamma:.3g}, the kernel's exponent reaches {exponent:.3g} on "
                    "these sparse rows, which leaves float64 too few digits. Scale X, or lower "
                    "gamma."
                )
        elif 0 < entries < _SPARSE_ENOUGH * d and exponent < _EXPANDED_REACH:
            self.density = float(entries / d)
        else:
            entries, limit = d, _SINGLE_REACH
        if exponent < limit:
            self.noise = 2.0**-24 * (4 + 2 * math.sqrt(entries))

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        if self.name == "linear":
            return LinearGram(self, rows, pool, cache_bytes)
        return _cached_if_costly(
            TiledGram(self, rows, pool, cache_bytes, self.noise if single_precision else 0)
        )

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        if self.name in ("rbf", "laplacian"):
            return np.ones(len(rows))
        norms = squared_distances(rows, None, pool)
        return norms if self.name == "linear" else (self.gamma * norms + self.coef0) ** self.degree

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        if self.name == "linear":
            columns = np.ascontiguousarray(coef.T)
            return np.column_stack(
                [products(queries, combine(support, c, pool), pool) for c in columns]
            )
        result = Tiler(self, support, pool, False).expand(queries, support, sparse.csr_matrix(coef))
        if not np.isfinite(result).all():
            raise ValueError(f"The {self.name} kernel overflows on these rows. Scale X.")
        return result

    def is_indefinite(self, rows: Rows, pool: ThreadPool) -> bool:
        return self.name == "poly" and self.coef0 < 0 and super().is_indefinite(rows, pool)


LINEAR = Formula("linear")


def _tiles(n: int, width: int) -> list[Indices]:
    step = max(16, _TILE_VALUES // max(width, 1))
    return [np.arange(start, min(n, start + step)) for start in range(0, n, step)]


class CalledKernel(Kernel):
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
        return _cached_if_costly(CalledGram(self, rows, pool, cache_bytes))

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        blocks = (rows.take(at).gather() for at in _tiles(len(rows), _TILE_VALUES // 64))
        return np.concatenate([self.evaluate(block, block).diagonal() for block in blocks])

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        result, vectors = np.zeros((len(queries), coef.shape[1])), support.gather()
        for at in _tiles(len(queries), len(support)) if len(support) else []:
            pool.check()
            result[at] = self.evaluate(queries.take(at).gather(), vectors) @ coef
        return result


class PrecomputedKernel(Kernel):
    """A row holds its kernel values against all training rows."""

    name = "precomputed"

    # Some pair of rows has a kernel value that their own two values cannot allow.
    _has_bad_pair = False

    def check(self, matrix: Matrix) -> None:
        n = matrix.shape[0]
        if matrix.shape != (n, n):
            raise ValueError(
                f"A precomputed kernel must be square, but X has shape {matrix.shape}."
            )
        diagonal, step = abs(matrix.diagonal().astype(np.float64)), 256
        size = diagonal.max()
        lengths = np.sqrt(diagonal + _TOLERANCE * size)
        for i in range(0, n, step):
            for j in range(i, n, step):
                tile = matrix[i : i + step, j : j + step].astype(np.float64, copy=False)
                top = max(tile.max(), -tile.min())
                left, right = lengths[i : i + step], lengths[j : j + step]
                _require_symmetry(tile, matrix[j : j + step, i : i + step].T, max(size, top))
                if top > left.min() * right.min() and (abs(tile) > np.outer(left, right)).any():
                    self._has_bad_pair = True

    def is_indefinite(self, rows: Rows, pool: ThreadPool) -> bool:
        return self._has_bad_pair or super().is_indefinite(rows, pool)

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
