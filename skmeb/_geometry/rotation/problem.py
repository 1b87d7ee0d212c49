"""The smallest magnification of a shape that is moved and turned, in the plane or in space.

The scale is not convex in the rotation, so the search is a branch and bound, on the rows near the
convex hull. Its lower bound is the least that a cut proves on any cell, rounding included. The
upper bound comes from one more scan of all rows, with the placement that is returned.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, Table
from skmeb._geometry.polytope import ON_BOUNDARY, Placement
from skmeb._geometry.rotation.centred_shape import centre_shape, lengths, power_of_two
from skmeb._geometry.rotation.outer_rows import dense, inscribed_ellipsoid, outer_rows
from skmeb._geometry.rotation.relaxation import Relaxation
from skmeb._geometry.rotation.screen import rows_reaching
from skmeb._geometry.rotation.search import RotationSearch
from skmeb._geometry.rotation.symmetry import find_symmetries
from skmeb._geometry.shapes import Whitening, heights
from skmeb._problems.projection import SimplexProblem
from skmeb._runtime.memory_limit import require_memory
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.certify import judge
from skmeb._solver.methods.bundle import Bundle
from skmeb._solver.problem import Bounds, Candidate, Ending, Solution
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Indices

# Default relative gaps, by dimension.
_TOL = {2: 1e-9, 3: 1e-3}
# The search may use the first share of the allowed gap. Inexact symmetries and the choice of centre
# may each use the second.
_SEARCH_SHARE, _SMALL_SHARE = 0.96, 0.02
# Rounding errors, as shares of |row| |face|. The first covers a gauge, with the turned face and the
# rotation's matrix that it is computed from. The second covers a gauge and a cut together.
_GAUGE_ROUNDING, _ROUNDING = 16 * EPS, 256 * EPS
# A rotation that changes the scale by more than this share is no symmetry, at any tolerance.
_MOST_ASYMMETRY = 1e-6
# Rounding widens the default gap by at most this share of the scale.
_MOST_WIDENING = 1e-3
# Splits in the first round, and in the longest. Each round starts with a local descent.
_FIRST_ROUND, _LONGEST_ROUND = 64, 16_384
# An outer row's memory: its copies, and its entries in the index of extreme points.
_ROW_BYTES = 250


def _outermost(
    chunk: Chunk, centre: Floats, planes: Floats, ellipsoid: Floats | None, errors: Floats
) -> tuple[Indices, float]:
    """The ids of the rows that reach the planes, and a bound on their gauges."""
    at = rows_reaching(chunk.rows, centre, ellipsoid, planes, chunk.pool)
    rows = Rows(chunk.rows.matrix, centre).of_stored(chunk.rows.locate(at))
    tops = ((height.max(axis=0) + errors).max() for _, _, height in heights(rows, planes[:, :-1]))
    return chunk.ids(at), float(max(tops, default=0.0))


def _central_minimiser(
    faces: Floats,
    white: Whitening,
    tops: Floats,
    middle: Floats,
    progress: Progress,
    pool: ThreadPool,
) -> Floats:
    """Of the best centres for faces of these greatest heights, the one nearest `middle`."""
    unit = float((tops - faces @ middle).max()) or 1.0
    levels = (tops - faces @ middle) / unit

    def value(z: Floats) -> tuple[float, None]:
        return float((levels - white.faces @ z).max()), None

    def assess(lower: float, upper: float) -> Bounds:
        return Bounds(lower, upper, 0.0, None)

    bundle = Bundle(SimplexProblem(), white.faces, levels, white.reach, assess, progress, pool)
    bundle.restate(value)
    bundle.prefer_origin(value)
    return middle + unit * (white.basis @ bundle.point)


class RotationProblem:
    """The search sees the rows from `anchor + middle` in `unit`s, and scales in `scale_unit`s."""

    def __init__(self, faces: Floats, white: Whitening, table: Table, options: Options) -> None:
        self.faces, self.table, self.progress = faces, table, Progress(options)
        self.d, self.shape = faces.shape[1], centre_shape(faces, white)
        self.tol = _TOL[self.d] if options.tol is None else options.tol
        points, (packed, basis), shape = self._read_points(), self.shape.packed(), self.shape
        self.scale_unit = self.unit * shape.unit
        budget = min(_SMALL_SHARE * self.tol, _MOST_ASYMMETRY)
        self.symmetries = find_symmetries(packed[:, : self.d], shape.radius * shape.unit, budget)
        # The bounds' rounding error has two parts: a share of the scale, and a fixed amount.
        self.relative_error = 2 * shape.white.reach * float(packed[:, -1].max()) + shape.slack
        self.absolute_error = _ROUNDING * self.size * float(shape.lengths.max())
        self.relaxation = Relaxation(points, packed, basis, shape.white.reach, self.d == 2)
        self.search = RotationSearch(self.relaxation, self.symmetries, self.d == 2, table.pool)

    def _read_points(self) -> Floats:
        parts = self.table.map(outer_rows)
        count = sum(len(part.ids) for part in parts)
        require_memory(count * _ROW_BYTES, f"The {count} rows near the hull", "Fit on fewer rows.")
        rows = dense(self.table.assemble(parts).rows.gather())
        # A cut needs an origin within the hull, and a central one screens best.
        self.anchor, points = rows[0].copy(), np.zeros((count, 3))
        ends = [k for column in rows.T for k in (column.argmin(), column.argmax())]
        self.middle = (rows[ends] - self.anchor).mean(axis=0)
        for k, column in enumerate(rows.T):
            points[:, k] = (column - self.anchor[k]) - self.middle[k]
        self.size = math.sqrt(np.einsum("ij,ij->i", points, points).max())
        self.unit = power_of_two(self.size)
        points /= self.unit
        return points

    def _rounding(self, upper: float) -> float:
        return self.absolute_error + self.relative_error * upper

    def _bounds(self, upper: float, resolution: float = 0.0, model: object = None) -> Bounds:
        slack = self.symmetries.slack + self.shape.slack
        lower = self.search.lower * self.scale_unit * (1 - slack)
        widening = min(2 * self._rounding(upper), _MOST_WIDENING * upper) + 2 * resolution
        return Bounds(lower, upper, _TOL[self.d] * upper + widening, model)

    def _branch(self) -> Ending:
        progress, search, splits = self.progress, self.search, _FIRST_ROUND
        # Closing cells within rounding of the best keeps a tolerance of 0 from running for ever.
        relative = max(_SEARCH_SHARE * self.tol, self.relative_error)
        absolute = max(_SEARCH_SHARE * progress.options.atol, self.absolute_error) / self.scale_unit
        while True:
            splits = min(splits, progress.iterations_left)
            done = search.run(splits, progress.seconds_left, relative, absolute)
            progress.n_iter = max(progress.n_iter + done, 1)
            progress.record(self._bounds(search.upper * self.scale_unit), search.n_open)
            if ending := progress.exhausted() if search.n_open else "converged":
                return ending
            splits = min(2 * splits, _LONGEST_ROUND)

    def _place(self, rotation: Floats) -> tuple[Floats, float]:
        """Where the shape's middle goes, in its own frame, and the scale that the points need."""
        d, faces, white, progress = self.d, self.shape.faces, self.shape.white, self.progress
        directions = np.zeros((2 * d + len(faces), 3))
        directions[:, :d] = np.vstack([rotation.T, -rotation.T, faces @ rotation.T])
        reached = self.relaxation.greatest_heights(directions) * self.unit
        high, low, tops = np.split(reached, [d, 2 * d])
        centre = white.basis @ self.search.centre[:d] * self.scale_unit
        scale = float((tops - faces @ centre).max())
        if self.search.is_pinned or progress.options.solver != "auto" or progress.exhausted():
            return centre, scale
        inner = progress.inner(polish=False)
        central = _central_minimiser(faces, white, tops, (high - low) / 2, inner, self.table.pool)
        # The proximal step is good to about 1e-11. Put the faces that touch back on the rows.
        excess = tops - faces @ central - scale
        at = excess > -ON_BOUNDARY * scale
        central += white.basis @ np.linalg.lstsq(white.faces[at], excess[at], 1e-6)[0]
        needed = float((tops - faces @ central).max())
        spare = _SMALL_SHARE * min(self.tol, _TOL[2]) * scale + self._rounding(scale) / 16
        return (central, needed) if needed <= scale + spare else (centre, scale)

    def _verify(self, ending: Ending, rotation: Floats) -> Candidate:
        shape, (shift, scale), faces = self.shape, self._place(rotation), self.faces @ rotation.T
        # float64 cannot place a centre that is far from zero more finely than this.
        grain = EPS * abs(self.anchor + self.middle) if scale else np.zeros(self.d)
        resolution = float((abs(shape.faces @ rotation.T) @ grain).max())
        # A face near the shape's origin magnifies every error. A slightly larger shape clears it.
        lever = self.size + math.hypot(*shift) + scale * math.hypot(*shape.middle)
        clearance = resolution + 2 * _GAUGE_ROUNDING * lever * float(shape.lengths.max())
        clearance *= bool(shape.middle.any())
        shift = rotation @ (shift - (scale + clearance) * shape.middle)
        centre = self.anchor + (self.middle + shift)
        lever = self.size + math.hypot(*(centre - self.anchor - self.middle))
        errors = _GAUGE_ROUNDING * lever * lengths(faces)
        levels = scale * (1 - ON_BOUNDARY) - errors
        levels -= (4 * resolution + 2 * clearance) * (1 - self.faces @ shape.middle)
        planes = np.column_stack([faces, levels])
        ellipsoid = inscribed_ellipsoid(planes, rotation @ shape.white.basis)
        ids, tops = zip(*self.table.map(_outermost, centre, planes, ellipsoid, errors), strict=True)
        upper = max(*tops, float((levels + errors).max()), 0.0)
        bounds = self._bounds(upper, resolution, Placement(centre, upper, rotation))
        rounding = self._rounding(upper) + 2 * resolution
        return Candidate(ending, bounds, np.concatenate(ids), np.empty(0), None, rounding=rounding)

    def solve(self, start: Floats | None) -> Solution:
        """Try no turn first, so that it wins a tie, and then the rotation `start`."""
        d, progress, matrix = self.d, self.progress, np.eye(3)
        self.search.consider(np.array([1.0, 0, 0, 0]), progress.seconds_left)
        if start is not None:
            matrix[:d, :d] = start
            quaternion = np.roll(Rotation.from_matrix(matrix).as_quat(), 1)
            self.search.consider(quaternion, progress.seconds_left)
        ending = self._branch()
        candidate = self._verify(ending, self.search.rotation[:d, :d].copy())
        progress.record(candidate.bounds, len(candidate.support), last=True)
        return judge(candidate, progress)
