"""The certifier. Every fit ends here, and nothing else can say "optimal".

A search's own bounds come from the arithmetic and the view of the rows that steered it, so they
are set aside. The problem recomputes both from the rows and the model that will be returned,
widened by their rounding error, and `judge` compares them with the tolerance.
"""

import math
from typing import Any, TypeVar, cast

import numpy as np

from skmeb._data.table import Table
from skmeb._results import Status
from skmeb._solver.problem import Candidate, Cause, Problem, Solution
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats

Values = TypeVar("Values", float, Floats)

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


def are_optimal(lower: Values, upper: Values, default_gap: Values, options: Options) -> Any:
    """`judge` for one problem, or for arrays of many. One that fails must go through `solve`."""
    relative = default_gap if options.tol is None else options.tol * abs(upper)
    gap = upper - lower
    return (gap >= 0) & (gap < math.inf) & (gap <= options.share * (options.atol + relative))
