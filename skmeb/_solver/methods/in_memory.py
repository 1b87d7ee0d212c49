"""Solve a problem's dual on rows that are all at hand."""

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._solver.bounds.expansion import DualPoint
from skmeb._solver.core.dual import Dual
from skmeb._solver.core.feasibility import place
from skmeb._solver.methods.driver import Climber, ExcessiveGapAlone, ascend
from skmeb._solver.methods.growth import working_set_for
from skmeb._solver.methods.working_set import ONE_BLOCK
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
    if start and not (dual.total or dual.rho):
        _lengthen(dual)
    return dual


def _lengthen(dual: Dual) -> None:
    """Take the best multiple of u above 1: a fit that is cut short may return a shortened point."""
    at = np.flatnonzero(dual.u)
    u, products = dual.u[at], (dual.b - dual.g)[at]
    gain = (u * dual.b[at] - dual.kink * abs(u)).sum()
    cost = (u * products).sum() + (0 if dual.ridge is None else (u * u * dual.ridge[at]).sum())
    if gain > 1.5 * cost > 0:
        scale = min(gain / cost, (np.where(u > 0, dual.upper[at], dual.lower[at]) / u).min())
        np.clip(scale * dual.u, dual.lower, dual.upper, out=dual.u)
        dual.g[:] = dual.b - scale * (dual.b - dual.g)


def run_to_end(problem: Problem, chunk: Chunk, method: Climber) -> Candidate:
    def resume() -> Candidate:
        method.resume()
        return run_to_end(problem, chunk, method)

    (ending, bounds, measure), dual = ascend(problem, method), method.dual
    at, point = (dual.u != 0).nonzero()[0], DualPoint(chunk, dual, measure, method.error_bound())
    return Candidate(
        ending, bounds, chunk.ids(at), dual.u[at], chunk.rows.take(at), point, resume=resume
    )


def solve_chunk(
    problem: Problem, chunk: Chunk, progress: Progress, start: Start | None = None
) -> Candidate:
    # For a single block, certifying a float32 search would cost more than it saves.
    single = problem.single_precision and len(chunk) > ONE_BLOCK
    dual = starting_dual(problem, chunk, progress, start, single_precision=single)
    return run_to_end(problem, chunk, working_set_for(dual, progress, problem.exact, chunk.norms))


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
