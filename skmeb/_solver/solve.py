"""The way in to the solver: choose the loop that suits a problem and its table."""

import math

from skmeb._data.table import Table
from skmeb._solver.outer.coreset import solve_by_coreset
from skmeb._solver.outer.in_memory import solve_chunk
from skmeb._solver.linear.start import solve_linear
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.stopping import Options, Progress

# Above this many values, screening saves more than the coreset loop's bookkeeping costs.
_SCREENED_VALUES = 300_000


def solve(problem: Problem, table: Table, options: Options, start: Start | None = None) -> Solution:
    progress, chunk, auto = Progress(options), table.whole, options.solver == "auto"
    indefinite = chunk is not None and problem.kernel.is_indefinite(chunk.rows, table.pool)
    if auto and problem.has_linear_primal:
        solution = solve_linear(problem, table, progress, start)
    elif chunk is None or (
        auto and problem.screens and len(chunk) * chunk.rows.n_features > _SCREENED_VALUES
    ):
        solution = solve_by_coreset(problem, table, progress, start)
    else:
        solution = solve_chunk(problem, chunk, progress, start)
    if solution.vectors is not None and not indefinite:
        indefinite = problem.kernel.is_indefinite(solution.vectors, table.pool)
    if indefinite:
        # The dual is not concave, so its value bounds nothing.
        solution.status = "stalled"
        solution.bounds = solution.bounds._replace(lower=-math.inf)
        solution.history = [(n_iter, -math.inf, upper) for n_iter, _, upper in solution.history]
    return solution
