"""A linear problem's smoothed primal, as sums over the chunks of a table.

Its variable is one vector, w with the intercept last. Nothing about a row needs to be kept
between scans, so the same code runs on a cluster without gathering any rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products, scatter_matrix
from skmeb._data.table import Chunk, Table
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.dual import Dual
from skmeb._solver.linear.smoothing import respond, slopes_along
from skmeb._solver.problem import Problem
from skmeb._types import Floats, Indices

# The step lengths that one scan tries first. 1 is exact once the active rows have settled.
_LENGTHS = np.array([0, 0.004, 0.016, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4, 2])
# BLAS forms the Hessian of this many features or more, from tiles of this many rows. For fewer,
# its threads would spin on the cores that the scans need.
_BLAS_FEATURES, _TILE_ROWS = 128, 2048


def _posed(chunk: Chunk, problem: Problem) -> Dual:
    if "dual" not in chunk.memo:
        chunk.memo["dual"] = problem.pose(chunk, problem.kernel.gram(chunk.rows, chunk.pool, 0))
    dual: Dual = chunk.memo["dual"]
    return dual


def _values(chunk: Chunk, w: Floats) -> Floats:
    if chunk.memo.get("w") is not w:
        chunk.memo.update(w=w, values=products(chunk.rows, w[:-1], chunk.pool) + w[-1])
    values: Floats = chunk.memo["values"]
    return values


def _scatter(rows: Rows, curvature: Floats, pool: ThreadPool) -> Floats:
    """Over the rows of positive curvature. Only the lower triangle is valid."""
    d, curved = rows.n_features, np.flatnonzero(curvature > 0)
    total, rows, curvature = np.zeros((d + 1, d + 1)), rows.take(curved), curvature[curved]
    total[d, :d], total[d, d] = combine(rows, curvature, pool), curvature.sum()
    if rows.sparse or d < _BLAS_FEATURES:
        total[:d, :d] = scatter_matrix(rows, curvature, pool)
        return total
    for at in np.array_split(np.arange(len(rows)), len(rows) // _TILE_ROWS + 1):
        scaled = rows.take(at).centred(np.sqrt(curvature[at]))
        total[:d, :d] += scaled.T @ scaled
    return total


def _hessian(chunk: Chunk, curvature: Floats) -> Floats:
    """The loss's Hessian, as an update of the last one if few rows have changed."""
    before, hessian = chunk.memo.get("hessian", (0.0, 0.0))
    change = curvature - before
    if 2 * np.count_nonzero(change != 0) < np.count_nonzero(curvature != 0):
        gained, lost = (_scatter(chunk.rows, part, chunk.pool) for part in (change, -change))
        hessian = hessian + gained - lost
        np.fill_diagonal(hessian, abs(hessian.diagonal()))
    else:
        hessian = _scatter(chunk.rows, curvature, chunk.pool)
    chunk.memo["hessian"] = curvature, hessian
    return np.asarray(hessian)


def _sum_terms(chunk: Chunk, problem: Problem, w: Floats, mu: float) -> Floats:
    """One array, so that chunks add up. Its rows: the Hessian, then sums over the rows that are
    on the ramp, that have u > 0, and that have u < 0. A row of sums holds X^T u, sum(u), the
    dual's linear term and its ridge term. The last column holds the loss and the support's size.
    """
    dual, d = _posed(chunk, problem), len(w) - 1
    u, curvature, loss = respond(dual, _values(chunk, w), mu)
    result = np.zeros((d + 4, d + 4))
    result[: d + 1, : d + 1] = _hessian(chunk, curvature)
    if dual.ridge is None:
        curved = u * (curvature > 0)
        result[-3, :d], result[-3, d] = combine(chunk.rows, curved, chunk.pool), curved.sum()
    result[0, -1], result[1, -1] = loss, np.count_nonzero(u)
    for sums, sign, side in zip(result[-2:], (1, -1), (u.clip(min=0), u.clip(max=0)), strict=True):
        sums[:d], sums[d] = combine(chunk.rows, side, chunk.pool), side.sum()
        sums[d + 1] = np.einsum("i,i", side, dual.b) - sign * dual.kink * sums[d]
        sums[d + 2] = 0 if dual.ridge is None else np.einsum("i,i,i", side, side, dual.ridge)
    return result


def _sum_slopes(
    chunk: Chunk, problem: Problem, w: Floats, step: Floats, mu: float, lengths: Floats
) -> Floats:
    changes = products(chunk.rows, step[:-1], chunk.pool) + step[-1]
    return slopes_along(_posed(chunk, problem), _values(chunk, w), changes, mu, lengths)


def _sum_losses(chunk: Chunk, problem: Problem, w: Floats) -> Floats:
    return np.array(respond(_posed(chunk, problem), _values(chunk, w), 1.0)[2])


def _coefficients(
    chunk: Chunk, problem: Problem, w: Floats, mu: float, scales: Floats
) -> tuple[Indices, Floats]:
    u = respond(_posed(chunk, problem), _values(chunk, w), mu)[0]
    u *= np.where(u > 0, *scales)
    support = np.flatnonzero(u)
    return chunk.ids(support), u[support]


def _describe(chunk: Chunk, problem: Problem) -> tuple[bool, float, bool, float, float]:
    dual = _posed(chunk, problem)
    return dual.has_total, dual.bias, dual.ridge is not None, dual.b.min(), dual.b.max()


@dataclass
class Point:
    w: Floats
    mu: float
    gradient: Floats
    hessian: Floats  # of the loss alone
    ramp_pull: Floats  # X^T u over the rows on the ramp
    scales: Floats  # of the positive and negative u, which make them a good feasible point
    lower: float
    upper: float
    smoothing_gap: float  # what would remain at the smoothed optimum
    support: int


class SmoothedPrimal:
    def __init__(self, problem: Problem, table: Table) -> None:
        self.problem, self.table = problem, table
        free, bias, smooth, lows, highs = zip(*table.map(_describe, problem), strict=True)
        self.free, self.smooth, self.low, self.high = free[0], smooth[0], min(lows), max(highs)
        self.penalty = np.ones(len(table.statistics.origin) + 1)
        self.penalty[-1] = 1 / bias[0] if bias[0] else 0
        self.moving = len(self.penalty) - (not self.free and not bias[0])
        self.bias = bias[0]

    def objective(self, w: Floats) -> float:
        """Without smoothing."""
        return float(self.penalty @ w**2 / 2 + self.table.total(_sum_losses, self.problem, w))

    def evaluate(self, w: Floats, mu: float) -> Point:
        d = len(w) - 1
        terms = self.table.total(_sum_terms, self.problem, w, mu)
        loss, support, sides = terms[0, -1], int(terms[1, -1]), terms[-2:]
        up, down, scales = sides[0, d], -sides[1, d], np.ones(2)
        if self.free and up != down:
            scales[int(down > up)] = min(up, down) / max(up, down)
        mixed, plain = scales @ sides, sides.sum(axis=0)
        norm = mixed[:d] @ mixed[:d] + self.bias * mixed[d] ** 2
        gain, cost = mixed[d + 1], scales**2 @ sides[:, d + 2] + norm
        # Far from the optimum u is worse than 0, and a shorter multiple of it is better than both.
        share = max(gain, 0) / cost if cost > 2 * max(gain, 0) else float(gain > 0)
        scales, lower = share * scales, share * (gain - share * cost / 2)
        smoothing_gap = loss - plain[d + 1] + plain[: d + 1] @ w + plain[d + 2] / 2
        return Point(
            w,
            mu,
            self.penalty * w - plain[: d + 1],
            terms[: d + 1, : d + 1],
            terms[-3, : d + 1],
            scales,
            float(lower),
            float(self.penalty @ w**2 / 2 + loss),
            float(smoothing_gap),
            support,
        )

    def direction(self, hessian: Floats, gradient: Floats, mu: float) -> Floats:
        k, step = self.moving, np.zeros(len(gradient))
        hessian = (hessian + np.diag(self.penalty))[:k, :k]
        if not hessian[-1, -1]:  # No row is curved, so a free intercept has no natural step.
            hessian[-1, -1] = abs(gradient[-1]) / mu or 1
        scale = 1 / np.sqrt(hessian.diagonal())
        hessian = hessian * scale * scale[:, None]
        for jitter in (1e-15 * k, 1e-10, 1e-5, 1):
            try:
                factor = linalg.cho_factor(
                    hessian + jitter * np.eye(k), lower=True, check_finite=False
                )
            except linalg.LinAlgError:
                continue
            step[:k] = -scale * linalg.cho_solve(factor, scale * gradient[:k], check_finite=False)
            break
        return step

    def length(self, point: Point, step: Floats) -> float:
        """Where the slope along the step is near zero, by scans of several lengths each."""
        lengths, start = _LENGTHS, point.gradient @ step
        if not start < 0:
            return 0.0
        for _ in range(12):
            slopes = self.table.total(_sum_slopes, self.problem, point.w, step, point.mu, lengths)
            slopes += self.penalty * point.w @ step + lengths * (self.penalty @ step**2)
            if lengths is _LENGTHS and abs(slopes[lengths == 1][0]) <= -1e-3 * start:
                return 1.0
            if slopes[-1] < 0:
                lengths = lengths[-1] * 2.0 ** np.arange(len(lengths))
                continue
            right = max(int(np.argmax(slopes >= 0)), 1)
            (a, b), (down, up) = lengths[right - 1 : right + 1], slopes[right - 1 : right + 1]
            if a > 0 and up - down <= -2 * start:
                return float(a + (b - a) * down / (down - up)) if down < 0 else float(a)
            if a:
                lengths = np.linspace(a, b, len(lengths))
            else:
                lengths = np.append(0, b * 4.0 ** np.arange(2 - len(lengths), 1))
        return float(lengths[np.argmax(slopes >= 0)])

    def coefficients(self, point: Point) -> tuple[Indices, Floats]:
        """The ids and values of the dual point that attains `point.lower`."""
        parts = self.table.map(_coefficients, self.problem, point.w, point.mu, point.scales)
        ids, coef = (np.concatenate(column) for column in zip(*parts, strict=True))
        return ids, coef
