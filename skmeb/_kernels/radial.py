"""The kernels that are exp(-gamma * distance), for a distance that is a sum over the features."""

import abc
import copy
import math
from typing import ClassVar

import numpy as np
from scipy import sparse

from skmeb._data.rows import Rows
from skmeb._data.scans import squared_distances
from skmeb._data.statistics import ColumnStatistics
from skmeb._data.table import Table
from skmeb._kernels.cache import cached_if_costly
from skmeb._kernels.compact import filled_columns, without_zeros
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Formula, Kernel
from skmeb._kernels.large_columns import find_large_columns
from skmeb._kernels.local_gram import NEGLIGIBLE, local_if_narrow
from skmeb._kernels.rounding import sum_error, term_sizes, usual_entries
from skmeb._kernels.tiled_gram import TiledGram
from skmeb._kernels.tiles import NARROW
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats

# An entry among zeros costs this many of a filled column. Skipping the zeros pays if it leaves
# less than this share of the cost.
_ENTRY_COST, _WORTH_SKIPPING = 3, 0.75
# From this many rows on, and below this share of non-zeros, a fit repays a copy without the zeros.
_MANY_ROWS, _SPARSE_ENOUGH = 1000, 0.25
# Skipping zeros needs the expanded form of the distance, which loses digits beyond this exponent.
_EXPANDED_REACH = 1e3
# Wide sparse rows have no other form, but for their large columns. With the others' exponent up
# to here, their kernel values are good to 1e-7.
_WIDE_REACH = 1e9
# float32 resolves rows up to this exponent from the origin.
_SINGLE_REACH = 1e5
# Dense rows take the expanded form of a distance only up to about this exponent.
_DENSE_EXPANDED = 16
# A row this many roundings from exact is so far out that few others are near it. It pays to ask.
_FAR_OUT = 1e3


def _repays_skipping(statistics: ColumnStatistics, entries: float) -> bool:
    limit = _WORTH_SKIPPING * len(statistics.origin)
    if not limit / _ENTRY_COST <= entries < limit:
        return 0 < entries < limit
    filled, others = filled_columns(Rows(statistics.sample, statistics.origin))
    return len(filled) + _ENTRY_COST * others < limit


class Radial(Formula):
    definite = shift_invariant = True
    # The distance sums this power of the features' differences.
    power: ClassVar[int]
    # During a fit: its rows without their zeros.
    _compact: Rows | None = None

    @abc.abstractmethod
    def exponent(self, norms: Floats | float) -> Floats | float:
        """A bound on -log k(x, origin), from the squared distance between them."""

    @abc.abstractmethod
    def _roundings(self, exponent: Floats, products: float) -> tuple[Floats, Floats]:
        """A value's error in units of EPS: from columns in the expanded form, and from the rest.

        A row is rounded in proportion to its distance from the origin, and so is its exponent.
        `products` is the error of a sum over the row's entries.
        """

    def adapt(self, table: Table) -> None:
        statistics = table.statistics
        self.n_features = d = len(statistics.origin)
        exponent, limit = self.exponent(statistics.reach), _EXPANDED_REACH
        sample = statistics.sample
        if sparse.issparse(sample):
            entries = sample.nnz / sample.shape[0]
        else:
            entries = np.count_nonzero(sample != statistics.origin) / len(sample)
        if sparse.issparse(sample) and d > NARROW:
            self.expanded = float(exponent)
            if exponent > _EXPANDED_REACH:
                self.large, self.expanded = find_large_columns(table, self.gamma, self.power)
            if self.expanded < _EXPANDED_REACH:
                limit = _SINGLE_REACH
            if self.expanded > _WIDE_REACH:
                raise ValueError(
                    f"With gamma={self.gamma:.3g}, the kernel's exponent reaches "
                    f"{self.expanded:.3g} on these sparse rows, in too many columns for float64 "
                    "to keep its digits. Scale X, or lower gamma."
                )
        elif exponent < _EXPANDED_REACH and _repays_skipping(statistics, entries):
            self.density, self.expanded = float(entries / d), float(exponent)
        else:
            entries, limit = d, _SINGLE_REACH
        if exponent < limit:
            self.noise = 2.0**-24 * (4 + 2 * math.sqrt(entries))

    def for_rows(self, rows: Rows, pool: ThreadPool, cache_bytes: float, hurried: bool) -> Kernel:
        if (self.density or 1) >= _SPARSE_ENOUGH or rows.sparse or len(rows) < _MANY_ROWS:
            return self
        room = 2 * (self.density or 1) * rows.matrix.size
        if 12 * room > min(cache_bytes / 4, 2**31):
            return self
        kernel = copy.copy(self)
        kernel._compact = without_zeros(rows, int(room))
        return kernel

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        if self._compact is not None:
            rows = self._compact if rows.index is None else self._compact.of_stored(rows.index)
        gram = TiledGram(self, rows, pool, cache_bytes, self.noise if single_precision else 0)
        if cache_bytes and (local := local_if_narrow(self, gram)) is not gram:
            return local
        return cached_if_costly(gram)

    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        return np.ones(len(rows))

    def diagonal_error(self, rows: Rows) -> float:
        return EPS

    def _row_roundings(
        self, rows: Rows, pool: ThreadPool, norms: Floats | None
    ) -> tuple[Floats, Floats]:
        exponent = self.exponent(squared_distances(rows, None, pool) if norms is None else norms)
        return self._roundings(np.asarray(exponent), sum_error(usual_entries(rows)))

    def value_errors(self, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
        squares, lengths = self._row_roundings(rows, pool, None)
        return np.ones(len(rows)), EPS * (squares + lengths)

    def product_errors(
        self, rows: Rows, support: Rows, coef: Floats, pool: ThreadPool, norms: Floats | None
    ) -> Floats:
        squares, lengths = self._row_roundings(rows, pool, norms)
        each = squares + lengths
        common, independent = term_sizes(abs(coef))
        errors = (0.5 + sum_error(len(coef))) * common + each * independent
        if len(far := np.flatnonzero(lengths > _FAR_OUT)):
            near = self.expand(rows.take(far), support, abs(coef)[:, None], pool)[:, 0]
            if rows.matrix is support.matrix:  # By differences, k(x, x) is exact.
                own = np.zeros(rows.matrix.shape[0])
                own[support.locate(np.arange(len(support)))] = abs(coef)
                near = np.maximum(near - own[rows.locate(far)], 0)
            # A value above EPS has an exponent below 36, and 2 sqrt(36) times the error.
            bound = (sum_error(len(coef)) + squares[far]) * common + 12 * lengths[far] * near
            bound += EPS * lengths[far] * common
            errors[far] = np.minimum(errors[far], bound)
        return EPS * errors + NEGLIGIBLE * common  # A product may skip tiles of such values.


class RBF(Radial):
    name, form, power = "rbf", "squared", 2

    def exponent(self, norms: Floats | float) -> Floats | float:
        return self.gamma * norms

    def _roundings(self, exponent: Floats, products: float) -> tuple[Floats, Floats]:
        expanded = np.minimum(exponent, max(self.expanded, _DENSE_EXPANDED))
        return products * (1 + np.sqrt(expanded)) ** 2, np.sqrt(exponent)

    @staticmethod
    def gamma_unit(statistics: ColumnStatistics) -> float:
        return 1 / (float(statistics.variance.sum()) or 1)


class Laplacian(Radial):
    name, form, power = "laplacian", "absolute", 1

    def exponent(self, norms: Floats | float) -> Floats | float:
        return self.gamma * np.sqrt(self.n_features * norms)

    def _roundings(self, exponent: Floats, products: float) -> tuple[Floats, Floats]:
        return products * (1 + np.minimum(exponent, self.expanded)), exponent

    @staticmethod
    def gamma_unit(statistics: ColumnStatistics) -> float:
        return 1 / (float(np.sqrt(statistics.variance).sum()) or 1)
