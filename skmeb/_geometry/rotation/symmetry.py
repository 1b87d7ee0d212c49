"""The rotations that map a shape onto itself. Only one rotation of each coset needs a search.

A shape in float64 is only nearly symmetric. If a rotation moves each face to within e of another,
and the shape lies within r of its origin, it changes the scale by a factor of 1 + e r at most.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from skmeb._types import EPS, Floats

# Checking a candidate costs a query for each face. Beyond these sizes, symmetry goes unused.
_MOST_FACES, _MOST_QUERIES = 512, 200_000
# Faces whose lengths and angles agree to this are tried as images of each other.
_ALIKE = 1e-7
# With two axes of symmetry, every rotation is within 120 degrees of one. This exceeds tan(60).
_TWO_AXES = 1.75


class Symmetries(NamedTuple):
    quaternions: Floats  # (w, x, y, z), without the identity
    slack: float  # the share by which a skipped rotation's scale may be below a searched one's
    charts: tuple[int, ...]  # with `half_width`, the first cells
    half_width: float = 1.0

    @property
    def margin(self) -> float:
        """A skipped rotation is nearer a symmetry than the identity by this, beyond all drift."""
        return 10 * self.slack + 1e-12


def find_symmetries(faces: Floats, radius: float, budget: float) -> Symmetries:
    """Those that cost at most `budget` of slack. `radius` bounds the shape `faces @ x <= 1`."""
    rounding = 8 * EPS * float(np.linalg.norm(faces, axis=1).max())
    find = _in_plane if faces.shape[1] == 2 else _in_space
    return find(faces, radius, rounding, budget)


def _in_plane(faces: Floats, radius: float, rounding: float, budget: float) -> Symmetries:
    normals = faces[:, 0] + 1j * faces[:, 1]
    normals, m = normals[np.argsort(np.angle(normals))], len(faces)
    for order in (np.flatnonzero(m % np.arange(2, m + 1) == 0) + 2)[::-1]:
        error = abs(normals * np.exp(2j * np.pi / order) - np.roll(normals, -(m // order))).max()
        if (slack := order * (error + rounding) * radius) <= budget:
            cos, sin = np.cos(np.pi / order), np.sin(np.pi / order)
            return Symmetries(np.array([[cos, 0, 0, sin], [cos, 0, 0, -sin]]), slack, (0, 3))
    return Symmetries(np.empty((0, 4)), 0.0, (0, 3))


def _frames(first: Floats, second: Floats) -> Floats:
    """The rotations that take e0 to a first unit vector, and e1 into its plane with the second."""
    third = np.cross(first, second)
    third /= np.linalg.norm(third, axis=-1, keepdims=True)
    return np.stack([first, np.cross(third, first), third], axis=-1)


def _in_space(faces: Floats, radius: float, rounding: float, budget: float) -> Symmetries:
    m, none = len(faces), Symmetries(np.empty((0, 4)), 0.0, (0, 1, 2, 3))
    if m > _MOST_FACES:
        return none
    # A rotation is fixed by the images of two faces: one of the rarest length, and one across it.
    lengths = np.linalg.norm(faces, axis=1)
    units, alike = faces / lengths[:, None], abs(lengths / lengths[:, None] - 1) < _ALIKE
    cosines, a = units @ units.T, alike.sum(axis=1).argmin()
    b = abs(cosines[a]).argmin()
    pairs = alike[a][:, None] & alike[b] & (abs(cosines - cosines[a, b]) < _ALIKE)
    pairs[a, b] = False
    first, second = np.nonzero(pairs)
    if not 0 < len(first) * m <= _MOST_QUERIES or abs(cosines[a, b]) > 1 - 100 * _ALIKE:
        return none
    frames = _frames(units[np.append(a, first)], units[np.append(b, second)])
    turns = Rotation.from_matrix(frames[1:] @ frames[0].T)
    errors = KDTree(faces).query(faces @ turns.as_matrix())[0].max(axis=1)
    # A skipped rotation leads to a searched one in fewer steps than twice the group's order.
    slacks = 2 * max(60, 2 * m) * (errors + rounding) * radius
    if not (kept := slacks <= budget).any():
        return none
    quaternions = np.ascontiguousarray(np.roll(turns.as_quat()[kept], 1, axis=1))
    found = Symmetries(quaternions, float(slacks[kept].max()), none.charts)
    # Symmetries about two axes generate a group that needs only the first chart.
    two_axes = np.linalg.matrix_rank(quaternions[:, 1:], tol=1e-3) > 1
    return found._replace(charts=(0,), half_width=_TWO_AXES) if two_axes else found
