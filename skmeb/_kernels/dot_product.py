"""The kernels that are a function of x.z."""

import math
from typing import Any

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products, squared_distances
from skmeb._data.statistics import ColumnStatistics
from skmeb._data.table import Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Formula
from skmeb._kernels.rounding import sum_error, term_sizes, usual_entries
from skmeb._kernels.tiled_gram import LinearGram
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats, Matrix


class DotProduct(Formula):
    shift_invariant = False

    def adapt(self, table: Table) -> None:
        self.n_features = len(table.statistics.origin)

    @staticmethod
    def gamma_unit(statistics: ColumnStatistics) -> float:
        return 1 / (float(statistics.variance.sum() + statistics.mean @ statistics.mean) or 1)


class Polynomial(DotProduct):
    """(gamma x.z + coef0) ** degree."""

    name, form = "poly", "power"

    @property
    def definite(self) -> bool:
        return self.coef0 >= 0

    def adapt(self, table: Table) -> None:
        super().adapt(table)
        origin, reach = table.statistics.origin, table.statistics.reach
        longest = math.sqrt(reach) + math.sqrt(inner(origin, origin))
        size = self.gamma * longest**2 + abs(self.coef0)
        if size > 1 and self.degree * math.log10(size) > 150:
            raise ValueError(
                f"The polynomial kernel overflows: gamma * x.x + coef0 reaches {size:.3g}, at "
                f"degree {self.degree}. Scale X, or lower gamma or degree."
            )

    def gamma_steps(self) -> tuple[float, float]:
        return (abs(self.coef0), 2 / self.degree) if self.coef0 and self.degree > 1 else (1.0, 0.0)

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        return (self.gamma * squared_distances(rows, None, pool) + self.coef0) ** self.degree

    def diagonal_error(self, rows: Rows) -> float:
        return EPS * self.degree * sum_error(usual_entries(rows))

    def _sizes(self, norms: Floats) -> Floats:
        return np.sqrt((self.gamma * norms + abs(self.coef0)) ** self.degree)

    def value_errors(self, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
        sizes = self._sizes(squared_distances(rows, None, pool))
        return sizes, np.full(len(rows), self.diagonal_error(rows))

    def product_errors(
        self, rows: Rows, support: Rows, coef: Floats, pool: ThreadPool, norms: Floats | None
    ) -> Floats:
        theirs = self._sizes(squared_distances(support, None, pool))
        common, independent = term_sizes(abs(coef) * theirs)
        each = EPS * sum_error(len(coef)) * common + self.diagonal_error(rows) * independent
        return self._sizes(squared_distances(rows, None, pool) if norms is None else norms) * each


class Linear(Polynomial):
    """x.z, whatever gamma, degree and coef0 are."""

    name, linear = "linear", True

    def __init__(self, *settings: Any, **state: Any) -> None:
        super().__init__()

    def adapt(self, table: Table) -> None:
        """Rows whose products would overflow have been refused already."""

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        return LinearGram(self, rows, pool, cache_bytes)

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        return squared_distances(rows, None, pool)

    def _sizes(self, norms: Floats) -> Floats:
        return np.sqrt(norms)

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        weights = [combine(support, column, pool) for column in np.ascontiguousarray(coef.T)]
        return np.column_stack([products(queries, w, pool) for w in weights])


class Sigmoid(DotProduct):
    """tanh(gamma x.z + coef0)."""

    name, form, definite = "sigmoid", "tanh", False

    def is_indefinite(self, rows: Rows, pool: ThreadPool, fixed_total: bool = False) -> bool:
        return True

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        return np.tanh(self.gamma * squared_distances(rows, None, pool) + self.coef0)

    def diagonal_error(self, rows: Rows) -> float:
        return EPS * sum_error(usual_entries(rows))

    def _roundings(self, rows: Rows, norms: Floats, longest: float) -> Floats:
        arguments = self.gamma * np.sqrt(norms * longest) + abs(self.coef0)
        return 2 + sum_error(usual_entries(rows)) * arguments

    def value_errors(self, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
        norms = squared_distances(rows, None, pool)
        return np.ones(len(rows)), EPS * self._roundings(rows, norms, norms.max())

    def product_errors(
        self, rows: Rows, support: Rows, coef: Floats, pool: ThreadPool, norms: Floats | None
    ) -> Floats:
        norms = squared_distances(rows, None, pool) if norms is None else norms
        each = self._roundings(rows, norms, squared_distances(support, None, pool).max())
        common, independent = term_sizes(abs(coef))
        return EPS * (sum_error(len(coef)) * common + each * independent)


LINEAR = Linear()
