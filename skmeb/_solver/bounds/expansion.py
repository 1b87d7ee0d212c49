"""Evaluate a kernel expansion on all the rows of a table, afresh and with its errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._solver.bounds.residuals import recompute_near_margin
from skmeb._solver.bounds.terms import RowTerms, row_terms
from skmeb._solver.core.dual import Dual, Measure
from skmeb._types import EPS, Floats, Indices, Matrix

# Up to this many rows, choosing which residuals to recompute costs more than it saves.
_FEW_ROWS = 400
# A float64 search's residuals are presumed good to this many times the error of fresh ones.
_DRIFT = 1e4

Pose = Callable[[Chunk, Gram], Dual]


@dataclass
class DualPoint:
    """Where a search left its dual. On the table's rows outside `chunk`, u is 0."""

    chunk: Chunk
    dual: Dual
    measure: Measure
    # How far float32 may have led each residual astray. None if they are no use as estimates.
    error_bound: Floats | None = None


class ScannedModel(NamedTuple):
    """A model as a scan needs it."""

    vectors: Rows | Matrix  # the support: a view of rows in memory, or a copy that can travel
    coef: Floats
    multiplier: float
    known_ids: Indices  # sorted: the rows that the scan leaves out

    def support(self, chunk: Chunk) -> Rows:
        vectors = self.vectors
        return vectors if isinstance(vectors, Rows) else Rows(vectors, chunk.rows.origin)


def _errors(kernel: Kernel, chunk: Chunk, dual: Dual, support: Rows, coef: Floats) -> Floats:
    if not len(coef):
        return np.zeros(len(chunk))
    errors = kernel.product_errors(chunk.rows, support, coef, chunk.pool, chunk.norms)
    if dual.bias or dual.rho:
        errors += 2 * EPS * (dual.bias + dual.rho) * abs(coef).sum()
    if dual.total:  # Then b is made of kernel values too.
        errors += kernel.diagonal_error(chunk.rows) * abs(dual.b)
    return errors


def outside_dual(
    chunk: Chunk, pose: Pose, kernel: Kernel, model: ScannedModel
) -> tuple[Chunk, Dual | None]:
    """The chunk's other rows, and their dual at u = 0 with the model's residuals."""
    ids, known = chunk.ids(np.arange(len(chunk))), model.known_ids
    chunk = chunk.take(np.flatnonzero(known.take(known.searchsorted(ids), mode="clip") != ids))
    if not len(chunk):
        return chunk, None
    dual, coef = pose(chunk, kernel.gram(chunk.rows, chunk.pool, 0)), model.coef
    support = model.support(chunk)
    dual.g[:] -= kernel.expand(chunk.rows, support, coef[:, None], chunk.pool)[:, 0]
    if dual.bias or dual.rho:
        signs = np.where(dual.upper > 0, 1, -1)
        dual.g[:] -= dual.bias * coef.sum() + dual.rho * abs(coef).sum() * signs
    return chunk, dual


def _outside_terms(
    chunk: Chunk, pose: Pose, kernel: Kernel, screen: Callable[[Chunk], Chunk], model: ScannedModel
) -> list[RowTerms]:
    chunk, dual = outside_dual(screen(chunk), pose, kernel, model)
    if dual is None:
        return []
    errors = _errors(kernel, chunk, dual, model.support(chunk), model.coef)
    return [row_terms(dual, errors, model.multiplier)]


def evaluate(
    pose: Pose,
    kernel: Kernel,
    table: Table,
    point: DualPoint,
    screen: Callable[[Chunk], Chunk],
    as_stored: Callable[[float], float] = float,
) -> tuple[RowTerms, Measure]:
    """The terms of all rows, and the measure of the point's own rows, at one multiplier.

    The point's residuals are replaced by the fresh ones, so that its search can go on from them.
    `as_stored` rounds the multiplier as the model will hold it.
    """
    chunk, dual = point.chunk, point.dual
    at = np.flatnonzero(dual.u != 0)
    support, coef = chunk.rows.take(at), dual.u[at]
    errors = _errors(kernel, chunk, dual, support, coef)
    if point.error_bound is None or len(dual) <= _FEW_ROWS or kernel.linear:
        dual.gram = dual.gram.precise()
        dual.refresh()
        measure = dual.measure()
    else:
        estimated = point.error_bound + _DRIFT * errors + 1e-300
        measure = recompute_near_margin(dual, estimated)
        point.error_bound[estimated == 0] = 0
        errors = np.maximum(errors, estimated)
    partial = chunk is not table.whole
    t = as_stored((point.measure if partial else measure).multiplier) if dual.has_total else 0.0
    if t != measure.multiplier:
        highest, measure = measure.highest, dual.measure(t)
        measure.highest = point.measure.highest if partial else highest
    terms = row_terms(dual, errors, t)
    if partial:
        # A stored kernel knows a row by its place, which a copy would lose.
        vectors = support if table.whole else support.gather()
        model = ScannedModel(vectors, coef, t, np.sort(chunk.ids(np.arange(len(chunk)))))
        for found in table.map(_outside_terms, pose, kernel, screen, model):
            terms = sum(found, terms)
    return terms, measure
