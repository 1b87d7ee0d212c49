"""Tell rows that were copied from rows that are equal by chance.

A copy must be held out with its original, or it would vouch for it. A row that recurs by chance
must not be: a new row will often equal it too. Chance does not repeat a row whose values are
rare, so both tests here start from `_log_chances`. A search also has the targets as evidence
(`unit_leaders`). A detector has none, and learns from its rare rows how often a row is copied
(`count_draws`).
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._data.duplicates import group_rows
from skmeb._data.rows import Rows
from skmeb._data.statistics import spaced
from skmeb._kernels.kernels import Kernel
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Sample
from skmeb._types import Floats, Indices, Matrix

# A row was copied if independent columns would explain less than this share of its repeats.
# Where that is a mistake, it touches about as small a share of the rows.
_BY_CHANCE = 0.02
# Copies share their target, but for a few errors. Chance is at work if the targets of equal rows
# differ at least this often, as a share of how often any two targets do.
_DISAGREEING = 0.2
# So it is for a row with several targets that fills this share of the table, as a blank one may.
_COMMON = 0.02
# Chance seldom repeats a row that is expected fewer times than the first, and hardly ever one
# that is expected fewer times than the second.
_RARE, _UNIQUE = 0.25, 0.01
# Rows were copied if more than this share of the rare ones repeat. It takes this many to tell.
_REPEATING, _WITNESSES = 0.25, 5
# A value that fills this share of a column, like the zeros of a one-hot code, makes no row rare.
_BLANK = 2 / 3
# A unique row that comes more often than this, and far more than others, is a point mass.
_POINT_MASS = 10
# The usual count of copies, and a high one, are these quantiles of the rare rows' counts.
_QUANTILES = np.array([0.5, 0.99])
# Sparse rows up to this width are read by columns, so that their zeros count as values.
_NARROW = 64
# A supplied kernel's rows are first compared by their values against this many, and those that tie
# are then compared with each other, this many at a time.
_PROBES, _COMPARED = 32, 256
# Its values tie if they agree to this share, which allows for rounding in a matrix product.
_TIED = 1e-11


def merge_twins(sample: Sample, kernel: Kernel, pool: ThreadPool) -> Sample:
    """Let one row stand for all that are the same point to the kernel.

    Copies cannot be found by value if the rows are objects, or kernel values with rounding errors.
    """
    rows, n = sample.rows, len(sample.ids)
    probes, diagonal = rows.take(spaced(n, _PROBES)), kernel.diagonal(rows, pool)
    marks = kernel.expand(rows, probes, 2 + np.sin(np.arange(len(probes)))[:, None], pool)[:, 0]
    order, first = np.argsort(marks), np.arange(n)
    order = order[sample.weights[order] > 0]
    apart = np.diff(marks[order]) > _TIED * abs(marks[order[1:]])
    edges = np.flatnonzero(np.r_[True, apart, True])
    for run in np.flatnonzero(np.diff(edges) > 1):
        for start in range(edges[run], edges[run + 1], _COMPARED):
            at = order[start : min(start + _COMPARED, edges[run + 1])]
            values = kernel.expand(rows.take(at), rows.take(at), np.eye(len(at)), pool)
            sums = diagonal[at, None] + diagonal[at]
            same = abs(sums - 2 * values) <= _TIED * abs(sums)
            first[at] = at[(same | np.eye(len(at), dtype=bool)).argmax(axis=1)]
    weights = np.bincount(first, sample.weights, n).astype(np.float64)
    return dataclasses.replace(sample, positions=first[sample.positions], weights=weights)


def _log_frequencies(values: Floats, shares: Floats) -> tuple[Floats, bool]:
    """The log of the share of the rows that have each value, and whether all values differ."""
    distinct, which = np.unique(values, return_inverse=True)
    totals = np.bincount(which, shares)[which]
    return np.where(totals > _BLANK, 0.0, np.log(totals)), len(distinct) == len(values)


def _log_chances(matrix: Matrix, ids: Indices, shares: Floats, floor: float) -> tuple[Floats, bool]:
    """The log of each distinct row's probability, if each column were drawn on its own.

    Columns are read until every row is below `floor`. The flag says that one told all rows apart.
    """
    is_sparse = sparse.issparse(matrix)
    if is_sparse and matrix.shape[1] > _NARROW:
        entries = matrix[ids].tocoo()
        cells = entries.col + 1j * entries.data  # A column and a value as one number.
        logs = _log_frequencies(cells, shares[entries.row])[0]
        return np.bincount(entries.row, logs, len(ids)).astype(np.float64), False
    total, continuous = np.zeros(len(ids)), False
    for j in range(matrix.shape[1]):
        column = matrix[:, j].toarray()[ids, 0] if is_sparse else matrix[ids, j]
        logs, all_differ = _log_frequencies(column, shares)
        total, continuous = total + logs, continuous or all_differ
        if total.max() < np.log(floor):
            break
    return total, continuous


def unit_leaders(
    rows: Rows, targets: Floats, labelled: bool, fewest: int, pool: ThreadPool
) -> Indices:
    """For each row, the first of its unit: a row and its copies. Folds need `fewest` units."""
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
    return np.where((units[strata] < 2) | (units.sum() < fewest), alone, leaders)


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
    ids, floor = rows.locate(np.arange(len(rows))), _BY_CHANCE * shares.min()
    chances = _log_chances(rows.matrix, ids, shares, floor)[0]
    if not labelled:  # A target that is a number tells as much as a column.
        chances += np.log(np.bincount(sites, counts * frequencies[values]) / totals)
    mixed = (np.bincount(sites) > 1) & (shares > _COMMON)
    return np.asarray((chances < np.log(_BY_CHANCE * shares)) & ~mixed)


def _expected_counts(matrix: Matrix, ids: Indices) -> Floats:
    """How often each of these distinct rows would come up by chance."""
    n = len(ids)
    logs, continuous = _log_chances(matrix, ids, np.full(n, 1 / n), _UNIQUE / n)
    # With a single continuous column each row would be expected once, although it is rare.
    return np.asarray(np.minimum(n * np.exp(logs), _RARE / 2 if continuous else np.inf))


def count_draws(sample: Sample, weights: Floats | None, featureless: bool) -> Indices:
    """How many independent observations each distinct row stands for. `weights` are the caller's.

    With `featureless`, the rows have no features to judge by, and all count as rare.
    """
    counted = None if weights is None else weights > 0
    counts: Floats = np.bincount(sample.positions, counted, len(sample.ids)).astype(np.float64)
    if counts.max() == 1 and (sample.weights == np.rint(sample.weights)).all():
        counts = sample.weights  # A table of distinct rows, with a count for each.
    draws, present = (counts > 0).astype(np.intp), np.flatnonzero(counts)
    if counts.max() == 1:
        return draws
    counts = counts[present]
    if featureless:
        expected = np.full(len(present), _RARE / 2)
    else:
        expected = _expected_counts(sample.matrix, sample.ids[present])
    witnesses, rare = counts[expected < _UNIQUE], counts[expected < _RARE]
    # If each row repeats more often than there are distinct rows, the source itself is discrete.
    if len(rare) >= _WITNESSES and (rare > 1).mean() > _REPEATING and np.median(rare) < len(counts):
        witnesses = rare
    usual = most = 1.0
    if len(witnesses):
        usual, high = np.sort(witnesses)[(_QUANTILES * (len(witnesses) - 1)).astype(np.intp)]
        most = high * (high / usual)  # As far above the high count as that is above the usual.
    recurs = counts > np.where(expected < _UNIQUE, max(most, _POINT_MASS), most)
    draws[present[recurs]] = np.clip(np.rint(counts[recurs] / usual), 2, 2**31)
    return draws
