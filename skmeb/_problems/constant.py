"""The trivial model, w = 0 with the best intercept, which no fit may be worse than."""

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._kernels.dot_product import LINEAR
from skmeb._solver.bounds.expansion import Pose
from skmeb._solver.bounds.terms import row_terms
from skmeb._solver.core.dual import Dual
from skmeb._types import Floats

# Across chunks, each scan tries this many intercepts, and this many scans reach rounding level.
_TRIALS, _SCANS = 65, 11


def _at_zero(chunk: Chunk, pose: Pose) -> Dual:
    return pose(chunk, LINEAR.gram(chunk.rows, chunk.pool, 0))


def _own_best(chunk: Chunk, pose: Pose) -> tuple[float, float]:
    measure = _at_zero(chunk, pose).measure()
    return measure.multiplier, measure.gap


def _losses(chunk: Chunk, pose: Pose, intercepts: Floats) -> Floats:
    dual = _at_zero(chunk, pose)
    return np.array([dual.measure(t).gap for t in intercepts])


def _bounded_loss(chunk: Chunk, pose: Pose, t: float) -> Floats:
    return np.array(sum(row_terms(_at_zero(chunk, pose), np.zeros(len(chunk)), t).loss))


def constant_loss(pose: Pose, table: Table, t: float) -> float:
    """The loss of the constant t, from above."""
    return float(table.total(_bounded_loss, pose, t))


def best_constant(pose: Pose, table: Table, rival: float) -> tuple[float, float]:
    """The free intercept of least loss, and that loss; or any loss of at least `rival`."""
    intercepts, losses = zip(*table.map(_own_best, pose), strict=True)
    low, high = min(intercepts), max(intercepts)
    if low == high or sum(losses) >= rival:
        return low, sum(losses)
    for _ in range(_SCANS):
        trials = np.linspace(low, high, _TRIALS)
        totals = table.total(_losses, pose, trials)
        best = int(totals.argmin())
        low, high = trials[max(best - 1, 0)], trials[min(best + 1, _TRIALS - 1)]
    return float(trials[best]), float(totals[best])
