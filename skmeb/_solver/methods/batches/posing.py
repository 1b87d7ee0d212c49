"""From a classifier's binary problems to a batch, and from its results back to their models."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._kernels.definiteness import TESTED_ROWS
from skmeb._solver.families import REST, Candidates, Coefficients, Margins, best_constants
from skmeb._solver.methods.batches.lots import GROUP_ROWS, Batch, Results, solve_batch
from skmeb._solver.methods.batches.worker import nonzero_coefficients
from skmeb._solver.stopping import MARGIN_TOL, Options
from skmeb._types import Floats, Indices, Matrix

# A model counts as worse than the constant one from this share on, which covers their rounding.
_WORSE = 1e-11


class BatchModels(NamedTuple):
    batch: Batch
    results: Results

    @property
    def intercepts(self) -> Floats:
        return self.results.verified[:, 2]

    def coefficients(self, names: Indices) -> Coefficients:
        """With each problem under its name. One whose name is negative is left out."""
        return Coefficients(*nonzero_coefficients(self.batch, names))

    def weights(self, wanted: NDArray[np.bool_] | None) -> Matrix:
        """Of the linear kernel: a row for each problem, which is zero unless it is wanted."""
        results = self.results
        if results.weights is None:
            return None
        if results.columns is None:
            if wanted is not None:
                results.weights[~wanted] = 0
            return results.weights
        assert results.weight_counts is not None and results.weight_starts is not None
        counts = results.weight_counts * (True if wanted is None else wanted)
        stops = counts.cumsum()
        at = np.arange(stops[-1]) + np.repeat(results.weight_starts - (stops - counts), counts)
        parts = results.weights[at], results.columns[at], np.append(0, stops)
        return sparse.csr_matrix(parts, (len(counts), self.batch.rows.n_features)).sorted_indices()


def in_a_batch(family: Margins, members: Indices, options: Options) -> Candidates:
    assert family.whole
    sides = family.C * family.ours[members], family.C * family.theirs[members]
    objectives = best_constants(*sides, family.loss, family.intercept)[1]
    batch = _pose(family, members, objectives * (1 + _WORSE))
    if family.start is not None:
        _place(batch, members, family.start, len(family.binaries))
    results = solve_batch(batch, options, family.whole.pool, family.keep_weights)
    lower, upper, _, stakes = results.verified.T
    default_gaps = MARGIN_TOL * np.minimum(upper, stakes)
    # `solve` mends a model that is worse than a constant, and makes a linear one that ties with it
    # exactly constant. So neither may pass here.
    lower[upper > (objectives * (1 - _WORSE) if family.kernel.linear else batch.ceilings)] = -np.inf
    if not family.kernel.definite and _is_indefinite(family, batch):
        lower[:] = -np.inf
    return Candidates(members, lower, upper, default_gaps, BatchModels(batch, results))


def _is_indefinite(family: Margins, batch: Batch) -> bool:
    """As the certifier tests one problem: on the rows, and on the support if that shows more."""
    assert family.whole
    samples = [batch.rows]
    if len(batch.rows) > TESTED_ROWS:
        ids = nonzero_coefficients(batch, np.arange(len(batch.spans)))[1]
        samples.append(batch.rows.of_stored(np.flatnonzero(np.bincount(ids))))
    pool, fixed_total = family.whole.pool, family.intercept == "free"
    return any(family.kernel.is_indefinite(rows, pool, fixed_total) for rows in samples)


def _pose(family: Margins, wanted: Indices, ceilings: Floats) -> Batch:
    whole, codes, sizes = family.whole, family.codes, family.sizes
    assert whole
    order, binaries, n = codes.argsort(kind="stable"), family.binaries[wanted], len(codes)
    spans, edges = np.zeros((len(wanted), 4), np.intp), [0]
    if binaries[0, 1] == REST:
        spans[:, 1] = n
    else:
        firsts = sizes.cumsum() - sizes
        ascending = binaries if len(family.binaries) > 1 else binaries[:, ::-1]
        spans[:, ::2], spans[:, 1::2] = firsts[ascending], sizes[ascending]
        for first, size in zip(firsts.tolist(), sizes.tolist(), strict=True):
            if first + size - edges[-1] > GROUP_ROWS and first > edges[-1]:
                edges.append(first)
    starts = np.zeros(len(wanted) + 1, np.intp)
    (spans[:, 1] + spans[:, 3]).cumsum(out=starts[1:])
    return Batch(
        family.kernel,
        family.C,
        family.loss,
        family.intercept,
        whole.rows.take(order),
        codes[order],
        whole.weights[order],
        np.array([*edges, n]),
        spans,
        binaries[:, 0].copy(),
        ceilings,
        starts,
        np.zeros(starts[-1]),
    )


def _place(batch: Batch, wanted: Indices, earlier: Coefficients, count: int) -> None:
    """Start from the earlier coefficients whose rows are still in the same problems."""
    ids = batch.rows.locate(np.arange(len(batch.rows)))
    places, problems = (
        np.full(max(ids.max(), earlier.ids.max(initial=0)) + 1, -1),
        np.full(count, -1),
    )
    places[ids], problems[wanted] = np.arange(len(ids)), np.arange(len(wanted))
    at, p = places[earlier.ids], problems[earlier.binary]
    first, n_first, second, n_second = batch.spans[p].T
    in_first, in_second = (first <= at) & (at < first + n_first), second <= at
    known = (p >= 0) & (in_first | (in_second & (at < second + n_second)))
    at = batch.starts[p] + np.where(in_first, at - first, n_first + at - second)
    np.add.at(batch.coef, at[known], earlier.values[known])
    batch.warm = True
