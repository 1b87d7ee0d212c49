"""A linear problem's smoothed primal, as sums over the chunks of a table.

Its variable is one vector, w with the intercept last. The same code runs on a cluster without
gathering any rows.
"""

from dataclasses import dataclass

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._solver.methods.linear.basis import mean_squares, stiffness
from skmeb._solver.methods.linear.hessian import cholesky_solver
from skmeb._solver.methods.linear.smoothing import total_loss
from skmeb._solver.methods.linear.terms import Position, Terms
from skmeb._solver.problem import Problem
from skmeb._types import EPS, Floats, Indices

# The step lengths that one scan tries first. 1 is exact once the active rows have settled.
_LENGTHS = np.array([0, 0.01, 0.05, 0.2, 0.45, 0.7, 1, 1.5])
# X^T u is summed in compensated arithmetic if plain rounding could cost this share of the dual.
_ROUNDING_SHARE = 1e-7
# A smooth loss whose Hessian has a smaller trace loses little of the penalty to float32.
_SINGLE_TRACE = 1e7


def _terms(chunk: Chunk, problem: Problem) -> Terms:
    if "terms" not in chunk.memo:
        chunk.memo["terms"] = Terms(chunk, problem)
    terms: Terms = chunk.memo["terms"]
    return terms


def _sum_terms(
    chunk: Chunk, problem: Problem, at: Position, length: float | None, exact: bool, single: bool
) -> Floats:
    return _terms(chunk, problem).sum(at, length, exact, single)


def _sum_slopes(
    chunk: Chunk, problem: Problem, at: Position, step: Floats, lengths: Floats
) -> Floats:
    return _terms(chunk, problem).slopes(at, step, lengths)


def _sum_losses(chunk: Chunk, problem: Problem, w: Floats) -> Floats:
    terms = _terms(chunk, problem)
    return np.array(total_loss(terms.dual, terms.values(w)))


def _coefficients(
    chunk: Chunk, problem: Problem, at: Position, scales: Floats
) -> tuple[Indices, Floats]:
    u = _terms(chunk, problem).point(at)
    support = np.flatnonzero(u != 0)
    u = u[support]
    u *= np.where(u > 0, *scales)
    return chunk.ids(support[u != 0]), u[u != 0]


def _describe(chunk: Chunk, problem: Problem) -> tuple[bool, float, float, float]:
    dual = _terms(chunk, problem).dual
    return dual.has_total, dual.bias, dual.b.min(), dual.b.max()


@dataclass
class Iterate:
    at: Position
    gradient: Floats
    hessian: Floats  # of the loss alone, at mu = 1; valid until the next point is evaluated
    targets: Floats  # the right-hand side that would put the rows on their ramps at residual 0
    scales: Floats  # of the positive and negative u, which make them a good feasible point
    lower: float
    upper: float
    smoothing_gap: float  # what would remain at the smoothed optimum
    support: int

    def ramp_pull(self) -> Floats:
        """X^T (u - centre) over the rows on their ramps, at mu = 1."""
        lower, w = np.tril(self.hessian), self.at.w  # BLAS would wake its threads.
        both = np.einsum("ij,j", lower, w) + np.einsum("ij,i", lower, w)
        return np.asarray(self.targets - both + lower.diagonal() * w)


class SmoothedPrimal:
    def __init__(self, problem: Problem, table: Table) -> None:
        self.problem, self.table = problem, table
        free, bias, lows, highs = zip(*table.map(_describe, problem), strict=True)
        self.free, self.bias, self.low, self.high = free[0], bias[0], min(lows), max(highs)
        self.penalty = np.ones(len(table.statistics.origin) + 1)
        self.penalty[-1] = 1 / self.bias if self.bias else 0
        self.moving = len(self.penalty) - (not self.free and not self.bias)
        # Each of n additions rounds a sum of up to sum|u| rows.
        self._noise = EPS**2 * table.statistics.n_rows * float(mean_squares(table).sum())
        trace = stiffness(problem, table) * table.statistics.weight
        self._single = problem.smooth and trace < _SINGLE_TRACE
        self._exact = False
        # Steps whose Hessian had lost its rank to rounding, as columns with one offset make it.
        self.blind_steps = 0

    def objective(self, w: Floats) -> float:
        """Without smoothing."""
        return float(self.penalty @ w**2 / 2 + self.table.total(_sum_losses, self.problem, w))

    def evaluate(self, at: Position, length: float | None = None) -> Iterate:
        """`length` says that `at` is so far along the step that was searched last."""
        w, d = at.w, len(at.w) - 1
        terms = self.table.total(_sum_terms, self.problem, at, length, self._exact, self._single)
        pull, (loss, support), sides = terms[-3, : d + 1], terms[-3, -2:], terms[-2:]
        up, down, scales = sides[0, d], -sides[1, d], np.ones(2)
        if self.free and pull[d]:
            heavy = max(up, down, abs(pull[d]))
            scales[int(pull[d] < 0)] = 1 - abs(pull[d]) / heavy
        mixed = pull + (scales - 1) @ sides[:, : d + 1]
        norm = mixed[:d] @ mixed[:d] + self.bias * mixed[d] ** 2
        gain, cost = float(scales @ sides[:, -2]), float(scales**2 @ sides[:, -1] + norm)
        # Far from the optimum u is worse than 0, and a shorter multiple of it is better than both.
        share = max(gain, 0) / cost if cost > 2 * max(gain, 0) else float(gain > 0)
        scales, lower = share * scales, share * (gain - share * cost / 2)
        upper = self.penalty @ w**2 / 2 + loss
        self._exact |= bool(self._noise * (up + down) ** 2 > _ROUNDING_SHARE * upper)
        return Iterate(
            at,
            self.penalty * w - pull,
            terms[: d + 1, : d + 1],
            terms[d + 1, : d + 1],
            scales,
            float(lower),
            float(upper),
            float(loss - sides[:, -2].sum() + pull @ w + sides[:, -1].sum() / 2),
            int(support),
        )

    def direction(self, point: Iterate, gradient: Floats, mu: float) -> Floats:
        k, step = self.moving, np.zeros(len(gradient))
        mu, hessian = 1.0 if self.problem.smooth else mu, point.hessian[:k, :k]
        # Rows that have left their ramps may leave rounding below zero.
        diagonal = abs(hessian.diagonal()) + mu * self.penalty[:k]
        if not diagonal[-1]:  # No row is curved, so a free intercept has no natural step.
            diagonal[-1] = abs(gradient[-1]) or mu
        solve, pivot = cholesky_solver(hessian, diagonal)
        step[:k] = solve(-mu * gradient[:k])
        self.blind_steps += pivot < 1e-15 * k
        return step

    def length(self, at: Position, step: Floats) -> float:
        """Where the slope along the step is near zero, by scans of several lengths each."""
        lengths, start = _LENGTHS, 0.0
        for _ in range(12):
            slopes = self.table.total(_sum_slopes, self.problem, at, step, lengths)
            slopes += self.penalty * at.w @ step + lengths * (self.penalty @ step**2)
            if lengths is _LENGTHS:
                if not (start := slopes[0]) < 0:
                    return 0.0
                if abs(slopes[lengths == 1][0]) <= -1e-3 * start:
                    return 1.0
            if slopes[-1] < 0:
                lengths = lengths[-1] * 3.0 ** np.arange(len(lengths))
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

    def coefficients(self, point: Iterate) -> tuple[Indices, Floats]:
        """The ids and values of the dual point that attains `point.lower`."""
        parts = self.table.map(_coefficients, self.problem, point.at, point.scales)
        ids, coef = (np.concatenate(column) for column in zip(*parts, strict=True))
        return ids, coef
