"""Minimise a convex, piecewise-linear function from its cuts, by proximal steps (section 4).

A step minimises max(heights - slopes @ z) + eta |z - centre|^2 / 2, whose dual is a problem on
the simplex. The paper takes one such step from the origin, which biases the answer. Here the
centre moves to each better point, and the lower bound is for the function itself.
"""

from collections.abc import Callable

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, unit_weights
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.driver import ExcessiveGapAlone, ascend
from skmeb._solver.methods.working_set import WorkingSet
from skmeb._solver.problem import Bounds, Ending, Problem
from skmeb._solver.stopping import Progress
from skmeb._types import Floats

# The function is scaled so that its values, slopes and minimiser are of order 1.
# A step's rounding error is eps / eta, so eta stays above this.
_SMALLEST_ETA = 1e-5
# Steps without a better bound before giving up, beside some for each dimension.
_PATIENCE = 30
# Iterations for one step. The exact finish needs a few; the excessive-gap method may use all.
_STEP_ITERATIONS = 3000

# At a point: the function's value, and the slope of a cut through it if the cuts lack one.
Oracle = Callable[[Floats], tuple[float, Floats | None]]


class Bundle:
    """`reach` times the values at a point and at a minimiser bounds the distance between them."""

    def __init__(
        self,
        step_problem: Problem,
        slopes: Floats,
        heights: Floats,
        reach: float,
        assess: Callable[[float, float], Bounds],
        progress: Progress,
        pool: ThreadPool,
    ) -> None:
        self._problem, self._slopes, self._heights = step_problem, slopes, heights
        self._reach, self._assess, self._progress, self._pool = reach, assess, progress, pool
        self._permanent, self._mixture = len(heights), np.zeros(len(heights))
        self.point, self.lower, self.upper = np.zeros(slopes.shape[1]), 0.0, np.inf
        # The weights of the cuts behind `lower`, and their slopes. The permanent cuts are first.
        self.proof: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    def _step(self, centre: Floats, eta: float) -> Floats:
        """The proximal point. Its dual mixes the cuts into one, which also bounds the minimum."""
        values = self._heights - self._slopes @ centre
        chunk = Chunk(
            Rows(self._slopes), eta * (values - values.max()), unit_weights(len(values)), self._pool
        )
        dual = self._problem.pose(chunk, self._problem.kernel.gram(chunk.rows, self._pool, 2e8))
        inner = self._progress.inner(tol=None, atol=0.0, polish=False)
        inner.options.max_iter = min(inner.options.max_iter, _STEP_ITERATIONS)
        alone = inner.options.solver == "excessive_gap"
        if self._mixture.any():
            dual.u[:] = self._mixture / self._mixture.sum()
        else:
            self._problem.begin(dual, chunk, alone)
        dual.refresh()
        method = ExcessiveGapAlone(dual, inner) if alone else WorkingSet(dual, inner, exact=True)
        slope = ascend(self._problem, method)[1].model
        self._progress.n_iter += inner.n_iter
        self._mixture = dual.u
        distance = 2 * self._reach * self.upper
        there = dual.u @ (self._heights - self._slopes @ self.point)
        if (lower := there - np.linalg.norm(slope) * distance) > self.lower:
            self.lower, self.proof = lower, (dual.u.copy(), self._slopes)
        return np.asarray(centre + slope / eta)

    def _visit(self, oracle: Oracle, point: Floats) -> tuple[float, float]:
        """The function's value and the cuts' value at a point, where a new cut is then added."""
        expected = float((self._heights - self._slopes @ point).max())
        value, slope = oracle(point)
        if slope is not None and value > expected:
            kept = self._mixture > 0
            kept[: self._permanent] = kept[-(10 * len(point) + 50) :] = True
            self._slopes = np.vstack([self._slopes[kept], slope])
            self._heights = np.append(self._heights[kept], value + slope @ point)
            self._mixture = np.append(self._mixture[kept], 0)
        return value, expected

    def bounds(self) -> Bounds:
        return self._assess(self.lower, self.upper)

    def restate(self, oracle: Oracle) -> None:
        """Evaluate the current point, for a function that is new or has risen."""
        self.upper = self._visit(oracle, self.point)[0]

    def prefer_origin(self, oracle: Oracle) -> None:
        """Move to the minimiser nearest the origin: the proximal point for a small enough eta."""
        for _ in range(_PATIENCE * (1 + len(self.point))):
            if self._progress.exhausted():
                return
            point = self._step(np.zeros(len(self.point)), _SMALLEST_ETA)
            value, expected = self._visit(oracle, point)
            if value <= expected + 1e-13:
                if value <= self.upper + 1e-9:
                    self.point, self.upper = point, value
                return

    def descend(self, oracle: Oracle) -> Ending:
        progress, eta, idle, best_gap = self._progress, 1.0, 0, np.inf
        while True:
            if not (progress.n_iter and progress.exhausted()):
                point = self._step(self.point, eta)
                value, expected = self._visit(oracle, point)
                promised, gained = self.upper - expected, self.upper - value
                if gained > 0 and gained >= promised / 10:
                    self.point, self.upper = point, value
                if gained >= 0.7 * promised or promised <= progress.aim(self.bounds()) / 2:
                    eta = max(eta / 4, _SMALLEST_ETA)
                elif gained < -3 * promised:
                    eta = min(eta * 1.5, 1e3)
                gap = self.upper - self.lower
                idle, best_gap = (
                    (0, gap) if gap < best_gap * (1 - 1e-6) - 1e-15 else (idle + 1, best_gap)
                )
            bounds = self.bounds()
            status = progress.verdict(bounds, idle > _PATIENCE + 10 * len(self.point))
            progress.record(bounds, int(np.count_nonzero(self._mixture)))
            if status:
                return status
