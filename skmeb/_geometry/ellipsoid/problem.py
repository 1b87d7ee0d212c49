"""The smallest ellipsoid: Newton's method on a core of rows that grows until none is missed.

For convex weights u within the caps, with mean c and covariance S, every ellipsoid whose
conditional value at risk of the squared gauge is at most 1 has a mean radius of at least
sqrt(rank) det(S)^(1 / 2 rank). The ellipsoid of c and S, grown until it qualifies, is the model.
"""

import math
from typing import NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Picked, Table
from skmeb._geometry.ellipsoid import scans
from skmeb._geometry.ellipsoid.flat import WIDE, Flat, find_flat
from skmeb._geometry.ellipsoid.forms import squared_gauges
from skmeb._geometry.ellipsoid.newton import NO_CAP, Newton
from skmeb._geometry.ellipsoid.region import Region, covariance_region
from skmeb._geometry.ellipsoid.tail import fill_from_top, tail
from skmeb._runtime.memory_limit import require_memory
from skmeb._solver.certify import judge
from skmeb._solver.methods.coreset import rows_for_each_chunk
from skmeb._solver.problem import Bounds, Candidate, Solution, Start
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Indices

_TOL = 1e-7
# Once the search has done its best, the default gap widens to what float64 can resolve of these
# rows, but no further than this.
_WIDEST = 1e-3
# The first sample has this many rows, and this many more for each dimension. A scan brings back as
# many.
_LEAST_ROWS, _ROWS_PER_FEATURE = 250, 20
# The rank of wide rows is first tried on this many, and then on twice as many each time.
_FIRST_PROBE = 32
# The core is the subset of rows that the steps run on. For a soft ellipsoid, it starts with this
# many times the share of the rows that may be flagged.
_CORE_SHARE = 1.4
# A soft fit's first sample is this share of that core. A smaller one would give a rough first
# shape, and leave many weights to move.
_SOFT_SAMPLE = 0.25
# A scan also brings the rows this near the boundary, in squared gauge, which the next may need.
_NEAR = 0.93
# A row this many times farther out than the sample's own, in squared gauge, joins the sample.
# Newton's method would only double its weight at each step.
_FAR = 1e3
# While scans find rows outside, the core is solved to this share of the whole problem's gap.
_INNER_GAP = 0.02
# A soft ellipsoid's shape is accurate only to the square root of its gap. So once the tolerance is
# met, one more step is taken, which aims at this gap.
_SOFT_GAP = 1e-11
# A soft region is at least this share of the size that the certificate bounds, even if most of
# the weight sits on the centre itself.
_LEAST_SIZE = 1e-8
# Rows with free weights lie on a soft boundary only to about this share of its size. The region
# grows by as much, so that none of them is flagged.
_TIED = 1e-9
# A fit holds about this many rank x d matrices, and this many copies of its core.
_MATRICES, _COPIES = 12, 6


class Ellipsoid(NamedTuple):
    region: Region
    radius: float


def require_width(n: float, d: int, rank: int, nu: float) -> None:
    """Refuse rows of this rank if their matrices, or their support, would not fit."""
    advice = "Reduce the features first, as PCA does, or use MinimumEnclosingBall."
    require_memory(8.0 * _MATRICES * rank * d, f"An ellipsoid's {rank} x {d} matrices", advice)
    # John's theorem allows r(r + 3) / 2 rows on the boundary. Gaussian rows put a quarter there.
    rows = min(n, _CORE_SHARE * nu * n + rank * (rank + 3) / 4)
    require_memory(
        8.0 * _COPIES * rows * (d + 2),
        f"An ellipsoid of rank {rank} keeps its support in memory, and some {rows:.3g} rows",
        f"Fit on a sample. {advice}",
    )


class EllipsoidProblem:
    def __init__(self, nu: float, table: Table, options: Options) -> None:
        self.nu, self.table, self.progress = nu, table, Progress(options)
        self.d = len(table.statistics.origin)
        self.count = _LEAST_ROWS + _ROWS_PER_FEATURE * self._rough_rank()
        # The core: its rows, their ids in that order and sorted, and their weights' caps.
        self.rows, self.ids, self.known = np.empty((0, self.d)), np.arange(0), np.arange(0)
        self.caps = np.empty(0) if nu else None

    def _rough_rank(self) -> int:
        """The rank of a sample with rows to spare. Scans find the dimensions that it misses."""
        table, size = self.table, _FIRST_PROBE
        n = len(table.whole) if table.whole else table.statistics.n_rows
        while self.d > WIDE and size < min(n, self.d) / 2:
            require_width(size, self.d, size, 0.0)
            parts = table.map(scans.sample, -(-size // table.n_chunks), np.arange(0))
            rows = table.assemble(parts).rows.centred()
            if (rank := find_flat(rows).rank) < len(rows) / 2:
                return rank
            size *= 2
        require_width(n, self.d, min(n, self.d), 0.0)
        return min(n, self.d)

    def _enlarge(self, parts: list[Picked]) -> int:
        """Add rows to the core, and return how many."""
        found = sum(len(part.ids) for part in parts)
        if found:
            held = len(self.ids) + found
            what = f"The {held} rows on or near this ellipsoid's boundary"
            require_memory(8.0 * _COPIES * held * self.d, what, "Fit on a sample.")
            new = self.table.assemble(parts)
            self.rows = np.concatenate([self.rows, new.rows.centred()])
            self.ids = np.concatenate([self.ids, new.ids(np.arange(found))])
            self.known = np.sort(self.ids)
            if self.caps is not None:
                most = self.nu * self.table.statistics.weight
                self.caps = np.append(self.caps, np.minimum(new.weights, NO_CAP * most) / most)
        return found

    @property
    def _complete(self) -> bool:
        """Whether the core holds every row, so that a scan has nothing to add."""
        return len(self.ids) == len(self.table.whole or ())

    def _gather(self, wanted: Indices) -> Region:
        """Make a core that spans the rows' flat, and holds the outermost of them.

        Return a region in that flat, of roughly the core's shape.
        """
        table, count = self.table, rows_for_each_chunk(self.table, self.count)
        soft = int(_SOFT_SAMPLE * self.nu * table.statistics.n_rows)
        self._enlarge(table.map(scans.sample, max(count, soft // table.n_chunks), wanted))
        while True:
            flat, m = find_flat(self.rows), len(self.ids)
            region = covariance_region(flat, self.rows, np.full(m, 1 / m))
            if self._complete:
                return region
            self.count = max(self.count, _LEAST_ROWS + _ROWS_PER_FEATURE * flat.rank)
            count = rows_for_each_chunk(table, self.count)
            share = min(_CORE_SHARE * self.nu, 1)
            found = table.map(scans.first_scan, region, self.known, share, count)
            added = self._enlarge([scan.picked for scan in found])
            if not added or all(scan.on_flat and scan.farthest <= _FAR * m for scan in found):
                return region

    def _even_weights(self) -> Floats:
        weights = np.ones(len(self.ids)) if self.caps is None else self.caps
        return weights / weights.sum()

    def _outermost(self, squares: Floats, rank: int) -> Floats:
        """All the weight on the outermost rows: as few as the caps allow, but enough to span."""
        n = len(squares)
        even = np.full(n, 1 / min((rank + 1) * (4 + rank // 16), n))
        return fill_from_top(squares, even if self.caps is None else self.caps)

    def _begin(self, rough: Region, start: Start | None) -> Newton:
        u, flat = self._even_weights(), rough.flat
        if u.min() < u.max():  # Uneven weights may have a far thinner shape than the rows.
            rough = covariance_region(flat, self.rows, u)
        points = rough.points(self.rows)
        newton, everything = Newton(points, u, self.caps, self.table.pool), np.arange(len(u))
        if start:
            earlier = np.zeros(len(u))
            _, here, there = np.intersect1d(self.ids, start.ids, return_indices=True)
            earlier[here] = start.coef[there]
            caps = NO_CAP if self.caps is None else self.caps
            if (earlier <= caps * (1 + 1e-12)).all() and abs(earlier.sum() - 1) < 1e-12:
                newton.move_towards(everything, np.minimum(earlier, caps))
                return newton
        newton.move_towards(everything, self._outermost(newton.squares, flat.rank))
        return newton

    def _squares(self, region: Region, rows: Floats) -> Floats:
        return squared_gauges(Rows(rows), region.centre, region.factor, self.table.pool)

    def _scan(self, region: Region, support: int) -> tuple[Floats, bool]:
        """Bring every row into the core that the bounds depend on.

        Return the core's squared gauges, and whether any new row was outside.
        """
        squares = self._squares(region, self.rows)
        if self._complete:
            return squares, False
        table, level = self.table, tail(squares, self.caps)[0]
        count = rows_for_each_chunk(table, max(self.count, support))
        weight = _CORE_SHARE * self.nu * table.statistics.weight
        found = table.map(scans.outer_rows, region, self.known, _NEAR * level, count, weight)
        if not self._enlarge(found):
            return squares, False
        new = self._squares(region, self.rows[len(squares) :])
        return np.concatenate([squares, new]), bool(new.max() > level)

    def _bounds(self, region: Region, squares: Floats, u: Floats) -> Bounds:
        """Both bounds, from the rows, the region and the weights alone."""
        rank, (radius, error), at = region.flat.rank, region.mean_radius(), np.flatnonzero(u)
        error += region.error + EPS * math.sqrt(len(at))  # The last is of sums over the support.
        level, worst = tail(squares, self.caps)
        points, held = region.points(self.rows.take(at, axis=0)), u[at] / u[at].sum()
        points -= held @ points
        log_det = np.linalg.slogdet((points.T * held) @ points)[1]
        # Weights that rounding let past their caps are feasible once they are scaled back.
        excess = 1.0 if self.caps is None else max((held / self.caps[at]).max(), 1.0)
        lower = radius * math.sqrt(rank / excess) * math.exp(log_det / (2 * rank) - error)
        upper = radius * math.sqrt(worst) * math.exp(error)
        size = math.sqrt(max(level, _LEAST_SIZE**2 * worst)) * (1 + region.error)
        size *= 1 + _TIED if self.nu else 1
        self.resolution = 2 * (error + region.displacement / math.sqrt(worst))
        model = Ellipsoid(region.scaled(size), radius * size)
        return Bounds(lower, upper, _TOL * upper, model)

    def _single_point(self, flat: Flat) -> Solution:
        first = np.eye(1, len(self.ids))[0]
        u = self._outermost(first, 0) if self.nu else first
        bounds = Bounds(0.0, 0.0, 0.0, Ellipsoid(covariance_region(flat, self.rows, u), 0.0))
        at = np.flatnonzero(u)
        self.progress.record(bounds, len(at), last=True)
        return judge(Candidate("converged", bounds, self.ids[at], u[at], None), self.progress)

    def solve(self, start: Start | None) -> Solution:
        rough = self._gather(start.ids if start else np.arange(0))
        progress, flat = self.progress, rough.flat
        progress.n_iter += 1  # The starting weights, which may already be optimal.
        if not flat.rank:
            return self._single_point(flat)
        newton = self._begin(rough, start)
        aim = progress.aim(Bounds(0.0, 1.0, _TOL, None)) - progress.options.atol
        goal, last = aim / 2 if self._complete else max(_INNER_GAP, aim / 2), self._complete
        while True:
            stalled = not newton.run(goal, progress)
            if self.nu and _SOFT_GAP < newton.gap <= _TOL and not progress.exhausted():
                newton.step(_SOFT_GAP, progress)
            region = covariance_region(flat, self.rows, newton.u)
            squares, missed = self._scan(region, int(np.count_nonzero(newton.u)))
            u = np.append(newton.u, np.zeros(len(self.ids) - len(newton.u)))
            bounds = self._bounds(region, squares, u)
            ending = progress.verdict(bounds, not missed and (stalled or last))
            at = np.flatnonzero(u)
            progress.record(bounds, len(at), last=bool(ending))
            if ending:
                widened = min(max(_TOL, 1.5 * self.resolution), _WIDEST) * bounds.upper
                bounds = bounds._replace(default_gap=widened)
                candidate = Candidate(ending, bounds, self.ids[at], u[at], None)
                candidate.rounding = self.resolution * bounds.upper
                return judge(candidate, progress)
            aim = progress.aim(bounds) / bounds.upper
            final = max(aim - self.resolution, min(aim, self.resolution) / 8) / 2
            goal = max(final, _INNER_GAP * min(bounds.gap / bounds.upper, 1) * missed)
            last = goal == final
            newton = Newton(region.points(self.rows), u, self.caps, self.table.pool)
