"""What the solver asks of a kernel, and the kernels that are given by a formula."""

import abc
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products, squared_distances
from skmeb._data.statistics import spaced
from skmeb._data.table import Table
from skmeb._kernels import definiteness
from skmeb._kernels.cache import cached_if_costly
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.gram import Gram
from skmeb._kernels.large_columns import find_large_columns
from skmeb._kernels.local_gram import local_if_narrow
from skmeb._kernels.tiled_gram import LinearGram, TiledGram
from skmeb._kernels.tiles import NARROW
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix

# Skipping a row's zeros pays below this share of non-zeros.
_SPARSE_ENOUGH = 0.25
# That needs the expanded form of the distance, which loses digits beyond this exponent.
_EXPANDED_REACH = 1e3
# Wide sparse rows have no other form, but for their large columns. With the others' exponent up
# to here, their kernel values are good to 1e-7.
_WIDE_REACH = 1e9
# float32 resolves rows up to this exponent from the origin.
_SINGLE_REACH = 1e5


class Kernel(abc.ABC):
    name: str

    @property
    def definite(self) -> bool:
        """True if the kernel is positive semi-definite on any rows, so that it needs no test."""
        return False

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

    def is_indefinite(self, rows: Rows, pool: ThreadPool, fixed_total: bool = False) -> bool:
        """Test a sample of these rows. Raises if the kernel is not even symmetric on it.

        With `fixed_total`, only directions that keep sum(u) count.
        """
        if self.definite or not len(rows):
            return False
        sample = rows.take(spaced(len(rows), definiteness.TESTED_ROWS))
        matrix = self.gram(sample, pool, 0).matrix(np.arange(len(sample)))
        return definiteness.is_indefinite(matrix, fixed_total)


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
    large: list[int] = field(default_factory=list)  # of wide sparse rows: taken by differences
    expanded: float = 0.0  # the most that a row adds to an exponent in the expanded form

    @property
    def definite(self) -> bool:
        return not (self.name == "sigmoid" or (self.name == "poly" and self.coef0 < 0))

    def exponent(self, norms: Floats | float) -> Floats | float:
        """A bound on -log k(x, origin), from the squared distance between them."""
        if self.name == "laplacian":
            return self.gamma * np.sqrt(self.n_features * norms)
        return self.gamma * norms

    def adapt(self, table: Table) -> None:
        """Choose how to evaluate the kernel on these rows. Raises if it would overflow."""
        statistics = table.statistics
        self.n_features = d = len(statistics.origin)
        if self.name == "linear":
            return
        offset = math.sqrt(inner(statistics.origin, statistics.origin))
        reach = (math.sqrt(statistics.reach) + offset) ** 2
        size = self.gamma * reach + abs(self.coef0)
        if self.name == "poly" and size > 1 and self.degree * math.log10(size) > 150:
            raise ValueError(
                f"The polynomial kernel overflows: gamma * x.x + coef0 reaches {size:.3g}, at "
                f"degree {self.degree}. Scale X, or lower gamma or degree."
            )
        if self.name in ("poly", "sigmoid"):
            return
        exponent, limit = self.exponent(statistics.reach), _EXPANDED_REACH
        if sparse.issparse(statistics.sample):
            entries = statistics.sample.nnz / statistics.sample.shape[0]
        else:
            entries = np.count_nonzero(statistics.sample != statistics.origin) / len(
                statistics.sample
            )
        if sparse.issparse(statistics.sample) and d > NARROW:
            self.expanded = float(exponent)
            if exponent > _EXPANDED_REACH:
                power = 1 if self.name == "laplacian" else 2
                self.large, self.expanded = find_large_columns(table, self.gamma, power)
            if self.expanded < _EXPANDED_REACH:
                limit = _SINGLE_REACH
            if self.expanded > _WIDE_REACH:
                raise ValueError(
                    f"With gamma={self.gamma:.3g}, the kernel's exponent reaches "
                    f"{self.expanded:.3g} on these sparse rows, in too many columns for float64 "
                    "to keep its digits. Scale X, or lower gamma."
                )
        elif 0 < entries < _SPARSE_ENOUGH * d and exponent < _EXPANDED_REACH:
            self.density, self.expanded = float(entries / d), float(exponent)
        else:
            entries, limit = d, _SINGLE_REACH
        if exponent < limit:
            self.noise = 2.0**-24 * (4 + 2 * math.sqrt(entries))

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        if self.name == "linear":
            return LinearGram(self, rows, pool, cache_bytes)
        gram = TiledGram(self, rows, pool, cache_bytes, self.noise if single_precision else 0)
        if cache_bytes and (local := local_if_narrow(self, gram)) is not gram:
            return local
        return cached_if_costly(gram)

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        if self.name in ("rbf", "laplacian"):
            return np.ones(len(rows))
        norms = squared_distances(rows, None, pool)
        if self.name == "linear":
            return norms
        arguments = self.gamma * norms + self.coef0
        return np.tanh(arguments) if self.name == "sigmoid" else arguments**self.degree

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        if self.name == "linear":
            columns = np.ascontiguousarray(coef.T)
            return np.column_stack(
                [products(queries, combine(support, c, pool), pool) for c in columns]
            )
        return self._finite(Expansion(self, support, coef), queries, pool)

    def prepare(self, support: Rows, coef: Matrix) -> Callable[[Rows, ThreadPool], Floats]:
        """`expand` for one model and many small batches of queries."""
        return functools.partial(self._finite, Expansion(self, support, coef, keep=True))

    def _finite(self, expansion: Expansion, queries: Rows, pool: ThreadPool) -> Floats:
        result = expansion(queries, pool)
        if not np.isfinite(result).all():
            raise ValueError(f"The {self.name} kernel overflows on these rows. Scale X.")
        return result

    def is_indefinite(self, rows: Rows, pool: ThreadPool, fixed_total: bool = False) -> bool:
        return self.name == "sigmoid" or super().is_indefinite(rows, pool, fixed_total)


LINEAR = Formula("linear")
