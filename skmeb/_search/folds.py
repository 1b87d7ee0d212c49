"""The default folds: shuffled, with the copies of a row held out together.

A copy in the training rows gives its held-out twin away, and a search then rewards memorising.
But rows also repeat by chance, as on a few discrete features. New rows will repeat them too, so
those are dealt one by one, like any others.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.model_selection import KFold, StratifiedKFold

from skmeb._data.duplicates import group_rows
from skmeb._data.rows import Rows
from skmeb._data.statistics import spaced
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Split
from skmeb._types import Floats, Indices, Matrix

# As GridSearchCV's default.
FOLDS = 5
# A row was copied if independent columns would explain less than this share of its repeats.
# Where that is a mistake, it touches about as small a share of the rows.
_BY_CHANCE = 0.02
# Copies share their target, but for a few errors. Chance is at work if the targets of equal rows
# differ at least this often, as a share of how often any two targets do.
_DISAGREEING = 0.2
# So it is for a row with several targets that fills this share of the table, as a blank one may.
_COMMON = 0.02
# The frequencies of values are counted in about this many of them, to bound the memory.
_COUNTED_VALUES = 2**21

# From the targets of some units to splits of those units.
Dealer = Callable[[Floats], list[Split]]


def shuffled_splits(targets: Floats, stratified: bool) -> list[Split]:
    """scikit-learn's shuffled folds with seed 0: five, or as many as a tiny sample allows."""
    most = np.bincount(targets.astype(np.intp)).max() if stratified else len(targets) // 2
    kind = StratifiedKFold if stratified else KFold
    splitter = kind(int(np.clip(most, 2, FOLDS)), shuffle=True, random_state=0)
    return list(splitter.split(targets, targets))


def splits_of_units(
    rows: Rows,
    targets: Floats,
    weights: Floats | None,
    labelled: bool,
    deal: Dealer,
    pool: ThreadPool,
) -> list[Split]:
    """Deal the rows of positive weight, a row and its copies as one unit."""
    present = np.arange(len(rows)) if weights is None else np.flatnonzero(weights)
    targets = targets[present]
    leaders = _leaders(rows.take(present), targets, labelled, pool)
    firsts, units = np.unique(leaders, return_inverse=True)
    return [
        (present[np.isin(units, train)], present[np.isin(units, test)])
        for train, test in deal(targets[firsts])
    ]


def _leaders(rows: Rows, targets: Floats, labelled: bool, pool: ThreadPool) -> Indices:
    """For each row, the first row of its unit."""
    alone = np.arange(len(rows))
    groups, firsts = group_rows(rows, targets, pool)
    if len(firsts) == len(rows):
        return alone
    counts = np.bincount(groups)
    # Chance does not make every count a multiple of one number: the whole table was repeated.
    times = int(np.gcd.reduce(counts))
    order = np.argsort(groups, kind="stable")
    leaders = np.empty_like(order)
    leaders[order] = np.repeat(order[::times], times)
    sites, heads = group_rows(rows.take(firsts), None, pool)
    copied = _were_copied(
        rows.take(firsts[heads]), sites, targets[firsts], counts // times, labelled
    )
    leaders = np.where(copied[sites[groups]], firsts[heads][sites[groups]], leaders)

    # Too few units cannot fill the folds, and a class of one unit would be missing from its own.
    strata = targets.astype(np.intp) if labelled else np.zeros_like(alone)
    units = np.bincount(strata, leaders == alone)
    return np.where((units[strata] < 2) | (units.sum() < 2 * FOLDS), alone, leaders)


def _were_copied(
    rows: Rows, sites: Indices, targets: Floats, counts: Indices, labelled: bool
) -> NDArray[np.bool_]:
    """For each distinct row. Row `sites[k]` occurs `counts[k]` times with `targets[k]`."""
    totals = np.bincount(sites, counts)
    repeated, shares = totals > 1, totals / totals.sum()
    agreeing = np.bincount(sites, counts * (counts - 1.0))[repeated]
    disagreement = 1 - agreeing / (totals * (totals - 1))[repeated]
    values = np.unique(targets, return_inverse=True)[1]
    frequencies = np.bincount(values, counts) / counts.sum()
    if not repeated.any() or disagreement.mean() > _DISAGREEING * (1 - (frequencies**2).sum()):
        return np.zeros(len(rows), bool)
    matrix, ids = rows.matrix, rows.locate(np.arange(len(rows)))
    if sparse.issparse(matrix):
        chances = _log_chances(matrix[ids], shares)
    else:
        columns = spaced(rows.n_features, max(_COUNTED_VALUES // len(rows), 16))
        chances = _log_chances(matrix[np.ix_(ids, columns)], shares)
    if not labelled:  # A target that is a number tells as much as a column.
        chances += np.log(np.bincount(sites, counts * frequencies[values]) / totals)
    mixed = (np.bincount(sites) > 1) & (shares > _COMMON)
    return np.asarray((chances < np.log(_BY_CHANCE * shares)) & ~mixed)


def _log_chances(matrix: Matrix, shares: Floats) -> Floats:
    """The logarithm of each row's probability, were each column drawn on its own."""
    entries = sparse.coo_matrix(matrix.astype(np.float64))
    entries.eliminate_zeros()
    values = np.unique(entries.data, return_inverse=True)[1]
    cells = np.unique(values * np.int64(matrix.shape[1]) + entries.col, return_inverse=True)[1]
    own = np.bincount(cells, shares[entries.row])[cells]
    # Every row is first taken to be all zeros, and then corrected for the values that it has.
    zeros = 1 - np.bincount(entries.col, shares[entries.row], matrix.shape[1])
    zeros = np.log(np.maximum(zeros, shares.min()))
    corrections = np.bincount(entries.row, np.log(own) - zeros[entries.col], len(shares))
    return np.asarray(zeros.sum() + corrections)
