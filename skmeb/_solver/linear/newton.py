"""Finishing steps for linear problems with few features: Newton's method on the smoothed primal.

The smoothing `mu` falls whenever it, and not the distance from the smoothed optimum, accounts
for the gap.
"""

import numpy as np

from skmeb._data.table import Table
from skmeb._runtime import timing
from skmeb._runtime.resources import require_memory
from skmeb._solver.linear.primal import Point, SmoothedPrimal
from skmeb._solver.linear.start import start_from_sample
from skmeb._solver.problem import Bounds, Candidate, Problem, Start
from skmeb._solver.stopping import Progress, StallDetector
from skmeb._types import Floats

# Each new smoothing is this share of the last. A smaller share costs more steps to follow.
_SHARPEN = 0.3
# The smoothing falls once a Newton step promises less than this share of the gap that it causes.
_CENTRED = 0.2
# Steps that improve neither bound before giving up. Settling after a fall can take ten or so.
_PATIENCE = 25
# Steps spent, once the gap is met, on making w equal X^T u as well.
_TIDYING_STEPS = 4


def _first_point(primal: SmoothedPrimal, start: Floats | None) -> Point:
    """With the ramp as wide as the range of the targets, most rows begin on it."""
    w, mu = np.zeros(len(primal.penalty)), (primal.high - primal.low) or 1.0
    if primal.free:
        w[-1] = primal.low / 2 + primal.high / 2
    if start is not None:
        start[primal.moving :] = 0
        if primal.objective(start) < primal.objective(w):
            w = start
    return primal.evaluate(w, mu)


def _next_point(primal: SmoothedPrimal, point: Point, aim: float) -> Point:
    step = primal.direction(point.hessian, point.gradient, point.mu)
    too_smooth = not primal.smooth and point.smoothing_gap > 0.7 * aim
    if not (too_smooth and -point.gradient @ step < _CENTRED * point.smoothing_gap):
        return primal.evaluate(point.w + primal.length(point, step) * step, point.mu)
    # Follow the path of optima: the rows on the ramp stay on it as it narrows.
    mu, pull = _SHARPEN * point.mu, point.gradient - (1 / _SHARPEN - 1) * point.ramp_pull
    return primal.evaluate(point.w + primal.direction(point.hessian / _SHARPEN, pull, mu), mu)


def _is_stationary(point: Point) -> bool:
    return bool(np.linalg.norm(point.gradient[:-1]) <= 1e-9 * np.linalg.norm(point.w[:-1]))


@timing.phase("finishing")
def newton(problem: Problem, table: Table, progress: Progress, start: Start | None) -> Candidate:
    def assess(above: Point, below: Point) -> Bounds:
        return problem.primal_bounds(below.lower, above.upper, above.w[:-1], above.w[-1])

    start = start or start_from_sample(problem, table, progress)
    d = len(table.statistics.origin)
    require_memory(8 * 6 * d * d, f"The Hessian of {d} features", "Fit in memory, or on fewer.")
    primal, stall, tidying = SmoothedPrimal(problem, table), StallDetector(), _TIDYING_STEPS
    point = above = below = _first_point(primal, start.weights)
    bounds, status = assess(above, below), None
    while not status:
        point = _next_point(primal, point, progress.aim(bounds))
        progress.n_iter += 1
        # One point for both bounds is preferred, since its w and its u describe one model.
        settled = progress.verdict(assess(point, point)) == "converged"
        above = point if settled or point.upper <= above.upper else above
        below = point if settled or point.lower >= below.lower else below
        bounds = assess(above, below)
        stall.observe(-bounds.upper, bounds.gap)
        lost = not (np.isfinite(point.upper) and point.mu > 1e-100)
        status = progress.verdict(bounds, lost or stall.spent(_PATIENCE))
        untidy = status == "converged" and not (above is below and _is_stationary(above))
        if untidy and tidying and not (lost or progress.exhausted()):
            status, tidying = None, tidying - 1
        progress.record(bounds, point.support, last=bool(status))
    ids, coef = primal.coefficients(below)
    vectors = table.whole.rows.of_stored(ids) if table.whole else None
    return Candidate(status, bounds, ids, coef, vectors)
