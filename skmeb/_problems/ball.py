"""The smallest ball in a kernel's feature space, hard or soft.

The dual is max sum(u_i k_ii) - u.K.u over the capped simplex. The solver sees half of it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmeb._data.scans import combine, squared_distances
from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Formula, Kernel
from skmeb._problems.tails import heaviest_tail
from skmeb._runtime.inner import inner
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.feasibility import fill, fill_outlying
from skmeb._solver.problem import Bounds, Candidate, Problem
from skmeb._types import EPS, Floats, Indices

# Default relative gaps: for the hard, linear ball, and for the rest.
EXACT_TOL, _TOL = 1e-9, 1e-5
# A kernel ball's default gap widens for rounding, up to this share of the objective.
_WIDEST = 1e-3
# No u can reach this cap, so the hard ball's multiplier is the farthest row's residual.
_NO_CAP = 2.0
# A hard, linear ball starts on this many of the outermost rows, which fill half of a block.
_STARTING_ROWS = 16


class Sphere(NamedTuple):
    radius: float
    centre: Floats | None  # for the linear kernel
    norm: float  # the centre's squared norm in feature space, from the rows' origin


def _spread(upper: float, norm: float) -> float:
    """An RBF ball's R^2 is near 1, while its scores vary by about the centre's norm."""
    return min(upper, max(abs(norm), 1e-4 * upper))


class BallProblem(Problem):
    def __init__(self, kernel: Kernel, nu: float, total_weight: float) -> None:
        self.kernel, self.nu = kernel, nu
        self.cap = 1 / (nu * total_weight) if nu else math.inf  # for each unit of weight
        self.linear = kernel.name == "linear"
        self.exact = self.screens = self.linear and not nu

    def _norms(self, chunk: Chunk) -> Floats:
        return (
            squared_distances(chunk.rows, None, chunk.pool) if chunk.norms is None else chunk.norms
        )

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        diagonal = (
            self._norms(chunk) if self.linear else self.kernel.diagonal(chunk.rows, chunk.pool)
        )
        upper = np.minimum(self.cap * chunk.weights, _NO_CAP)
        return Dual(gram, diagonal / 2, np.zeros(len(chunk)), upper, total=1.0)

    def begin(self, dual: Dual, chunk: Chunk, spread_out: bool) -> None:
        if spread_out:
            dual.u[:] = np.minimum(chunk.weights / chunk.weights.sum(), dual.upper)
            return
        if self.exact:
            outermost = heaviest_tail(dual.b, chunk.weights, 0, _STARTING_ROWS)
            dual.u[outermost] = 1 / len(outermost)
            return
        if self.linear:
            fill(dual, dual.g)
        else:
            fill_outlying(dual, chunk.weights)

    def seed(self, chunk: Chunk, count: int) -> Indices:
        tail = heaviest_tail(self._norms(chunk), chunk.weights, self.nu, count)
        return tail if self.linear else np.union1d(tail, spaced(len(chunk), count))

    def screen(self, chunk: Chunk, model: Sphere) -> Chunk:
        if not self.screens or chunk.norms is None:
            return chunk
        # By the triangle inequality, a row this near the origin is inside the ball.
        safe = max(model.radius * (1 - 1e-6) - math.sqrt(model.norm), 0)
        return chunk.take(np.flatnonzero(chunk.norms >= safe**2))

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        found = super().verify(table, candidate, allowed)
        if not self.nu:
            return found
        # A row's cost can be far above `_NO_CAP`, so rounding must not leave such a row outside.
        (lower, upper, default_gap, sphere), spare = found.bounds, found.rounding
        sphere = sphere._replace(radius=math.sqrt(sphere.radius**2 + spare))
        found.bounds = Bounds(lower, upper + spare, default_gap, sphere)
        default_gap = self.default_gap(table, found.bounds, spare)
        found.bounds, found.rounding = found.bounds._replace(default_gap=default_gap), 2 * spare
        return found

    def default_gap(self, table: Table, bounds: Bounds, rounding: float) -> float:
        kernel, widened = self.kernel, bounds.default_gap + rounding
        constant = isinstance(kernel, Formula) and not (kernel.gamma and kernel.degree)
        identical = not (table.statistics.reach and table.statistics.variance.any())
        if self.linear or constant or identical:
            return widened
        # A radius that rounding has swallowed is no answer, however near float64's best it is.
        return min(widened, _WIDEST * bounds.upper)

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        lower, upper = max(2 * measure.value, 0), max(2 * (measure.value + measure.gap), 0)
        norm = max(measure.quadratic, 0) if self.kernel.definite else measure.quadratic
        # The top of a flat stretch puts the last row that could be flagged on the boundary.
        radius = math.sqrt(max(2 * measure.highest + measure.quadratic, 0))
        if not self.linear:
            default_gap = _TOL * _spread(upper, norm) + 32 * EPS * (upper + abs(norm))
            return Bounds(lower, upper, default_gap, Sphere(radius, None, norm))
        rows = dual.gram.rows
        shift = combine(rows, dual.u, dual.gram.pool)
        centre = rows.origin + shift
        # Far from zero, float64 cannot hold the centre exactly. The ball grows to cover that.
        error = centre - rows.origin - shift
        moved = math.sqrt(inner(error, error))
        growth = moved * (2 * math.sqrt(upper) + moved)
        default_gap = (EXACT_TOL if self.exact else _TOL) * upper + 32 * EPS * norm
        default_gap = max(default_gap, 2 * growth)
        return Bounds(lower, upper + growth, default_gap, Sphere(radius + moved, centre, norm))
