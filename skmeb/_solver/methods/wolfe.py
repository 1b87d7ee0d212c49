"""The last resort for nearest points: Wolfe's method on the rows themselves.

A Gram matrix squares the ratio between the features' scales, so the dual's methods lose every
feature that is 1e8 times smaller than another. Orthogonal factors of the rows do not.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from skmeb._data.rows import Rows
from skmeb._data.scans import products
from skmeb._data.table import Chunk, Table
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.in_memory import starting_dual
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress
from skmeb._types import EPS, Floats, Indices

# Each step factors the support afresh. Beyond this many operations a step, it is not tried.
_STEP_WORK = 2e8
# A run takes at most this many steps for each row that a support can hold, since rounding can make
# the steps cycle.
_STEPS_EACH = 20
# A column is taken to be as large as its spread and this share of its offset.
_OF_OFFSET = 1e-3


def signed_rows(rows: Rows, at: Indices, signs: Floats, bias: float) -> Floats:
    """These rows, with `bias` as one more feature, times their signs."""
    return np.column_stack([rows.take(at).centred(), np.full(len(at), bias)]) * signs[at, None]


def affine_nearest(points: Floats, groups: Indices, target: Floats) -> tuple[Floats, Floats]:
    """Weights that sum to 1 in each group and bring the points nearest, and the residual."""
    anchors = np.unique(groups, return_index=True)[1]
    others = np.setdiff1d(np.arange(len(points)), anchors)
    weights, residual = np.zeros(len(points)), points[anchors].sum(axis=0) - target
    if len(others):
        edges = (points[others] - points[anchors[groups[others]]]).T
        # With the widest features first and pivoting, each keeps its own relative precision.
        widest = np.argsort(-abs(edges).max(axis=1))
        Q, R, order = linalg.qr(edges[widest], mode="economic", pivoting=True)
        rank = int(np.count_nonzero(abs(R.diagonal()) > 4 * EPS * abs(R[0, 0])))
        basis, along = Q[np.argsort(widest), :rank], np.zeros(rank)
        for _ in range(2):  # The second pass leaves an error that is small beside the residual.
            part = basis.T @ residual
            residual, along = residual - basis @ part, along - part
        if rank:
            weights[others[order[:rank]]] = linalg.solve_triangular(R[:rank, :rank], along)
    weights[anchors] = 1 - np.bincount(groups, weights)
    return weights, residual


def approach(
    rows: Rows,
    signs: Floats,
    groups: Indices,
    weights: Floats,
    target: Floats,
    bias: float,
    pool: ThreadPool,
    exhausted: Callable[[], object],
) -> Floats | None:
    """Improve weights that sum to 1 in each group, so that the signed rows sum nearest to `target`.

    The target has 0 in the feature of `bias`. None if it would be too slow.
    """
    d, target = rows.n_features + 1, np.append(target, 0)
    room = min(len(rows), d + 2)
    at = np.flatnonzero(weights)
    if d * max(len(at), min(room, 100)) ** 2 > _STEP_WORK:
        return None
    held, entered = weights[at], -1
    for _ in range(_STEPS_EACH * room):
        pool.check()
        wanted, residual = affine_nearest(signed_rows(rows, at, signs, bias), groups[at], target)
        blocked = np.flatnonzero(wanted <= 0)
        if len(blocked):
            lengths = held[blocked] / np.maximum(held[blocked] - wanted[blocked], 1e-300)
            held = held + lengths.min() * (wanted - held)
            held[blocked[lengths.argmin()]] = 0
            stuck = at[-1] == entered and wanted[-1] <= 0 and not lengths.min()
            at, held = at[held > 0], held[held > 0]
            if stuck:
                break
            continue
        held = wanted
        heights = signs * (products(rows, residual[:-1].copy(), pool) + bias * residual[-1])
        heights -= np.bincount(groups[at], held * heights[at])[groups]
        entered = int(heights.argmin())
        if not heights[entered] < -2 * abs(heights[at]).max() or exhausted():
            break
        at, held = np.append(at, entered), np.append(held, 0)
    result = np.zeros(len(rows))
    result[at] = held / np.bincount(groups[at], held)[groups[at]]
    return result


def wolfe(problem: Problem, table: Table, progress: Progress, start: Start | None) -> Candidate:
    """For a problem whose dual point is a multiple of the nearest points' signed weights."""
    assert table.whole
    return _nearest_points(problem, table.whole, table.whole.rows, progress, start)


def seek_contact(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    """The same on columns of one size. Their units change the distance, but not whether it is 0."""
    assert table.whole
    rows, statistics = table.whole.rows, table.statistics
    size = np.sqrt(statistics.variance) + _OF_OFFSET * abs(statistics.origin)
    scale = 2.0 ** -np.frexp(size)[1]  # which rounds nothing
    matrix = rows.gather()
    matrix = matrix.multiply(scale).tocsr() if rows.sparse else matrix * scale
    return _nearest_points(problem, table.whole, Rows(matrix, rows.origin * scale), progress, start)


def _nearest_points(
    problem: Problem, chunk: Chunk, rows: Rows, progress: Progress, start: Start | None
) -> Candidate:
    start = start and Start(start.ids, start.coef / (abs(start.coef).sum() or 1))
    dual, signs = starting_dual(problem, chunk, progress, start), chunk.targets
    assert signs is not None
    groups, sizes = ((signs < 0) & dual.has_total).astype(np.intp), abs(dual.u)
    weights, origin = sizes / np.bincount(groups, sizes)[groups], np.zeros(rows.n_features)
    found = approach(
        rows, signs, groups, weights, origin, dual.bias, chunk.pool, progress.exhausted
    )
    if found is not None:
        dual.u[:] = signs * found * (sizes.sum() / found.sum())
        dual.refresh()
    bounds, at = problem.assess(dual, dual.measure()), np.flatnonzero(dual.u)
    progress.n_iter += 1
    progress.record(bounds, len(at), last=True)
    ending = progress.verdict(bounds, stalled=True) or "stalled"
    return Candidate(ending, bounds, chunk.ids(at), dual.u[at], chunk.rows.take(at))
