"""Solve a problem's dual on one chunk of rows that are all at hand."""

import numpy as np

from skmeb._data.table import Chunk
from skmeb._solver.core.dual import Dual
from skmeb._solver.core.feasibility import place
from skmeb._solver.outer.methods import CoordinateAscent, ExcessiveGapAlone, Method, ascend
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.stopping import Progress
from skmeb._solver.outer.working_set import WHOLE, WorkingSet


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
    # For a single block, certifying a float32 search would cost more than it saves.
    single_precision = problem.single_precision and not alone and len(chunk) > WHOLE
    dual = problem.pose(
        chunk, problem.kernel.gram(chunk.rows, chunk.pool, options.cache_bytes, single_precision)
    )
    if not (start and place(dual, chunk.ids(np.arange(len(chunk))), start.ids, start.coef)):
        problem.begin(dual, chunk, alone)
    if dual.u.any():
        dual.refresh()
    method = (
        CoordinateAscent(dual, progress) if sweeps else choose_method(dual, progress, problem.exact)
    )
    status, bounds, _ = ascend(problem, method)
    at = np.flatnonzero(dual.u != 0)
    return progress.conclude(status, bounds, chunk.ids(at), dual.u[at], chunk.rows.take(at))
