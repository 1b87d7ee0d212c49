"""Finishing steps for linear problems with few features: Newton's method on the smoothed primal.

The state is one vector, w with the intercept last, and every step needs only sums over the
rows. So the same code runs on a cluster without gathering any of them. The smoothing `mu`
falls whenever it, and not the distance from the smoothed optimum, accounts for the gap.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skmeb._data.resources import require_memory
from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products, scatter_matrix
from skmeb._data.table import Chunk, Table
from skmeb._data.team import Team
from skmeb._solver.dual import Dual
from skmeb._solver.problem import Problem, Solution, Standing
from skmeb._solver.smoothing import respond, slopes_along
from skmeb._solver.stopping import Patience, Progress
from skmeb._types import Floats, Indices

# Each new smoothing is this share of the last. A smaller share costs more steps to follow.
_SHARPEN = 0.3
# The smoothing falls once a Newton step promises less than this share of the gap that it causes.
_CENTRED = 0.2
# Steps without progress before giving up.
_PATIENCE = 30
# Steps spent, once the gap is met, on making w equal X^T u as well.
_TIDYING_STEPS = 4
# The step lengths that one scan tries first. 1 is exact once the active rows have settled.
_LENGTHS = np.array([0, 0.004, 0.016, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4, 2])
# BLAS forms the Hessian of this many features or more, from tiles of this many rows. For fewer,
# its threads would spin on the cores that the scans need.
_BLAS_FEATURES, _TILE_ROWS = 128, 2048


def _posed(chunk: Chunk, problem: Problem) -> Dual:
    if "dual" not in chunk.memo:
        chunk.memo["dual"] = problem.pose(chunk, problem.kernel.gram(chunk.rows, chunk.team, 0))
    dual: Dual = chunk.memo["dual"]
    return dual


def _values(chunk: Chunk, w: Floats) -> Floats:
    if chunk.memo.get("w") is not w:
        chunk.memo.update(w=w, values=products(chunk.rows, w[:-1], chunk.team) + w[-1])
    values: Floats = chunk.memo["values"]
    return values


def _scatter(rows: Rows, curvature: Floats, team: Team) -> Floats:
    """Over the rows of positive curvature. Only the lower triangle is valid."""
    d, curved = rows.n_features, np.flatnonzero(curvature > 0)
    total, rows, curvature = np.zeros((d + 1, d + 1)), rows.take(curved), curvature[curved]
    total[d, :d], total[d, d] = combine(rows, curvature, team), curvature.sum()
    if rows.sparse or d < _BLAS_FEATURES:
        total[:d, :d] = scatter_matrix(rows, curvature, team)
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
        gained, lost = (_scatter(chunk.rows, part, chunk.team) for part in (change, -change))
        hessian = hessian + gained - lost
        np.fill_diagonal(hessian, abs(hessian.diagonal()))
    else:
        hessian = _scatter(chunk.rows, curvature, chunk.team)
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
        result[-3, :d], result[-3, d] = combine(chunk.rows, curved, chunk.team), curved.sum()
    result[0, -1], result[1, -1] = loss, np.count_nonzero(u)
    for sums, sign, side in zip(result[-2:], (1, -1), (u.clip(min=0), u.clip(max=0)), strict=True):
        sums[:d], sums[d] = combine(chunk.rows, side, chunk.team), side.sum()
        sums[d + 1] = np.einsum("i,i", side, dual.b) - sign * dual.kink * sums[d]
        sums[d + 2] = 0 if dual.ridge is None else np.einsum("i,i,i", side, side, dual.ridge)
    return result


def _sum_slopes(
    chunk: Chunk, problem: Problem, w: Floats, step: Floats, mu: float, lengths: Floats
) -> Floats:
    changes = products(chunk.rows, step[:-1], chunk.team) + step[-1]
    return slopes_along(_posed(chunk, problem), _values(chunk, w), changes, mu, lengths)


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
class _Point:
    w: Floats
    mu: float
    gradient: Floats
    hessian: Floats  # of the loss alone
    ramp_pull: Floats  # X^T u over the rows on the ramp
    scales: Floats  # of the positive and negative u, which make them meet the total
    lower: float
    upper: float
    smoothing_gap: float  # what would remain at the smoothed optimum
    support: int


class _SmoothedPrimal:
    def __init__(self, problem: Problem, table: Table) -> None:
        self.problem, self.table = problem, table
        free, bias, smooth, lows, highs = zip(*table.map(_describe, problem), strict=True)
        self.free, self.smooth, self.low, self.high = free[0], smooth[0], min(lows), max(highs)
        self.penalty = np.ones(len(table.survey.origin) + 1)
        self.penalty[-1] = 1 / bias[0] if bias[0] else 0
        self.moving = len(self.penalty) - (not self.free and not bias[0])
        self.bias = bias[0]

    def evaluate(self, w: Floats, mu: float) -> _Point:
        d = len(w) - 1
        terms = self.table.total(_sum_terms, self.problem, w, mu)
        loss, support, sides = terms[0, -1], int(terms[1, -1]), terms[-2:]
        up, down, scales = sides[0, d], -sides[1, d], np.ones(2)
        if self.free and up != down:
            scales[int(down > up)] = min(up, down) / max(up, down)
        mixed, plain = scales @ sides, sides.sum(axis=0)
        norm = mixed[:d] @ mixed[:d] + self.bias * mixed[d] ** 2
        lower = mixed[d + 1] - (scales**2 @ sides[:, d + 2] + norm) / 2
        smoothing_gap = loss - plain[d + 1] + plain[: d + 1] @ w + plain[d + 2] / 2
        return _Point(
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

    def length(self, point: _Point, step: Floats) -> float:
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


def solve_primal(
    problem: Problem, table: Table, progress: Progress, start: Floats | None
) -> Solution:
    d = len(table.survey.origin)
    require_memory(8 * 6 * d * d, f"The Hessian of {d} features", "Fit in memory, or on fewer.")
    primal, patience = _SmoothedPrimal(problem, table), Patience()
    w, mu = np.zeros(d + 1), (primal.high - primal.low) or 1.0
    if primal.free:
        w[-1] = primal.low / 2 + primal.high / 2
    point = primal.evaluate(w, mu)
    if start is not None:
        start[primal.moving :] = 0
        warm = primal.evaluate(start, mu * _SHARPEN**2)
        point = warm if warm.upper < point.upper else point
    best_primal = best_dual = point
    tidying = _TIDYING_STEPS
    while True:
        mu, hessian = point.mu, point.hessian
        step = primal.direction(hessian, point.gradient, mu)
        decrement = -point.gradient @ step
        standing = _standing(problem, best_primal, best_dual)
        too_smooth = not primal.smooth and point.smoothing_gap > 0.7 * progress.aim(standing)
        if too_smooth and decrement < _CENTRED * point.smoothing_gap:
            # Follow the path: the rows on the ramp stay on it as it narrows.
            mu *= _SHARPEN
            pull = point.gradient - (1 / _SHARPEN - 1) * point.ramp_pull
            w = point.w + primal.direction(hessian / _SHARPEN, pull, mu)
        else:
            w = point.w + primal.length(point, step) * step
        point = primal.evaluate(w, mu)
        progress.n_iter += 1
        best_primal = point if point.upper <= best_primal.upper else best_primal
        best_dual = point if point.lower >= best_dual.lower else best_dual
        standing = _standing(problem, best_primal, best_dual)
        patience.observe(standing.lower - standing.upper, standing.upper - standing.lower)
        status = progress.verdict(
            standing, patience.slow >= _PATIENCE or not math.isfinite(decrement)
        )
        if status == "optimal":
            own = _standing(problem, point, point)
            if progress.verdict(own) == "optimal":
                standing, best_primal, best_dual = own, point, point
            tidy = best_primal is best_dual and (
                np.linalg.norm(best_primal.gradient[:d]) <= 1e-9 * np.linalg.norm(w[:d])
            )
            if not tidy and tidying and not progress.exhausted():
                status, tidying = None, tidying - 1
        progress.record(standing, point.support, last=bool(status))
        if status:
            break
    parts = table.map(_coefficients, problem, best_dual.w, best_dual.mu, best_dual.scales)
    ids, coef = (np.concatenate(column) for column in zip(*parts, strict=True))
    vectors = table.whole.rows.of_stored(ids) if table.whole else None
    return Solution(ids, coef, vectors, standing, status, progress.n_iter, progress.history)


def _standing(problem: Problem, primal: _Point, dual: _Point) -> Standing:
    return problem.primal_standing(dual.lower, primal.upper, primal.w[:-1], primal.w[-1])
