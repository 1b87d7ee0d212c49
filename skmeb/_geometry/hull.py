"""The convex hull of some rows, made ready for queries.

Scaling a column does not move a query into or out of the hull. But a distance is blind to a
column that is far narrower than another, so membership is decided with every column scaled to
the same width. Only the distance of a query that is outside is measured in the caller's units.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._data.rows import Rows
from skmeb._data.scans import squared_distances
from skmeb._data.statistics import column_statistics
from skmeb._data.table import Chunk, LocalTable, unit_weights
from skmeb._problems.projection import NearestPoint
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Solution
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Matrix

# A query this share of the hull's radius from it is on its boundary.
_RESOLUTION = 2.0**-42
# Far from zero, float64 cannot place a value exactly. So a narrow column is treated as wide enough
# that its rounding is below this share of its width. Otherwise scaling it up would magnify the
# rounding, and blur the other columns.
_BLUR = 1e-7
# Columns whose widths are within this factor need no scaling, which saves a copy and a solve.
_ALIKE = 64


class Nearest(NamedTuple):
    distance: float
    point: Floats  # from the origin
    solution: Solution


class _Space:
    """The rows in one choice of units."""

    def __init__(self, points: Matrix, origin: Floats, error: Floats, pool: ThreadPool) -> None:
        self.rows = Rows(points, origin)
        self.statistics = column_statistics(points, None, "median", pool)[0]
        self.norms = squared_distances(self.rows, None, pool)
        self.radius = math.sqrt(self.norms.max())
        self.touching = _RESOLUTION * self.radius + math.sqrt(error @ error)

    def nearest(self, query: Floats, outside: bool, options: Options, pool: ThreadPool) -> Nearest:
        """`outside` says that the query is known to be so, however near it seems."""
        chunk = Chunk(self.rows, None, unit_weights(len(self.rows)), pool, norms=self.norms)
        problem = NearestPoint(query, self.radius)
        solution = solve(problem, LocalTable(chunk, self.statistics, self.rows.origin), options)
        _, distance, _, point = solution.bounds
        if distance > max(0 if outside else self.touching, options.atol):
            point = problem.refine(chunk, solution, outside, Progress(options).exhausted)
            distance = math.sqrt((query - point) @ (query - point))
        return Nearest(distance, point, solution)


def _column_ends(points: Matrix) -> list[Floats]:
    ends = points.min(axis=0), points.max(axis=0)
    return [end.toarray().ravel() if sparse.issparse(end) else np.asarray(end) for end in ends]


class Hull:
    def __init__(self, points: Matrix, origin: Floats, pool: ThreadPool) -> None:
        low, high = (end - origin for end in _column_ends(points))
        error, self._varies = 4 * EPS * abs(origin), high > low
        self._rounding = 4 * EPS * np.maximum(-low, high)
        widths = np.maximum(high - low, error / _BLUR)[self._varies]
        self._plain = self._even = _Space(points, origin, error * self._varies, pool)
        self._factors = np.ones(len(origin))
        if len(widths) and widths.max() > _ALIKE * widths.min():
            # Powers of two, so that nothing is rounded. A constant column is left out.
            self._factors *= self._varies
            self._factors[self._varies] = np.ldexp(1.0, -np.frexp(widths)[1].clip(min=-1000))
            if sparse.issparse(points):
                scaled = points.copy()
                scaled.data *= self._factors[points.indices]
            else:
                scaled = points * self._factors
            self._even = _Space(scaled, origin * self._factors, error * self._factors, pool)
        error[self._varies] = self._even.touching / self._factors[self._varies]
        self._low, self._high = low - error, high + error
        # No query that is outside is nearer than this, unless it differs in a constant column.
        self.margin = float(error[self._varies].min() if len(widths) else error.min())

    def project(
        self, query: Floats, options: Options, pool: ThreadPool
    ) -> tuple[float, Floats, list[Solution]]:
        """For a centred query: the distance, which is 0 or above `margin`, and the nearest point.

        The solutions tell whether every solve reached its tolerance.
        """
        solutions, found = [], None
        if ((self._low <= query) & (query <= self._high)).all():
            # `atol` is in the caller's units.
            even = options if self._even is self._plain else dataclasses.replace(options, atol=0.0)
            found = self._even.nearest(query * self._factors * self._varies, False, even, pool)
            solutions.append(found.solution)
            if found.distance <= self._even.touching:
                return 0.0, query, solutions
        if found is None or self._even is not self._plain:
            found = self._plain.nearest(query, True, options, pool)
            solutions.append(found.solution)
        # The point's rounding in a wide column could be more than its distance in a narrow one.
        residual = query - found.point
        residual[abs(residual) <= self._rounding] = 0
        distance = math.sqrt(residual @ residual)
        if options.atol and distance <= options.atol:
            return 0.0, query, solutions
        return max(distance, math.nextafter(self.margin, math.inf)), found.point, solutions
