"""The boundaries in the plane that have a closed form, as lists of vertices."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError
from sklearn.utils import check_array

from skmeb._estimators.ball import MinimumEnclosingBall
from skmeb._estimators.ellipsoid import MinimumEnclosingEllipsoid
from skmeb._estimators.hull import EnclosingHull
from skmeb._estimators.polytope import EnclosingPolytope
from skmeb._types import Floats, Indices, Input

# Segments of a circle: one for each degree looks round at any size of figure.
_CIRCLE_SEGMENTS = 360


def dense_points(X: Input, d: int) -> Floats:
    rows = check_array(X, accept_sparse="csr", dtype=np.float64)
    if rows.shape[1] != d:
        raise ValueError(f"X has {rows.shape[1]} features, but the model has {d}.")
    return np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows)


def corners(points: Floats) -> Indices:
    """The vertices of the points' hull, in order around it."""
    try:
        return np.asarray(ConvexHull(points - points[0]).vertices)
    except QhullError:  # The points lie on a line.
        along = points[:, np.ptp(points, axis=0).argmax()]
        return np.unique([along.argmin(), along.argmax()])


def polytope_vertices(polytope: EnclosingPolytope) -> Floats:
    """At a scale of 1, about the centre."""
    normals, centre, scale = polytope.normals_, polytope.center_, polytope.scale_
    if not scale:
        return np.zeros((1, len(centre)))
    faces = np.column_stack([normals, (normals @ centre - polytope.offsets_) / scale])
    return np.asarray(HalfspaceIntersection(faces, np.zeros(len(centre))).intersections)


def semi_axes(estimator: Any) -> Floats | None:
    """A round shape's semi-axes, as the rows of a square matrix."""
    d = estimator.n_features_in_
    if isinstance(estimator, MinimumEnclosingEllipsoid):
        missing = np.zeros((d - estimator.rank_, d))
        return np.vstack([estimator.radii_[:, None] * estimator.axes_, missing])
    if isinstance(estimator, MinimumEnclosingBall) and hasattr(estimator, "center_"):
        return np.asarray(estimator.radius_ * np.eye(d))
    return None


def outline_of(estimator: Any) -> Floats | None:
    """The boundary's vertices, if it has a closed form."""
    if isinstance(estimator, EnclosingHull):
        points = dense_points(estimator.points_, 2)
        return points[corners(points)]
    if isinstance(estimator, EnclosingPolytope):
        unit = polytope_vertices(estimator)
        return np.asarray(estimator.center_ + estimator.scale_ * unit[corners(unit)])
    if (axes := semi_axes(estimator)) is None:
        return None
    angles = np.linspace(0, 2 * np.pi, _CIRCLE_SEGMENTS, endpoint=False)
    return np.asarray(estimator.center_ + np.column_stack([np.cos(angles), np.sin(angles)]) @ axes)
