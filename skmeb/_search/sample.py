"""The distinct training rows, read once, and each fold as weights on them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._data.duplicates import group_rows
from skmeb._data.matrices import as_weights
from skmeb._data.rows import Rows
from skmeb._data.scans import products
from skmeb._data.statistics import ColumnStatistics
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices, Input, Matrix

Split = tuple[Indices, Indices]


def _sums(places: Indices, values: Floats, length: int = 0) -> Floats:
    return np.bincount(places, values, length).astype(np.float64, copy=False)


class Fold(NamedTuple):
    """`train` and `held` are ascending positions in the sample."""

    train: Indices
    train_weights: Floats  # all positive
    held: Indices
    held_weights: Floats  # some may be zero
    split: Split  # the caller's training and test rows
    places: Indices  # of the caller's test rows, in `held`


@dataclass
class Sample:
    """It holds only arrays and plain values, so that it can be sent to a cluster."""

    matrix: Matrix  # the caller's
    origin: Floats | None
    statistics: ColumnStatistics
    ids: Indices  # for each distinct row, its first copy in `matrix`
    targets: Floats | None  # values, or the numbers of classes
    weights: Floats
    classes: int  # 0 without labels
    folds: list[Fold]
    positions: Indices  # of the caller's rows

    @property
    def rows(self) -> Rows:
        return Rows(self.matrix, self.origin).of_stored(self.ids)

    def coefficients(self, ids: Indices, coef: Floats) -> Floats:
        """One for each distinct row, from those of some of the caller's rows."""
        return _sums(self.positions[ids], coef, len(self.ids))


def _as_positions(rows: Input, n: int) -> Indices:
    try:
        return np.arange(n)[np.asarray(rows) if len(rows) else []]
    except IndexError as error:
        raise ValueError(f"cv gave a split that does not index {n} rows: {error}") from None


def read_splits(splits: Iterable[tuple[Input, Input]], n: int) -> list[Split]:
    result = [(_as_positions(train, n), _as_positions(test, n)) for train, test in splits]
    if not result:
        raise ValueError("cv gave no splits. A generator is spent after one fit: pass a list.")
    return result


def dealt_splits(
    strata: Input, sample_weight: Input, count: int, random: np.random.RandomState
) -> list[Split]:
    """Shuffled, stratified folds for any sample of two or more rows of positive weight."""
    weights, order = as_weights(sample_weight, len(strata)), random.permutation(len(strata))
    order = order if weights is None else order[weights[order] > 0]
    order = order[np.argsort(strata[order], kind="stable")]
    folds = np.arange(len(order)) % count
    return [(order[folds != k], order[folds == k]) for k in range(min(count, len(order)))]


def make_sample(
    rows: Rows,
    statistics: ColumnStatistics,
    targets: Floats | None,
    weights: Floats | None,
    classes: int,
    splits: list[Split],
    pool: ThreadPool,
) -> Sample:
    """Merge equal rows, and sort them by the fold that holds them out, by class, and by value.

    A subproblem's rows then form a few runs, which the solver reads fastest. And the search does
    not depend on the order of the rows, or on whether a row is repeated or weighted.
    """
    n = len(rows)
    weights = np.ones(n) if weights is None else weights
    groups, firsts = group_rows(rows, targets, pool)
    holder = np.full(len(firsts), len(splits))
    for number, (_, test) in reversed(list(enumerate(splits))):
        holder[groups[test[weights[test] > 0]]] = number
    direction = np.sin(1.0 + np.arange(rows.n_features))
    keys = [products(Rows(rows.matrix).take(firsts), direction, pool), holder]
    if targets is not None:
        keys.insert(1 if classes else 0, targets[firsts])
    order = np.lexsort(keys)
    positions, ids = np.argsort(order)[groups], firsts[order]

    folds = []
    for number, (train, test) in enumerate(splits):
        if not (weights[train].any() and len(test)):
            raise ValueError(
                f"Split {number} of cv has no test rows, or no training rows of positive weight. "
                "Choose other splits."
            )
        totals = _sums(positions[train], weights[train], len(ids))
        held, places = np.unique(positions[test], return_inverse=True)
        present, held_weights = np.flatnonzero(totals), _sums(places, weights[test])
        folds.append(Fold(present, totals[present], held, held_weights, (train, test), places))
    return Sample(
        rows.matrix,
        rows.origin if rows.origin.any() else None,
        statistics,
        ids,
        None if targets is None else targets[ids],
        _sums(positions, weights),
        classes,
        folds,
        positions,
    )
