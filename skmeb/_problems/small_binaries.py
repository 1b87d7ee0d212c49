"""Which binary problems of a classifier are solved in one batch, and which of those it settles."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._data.table import Chunk
from skmeb._kernels.kernels import Formula
from skmeb._kernels.rounding import usual_entries
from skmeb._problems.binaries import REST, Classification, Coefficients, Solved
from skmeb._problems.soft_margin import TOL
from skmeb._results import Status
from skmeb._solver.certify import are_optimal
from skmeb._solver.methods.batch import (
    GROUP_ROWS,
    Batch,
    Results,
    is_lazy,
    solve_batch,
    worker_bytes,
)
from skmeb._solver.methods.batch_worker import nonzero_coefficients
from skmeb._solver.problem import Bounds, Solution
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Indices, Matrix

# No class in a batch has more rows than this, nor a problem that takes all the rows.
_ROWS = 1024
# The batch computes every kernel value of a problem, where `solve` computes few, in float32, but
# has a fixed cost. The batch wins up to this many values that no other problem shares,
# and this many multiplications for them.
_OWN_VALUES, _OWN_WORK = 512**2, 6e7
# Or if it computes those on demand, and the classes' own tiles fit in this share of the cache.
_TILES_SHARE = 0.65
# Newton's method is faster on a linear problem of all the rows, beyond this many rows and this
# many for each feature.
_NEWTON_ROWS, _ROWS_PER_FEATURE = 320, 30
# A model counts as worse than the constant one from this share on.
_WORSE = 1e-11
# Past the deadline, up to this many problems still get the first step that `solve` always takes.
_LATE_PROBLEMS = 50


def solve_small(
    task: Classification,
    whole: Chunk,
    wanted: Indices,
    totals: tuple[Floats, Floats],
    options: Options,
    earlier: Coefficients | None,
    name: Callable[[int], str],
) -> Solved | None:
    """Those of the `wanted` problems that a batch settles. `totals` are their sides' weights."""
    kernel = task.kernel
    suits = isinstance(kernel, Formula) and kernel.definite and task.C < math.inf
    if not (suits and options.solver == "auto"):
        return None
    assert whole.targets is not None
    codes = whole.targets.astype(np.intp)
    sizes = np.bincount(codes)
    small = _are_small(task, whole, wanted, sizes, options.cache_bytes)
    if small is not True:
        wanted, totals = wanted[small], (totals[0][small], totals[1][small])
        if not len(wanted):
            return None
    constants, ceilings = _best_constants(task, *totals)
    batch = _pose(task, whole, wanted, codes, sizes, ceilings * (1 + _WORSE))
    if earlier is not None:
        _place(batch, wanted, earlier, len(task.binaries))
    tol = TOL if options.tol is None else options.tol
    results = solve_batch(batch, tol, options, whole.pool, task.keep_weights)

    lower, upper, intercepts, stakes = results.verified.T
    default_gaps = TOL * np.minimum(upper, stakes)
    settled = are_optimal(lower, upper, default_gaps, options) & (upper <= batch.ceilings)
    left = len(wanted) - int(np.count_nonzero(settled))
    names = np.where(settled, wanted, -1) if left else wanted
    coefficients = Coefficients(*nonzero_coefficients(batch, names))
    weights = _weights(results, settled, left, whole.rows.n_features)
    status: Status = "optimal"
    kept = np.flatnonzero(settled) if left else slice(None)
    if left > _LATE_PROBLEMS and time.monotonic() >= options.deadline:
        late, kept, status = ~settled, slice(None), "max_time"
        lower[late], upper[late], intercepts[late] = 0, ceilings[late], constants[late]
    elif left == len(wanted):
        return None
    if options.verbose:
        _report(batch, results, wanted, settled, options, name)
    iterations = results.iterations[kept]
    return Solved(
        wanted[kept],
        intercepts[kept],
        weights if weights is None or not left else weights[kept],
        coefficients,
        iterations,
        [_summed(lower[kept], upper[kept], max(iterations.tolist()), status)],
    )


def _are_small(
    task: Classification, whole: Chunk, wanted: Indices, sizes: Indices, cache_bytes: float
) -> NDArray[np.bool_] | bool:
    """For each wanted problem, or True for them all."""
    n, d, linear = len(whole), whole.rows.n_features, task.kernel.name == "linear"
    values = min(_OWN_VALUES, _OWN_WORK / usual_entries(whole.rows))
    if len(task.binaries) == 1 or task.binaries[0, 1] == REST:
        tall = n > max(_NEWTON_ROWS, _ROWS_PER_FEATURE * d)
        small = n <= _ROWS and not (tall if linear else n * n > values)
        return (small and worker_bytes(n, n, 0) <= cache_bytes) or np.zeros(len(wanted), bool)

    def fits(rows: int) -> bool:
        group = max(rows, min(n, GROUP_ROWS))
        return rows <= _ROWS and worker_bytes(group, 2 * group, d) <= cache_bytes

    largest = max(counts := sizes.tolist())
    if fits(largest) and (linear or largest**2 <= values):
        return True
    pairs = task.binaries[wanted]
    cheap = linear | (sizes[pairs].prod(axis=1) <= values)
    if 8 * sum(rows**2 for rows in counts if rows <= _ROWS) <= _TILES_SHARE * cache_bytes:
        cheap |= np.array([is_lazy(rows, d) for rows in counts])[pairs].all(axis=1)
    return np.asarray(cheap & np.array(list(map(fits, counts)))[pairs].all(axis=1))


def _best_constants(task: Classification, ours: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    """`MarginProblem.trivial` for each problem, with its objective from above."""
    positive, negative = task.C * ours, task.C * theirs
    penalty, excess = float(task.intercept == "penalised"), positive - negative
    if task.intercept == "none":
        t = np.zeros(len(ours))
    elif task.squared:
        t = 2 * excess / (2 * (positive + negative) + penalty)
    else:
        t = np.minimum(np.maximum(excess, -1), 1) if penalty else np.sign(excess)
    if task.squared:
        loss = positive * (1 - t) ** 2 + negative * (1 + t) ** 2
    else:
        loss = positive * (1 - t) + negative * (1 + t)
    return t, (loss + t * t / 2 if penalty else loss) * (1 + 2 * _ROWS * EPS)


def _pose(
    task: Classification,
    whole: Chunk,
    wanted: Indices,
    codes: Indices,
    sizes: Indices,
    ceilings: Floats,
) -> Batch:
    assert isinstance(task.kernel, Formula)
    order, binaries, n = codes.argsort(kind="stable"), task.binaries[wanted], len(codes)
    spans, edges = np.zeros((len(wanted), 4), np.intp), [0]
    if binaries[0, 1] == REST:
        spans[:, 1] = n
    else:
        firsts = sizes.cumsum() - sizes
        ascending = binaries if len(task.binaries) > 1 else binaries[:, ::-1]
        spans[:, ::2], spans[:, 1::2] = firsts[ascending], sizes[ascending]
        for first, size in zip(firsts.tolist(), sizes.tolist(), strict=True):
            if first + size - edges[-1] > GROUP_ROWS and first > edges[-1]:
                edges.append(first)
    starts = np.zeros(len(wanted) + 1, np.intp)
    (spans[:, 1] + spans[:, 3]).cumsum(out=starts[1:])
    return Batch(
        task.kernel,
        task.C,
        task.squared,
        task.intercept,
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


def _weights(results: Results, settled: NDArray[np.bool_], left: int, d: int) -> Matrix:
    """A row for each problem of the batch: zero unless it is settled."""
    if results.weights is None:
        return None
    if results.columns is None:
        if left:
            results.weights[~settled] = 0
        return results.weights
    assert results.weight_counts is not None and results.weight_starts is not None
    counts = results.weight_counts * settled
    stops = counts.cumsum()
    at = np.arange(stops[-1]) + np.repeat(results.weight_starts - (stops - counts), counts)
    parts = results.weights[at], results.columns[at], np.append(0, stops)
    return sparse.csr_matrix(parts, (len(counts), d)).sorted_indices()


def _summed(lower: Floats, upper: Floats, n_iter: int, status: Status) -> Solution:
    bounds, nothing = (
        Bounds(math.fsum(lower.tolist()), math.fsum(upper.tolist()), 0.0, None),
        np.arange(0),
    )
    history = [(n_iter, bounds.lower, bounds.upper)]
    return Solution(nothing, np.empty(0), None, bounds, status, n_iter, history)


def _report(
    batch: Batch,
    results: Results,
    wanted: Indices,
    settled: NDArray[np.bool_],
    options: Options,
    name: Callable[[int], str],
) -> None:
    for p in np.flatnonzero(settled):
        progress = Progress(dataclasses.replace(options, label=name(wanted[p])))
        progress.n_iter, (lower, upper, _, _) = results.iterations[p], results.verified[p]
        support = np.count_nonzero(batch.coef[batch.starts[p] : batch.starts[p + 1]])
        progress.record(Bounds(lower, upper, 0.0, None), int(support), last=True)
