"""Small groups are solved side by side. Large ones, and any left unfinished, get the usual fit."""

import math

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.statistics import column_statistics
from skmeb._data.table import Chunk, LocalTable, unit_weights
from skmeb._geometry.many_balls.small import small_balls
from skmeb._kernels.kernels import LINEAR
from skmeb._problems.ball import BallProblem
from skmeb._runtime.memory_limit import require_memory
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.certify import are_optimal, judge
from skmeb._solver.problem import Bounds, Candidate, Solution
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Indices

_TOL = 1e-9


def _one_ball(rows: Rows, pool: ThreadPool) -> tuple[Floats, tuple[float, float, float]]:
    """The centre, and the same three numbers that `small_balls` gives."""
    ids = rows.locate(np.arange(len(rows)))
    in_one_run = ids[-1] - ids[0] == len(ids) - 1
    matrix = rows.matrix[ids[0] : ids[-1] + 1] if in_one_run else rows.gather()
    statistics, norms = column_statistics(matrix, None, "mean", pool)
    chunk = Chunk(Rows(matrix, statistics.origin), None, unit_weights(len(ids)), pool, norms=norms)
    table = LocalTable(chunk, statistics, statistics.origin)
    bounds = solve(BallProblem(LINEAR, 0.0, len(ids)), table, Options()).bounds
    centre, error = bounds.model.centre, 2 * EPS
    lower, upper = math.sqrt(max(bounds.lower, 0)), math.sqrt(bounds.upper)
    return centre, (lower * (1 - error), upper * (1 + error), EPS * math.hypot(*centre))


def _allowed(upper: Floats, moved: Floats) -> Floats:
    """Far from zero, float64 cannot hold a centre exactly, and the ball grows to cover that."""
    return _TOL * upper + 2 * moved


def solve_balls(
    rows: Rows, starts: Indices, pool: ThreadPool
) -> tuple[Floats, Floats, Floats, Solution]:
    """The centres, the lower bounds, the radii, and the verdict on a group that failed, if any."""
    count, d = len(starts) - 1, rows.n_features
    require_memory(8.0 * count * d, f"{count} centres in {d} dimensions", "Pass fewer groups.")
    centres, found = np.empty((count, d)), np.full((count, 3), np.nan)
    small_balls(rows, starts, centres, found, pool)
    lower, upper, moved = found.T
    for k in np.flatnonzero(~are_optimal(lower, upper, _allowed(upper, moved), Options())):
        centres[k], found[k] = _one_ball(rows.take(np.arange(starts[k], starts[k + 1])), pool)
    allowed, progress = _allowed(upper, moved), Progress(Options())
    worst = int(are_optimal(lower, upper, allowed, progress.options).argmin())
    bounds = Bounds(float(lower[worst]), float(upper[worst]), float(allowed[worst]), None)
    verdict = judge(Candidate("stalled", bounds, np.arange(0), np.empty(0), None), progress)
    return centres, lower.copy(), upper.copy(), verdict
