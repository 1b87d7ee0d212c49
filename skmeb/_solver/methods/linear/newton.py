"""Finishing steps for linear problems with few features: Newton's method on the smoothed primal.

Whenever the smoothing, and not the distance from the smoothed optimum, accounts for the gap, its
prox centre moves to the dual point and its width `mu` falls. That is the method of multipliers.
"""

import numpy as np

from skmeb._data.table import Table
from skmeb._runtime.memory_limit import require_memory
from skmeb._solver.methods.handover import NEWTON_STEPS
from skmeb._solver.methods.linear.primal import Iterate, SmoothedPrimal
from skmeb._solver.methods.linear.terms import Position
from skmeb._solver.problem import Bounds, Candidate, Problem, Start
from skmeb._solver.stopping import Progress, StallDetector
from skmeb._types import Floats

# Each new smoothing is a share of the last, within these limits. The better the last one's problem
# was solved, the smaller the share.
_SHARPEN = 0.2, 0.7
# The smoothing falls once a Newton step promises less than this share of the gap that it causes.
_CENTRED = 0.3
# Steps that improve neither bound before giving up. Settling after a fall can take ten or so.
_PATIENCE = 25
# Steps spent, once the gap is met, on making w equal X^T u as well.
_TIDYING_STEPS = 4


def _first_point(primal: SmoothedPrimal, start: Floats | None) -> Iterate:
    """With the ramp as wide as the range of the targets, most rows begin on it."""
    w, mu = np.zeros(len(primal.penalty)), (primal.high - primal.low) or 1.0
    if primal.free:
        w[-1] = primal.low / 2 + primal.high / 2
    if start is not None:
        start[primal.moving :] = 0
        if primal.objective(start) < primal.objective(w):
            w = start
    return primal.evaluate(Position(w, mu))


def _next_point(primal: SmoothedPrimal, point: Iterate, aim: float) -> Iterate:
    at = point.at
    step = primal.direction(point, point.gradient, at.mu)
    promise, gap = -point.gradient @ step, point.smoothing_gap
    if not primal.problem.smooth and gap > 0.7 * aim and promise < _CENTRED * gap:
        share = np.interp(promise, [0, _CENTRED * gap / 30], _SHARPEN)
        at = Position(at.w, float(share * at.mu), at)
        # Follow the path of optima: the rows on their ramps stay on them as they narrow.
        step = primal.direction(point, point.gradient - point.ramp_pull() / at.mu, at.mu)
    length = primal.length(at, step)
    return primal.evaluate(at._replace(w=at.w + length * step), length)


def _is_stationary(point: Iterate) -> bool:
    return bool(np.linalg.norm(point.gradient[:-1]) <= 1e-9 * np.linalg.norm(point.at.w[:-1]))


def newton(problem: Problem, table: Table, progress: Progress, start: Start | None) -> Candidate:
    def assess(above: Iterate, below: Iterate) -> Bounds:
        return problem.primal_bounds(below.lower, above.upper, above.at.w[:-1], above.at.w[-1])

    d = len(table.statistics.origin)
    require_memory(8 * 6 * d * d, f"The Hessian of {d} features", "Fit in memory, or on fewer.")
    primal, stall, tidying = SmoothedPrimal(problem, table), StallDetector(), _TIDYING_STEPS
    point = above = below = _first_point(primal, start and start.weights)
    bounds, status, last_step = assess(above, below), None, progress.n_iter + NEWTON_STEPS
    while not status:
        point = _next_point(primal, point, progress.aim(bounds))
        progress.n_iter += 1
        # One point for both bounds is preferred, since its w and its u describe one model.
        bounds = assess(point, point)
        settled = progress.verdict(bounds) == "converged"
        above = point if settled or point.upper <= above.upper else above
        below = point if settled or point.lower >= below.lower else below
        if above is not point:
            bounds = assess(above, below)
        bounds = bounds._replace(lower=below.lower)
        stall.observe(-bounds.upper, bounds.gap)
        lost = not (np.isfinite(point.upper) and point.at.mu > 1e-100)
        slow = primal.blind_steps > _PATIENCE or progress.n_iter > last_step
        status = progress.verdict(bounds, lost or slow or stall.spent(_PATIENCE))
        untidy = status == "converged" and not (above is below and _is_stationary(above))
        if untidy and tidying and not (lost or progress.exhausted()):
            status, tidying = None, tidying - 1
        progress.record(bounds, point.support, last=bool(status))
    ids, coef = primal.coefficients(below)
    if table.whole:
        table.whole.memo.clear()
    vectors = table.whole.rows.of_stored(ids) if table.whole else None
    return Candidate(status, bounds, ids, coef, vectors)
