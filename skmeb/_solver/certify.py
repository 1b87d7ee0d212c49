"""The certifier: it alone turns what a search found into a status."""

import math

from skmeb._data.table import Table
from skmeb._results import Status
from skmeb._solver.problem import Candidate, Problem, Solution
from skmeb._solver.stopping import Progress


def judge(candidate: Candidate, progress: Progress) -> Solution:
    status: Status = "optimal" if candidate.ending == "converged" else candidate.ending
    return Solution(
        candidate.support,
        candidate.coef,
        candidate.vectors,
        candidate.bounds,
        status,
        progress.n_iter,
        progress.history,
    )


def certify(problem: Problem, table: Table, candidate: Candidate, progress: Progress) -> Solution:
    solution = judge(candidate, progress)
    samples = [table.whole and table.whole.rows, candidate.vectors]
    if any(rows and problem.kernel.is_indefinite(rows, table.pool) for rows in samples):
        # The dual is not concave, so its value bounds nothing.
        solution.status = "stalled"
        solution.bounds = solution.bounds._replace(lower=-math.inf)
        solution.history = [(n_iter, -math.inf, upper) for n_iter, _, upper in solution.history]
    return solution
