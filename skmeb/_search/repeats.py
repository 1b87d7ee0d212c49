"""Tell rows that were copied from rows that are equal by chance.

A copy must be held out with its original, or it would vouch for it. A row that recurs by chance
must not be: a new row will often equal it too. Rows with rare values show which kind the repeats
are, since chance does not repeat those.
"""

import dataclasses

import numpy as np
from scipy import sparse

from skmeb._data.statistics import spaced
from skmeb._kernels.kernels import Kernel
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Sample
from skmeb._types import Floats, Indices, Matrix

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


def _log_shares(values: Floats, n: int) -> Floats:
    ordered = np.sort(values)
    counts = ordered.searchsorted(values, "right") - ordered.searchsorted(values)
    return np.asarray(np.where(counts > _BLANK * n, 0.0, np.log(counts / n)))


def _expected_counts(matrix: Matrix, ids: Indices) -> Floats:
    """How often each of these distinct rows would come up, if the columns were shuffled apart."""
    n, is_sparse = len(ids), sparse.issparse(matrix)
    logs = np.full(n, np.log(n))
    if is_sparse and matrix.shape[1] > _NARROW:
        entries = matrix[ids].tocoo()
        shares = _log_shares(entries.col + 1j * entries.data, n)  # A column and a value as one.
        return np.asarray(np.exp(logs + np.bincount(entries.row, shares, n)))
    continuous = False
    for j in range(matrix.shape[1]):
        column = matrix[:, j].toarray()[ids, 0] if is_sparse else matrix[ids, j]
        logs += (shares := _log_shares(column, n))
        continuous |= bool(shares.max() < np.log(1.5 / n))
        if logs.max() < np.log(_UNIQUE):
            break
    if continuous:  # One column tells all rows apart. If it is the only one, each row got 1 above.
        logs = np.minimum(logs, np.log(_RARE / 2))
    return np.asarray(np.exp(logs))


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
    # A source with fewer values than each has repeats is a discrete one, however they are spelt.
    if len(rare) >= _WITNESSES and (rare > 1).mean() > _REPEATING and np.median(rare) < len(counts):
        witnesses = rare
    usual = most = 1.0
    if len(witnesses):
        usual, high = np.sort(witnesses)[(_QUANTILES * (len(witnesses) - 1)).astype(np.intp)]
        most = high * (high / usual)  # As far above the high count as that is above the usual.
    recurs = counts > np.where(expected < _UNIQUE, max(most, _POINT_MASS), most)
    draws[present[recurs]] = np.clip(np.rint(counts[recurs] / usual), 2, 2**31)
    return draws
