"""The smallest magnification of a fixed shape, translated freely (section 4).

As a function of the centre, the objective is convex and piecewise linear. For a hard polytope
one scan gives all its pieces: each face's greatest height over the rows. For a soft one, the
pieces are found one at a time, on a core of the outer rows that grows until it misses none.
"""

import math
from typing import NamedTuple

import numpy as np

from skmeb._data.table import Chunk, Picked, Table
from skmeb._geometry.extremes import extremes
from skmeb._geometry.polytope_bounds import (
    Cuts,
    Tail,
    face_errors,
    find_tail,
    lower_bound,
    mean_error,
    soft_cut,
    soft_upper,
)
from skmeb._geometry.shapes import Whitening, gauges, is_cube
from skmeb._problems.projection import SimplexProblem
from skmeb._problems.tails import heaviest_tail
from skmeb._runtime.inner import inner
from skmeb._solver.certify import judge
from skmeb._solver.methods.bundle import Bundle
from skmeb._solver.methods.coreset import require_room, rows_for_each_chunk
from skmeb._solver.problem import Bounds, Candidate, Ending, Solution
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Indices

# Default relative gaps, for hard and for soft polytopes.
_EXACT_TOL, _TOL = 1e-9, 1e-7
# A row this near the boundary, relative to the scale, is on it.
ON_BOUNDARY = 1e-9
# The first core holds this many times the share that may be flagged, and this many rows more.
_CORE_SHARE, _CORE_ROWS = 1.5, 500
# The loss of far rows must not excuse a poor centre. So a soft objective counts as at most this
# many times the scale, and a bounding box that is wider than that does not set the coordinates.
_SCALES = 10
# The rounding of far rows widens the default gap, by at most this share of the capped objective.
_WIDEST = 1e-3
# A search that met the tolerance, but not with its rounding error, is sent back this many times.
_RESUMPTIONS = 2
# The faces' greatest heights are kept for about this many runs of rows, of at least this length.
# The shorter a run, the fewer rows are read again to find those on the boundary.
_RUNS, _RUN_ROWS = 512, 32
# A shape of very many faces has fewer runs, so that about this many heights are kept.
_KEPT_HEIGHTS = 2**19


class Placement(NamedTuple):
    centre: Floats
    scale: float
    rotation: Floats


class _Visit(NamedTuple):
    """Where the search took a cut of the soft objective."""

    height: float  # at z = 0
    core: Chunk
    shift: Floats


def _run(chunk: Chunk, faces: Floats) -> int:
    return max(_RUN_ROWS, len(chunk) // min(_RUNS, _KEPT_HEIGHTS // len(faces) + 8))


def _extremes(chunk: Chunk, faces: Floats) -> tuple[Floats, Floats, Floats]:
    """The faces' greatest heights, and the corners of the bounding box."""
    cube, run = is_cube(faces), _run(chunk, faces)
    tops, lows, highs = extremes(chunk.rows, faces[:0] if cube else faces, run, chunk.pool)
    tops = np.hstack([highs, -lows]) if cube else tops
    chunk.memo["tops"] = tops
    return tops.max(axis=0), lows.min(axis=0), highs.max(axis=0)


def _boundary(chunk: Chunk, faces: Floats, shift: Floats, level: float) -> Indices:
    at = np.arange(len(chunk))
    if "tops" in chunk.memo:  # Only the runs that reach the boundary are read again.
        reaching = (chunk.memo["tops"] - faces @ shift).max(axis=1) >= level
        at = np.flatnonzero(np.repeat(reaching, _run(chunk, faces))[: len(chunk)])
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
    """The bundle works in whitened coordinates z, from the point `middle`, in `unit`s."""

    def __init__(
        self, faces: Floats, white: Whitening, nu: float, table: Table, options: Options
    ) -> None:
        self.faces, self.nu, self.table, self.progress = faces, nu, table, Progress(options)
        self.white, self.origin = white, table.statistics.origin
        tops, lows, highs = (np.array(c) for c in zip(*table.map(_extremes, faces), strict=True))
        low, high = lows.min(axis=0), highs.max(axis=0)
        self.tops, self.middle, self.span = tops.max(axis=0), (low + high) / 2, np.fmax(-low, high)
        self.extent = float((self.tops - faces @ self.middle).max())  # 0 for a single point
        self.mean = table.statistics.mean - self.origin
        self.parts: list[Picked] = []
        self.core: Chunk
        self.start, self.stake = self.mean, math.inf
        if nu:
            self._look_past_far_rows()
        self.unit, self.errors = self.extent or 1.0, face_errors(faces)
        self.mean_error = mean_error(table.statistics, self.span)
        # A soft objective is at least the mean gauge, and so at least each face's mean height.
        self.floors = faces @ self.mean - abs(faces) @ self.mean_error if nu else self.tops
        # float64 cannot place a centre that is far from zero more finely than this.
        self.resolution = EPS * float((abs(faces) @ abs(self.origin + self.middle)).max())
        self.bundle = Bundle(
            SimplexProblem(),
            self.white.faces,
            (self.floors - faces @ self.middle) / self.unit,
            self.white.reach,
            self._assess,
            self.progress,
            table.pool,
        )
        # For each slope that the bundle was given, the visit that found its highest cut.
        self.visits: dict[bytes, _Visit] = {}

    def _gather_core(self, shift: Floats) -> None:
        table = self.table
        share, count = min(_CORE_SHARE * self.nu, 1), rows_for_each_chunk(table, _CORE_ROWS)
        if not table.whole:
            require_room(share * table.statistics.n_rows, len(self.origin))
        self.parts = table.map(_outer_rows, self.faces, shift, share, count)
        self.core = table.assemble(self.parts)

    def _look_past_far_rows(self) -> None:
        """If a few rows stretch the bounding box, work from the median, in units of the scale."""
        median = np.zeros(len(self.origin))
        self._gather_core(median)
        # With most rows outside, the scale is that of the few next to the median, which says
        # nothing of the others. The middle row's gauge then stands in for it.
        shares = self._shares(self.core) * max(2 * self.nu, 1)
        scale = find_tail(gauges(self.core.rows, self.faces, median)[0], shares).scale
        if 0 < _SCALES * scale < self.extent:
            self.middle = self.start = median
            self.extent, self.stake = scale, _SCALES

    def _assess(self, lower: float, upper: float) -> Bounds:
        tol = _TOL if self.nu else _EXACT_TOL
        default_gap = tol * min(upper, self.stake) + 64 * EPS * max(upper, 1)
        return Bounds(lower * self.unit, upper * self.unit, default_gap * self.unit, None)

    def _shift(self, z: Floats) -> Floats:
        return self.middle + self.extent * (self.white.basis @ z)

    def _centre(self) -> Floats:
        return self.origin + self._shift(self.bundle.point)

    def _hard_value(self, z: Floats) -> tuple[float, None]:
        return float((self.tops - self.faces @ self._shift(z)).max()) / self.unit, None

    def _shares(self, core: Chunk) -> Floats:
        return core.weights / (self.nu * self.table.statistics.weight)

    def _tail(self, core: Chunk, shift: Floats) -> tuple[Tail, Floats, Indices]:
        values, nearest = gauges(core.rows, self.faces, shift)
        return find_tail(values, self._shares(core)), values, nearest

    def _soft_value(self, z: Floats) -> tuple[float, Floats]:
        shift = self._shift(z)
        tail, values, nearest = self._tail(self.core, shift)
        value = inner(tail.held, values) / self.unit
        slope = np.bincount(nearest, tail.held, len(self.faces)) @ self.white.faces
        visit, key = _Visit(value + float(slope @ z), self.core, shift), slope.tobytes()
        if key not in self.visits or visit.height > self.visits[key].height:
            self.visits[key] = visit
        return value, slope

    def _descend_soft(self) -> Ending:
        """On return, no row outside the core reaches the scale."""
        table, bundle = self.table, self.bundle
        while True:
            bundle.restate(self._soft_value)
            status = bundle.descend(self._soft_value)
            if self.progress.options.polish and status == "converged":
                bundle.prefer_origin(self._soft_value)
                status = bundle.descend(self._soft_value)
            shift = self._centre() - self.origin
            error = float((self.errors @ (self.span + abs(shift))).max())
            level = self._tail(self.core, shift)[0].scale * (1 - ON_BOUNDARY) - error
            known = self.core.ids(np.arange(len(self.core)))
            missed = table.map(_missed_rows, self.faces, shift, level, known)
            if not any(len(part.ids) for part in missed):
                return status
            self.parts += missed
            self.core = table.assemble(self.parts)
            if status != "converged":
                return status

    def _begin(self, centre: Floats | None) -> None:
        bundle = self.bundle
        if not self.nu:
            bundle.restate(self._hard_value)
            if self.progress.options.solver == "auto":
                bundle.prefer_origin(self._hard_value)
            return
        start = self.start if centre is None else centre - self.origin
        z = np.linalg.solve(self.white.basis, start - self.middle) / self.unit
        if abs(z).max() <= self.white.reach:
            bundle.point = z

    def _lower(self) -> tuple[float, float]:
        """The bundle says which cuts to mix. The cuts themselves are taken from the rows again."""
        (mixture, slopes), faces = self.bundle.proof, self.faces
        used = np.flatnonzero(mixture > 0)
        if not len(used):
            return 0.0, 0.0
        floors = self.floors - self.errors @ self.span
        found = []
        for k in used:
            if k < len(faces):
                found.append((floors[k], faces[k], EPS * abs(faces[k]), np.zeros_like(self.mean)))
                continue
            _, core, shift = self.visits[slopes[k].tobytes()]
            tail, _, nearest = self._tail(core, shift)
            found.append((*soft_cut(core, tail.held, nearest, faces, shift), shift))
        cuts = Cuts(*map(np.array, zip(*found, strict=True)))
        return lower_bound(cuts, mixture[used], self.white, self.mean, self.mean_error)

    def _verify(self, ending: Ending) -> Candidate:
        centre = self._centre()
        shift = centre - self.origin
        if self.nu:
            tail, values, _ = self._tail(self.core, shift)
            scale, upper = soft_upper(self.core, self._shares(self.core), self.faces, shift)
            error = max(upper - inner(tail.held, values), 0.0)
            at = np.flatnonzero(values >= tail.scale * (1 - ON_BOUNDARY))
            support = np.sort(self.core.ids(at))
        else:
            values = self.tops - self.faces @ shift
            value = max(float(values.max()), 0.0)
            scale = upper = max(float((values + self.errors @ (self.span + abs(shift))).max()), 0.0)
            error, level = upper - value, value * (1 - ON_BOUNDARY) - 4 * self.resolution
            support = np.concatenate(self.table.map(_boundary, self.faces, shift, level))
        lower, lower_error = self._lower()
        # The cuts are lowered by about as much as the model's gauges are raised.
        rounding = 2 * error + lower_error + 2 * self.resolution
        default_gap = self._assess(0.0, upper / self.unit).default_gap + rounding
        default_gap = min(default_gap, _WIDEST * self.stake * self.unit + 2 * self.resolution)
        bounds = Bounds(lower, upper, default_gap, Placement(centre, scale, np.eye(len(centre))))
        return Candidate(ending, bounds, support, np.empty(0), None, rounding=rounding)

    def solve(self, centre: Floats | None) -> Solution:
        """Start from `centre`, if it is given."""
        progress = self.progress
        self._begin(centre)
        for _ in range(1 + _RESUMPTIONS):
            ending = self._descend_soft() if self.nu else self.bundle.descend(self._hard_value)
            candidate = self._verify(ending)
            solution = judge(candidate, progress)
            if ending != "converged" or solution.status != "stalled" or solution.cause:
                break
            progress.caution /= 4
        progress.record(solution.bounds, len(solution.support), last=True)
        return solution
