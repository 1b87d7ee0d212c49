"""The way in to the solver: run the planned methods until one's result is certified."""

from skmeb._data.table import Table
from skmeb._solver.certify import certify
from skmeb._solver.plan import plan
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.stopping import Options, Progress


def solve(problem: Problem, table: Table, options: Options, start: Start | None = None) -> Solution:
    progress, solutions = Progress(options), []
    for method in plan(problem, table, options):
        solution = certify(problem, table, method(problem, table, progress, start), progress)
        solutions.append(solution)
        if solution.status != "stalled":
            break
        start = Start(solution.support, solution.coef)
    best = min(solutions, key=lambda solution: solution.bounds.gap)
    best.n_iter = progress.n_iter
    return best
