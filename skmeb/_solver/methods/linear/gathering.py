"""Run a method that needs its rows at hand, on a table that is on a cluster."""

from collections.abc import Callable

import numpy as np

from skmeb._data.compensated import exact_products
from skmeb._data.table import Chunk, LocalTable, Picked, Table
from skmeb._solver.methods.coreset import require_room, rows_for_each_chunk, seed_rows
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress
from skmeb._types import Floats, Indices

# The violators that one scan brings back. A scan costs far more than solving on so many.
_VIOLATORS = 1000


def _all_rows(chunk: Chunk) -> Picked:
    return chunk.pick(np.arange(len(chunk)))


def gather(table: Table) -> Table:
    """The same table in memory."""
    return LocalTable(table.assemble(table.map(_all_rows)), table.statistics, table.origin)


def _violators(chunk: Chunk, w: Floats, intercept: float, known: Indices, count: int) -> Picked:
    assert chunk.targets is not None
    margins = chunk.targets * exact_products(chunk.rows, w, intercept, chunk.pool)
    margins[np.isin(chunk.ids(np.arange(len(chunk))), known)] = np.inf
    worst = np.argsort(margins)[:count]
    return chunk.pick(np.sort(worst[margins[worst] < 1]))


def on_violators(
    method: Callable[..., Candidate],
    problem: Problem,
    table: Table,
    progress: Progress,
    start: Start | None,
) -> Candidate:
    """A hard margin, from the rows that violate the last one, until there are none."""
    count = rows_for_each_chunk(table, _VIOLATORS)
    parts = table.map(seed_rows, problem, count, start.ids if start else np.arange(0))
    while True:
        core = table.assemble(parts)
        require_room(len(core), core.rows.n_features)
        inner = progress.inner()
        found = method(problem, LocalTable(core, table.statistics, table.origin), inner, start)
        progress.n_iter += inner.n_iter
        plane, known = found.bounds.model, core.ids(np.arange(len(core)))
        new = table.map(_violators, plane.weights, plane.intercept, known, count) if plane else []
        violated = any(len(part.ids) for part in new)
        if violated:
            found.bounds = found.bounds._replace(upper=np.inf)
        ending = progress.exhausted() if violated else found.ending
        progress.record(found.bounds, len(found.support), last=bool(ending))
        if ending:
            found.ending = ending
            return found
        parts, start = parts + new, Start(found.support, found.coef)
