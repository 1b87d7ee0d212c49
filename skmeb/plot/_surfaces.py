"""The boundaries in space that have a closed form, as lists of flat faces."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from skmeb._estimators.hull import EnclosingHull
from skmeb._estimators.polytope import EnclosingPolytope
from skmeb._types import Floats
from skmeb.plot._outlines import corners, dense_points, polytope_vertices, semi_axes

# Meridians of a round surface: enough to look round, and few enough to see the rows through.
_MERIDIANS = 24
# Triangles whose unit normals agree to this many decimals are parts of one face.
_SAME_FACE = 6
# With more faces than this, bold edges would hide the rows.
_FEW_FACES = 30


def _polygon(points: Floats) -> Floats:
    """The corners of points that lie in a plane, in order around them."""
    centred = points - points[0]
    plane = np.linalg.svd(centred, full_matrices=len(points) < 3)[2][:2]
    return points[corners(centred @ plane.T)]


def _facets(points: Floats) -> list[Floats]:
    try:
        hull = ConvexHull(points - points[0])
    except QhullError:  # The points lie in a plane.
        return [_polygon(points)]
    faces: dict[tuple[float, ...], set[int]] = {}
    for normal, triangle in zip(hull.equations[:, :3], hull.simplices, strict=True):
        faces.setdefault(tuple(normal.round(_SAME_FACE)), set()).update(triangle)
    return [_polygon(points[list(face)]) for face in faces.values()]


def _sphere() -> Floats:
    """Quadrilaterals between the meridians and parallels, with the poles on the first axis."""
    around, down = np.meshgrid(
        np.linspace(0, 2 * np.pi, _MERIDIANS + 1), np.linspace(0, np.pi, _MERIDIANS // 2 + 1)
    )
    grid = np.dstack([np.cos(down), np.sin(down) * np.cos(around), np.sin(down) * np.sin(around)])
    sides = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    return np.stack(sides, axis=2).reshape(-1, 4, 3)


def surface_of(estimator: Any) -> list[Floats]:
    if isinstance(estimator, EnclosingHull):
        return _facets(dense_points(estimator.points_, 3))
    if isinstance(estimator, EnclosingPolytope):
        unit = _facets(polytope_vertices(estimator))
        return [estimator.center_ + estimator.scale_ * face for face in unit]
    if (axes := semi_axes(estimator)) is None:
        raise ValueError(
            f"This {type(estimator).__name__} has 3 features. A margin or a kernel ball can be "
            "drawn only for 2."
        )
    return list(estimator.center_ + _sphere() @ axes)


def draw_faces(ax: Any, faces: list[Floats], color: Any) -> Any:
    from matplotlib.colors import to_rgba
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

    width = 1.5 if len(faces) <= _FEW_FACES else 0.3
    surface = Poly3DCollection(
        faces, facecolors=to_rgba(color, 0.06), edgecolors=color, linewidths=width
    )
    had_data = ax.has_data()
    ax.add_collection(surface, autolim=False)
    ax.auto_scale_xyz(*np.vstack(faces).T, had_data)
    return surface
