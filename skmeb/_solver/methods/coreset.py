"""The coreset loop: solve on a few rows, scan all rows for violators, add the worst, repeat.

The rows outside the core have u = 0, so the core's dual point is feasible for the whole
problem, and the scan supplies their share of the upper bound.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._data.table import Chunk, Picked, Table
from skmeb._runtime.memory_limit import require_memory
from skmeb._solver.bounds.expansion import DualPoint, ScannedModel, outside_dual
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.feasibility import place
from skmeb._solver.methods.driver import ascend
from skmeb._solver.methods.working_set import WorkingSet
from skmeb._solver.problem import Bounds, Candidate, Ending, Problem, Start
from skmeb._solver.stopping import Progress
from skmeb._types import Floats, Indices

# A scan costs far more than solving on this many rows, so it brings back at least as many.
_LEAST_ROWS = 1000
# While violators remain, the core is solved to this share of the whole problem's gap.
_INNER_GAP = 0.01
# Each row of the core is held about this many times over, with O(1) numbers beside it.
_COPIES, _ROW_BYTES = 3, 200


@dataclass
class _Scanned:
    picked: Picked
    residuals: Floats  # of the picked rows
    # The loss of the chunk's other rows, and the range of multipliers over which it would be 0.
    loss: float
    rise: float
    fall: float


def _top(scores: Floats, floor: float, count: int) -> Indices:
    above = np.flatnonzero(scores > floor)
    return above if len(above) <= count else above[np.argpartition(scores[above], -count)[-count:]]


def _scan(chunk: Chunk, problem: Problem, model: ScannedModel, shape: Any, count: int) -> _Scanned:
    chunk, dual = outside_dual(problem.screen(chunk, shape), problem.pose, problem.kernel, model)
    if dual is None:
        return _Scanned(chunk.pick(np.arange(0)), np.empty(0), 0.0, -math.inf, math.inf)
    t = model.multiplier
    rise, fall = dual.slopes()
    at = np.union1d(_top(rise, t, count), _top(-fall, -t, count))
    losses = dual.losses(t)
    losses[at], rise[at], fall[at] = 0, -math.inf, math.inf
    return _Scanned(chunk.pick(at), dual.g[at], losses.sum(), rise.max(), fall.min())


def seed_rows(chunk: Chunk, problem: Problem, count: int, wanted: Indices) -> Picked:
    """The problem's own first rows, and those with the `wanted` ids."""
    at = problem.seed(chunk, count)
    if len(wanted):
        at = np.union1d(at, np.flatnonzero(np.isin(chunk.ids(np.arange(len(chunk))), wanted)))
    return chunk.pick(at)


def require_room(rows: float, row_size: float) -> None:
    """Refuse a support that the client cannot hold."""
    require_memory(
        rows * (8 * _COPIES * row_size + _ROW_BYTES),
        f"This model keeps its support on the client, and some {rows:.3g} support rows",
        "Fit on a sample, choose parameters that give a smaller support, or use a linear "
        "soft margin, whose rows stay on the workers.",
    )


def rows_for_each_chunk(table: Table, wanted: int) -> int:
    """Violators crowd into some chunks, so each may send more than its even share."""
    return min(wanted, 16 + 2 * wanted // table.n_chunks)


def _measure_all(dual: Dual, scans: list[_Scanned], scanned_at: float) -> Measure:
    """Measure the whole problem, from the enlarged core and what the scan left behind."""
    rise, fall = max(scan.rise for scan in scans), min(scan.fall for scan in scans)
    if dual.has_total and rise <= fall:
        measure = dual.measure()
        if not rise <= measure.multiplier <= measure.highest <= fall:
            measure = dual.measure(min(max(measure.highest, rise), fall))
        return measure
    measure = dual.measure(scanned_at)
    measure.gap += sum(scan.loss for scan in scans)
    return measure


def _solve_core(problem: Problem, dual: Dual, progress: Progress) -> tuple[Ending, Bounds, Measure]:
    """To the end in float64, so that the scan's residuals and the core's can be compared."""
    method = WorkingSet(dual, progress, problem.exact)
    ending, bounds, measure = ascend(problem, method)
    if dual.gram.noise:
        measure = method.leave_single_precision()
        bounds = problem.assess(dual, measure)
        if not progress.verdict(bounds):
            return ascend(problem, method)
    return ending, bounds, measure


def coreset_loop(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    def pose(core: Chunk) -> Dual:
        return problem.pose(
            core, problem.kernel.gram(core.rows, core.pool, cache, problem.single_precision)
        )

    cache, d = progress.options.cache_bytes, table.statistics.row_size
    count = rows_for_each_chunk(table, _LEAST_ROWS)
    parts = table.map(seed_rows, problem, count, start.ids if start else np.arange(0))
    core = table.assemble(parts)
    dual, ids = pose(core), core.ids(np.arange(len(core)))
    if not (start and place(dual, ids, start.ids, start.coef)):
        problem.begin(dual, core, False)
    dual.refresh()
    gap = 0.0
    while True:
        inner = progress.inner(
            share=progress.options.share / 2, atol=max(progress.options.atol, 2 * _INNER_GAP * gap)
        )
        inner_status, bounds, measure = _solve_core(problem, dual, inner)
        progress.n_iter += inner.n_iter
        support = np.flatnonzero(dual.u != 0)
        if not progress.history and not problem.exact and not table.whole:
            # The seed is a sample, so its share of rows at their cap foretells the whole's.
            capped = (dual.u != 0) & ((dual.u == dual.upper) | (dual.u == dual.lower))
            if not dual.total and table.n_chunks * count < table.statistics.n_rows:
                require_room(capped.mean() / 2 * table.statistics.n_rows, d)
        vectors = core.rows.take(support)
        model = ScannedModel(vectors.gather(), dual.u[support], measure.highest, np.sort(ids))
        count = rows_for_each_chunk(table, max(_LEAST_ROWS, len(support)))
        scans = table.map(_scan, problem, model, bounds.model, count)
        found = sum(len(scan.residuals) for scan in scans)
        parts += [scan.picked for scan in scans]
        if not table.whole:
            require_room(len(core) + found, d)
        core = table.assemble(parts)
        previous, dual, ids = dual, pose(core), core.ids(np.arange(len(core)))
        dual.u[: len(previous)] = previous.u
        dual.g[:] = np.concatenate([previous.g] + [scan.residuals for scan in scans])
        measure = _measure_all(dual, scans, model.multiplier)
        bounds = problem.assess(dual, measure)
        status = progress.verdict(bounds, not found and (inner_status == "stalled" or not gap))
        progress.record(bounds, len(support), last=bool(status))
        if status:
            point = DualPoint(core, dual, measure)
            return Candidate(status, bounds, ids[support], model.coef, vectors, point)
        gap = bounds.gap if found and not problem.exact else 0.0
        gap = min(gap, abs(bounds.lower)) if math.isfinite(gap) else 0.0
        if not dual.gram.noise:  # The last search may have left float32 residuals.
            dual.refresh()
