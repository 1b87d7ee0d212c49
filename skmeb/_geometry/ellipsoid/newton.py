"""Newton's method on the ellipsoid's dual: maximise log det Cov(u) over the capped simplex.

With the rows y whitened by the present u, the gradient is |y_i|^2 + 1, and the Hessian is minus
the kernel (y_i.y_j + 1)^2. So a step is a problem of the shared solver's form.
"""

import math

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk
from skmeb._geometry.ellipsoid.forms import squared_gauges
from skmeb._geometry.ellipsoid.tail import tail
from skmeb._geometry.ellipsoid.triangles import cholesky, solve_lower
from skmeb._kernels.dot_product import LINEAR, Polynomial
from skmeb._kernels.gram import Gram
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.methods.driver import ExcessiveGapAlone, ascend
from skmeb._solver.methods.working_set import WorkingSet
from skmeb._solver.problem import Bounds, Problem
from skmeb._solver.stopping import Progress
from skmeb._types import EPS, Floats, Indices

# No weight can reach this cap.
NO_CAP = 2.0
# A step's quadratic problem is solved to a share of the present gap. That share is the relative gap
# itself, which keeps the convergence quadratic, but it stays between these two limits.
_FORCING, _LEAST_FORCING = 0.1, 1e-3
# A step takes in at least this many rows that rest on a bound.
_ENTERING = 64
# On up to this many rows, the exact finish is cheaper than pairwise steps.
_EXACT_ROWS = 100
# The kernel is a dot product of (rank + 1)(rank + 2) / 2 features. Up to this many, and from
# this many rows, products through those features are cheaper than kernel values.
_FEATURES, _FEATURE_ROWS = 300, 2000
# Blocks, or excessive-gap steps, for one Newton step.
_STEP_ITERATIONS = 3000
# Steps without a gain above rounding or a smaller gap, before giving up.
_PATIENCE = 4
# No step may shrink the variance in any direction by more than the first share. After one that
# shrinks it by more than the second, the factor is computed afresh, since updating it would lose
# digits.
_LARGEST_SHRINK, _LARGEST_DOWNDATE = 0.99, 0.9
# If a step changes the covariance by less than this share, the quadratic model is exact, and the
# measured gain would be only rounding.
_TINY_STEP = 1e-4
# Damped steps leave traces of weight on inner rows, too small for the solver to bother with.
_TRACE = 1e-6


class _Step(Problem):
    """The quadratic model in the changes to some of the weights. The others stay where they are."""

    def __init__(self, u: Floats, rank: int, explicit: bool) -> None:
        self.u = u
        scale = 1 / (rank + 1)  # A row on the boundary has k(y, y) = 1.
        self.kernel = LINEAR if explicit else Polynomial(scale, 2, scale, rank)

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        """The chunk's targets are the gradient, and its weights the caps."""
        assert chunk.targets is not None
        return Dual(gram, chunk.targets, -self.u, chunk.weights - self.u, total=0.0)

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        return Bounds(0.0, measure.gap, 0.0, None)


def _features(lifted: Floats) -> Floats:
    i, j = np.triu_indices(lifted.shape[1])
    scales = np.where(i == j, 1, math.sqrt(2)) / lifted.shape[1]
    return np.ascontiguousarray(lifted[:, i] * lifted[:, j] * scales)


class Newton:
    """Weights `u` on a core of rows, and the map that whitens the rows under those weights."""

    def __init__(self, points: Floats, u: Floats, caps: Floats | None, pool: ThreadPool) -> None:
        """`points` are the rows, whitened well enough that their covariance can be factored."""
        self.u, self.caps, self.pool, self.rank = u, caps, pool, points.shape[1]
        self._points, self._rows = points, Rows(points)
        self._centre, self._factor = np.zeros(self.rank), np.eye(self.rank)
        self._whiten(self._support_root())

    def _lifted(self, at: Indices) -> Floats:
        """Whitened rows, after a column of ones."""
        points, lifted = self._points.take(at, axis=0), np.ones((len(at), self.rank + 1))
        points -= self._centre
        np.matmul(points, self._factor.T, out=lifted[:, 1:])
        return lifted

    def _support_root(self) -> Floats:
        at = self.u.nonzero()[0]
        lifted = self._lifted(at)
        lifted *= np.sqrt(self.u[at])[:, None]
        root = cholesky(lifted.T @ lifted)
        assert root is not None  # No step shrinks a variance by more than _LARGEST_SHRINK.
        return root

    def _whiten(self, root: Floats) -> None:
        """Follow the weights. `root` factors the lifted rows' moments under the last map."""
        root /= root[0, 0]
        self._centre += solve_lower(self._factor, root[1:, 0])
        self._factor = solve_lower(root[1:, 1:], self._factor)
        self.squares = squared_gauges(self._rows, self._centre, self._factor, self.pool)
        self.level, worst = tail(self.squares, self.caps)
        self.gap = math.sqrt(worst / self.rank) - 1  # relative, in the radius

    def move_towards(self, at: Indices, target: Floats, lifted: Floats | None = None) -> float:
        """Move the weights `at` all the way if that gains enough, else part of it. The gain."""
        change = target - self.u[at]
        moved = change.nonzero()[0]
        lifted = self._lifted(at[moved]) if lifted is None else lifted.take(moved, axis=0)
        moments = (lifted.T * change[moved]) @ lifted
        # Along the line, the dual gains log det(I + step * moments).
        identity, slope, step = np.eye(len(moments)), moments.trace(), 1.0
        size = math.sqrt(np.vdot(moments, moments))

        def shrinks(share: float) -> bool:
            return step * size > share and cholesky(share * identity + step * moments) is None

        if not (slope > 0 and size < math.inf or size < _TINY_STEP):
            return 0.0
        while True:
            root = None if shrinks(_LARGEST_SHRINK) else cholesky(identity + step * moments)
            gain = -math.inf if root is None else 2 * float(np.log(root.diagonal()).sum())
            if root is not None and (gain >= 0.1 * step * slope or step * size < _TINY_STEP):
                break
            step *= 0.7
        self.u[at] = target if step == 1 else self.u[at] + step * change
        self._whiten(self._support_root() if shrinks(_LARGEST_DOWNDATE) else root)
        return gain

    def _movable(self) -> Indices:
        """The free weights, those that the gradient pulls off a bound, and some that it may."""
        u, squares = self.u, self.squares
        if self.caps is not None:
            rising, falling = squares >= self.level, squares <= self.level
            pulled = rising & (u < self.caps) | falling & (u > 0)
            distance = abs(squares - self.level)
            count = min(max(int(np.count_nonzero(pulled)) // 2, _ENTERING), len(u) - 1)
            return np.flatnonzero(pulled | (distance <= np.partition(distance, count)[count]))
        held, outside = u.nonzero()[0], ((squares > self.rank) & (u == 0)).nonzero()[0]
        if len(outside) > (count := max(len(held), _ENTERING)):
            outside = outside[np.argpartition(squares[outside], -count)[-count:]]
        return np.concatenate([held, outside])

    def step(self, goal: float, progress: Progress) -> float:
        """One step, solved no more finely than a relative gap of `goal` needs. Its gain."""
        at, size = self._movable(), self.rank + 1
        u, lifted = self.u[at], self._lifted(at)
        caps = np.full(len(at), NO_CAP) if self.caps is None else self.caps[at]
        explicit = len(at) >= _FEATURE_ROWS and size * (size + 1) <= 2 * _FEATURES
        problem = _Step(u, self.rank, explicit)
        gradient = (self.squares[at] - self.rank) / size**2
        rows = _features(lifted) if explicit else np.ascontiguousarray(lifted[:, 1:])
        chunk = Chunk(Rows(rows), gradient, caps, self.pool)
        gram = problem.kernel.gram(chunk.rows, self.pool, progress.options.cache_bytes)
        dual = problem.pose(chunk, gram)
        wanted = max(self.gap * min(max(self.gap, _LEAST_FORCING), _FORCING), goal / 4, 4 * EPS)
        inner = progress.inner(tol=0.0, atol=wanted * 2 * self.rank / size**2, polish=False)
        inner.options.max_iter = min(inner.options.max_iter, _STEP_ITERATIONS)
        if inner.options.solver == "excessive_gap":
            ascend(problem, ExcessiveGapAlone(dual, inner))
        else:
            ascend(problem, WorkingSet(dual, inner, exact=len(at) <= _EXACT_ROWS))
        progress.n_iter += max(inner.n_iter, 1)
        target = np.where(dual.u == dual.upper, caps, np.minimum(u + dual.u, caps))
        if self.caps is None:
            target[(target < _TRACE) & (self.squares[at] < self.rank / 2)] = 0
            target /= target.sum()
        return self.move_towards(at, target, lifted)

    def run(self, goal: float, progress: Progress) -> bool:
        """Step until the relative gap is `goal`, or a budget ends. False after a stall."""
        best, idle = self.gap, 0
        while self.gap > goal and not progress.exhausted():
            gain = self.step(goal, progress)
            idle = 0 if gain > 1e-12 * self.rank or self.gap < 0.7 * best else idle + 1
            best = min(best, self.gap)
            if idle >= _PATIENCE:
                return False
        return True
