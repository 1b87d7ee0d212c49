"""The smallest ball in a kernel's feature space, hard or soft.

The dual is max sum(u_i k_ii) - u.K.u over the capped simplex. The solver sees half of it.
"""

import dataclasses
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
from skmeb._solver.bounds.expansion import DualPoint
from skmeb._solver.bounds.plane import spread_over
from skmeb._solver.bounds.small_ball import ball_bounds
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.feasibility import fill, fill_outlying
from skmeb._solver.problem import Bounds, Candidate, Problem
from skmeb._types import EPS, Floats, Indices

# Default relative gaps: for the hard, linear ball, and for the rest.
_EXACT_TOL, _TOL = 1e-9, 1e-5
# The gap is at least the centre's squared error. So that the loss of far rows cannot excuse a poor
# centre, the objective counts as at most this many times the squared radius.
_SQUARED_RADII = 10
# Where most rows lie just inside a kernel ball, a small error flags many. So the spread of the
# scores, which sets the default gap, is cut to this many times those rows' mean depth. It is never
# divided by more than this number.
_DEPTHS = 30
# An objective of this many times a squared radius has too few digits left for it.
_SWAMPED = 1e12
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
        self.caps = self.cap, 0.0
        self.linear = kernel.linear
        self.exact = self.screens = self.linear and not nu
        self.generalises, self.least = not self.linear, 0.0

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

    def as_sample(self, chunk: Chunk, table: Table) -> Chunk:
        weights = chunk.weights * (table.statistics.weight / chunk.weights.sum())
        return dataclasses.replace(chunk, weights=weights)

    def from_sample(self, candidate: Candidate, table: Table) -> Candidate:
        """The sample gives the centre, and all rows the radius, so that at most `nu` lie outside.

        So few rows cannot hold the centre within their caps, and the lower bound is then 0.
        """
        assert candidate.point
        if (whole := table.whole) is None or not self.nu:
            return dataclasses.replace(candidate, feasible=not self.nu)
        dual = self.pose(whole, self.kernel.gram(whole.rows, whole.pool, 0))
        dual.u[:] = spread_over(whole, candidate.support, candidate.coef)
        return dataclasses.replace(candidate, point=DualPoint(whole, dual, candidate.point.measure))

    def screen(self, chunk: Chunk, model: Sphere) -> Chunk:
        if not self.screens or chunk.norms is None:
            return chunk
        # By the triangle inequality, a row this near the origin is inside the ball.
        safe = max(model.radius * (1 - 1e-6) - math.sqrt(model.norm), 0)
        return chunk.take(np.flatnonzero(chunk.norms >= safe**2))

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        if candidate.dense_coef is not None:
            assert table.whole
            rows, reach = table.whole.rows, table.statistics.reach
            lower, upper, centre, norm = ball_bounds(rows, candidate.dense_coef, reach)
            sphere = Sphere(math.sqrt(upper), centre, norm)
            candidate.bounds = Bounds(lower, upper, _EXACT_TOL * upper, sphere)
            return candidate
        found = super().verify(table, candidate, allowed)
        if not self.nu:
            return found
        # A row's cost can be far above `_NO_CAP`, so rounding must not leave such a row outside.
        (lower, upper, default_gap, sphere), spare = found.bounds, found.rounding
        if table.whole and self.cap * table.whole.weights.max() < _NO_CAP:
            spare = min(spare, _WIDEST * sphere.radius**2)  # More is the rounding of far rows.
        sphere = sphere._replace(radius=math.sqrt(sphere.radius**2 + spare))
        found.bounds = Bounds(lower, upper + spare, default_gap, sphere)
        default_gap = self.default_gap(table, found.bounds, spare)
        if self.linear and upper > _SWAMPED * sphere.radius**2:
            # Rounding is no excuse if it could hide where most rows are.
            assert candidate.point
            norms = self._norms(candidate.point.chunk)
            if norms.any() and upper > _SWAMPED * (usual := float(np.median(norms[norms > 0]))):
                default_gap = min(default_gap, max(sphere.radius**2, usual) / _SQUARED_RADII)
        found.bounds = found.bounds._replace(default_gap=default_gap)
        found.rounding += spare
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
        stake = min(upper, _SQUARED_RADII * radius**2) if self.nu else upper
        if not self.linear:
            spread = _spread(stake, norm)
            if self.nu and len(inside := dual.g[dual.u == 0]):
                depth = _DEPTHS * (measure.multiplier - inside.sum() / len(inside))
                spread = min(spread, max(depth, spread / _DEPTHS))
            default_gap = _TOL * spread + 32 * EPS * (upper + abs(norm))
            return Bounds(lower, upper, default_gap, Sphere(radius, None, norm))
        rows = dual.gram.rows
        shift = combine(rows, dual.u, dual.gram.pool)
        centre = rows.origin + shift
        # Far from zero, float64 cannot hold the centre exactly. The ball grows to cover that.
        error = centre - rows.origin - shift
        moved = math.sqrt(inner(error, error))
        growth = moved * (2 * math.sqrt(upper) + moved)
        default_gap = (_EXACT_TOL if self.exact else _TOL) * stake + 32 * EPS * (upper + norm)
        default_gap = max(default_gap, 2 * growth)
        return Bounds(lower, upper + growth, default_gap, Sphere(radius + moved, centre, norm))
