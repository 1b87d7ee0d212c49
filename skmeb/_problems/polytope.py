"""The smallest magnification of a fixed shape, translated freely (section 4).

As a function of the centre, the objective is convex and piecewise linear. For a hard polytope
one scan gives all its pieces: each face's greatest height over the rows. For a soft one, the
pieces are found one at a time, on a core of the outer rows that grows until it misses none.
"""

from typing import NamedTuple

import numpy as np

from skmeb._data.table import Chunk, Picked, Table
from skmeb._problems.projection import SimplexProblem
from skmeb._problems.shapes import Whitening, gauges, heights, tile_positions
from skmeb._problems.tails import heaviest_tail
from skmeb._solver.certify import judge
from skmeb._solver.outer.bundle import Bundle
from skmeb._solver.outer.coreset import require_room, rows_for_each_chunk
from skmeb._solver.problem import Bounds, Candidate, Ending, Solution
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Indices

# Default relative gaps, for hard and for soft polytopes.
_EXACT_TOL, _TOL = 1e-9, 1e-5
# A row this near the boundary, relative to the scale, is on it.
_ON_BOUNDARY = 1e-9
# The first core holds this many times the share that may be flagged, and this many rows more.
_CORE_SHARE, _CORE_ROWS = 1.5, 500


class Placement(NamedTuple):
    centre: Floats
    scale: float


def _extremes(chunk: Chunk, faces: Floats) -> tuple[Floats, Floats, Floats]:
    """The faces' greatest heights, and the corners of the bounding box."""
    found = [
        (height.max(axis=0), tile.min(axis=0), tile.max(axis=0))
        for _, tile, height in heights(chunk.rows, faces)
    ]
    tops, lows, highs = (np.array(column) for column in zip(*found, strict=True))
    chunk.memo["tops"] = tops
    return tops.max(axis=0), lows.min(axis=0), highs.max(axis=0)


def _boundary(chunk: Chunk, faces: Floats, shift: Floats, level: float) -> Indices:
    at = np.arange(len(chunk))
    if "tops" in chunk.memo:  # Only the tiles that reach the boundary are read again.
        reaching = (chunk.memo["tops"] - faces @ shift).max(axis=1) >= level
        tiles = tile_positions(len(chunk), faces)
        at = np.concatenate([tiles[k] for k in np.flatnonzero(reaching)] + [at[:0]])
    return chunk.ids(at[gauges(chunk.rows.take(at), faces, shift)[0] >= level])


def _outer_rows(chunk: Chunk, faces: Floats, shift: Floats, share: float, count: int) -> Picked:
    return chunk.pick(
        heaviest_tail(gauges(chunk.rows, faces, shift)[0], chunk.weights, share, count)
    )


def _missed_rows(
    chunk: Chunk, faces: Floats, shift: Floats, level: float, known: Indices
) -> Picked:
    at = np.flatnonzero(gauges(chunk.rows, faces, shift)[0] >= level)
    return chunk.pick(at[~np.isin(chunk.ids(at), known)])


class PolytopeProblem:
    """The bundle works in whitened coordinates z, from the bounding box's midpoint, in `unit`s."""

    def __init__(
        self, faces: Floats, white: Whitening, nu: float, table: Table, options: Options
    ) -> None:
        self.faces, self.nu, self.table, self.progress = faces, nu, table, Progress(options)
        self.white, self.origin = white, table.statistics.origin
        tops, lows, highs = (np.array(c) for c in zip(*table.map(_extremes, faces), strict=True))
        self.tops, self.middle = tops.max(axis=0), (lows.min(axis=0) + highs.max(axis=0)) / 2
        self.extent = float((self.tops - faces @ self.middle).max())  # 0 for a single point
        self.unit = self.extent or 1.0
        # A soft objective is at least the mean gauge, and so at least each face's mean height.
        first = faces @ (table.statistics.mean - self.origin) if nu else self.tops
        slack = 4 * EPS * abs(faces) @ abs(table.statistics.mean) if nu else 0
        # float64 cannot place a centre that is far from zero more finely than this.
        self.resolution = EPS * float((abs(faces) @ abs(self.origin + self.middle)).max())
        self.bundle = Bundle(
            SimplexProblem(),
            self.white.faces,
            (first - slack - faces @ self.middle) / self.unit,
            self.white.reach,
            self._assess,
            self.progress,
            table.pool,
        )
        self.core: Chunk

    def _assess(self, lower: float, upper: float) -> Bounds:
        default_gap = (_TOL if self.nu else _EXACT_TOL) * upper + 64 * EPS
        return Bounds(lower * self.unit, upper * self.unit, default_gap * self.unit, None)

    def _shift(self, z: Floats) -> Floats:
        return self.middle + self.extent * (self.white.basis @ z)

    def _hard_value(self, z: Floats) -> tuple[float, None]:
        return float((self.tops - self.faces @ self._shift(z)).max()) / self.unit, None

    def _tail(self, shift: Floats) -> tuple[float, float, Floats, Indices, Floats]:
        """The objective and scale at a centre, each face's share of the tail, and the gauges."""
        values, nearest = gauges(self.core.rows, self.faces, shift)
        shares = self.core.weights / (self.nu * self.table.statistics.weight)
        order = np.argsort(-values)
        last = min(int(np.searchsorted(np.cumsum(shares[order]), 1 - 1e-13)), len(order) - 1)
        scale = values[order[last]]
        # Rows tied at the scale share what is left by weight, so their order does not matter.
        held, tied = shares * (values > scale), shares * (values == scale)
        held += tied * (1 - held.sum()) / tied.sum()
        return float(held @ values), float(scale), held, nearest, values

    def _soft_value(self, z: Floats) -> tuple[float, Floats]:
        value, _, held, nearest, _ = self._tail(self._shift(z))
        return value / self.unit, np.bincount(nearest, held, len(self.faces)) @ self.white.faces

    def _rounded_shift(self) -> Floats:
        return (self.origin + self._shift(self.bundle.point)) - self.origin

    def _solve_hard(self) -> tuple[Ending, float, float, Indices]:
        self.bundle.restate(self._hard_value)
        if self.progress.options.solver == "auto":
            self.bundle.prefer_origin(self._hard_value)
        status, shift = self.bundle.descend(self._hard_value), self._rounded_shift()
        scale = max(float((self.tops - self.faces @ shift).max()), 0.0)
        level = scale * (1 - _ON_BOUNDARY) - 4 * self.resolution
        return (
            status,
            scale,
            scale,
            np.concatenate(self.table.map(_boundary, self.faces, shift, level)),
        )

    def _solve_soft(self) -> tuple[Ending, float, float, Indices]:
        table, bundle, d = self.table, self.bundle, len(self.origin)
        share, count = min(_CORE_SHARE * self.nu, 1), rows_for_each_chunk(table, _CORE_ROWS)
        if not table.whole:
            require_room(share * table.statistics.n_rows, d)
        parts = table.map(_outer_rows, self.faces, self._shift(bundle.point), share, count)
        self.core = table.assemble(parts)
        while True:
            bundle.restate(self._soft_value)
            status = bundle.descend(self._soft_value)
            if self.progress.options.polish and status == "converged":
                bundle.prefer_origin(self._soft_value)
                status = bundle.descend(self._soft_value)
            shift = self._rounded_shift()
            level = self._tail(shift)[1] * (1 - _ON_BOUNDARY)
            missed = table.map(
                _missed_rows, self.faces, shift, level, self.core.ids(np.arange(len(self.core)))
            )
            parts += missed
            self.core = table.assemble(parts)
            if status != "converged" or not any(len(part.ids) for part in missed):
                value, scale, _, _, values = self._tail(shift)
                at = np.flatnonzero(values >= scale * (1 - _ON_BOUNDARY))
                return status, max(value, 0.0), max(scale, 0.0), np.sort(self.core.ids(at))

    def solve(self, centre: Floats | None) -> Solution:
        """Start from `centre`, if it is given."""
        if self.nu:
            start = self.table.statistics.mean if centre is None else centre
            z = np.linalg.solve(self.white.basis, start - self.origin - self.middle) / self.unit
            if abs(z).max() <= self.white.reach:
                self.bundle.point = z
        status, upper, scale, support = self._solve_soft() if self.nu else self._solve_hard()
        progress, placement = self.progress, Placement(self.origin + self._rounded_shift(), scale)
        lower, _, default_gap, _ = self.bundle.bounds()
        bounds = Bounds(lower, upper, default_gap + 2 * self.resolution, placement)
        status = progress.verdict(bounds, stalled=True) or status
        progress.record(bounds, len(support), last=True)
        return judge(Candidate(status, bounds, support, np.empty(0), None), progress)
