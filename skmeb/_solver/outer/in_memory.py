"""Solve a problem's dual on rows that are all at hand."""

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._solver.core.dual import Dual
from skmeb._solver.core.feasibility import place
from skmeb._solver.outer.methods import ExcessiveGapAlone, Method, ascend
from skmeb._solver.outer.working_set import WHOLE, WorkingSet
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress


def starting_dual(
    problem: Problem,
    chunk: Chunk,
    progress: Progress,
    start: Start | None,
    *,
    single_precision: bool = False,
    spread_out: bool = False,
) -> Dual:
    """The dual on a chunk, at `start` if that is of any use, else at the problem's own start."""
    cache = progress.options.cache_bytes
    dual = problem.pose(chunk, problem.kernel.gram(chunk.rows, chunk.pool, cache, single_precision))
    if not (start and place(dual, chunk.ids(np.arange(len(chunk))), start.ids, start.coef)):
        problem.begin(dual, chunk, spread_out)
    if dual.u.any():
        dual.refresh()
    return dual


def run_to_end(problem: Problem, chunk: Chunk, method: Method) -> Candidate:
    ending, bounds, _ = ascend(problem, method)
    at = np.flatnonzero(method.dual.u != 0)
    return Candidate(ending, bounds, chunk.ids(at), method.dual.u[at], chunk.rows.take(at))


def solve_chunk(
    problem: Problem, chunk: Chunk, progress: Progress, start: Start | None = None
) -> Candidate:
    # For a single block, certifying a float32 search would cost more than it saves.
    single = problem.single_precision and len(chunk) > WHOLE
    dual = starting_dual(problem, chunk, progress, start, single_precision=single)
    return run_to_end(problem, chunk, WorkingSet(dual, progress, problem.exact))


def working_sets(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    assert table.whole
    return solve_chunk(problem, table.whole, progress, start)


def excessive_gap_alone(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    assert table.whole
    dual = starting_dual(problem, table.whole, progress, start, spread_out=True)
    return run_to_end(problem, table.whole, ExcessiveGapAlone(dual, progress))
