"""The way in to the solver: run the planned methods until one's result is certified."""

from skmeb._data.table import Table
from skmeb._solver.certify import certify
from skmeb._solver.plan import plan
from skmeb._solver.problem import Candidate, Problem, Solution, Start
from skmeb._solver.stopping import Options, Progress

# A search that was wrong to think itself done is sent back this many times at most.
_RESUMPTIONS = 5


def solve(problem: Problem, table: Table, options: Options, start: Start | None = None) -> Solution:
    progress, solutions = Progress(options, problem.fixed_loss), []
    for method in plan(problem, table, options):
        solution = _settle(problem, table, method(problem, table, progress, start), progress)
        if solution.status == "optimal":
            return solution
        solutions.append(solution)
        if solution.status != "stalled" or solution.cause == "indefinite":
            break
        start = Start(solution.support, solution.coef)
    best = min(solutions, key=lambda solution: solution.bounds.gap)
    best.n_iter = progress.n_iter
    if solution.status != "stalled":  # The budget ended a method that might have succeeded.
        best.status, best.cause = solution.status, solution.cause
    return best


def _settle(problem: Problem, table: Table, candidate: Candidate, progress: Progress) -> Solution:
    """Certify, and let the search go on while the certifier finds more for it to do."""
    solution = certify(problem, table, candidate, progress)
    for _ in range(_RESUMPTIONS):
        unconfirmed = candidate.ending == "converged" and solution.status == "stalled"
        if not (unconfirmed and candidate.resume) or solution.cause == "indefinite":
            break
        progress.caution /= 2
        candidate, last = candidate.resume(), solution
        solution = certify(problem, table, candidate, progress)
        if solution.status == "stalled" and not solution.bounds.gap < 0.9 * last.bounds.gap:
            return min(last, solution, key=lambda solution: solution.bounds.gap)
    return solution
