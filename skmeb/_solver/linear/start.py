"""Linear soft margins: a start from a sample, then the finishing steps that suit the shape of X."""

import dataclasses

import numpy as np

from skmeb._data.table import Chunk, Picked, Table
from skmeb._solver.outer.coreset import rows_for_each_chunk
from skmeb._solver.outer.in_memory import solve_chunk
from skmeb._solver.linear.newton import solve_primal
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.stopping import Progress

# A Newton step costs d^3 / 3 beside its scans: beyond this many features, sweeps are cheaper.
_NEWTON_FEATURES = 1200
# A loss with a kink also needs this many rows for each feature. With fewer, steps are cut short
# by kinks, and blocks do better.
_ROWS_PER_FEATURE = 30
# Up to this many rows, a single block holds the problem.
_ONE_BLOCK = 300
# The start is one block of about this many rows.
_SAMPLE_ROWS = 128


def _sample(chunk: Chunk, problem: Problem, count: int) -> Picked:
    return chunk.pick(problem.seed(chunk, count))


def _start_from_sample(problem: Problem, table: Table, progress: Progress) -> Start:
    count = rows_for_each_chunk(table, _SAMPLE_ROWS)
    sample = table.assemble(table.map(_sample, problem, count))
    once = progress.inner(polish=False)
    once.options = dataclasses.replace(once.options, max_iter=1)
    solution = solve_chunk(problem, sample, once)
    plane = solution.bounds.model
    return Start(solution.support, solution.coef, np.append(plane.weights, plane.intercept))


def _narrower(first: Solution, second: Solution, progress: Progress) -> Solution:
    if second.bounds.gap < first.bounds.gap:
        return second
    progress.record(first.bounds, len(first.support))
    return progress.conclude(first.status, first.bounds, first.support, first.coef, first.vectors)


def solve_linear(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Solution:
    """If the first method stalls, the other kind, primal or dual, gets a turn."""
    chunk, d = table.whole, len(table.statistics.origin)
    newton = sweeps = False
    if chunk is None or len(chunk) > _ONE_BLOCK:
        least_rows = d if problem.smooth else _ROWS_PER_FEATURE * d
        newton = chunk is None or (d <= _NEWTON_FEATURES and len(chunk) > least_rows)
        sweeps = chunk is not None and not newton and (problem.smooth or chunk.rows.sparse)
    if start is None and (newton or sweeps):
        start = _start_from_sample(problem, table, progress)
    if chunk is None or newton:
        first = solve_primal(problem, table, progress, start.weights if start else None)
    else:
        first = solve_chunk(problem, chunk, progress, start, sweeps)
    if first.status != "stalled" or chunk is None:
        return first
    if newton or sweeps:
        return _narrower(
            first, solve_chunk(problem, chunk, progress, Start(first.support, first.coef)), progress
        )
    if d <= _NEWTON_FEATURES:
        return _narrower(first, solve_primal(problem, table, progress, None), progress)
    return first
