"""The boundaries that have a closed form, as lists of vertices."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError
from sklearn.utils import check_array

from skmeb._estimators.ball import MinimumEnclosingBall
from skmeb._estimators.hull import EnclosingHull
from skmeb._estimators.polytope import EnclosingPolytope
from skmeb._types import Floats, Input

# Segments of a circle: one for each degree looks round at any size of figure.
_CIRCLE_SEGMENTS = 360


def dense_points(X: Input) -> Floats:
    rows = check_array(X, accept_sparse="csr", dtype=np.float64)
    if rows.shape[1] != 2:
        raise ValueError(f"X has {rows.shape[1]} features, and only 2 can be drawn.")
    return np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows)


def _corners(points: Floats) -> Floats:
    """The vertices of the points' hull, in order around it."""
    try:
        return points[ConvexHull(points - points[0]).vertices]
    except QhullError:  # The points lie on a line.
        along = points[:, np.ptp(points, axis=0).argmax()]
        return points[np.unique([along.argmin(), along.argmax()])]


def outline_of(estimator: Any) -> Floats | None:
    """The boundary's vertices, if it has a closed form."""
    if isinstance(estimator, EnclosingHull):
        return _corners(dense_points(estimator.points_))
    if isinstance(estimator, EnclosingPolytope):
        normals, centre, scale = estimator.normals_, estimator.center_, estimator.scale_
        if not scale:
            return np.array([centre])
        faces = np.column_stack([normals, (normals @ centre - estimator.offsets_) / scale])
        return centre + scale * _corners(HalfspaceIntersection(faces, np.zeros(2)).intersections)
    if isinstance(estimator, MinimumEnclosingBall) and hasattr(estimator, "center_"):
        angles = np.linspace(0, 2 * np.pi, _CIRCLE_SEGMENTS, endpoint=False)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        return estimator.center_ + estimator.radius_ * circle
    return None
