"""Problems on the simplex over the rows: max b.u - |X^T u|^2 / 2."""

import math
from collections.abc import Callable

import numpy as np

from skmeb._data.scans import combine, products
from skmeb._data.table import Chunk, Table
from skmeb._kernels.dot_product import LINEAR
from skmeb._kernels.gram import Gram
from skmeb._kernels.rounding import sum_error
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.methods.wolfe import approach
from skmeb._solver.problem import Bounds, Candidate, Problem, Solution
from skmeb._types import EPS, Floats

_TOL = 1e-9
# A residual is rounded by about this share of (the hull's radius) x (the query's distance).
_ROUNDING = 16 * EPS
# Inner products give a distance well above the first share of the radius, and not at all below
# the second.
_RESOLVED, _UNRESOLVED = 1e-4, 1e-7


class SimplexProblem(Problem):
    """The chunk's targets are b. The model is X^T u, and the default gap is rounding."""

    kernel, exact = LINEAR, True

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        assert chunk.targets is not None
        # No u can reach a cap of 2, so the multiplier is the largest residual.
        return Dual(gram, chunk.targets, np.zeros(len(chunk)), np.full(len(chunk), 2.0), total=1.0)

    def begin(self, dual: Dual, chunk: Chunk, spread_out: bool) -> None:
        if spread_out:
            dual.u[:] = 1 / len(dual)
        else:
            dual.u[dual.b.argmax()] = 1

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        point = combine(dual.gram.rows, dual.u, dual.gram.pool)
        return Bounds(0.0, measure.gap, _ROUNDING, point)


class NearestPoint(SimplexProblem):
    """The distance from a centred query to the hull of the rows, which lie within `radius`."""

    def __init__(self, query: Floats, radius: float) -> None:
        self.query, self.radius = query, radius

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        targets = products(chunk.rows, self.query, chunk.pool)
        return super().pose(Chunk(chunk.rows, targets, chunk.weights, chunk.pool), gram)

    def begin(self, dual: Dual, chunk: Chunk, spread_out: bool) -> None:
        if spread_out:
            super().begin(dual, chunk, spread_out)
        else:  # The nearest row, so that a training row is its own projection at once.
            assert chunk.norms is not None
            dual.u[(2 * dual.b - chunk.norms).argmax()] = 1

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        point = combine(dual.gram.rows, dual.u, dual.gram.pool)
        residual = self.query - point
        upper = math.sqrt(residual @ residual)
        if not upper:
            return Bounds(0.0, 0.0, 0.0, point)
        # No row lies beyond the plane through `point` by more than gap / upper.
        lower = max(upper - measure.gap / upper, 0)
        return Bounds(lower, upper, self._allowance(upper), point)

    def _allowance(self, distance: float) -> float:
        rounding = _ROUNDING * self.radius * (self.radius + distance) / distance
        # From far away, a small error in the distance hides a large one in the point.
        return _TOL * min(distance, self.radius**2 / distance) + rounding

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        """The distance to the point, and to the plane that has all rows on its other side."""
        assert table.whole and candidate.vectors is not None
        rows, weights = table.whole.rows, abs(candidate.coef)
        point = combine(candidate.vectors, weights / weights.sum(), table.pool)
        residual = self.query - point
        distance, lower, default_gap = math.sqrt(residual @ residual), 0.0, 0.0
        terms = sum_error(rows.n_features) + sum_error(len(weights))
        error = 2 * EPS * terms * (self.radius + distance)
        if distance:
            clearance = residual @ self.query - products(rows, residual, table.pool).max()
            lower, default_gap = max(clearance / distance - error, 0.0), self._allowance(distance)
        candidate.bounds = Bounds(lower, distance + error, default_gap + 3 * error, point)
        candidate.rounding = 2 * error
        return candidate

    def refine(
        self, chunk: Chunk, solution: Solution, outside: bool, exhausted: Callable[[], object]
    ) -> Floats:
        """The nearest point, found again from the rows. Their ids must be their positions."""
        lower, upper, _, point = solution.bounds
        if upper > _RESOLVED * self.radius:
            return np.asarray(point)
        n, rows, pool = len(chunk), chunk.rows, chunk.pool
        weights = np.bincount(solution.support, solution.coef, n).astype(np.float64)
        groups = np.zeros(n, dtype=np.intp)
        found = approach(rows, np.ones(n), groups, weights, self.query, 0.0, pool, exhausted)
        if found is not None:
            return combine(rows, found, pool)
        return point if outside or lower or upper > _UNRESOLVED * self.radius else self.query
