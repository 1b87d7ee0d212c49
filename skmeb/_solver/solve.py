"""Choose the methods that suit a problem and its table, and run them in turn."""

import math

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._solver.coreset import solve_by_coreset
from skmeb._solver.dual import Dual
from skmeb._solver.feasibility import place
from skmeb._solver.methods import CoordinateAscent, ExcessiveGapAlone, Method, ascend
from skmeb._solver.newton import solve_primal
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.stopping import Options, Progress
from skmeb._solver.working_set import WorkingSet

# Above this many values, screening saves more than the coreset loop's bookkeeping costs.
_SCREENED_VALUES = 300_000
# A Newton step costs d^3 / 3 beside its scans: beyond this many features, sweeps are cheaper.
_NEWTON_FEATURES = 1200
# A loss with a kink also needs this many rows for each feature.
_ROWS_PER_FEATURE = 30
# Up to this many rows, a single block holds the problem.
_ONE_BLOCK = 300


def choose_method(dual: Dual, progress: Progress, exact: bool) -> Method:
    if progress.options.solver == "excessive_gap":
        return ExcessiveGapAlone(dual, progress)
    return WorkingSet(dual, progress, exact)


def solve_chunk(
    problem: Problem,
    chunk: Chunk,
    progress: Progress,
    start: Start | None = None,
    sweeps: bool = False,
) -> Solution:
    options = progress.options
    alone = options.solver == "excessive_gap"
    rough = problem.rough and not (alone or options.polish)
    dual = problem.pose(
        chunk, problem.kernel.gram(chunk.rows, chunk.team, options.cache_bytes, rough)
    )
    if not (start and place(dual, chunk.ids(np.arange(len(chunk))), start.ids, start.coef)):
        problem.begin(dual, chunk, alone)
    dual.refresh()
    method = (
        CoordinateAscent(dual, progress) if sweeps else choose_method(dual, progress, problem.exact)
    )
    status, standing, _ = ascend(problem, method)
    at = np.flatnonzero(dual.u)
    return Solution(
        chunk.ids(at),
        dual.u[at],
        chunk.rows.take(at),
        standing,
        status,
        progress.n_iter,
        progress.history,
    )


def _solve_linear(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Solution:
    """Start with the method that suits the shape of X, and call on another if that stalls."""
    chunk, weights = table.whole, start.weights if start else None
    if chunk is None:
        return solve_primal(problem, table, progress, weights)
    n, d = len(chunk), chunk.rows.n_features
    narrow = d <= _NEWTON_FEATURES
    if n <= _ONE_BLOCK:
        first = solve_chunk(problem, chunk, progress, start)
        if first.status != "stalled" or not narrow:
            return first
        second = solve_primal(problem, table, progress, None)
    else:
        # Newton's method crawls when kinks are many beside the rows that curve the objective.
        if narrow and n > (d if problem.smooth else _ROWS_PER_FEATURE * d):
            first = solve_primal(problem, table, progress, weights)
        else:
            sweeps = problem.smooth or chunk.rows.sparse
            first = solve_chunk(problem, chunk, progress, start, sweeps)
            if not sweeps:
                return first
        if first.status != "stalled":
            return first
        second = solve_chunk(problem, chunk, progress, Start(first.support, first.coef))
    if second.standing.upper - second.standing.lower < first.standing.upper - first.standing.lower:
        return second
    progress.record(first.standing, len(first.support))
    first.n_iter = progress.n_iter
    return first


def solve(problem: Problem, table: Table, options: Options, start: Start | None = None) -> Solution:
    progress, chunk, auto = Progress(options), table.whole, options.solver == "auto"
    indefinite = chunk is not None and problem.kernel.is_indefinite(chunk.rows, table.team)
    if auto and problem.has_linear_primal:
        solution = _solve_linear(problem, table, progress, start)
    elif chunk is None or (
        auto and problem.screens and len(chunk) * chunk.rows.n_features > _SCREENED_VALUES
    ):
        solution = solve_by_coreset(problem, table, progress, start)
    else:
        solution = solve_chunk(problem, chunk, progress, start)
    if solution.vectors is not None and not indefinite:
        indefinite = problem.kernel.is_indefinite(solution.vectors, table.team)
    if indefinite:
        # The dual is not concave, so its value bounds nothing.
        solution.indefinite, solution.status = True, "stalled"
        solution.standing = solution.standing._replace(lower=-math.inf)
        solution.history = [(n_iter, -math.inf, upper) for n_iter, _, upper in solution.history]
    return solution
