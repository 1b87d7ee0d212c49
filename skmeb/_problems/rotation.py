"""The smallest magnification of a shape that is moved and turned, in the plane or in space.

The scale is not convex in the rotation, so the search is a branch and bound, on the rows near the
convex hull. Its lower bound is the least that a cut proves on any cell, rounding included. The
upper bound comes from one more scan of all rows, with the placement that is returned.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.transform import Rotation

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, Table
from skmeb._problems.polytope import ON_BOUNDARY, Placement, central_minimiser
from skmeb._problems.shapes import Whitening, gauges
from skmeb._runtime.memory_limit import require_memory
from skmeb._solver.certify import judge
from skmeb._solver.problem import Bounds, Candidate, Ending, Solution
from skmeb._solver.rotation.outer_rows import dense, inscribed_ellipsoid, outer_rows
from skmeb._solver.rotation.relaxation import Relaxation
from skmeb._solver.rotation.screen import rows_reaching
from skmeb._solver.rotation.search import RotationSearch
from skmeb._solver.rotation.symmetry import find_symmetries
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Indices

# Default relative gaps, by dimension.
_TOL = {2: 1e-9, 3: 1e-3}
# Shares of the allowed gap: for the search, and for each of symmetry and the choice of centre.
_SEARCH_SHARE, _SMALL_SHARE = 0.96, 0.02
# A cut and a gauge together are rounded by less than this share of |row| |face|.
_ROUNDING = 256 * EPS
# Rounding widens the default gap by at most this share of the scale.
_MOST_WIDENING = 1e-3
# Splits in the first round, and in the longest. Each round starts with a local descent.
_FIRST_ROUND, _LONGEST_ROUND = 64, 16_384
# An outer row's memory: its copies, and its entries in the index of extreme points.
_ROW_BYTES = 250


class _Shape(NamedTuple):
    """The faces that bound the shape, and the radii that hold it."""

    faces: Floats
    white: Floats
    reach: float  # in white coordinates
    radius: float


def _bounding_faces(faces: Floats, white: Whitening) -> _Shape:
    """The faces are the vertices of the polar polytope, and the vertices are its faces."""
    try:
        polar = ConvexHull(white.faces)
        inside = polar.equations[:, -1].max() < -1e-11 * abs(white.faces).max()
    except QhullError:
        inside = False
    if not inside:
        reach = 2 * white.reach
        return _Shape(faces, white.faces, reach, reach * float(np.linalg.norm(white.basis)))
    vertices = 1.01 * polar.equations[:, :-1] / -polar.equations[:, -1:]  # with room for rounding
    reach, radius = (np.linalg.norm(v, axis=1).max() for v in (vertices, vertices @ white.basis.T))
    return _Shape(faces[polar.vertices], white.faces[polar.vertices], float(reach), float(radius))


def _power_of_two(size: float) -> float:
    return math.ldexp(1.0, math.frexp(size)[1])


def _outermost(
    chunk: Chunk, centre: Floats, planes: Floats, ellipsoid: Floats | None
) -> tuple[Indices, Floats]:
    """The ids and the gauges of the rows that reach the planes."""
    at = rows_reaching(chunk.rows, centre, ellipsoid, planes, chunk.pool)
    rows = Rows(chunk.rows.matrix, centre).of_stored(chunk.rows.locate(at))
    return chunk.ids(at), gauges(rows, planes[:, :-1])[0]


class RotationProblem:
    """The search sees points from `anchor` in `unit`s, and its scales are in `scale_unit`s."""

    def __init__(self, faces: Floats, white: Whitening, table: Table, options: Options) -> None:
        self.faces, self.white, self.table, self.progress = faces, white, table, Progress(options)
        self.d = d = faces.shape[1]
        parts = table.map(outer_rows)
        count = sum(len(part.ids) for part in parts)
        require_memory(count * _ROW_BYTES, f"The {count} rows near the hull", "Fit on fewer rows.")
        rows = dense(table.assemble(parts).rows.gather())
        # A cut needs an origin within the hull, and a central one screens best.
        self.anchor, self.points = rows[0], np.zeros((count, 3))
        local = self.points[:, :d]
        np.subtract(rows, self.anchor, out=local)
        self.middle = local[[k for c in local.T for k in (c.argmin(), c.argmax())]].mean(axis=0)
        local -= self.middle
        self.size = math.sqrt(np.einsum("ij,ij->i", local, local).max())
        self.unit, self.longest = _power_of_two(self.size), _longest(faces)
        local /= self.unit
        self.scale_unit = self.unit * _power_of_two(self.longest)

        shape = _bounding_faces(faces, white)
        lengths = np.linalg.norm(shape.faces / _power_of_two(self.longest), axis=1)
        errors = 8 * EPS * np.linalg.norm(abs(shape.faces) @ abs(white.basis), axis=1)
        packed = np.zeros((len(lengths), 8))
        packed[:, :d], packed[:, 3 : 3 + d] = shape.faces / _power_of_two(self.longest), shape.white
        packed[:, 6], packed[:, 7] = lengths, errors
        self.tol = _TOL[d] if options.tol is None else options.tol
        self.symmetries = find_symmetries(
            packed[:, :d],
            shape.radius * _power_of_two(self.longest),
            min(_SMALL_SHARE * self.tol, 1e-6),
        )
        self.imbalance = 2 * shape.reach * float(errors.max())
        basis = np.zeros((3, 3))
        basis[:d, :d] = white.basis * _power_of_two(self.longest)
        self.relaxation = Relaxation(self.points, packed, basis, shape.reach, d == 2)
        self.search = RotationSearch(self.relaxation, self.symmetries, d == 2, table.pool)

    def _rounding(self, upper: float) -> float:
        return _ROUNDING * self.size * self.longest + self.imbalance * upper

    def _bounds(self, upper: float, resolution: float = 0.0, model: object = None) -> Bounds:
        lower = self.search.lower * self.scale_unit * (1 - self.symmetries.slack)
        widening = min(2 * self._rounding(upper), _MOST_WIDENING * upper) + 2 * resolution
        return Bounds(lower, upper, _TOL[self.d] * upper + widening, model)

    def _branch(self) -> Ending:
        progress, search, splits = self.progress, self.search, _FIRST_ROUND
        # Closing cells within rounding of the best keeps a tolerance of 0 from running for ever.
        relative = max(_SEARCH_SHARE * self.tol, self.imbalance)
        absolute = max(_SEARCH_SHARE * progress.options.atol, self._rounding(0.0)) / self.scale_unit
        while True:
            splits = min(splits, progress.iterations_left)
            done = search.run(splits, progress.seconds_left, relative, absolute)
            progress.n_iter = max(progress.n_iter + done, 1)
            progress.record(self._bounds(search.upper * self.scale_unit), search.n_open)
            if ending := progress.exhausted() if search.n_open else "converged":
                return ending
            splits = min(2 * splits, _LONGEST_ROUND)

    def _place(self, rotation: Floats) -> tuple[Floats, float]:
        """The centre in the shape's own frame, and the scale that the outer rows need there."""
        centre = self.white.basis @ self.search.centre[: self.d] * self.scale_unit
        scale, progress = self.search.upper * self.scale_unit, self.progress
        if self.search.is_pinned or progress.options.solver != "auto" or progress.exhausted():
            return centre, scale
        directions = np.zeros((2 * self.d + len(self.faces), 3))
        directions[:, : self.d] = np.vstack([rotation.T, -rotation.T, self.faces @ rotation.T])
        heights = self.relaxation.greatest_heights(directions) * self.unit
        high, low, tops = np.split(heights, [self.d, 2 * self.d])
        middle = (high - low) / 2
        inner = self.progress.inner(polish=False)
        central = central_minimiser(self.faces, self.white, tops, middle, inner, self.table.pool)
        # The proximal step is good to about 1e-11. Put the faces that touch back on the rows.
        excess = tops - self.faces @ central - scale
        at = excess > -ON_BOUNDARY * scale
        central += self.white.basis @ np.linalg.lstsq(self.white.faces[at], excess[at], 1e-6)[0]
        needed = float((tops - self.faces @ central).max())
        spare = _SMALL_SHARE * min(self.tol, _TOL[2]) * scale + self._rounding(scale) / 16
        return (central, needed) if needed <= scale + spare else (centre, scale)

    def _verify(self, ending: Ending, rotation: Floats, centre: Floats, scale: float) -> Candidate:
        faces = self.faces @ rotation.T
        # float64 cannot place a centre that is far from zero more finely than this.
        resolution = EPS * float((abs(faces) @ abs(centre)).max())
        # This covers the rounding of a height, of the turned faces, and of the matrix itself.
        lever = self.size + float(np.linalg.norm(centre - self.anchor - self.middle))
        error = 16 * EPS * self.longest * lever
        level = scale * (1 - ON_BOUNDARY) - 4 * resolution - error
        planes = np.column_stack([faces, np.full(len(faces), level)])
        ellipsoid = inscribed_ellipsoid(planes, rotation @ self.white.basis)
        ids, values = zip(*self.table.map(_outermost, centre, planes, ellipsoid), strict=True)
        upper = float(np.concatenate(values).max(initial=max(level, 0.0))) + error
        bounds = self._bounds(upper, resolution, Placement(centre, upper, rotation))
        rounding = self._rounding(upper) + resolution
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
        rotation = self.search.rotation[:d, :d].copy()
        centre, scale = self._place(rotation)
        centre = self.anchor + (self.middle + rotation @ centre)
        candidate = self._verify(ending, rotation, centre, scale)
        progress.record(candidate.bounds, len(candidate.support), last=True)
        return judge(candidate, progress)


def _longest(faces: Floats) -> float:
    largest = float(abs(faces).max())
    return largest * float(np.linalg.norm(faces / largest, axis=1).max())
