"""The certifier. Every fit ends here, and nothing else can say "optimal".

A search's own bounds come from the arithmetic and the view of the rows that steered it, so they
are set aside. The problem recomputes both from the rows and the model that will be returned,
widened by their rounding error, and `judge` compares them with the tolerance.
"""

import math
import time
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from skmeb._data.table import Table
from skmeb._results import Certificate, Status
from skmeb._solver.families import Candidates
from skmeb._solver.problem import Candidate, Cause, Problem, Solution
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS

_STATUSES: list[Status] = ["optimal", "max_iter", "max_time", "stalled"]  # from best to worst
# Bounds that cross by less than this share do so by the rounding of their last few operations.
_LAST_ROUNDING = 8 * EPS


def certify(problem: Problem, table: Table, candidate: Candidate, progress: Progress) -> Solution:
    with np.errstate(all="ignore"):  # An overflow is an infinite bound, which is still true.
        verified = problem.verify(table, candidate, progress.allowed)
    if not _is_indefinite(problem, table, candidate):
        return judge(verified, progress)
    # The dual is not concave, so its value bounds nothing.
    verified.bounds = verified.bounds._replace(lower=-math.inf)
    solution = judge(verified, progress)
    solution.status, solution.cause = "stalled", "indefinite"
    solution.history = [(n_iter, -math.inf, upper) for n_iter, _, upper in solution.history]
    return solution


def _is_indefinite(problem: Problem, table: Table, candidate: Candidate) -> bool:
    if problem.kernel.definite:
        return False
    fixed_total = candidate.point is not None and candidate.point.dual.has_total
    samples = [table.whole and table.whole.rows, candidate.vectors]
    return any(r and problem.kernel.is_indefinite(r, table.pool, fixed_total) for r in samples)


def judge(candidate: Candidate, progress: Progress) -> Solution:
    """The status of bounds that were computed from the rows and include their rounding."""
    bounds = candidate.bounds
    cause: Cause | None = None
    if math.isnan(bounds.upper):
        bounds = bounds._replace(upper=math.inf)
    if not -math.inf < bounds.lower <= bounds.upper + _LAST_ROUNDING * abs(bounds.upper):
        bounds, cause = bounds._replace(lower=-math.inf), "inconsistent"
    allowed = progress.allowed(bounds)
    status: Status = "optimal"
    if not bounds.gap <= allowed:
        ending = progress.exhausted() if candidate.ending == "converged" else candidate.ending
        status = "stalled" if ending in (None, "converged") else cast(Status, ending)
        if status == "stalled" and not cause and not candidate.rounding < allowed / 2:
            cause = "rounding"
    return Solution(
        candidate.support,
        candidate.coef,
        candidate.vectors,
        bounds._replace(lower=min(bounds.lower, bounds.upper)),
        status,
        progress.n_iter,
        progress.history,
        cause,
    )


def judge_family(found: Candidates, options: Options) -> NDArray[np.bool_]:
    """`judge` for many problems: which of them are optimal."""
    relative = found.default_gap if options.tol is None else options.tol * abs(found.upper)
    gap = found.upper - found.lower
    return (gap >= 0) & (gap < math.inf) & (gap <= options.share * (options.atol + relative))


def status_of(optimal: NDArray[np.bool_], options: Options) -> Status:
    """Of the members of a family that `judge_family` has judged, taken together."""
    if optimal.all():
        return "optimal"
    return "max_time" if time.monotonic() >= options.deadline else "stalled"


def best_of(solutions: Sequence[Solution]) -> Solution:
    """Of methods that were tried in turn. A budget that ended the last one is what ended them."""
    best, last = min(solutions, key=lambda solution: solution.bounds.gap), solutions[-1]
    best.n_iter = last.n_iter
    if last.status != "stalled":
        best.status, best.cause = last.status, last.cause
    return best


def sum_bounds(lowers: list[float], uppers: list[float]) -> tuple[float, float]:
    """Rounded outwards."""
    return _sum_towards(lowers, -math.inf), _sum_towards(uppers, math.inf)


def _sum_towards(terms: list[float], side: float) -> float:
    total = math.fsum(terms)
    inside = len(terms) > 1 and math.isfinite(total) and math.fsum([*terms, -total]) * side > 0
    return math.nextafter(total, side) if inside else total


def sum_certificates(certificates: Sequence[Certificate]) -> Certificate:
    """For the sum of several problems, with the worst status."""
    if len(certificates) == 1:
        return certificates[0]
    lower, upper = sum_bounds([c.lower for c in certificates], [c.upper for c in certificates])
    status = _STATUSES[max((_STATUSES.index(c.status) for c in certificates), default=0)]
    return Certificate(lower, upper, upper - lower, status)


def no_better_than(certificate: Certificate, status: Status) -> Certificate:
    """For a fit that rests on an earlier one, which ended with this status."""
    worst = max(certificate.status, status, key=_STATUSES.index)
    return Certificate(certificate.lower, certificate.upper, certificate.gap, worst)
