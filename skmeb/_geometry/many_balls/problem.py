"""Small groups are solved side by side. Large ones, and any left unfinished, get the usual fit."""

import math

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.statistics import column_statistics
from skmeb._data.table import Chunk, LocalTable, unit_weights
from skmeb._kernels.dot_product import LINEAR
from skmeb._problems.ball import BallProblem
from skmeb._results import Certificate
from skmeb._runtime.memory_limit import require_memory
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.certify import sum_certificates
from skmeb._solver.families import Groups
from skmeb._solver.problem import Solution
from skmeb._solver.solve import solve, solve_family
from skmeb._solver.stopping import Options
from skmeb._types import EPS, Floats, Indices


def _one_ball(rows: Rows, pool: ThreadPool) -> Solution:
    ids = rows.locate(np.arange(len(rows)))
    in_one_run = ids[-1] - ids[0] == len(ids) - 1
    matrix = rows.matrix[ids[0] : ids[-1] + 1] if in_one_run else rows.gather()
    statistics, norms = column_statistics(matrix, None, "mean", pool)
    chunk = Chunk(Rows(matrix, statistics.origin), None, unit_weights(len(ids)), pool, norms=norms)
    table = LocalTable(chunk, statistics, statistics.origin)
    return solve(BallProblem(LINEAR, 0.0, len(ids)), table, Options())


def solve_balls(
    rows: Rows, starts: Indices, pool: ThreadPool
) -> tuple[Floats, Floats, Floats, Certificate]:
    """The centres, the lower bounds, the radii, and the summed certificate of the usual fits."""
    count, d = len(starts) - 1, rows.n_features
    require_memory(8.0 * count * d, f"{count} centres in {d} dimensions", "Pass fewer groups.")
    outcome, done = solve_family(Groups(rows, starts, pool), Options()), np.zeros(count, bool)
    if outcome and len(outcome[0].members) == count:
        found, done = outcome
        centres, lower, upper = found.models, found.lower.copy(), found.upper.copy()
    else:
        centres, lower, upper = np.empty((count, d)), np.empty(count), np.empty(count)
        if outcome:
            found, at = outcome[0], outcome[0].members
            centres[at], lower[at], upper[at] = found.models, found.lower, found.upper
            done[at] = outcome[1]
    certificates = []
    for k in np.flatnonzero(~done):
        solution = _one_ball(rows.take(np.arange(starts[k], starts[k + 1])), pool)
        certificates.append(solution.certificate)
        centres[k] = solution.bounds.model.centre
        lower[k] = math.sqrt(max(solution.bounds.lower, 0)) * (1 - 2 * EPS)
        upper[k] = math.sqrt(solution.bounds.upper) * (1 + 2 * EPS)
    return centres, lower, upper, sum_certificates(certificates)
