"""The rows that may be vertices of the convex hull, in two or three dimensions.

A few extreme rows span a polytope, and one scan drops every row inside it. The search's lower
bounds hold for any subset of the rows, and its upper bound is checked against all of them.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, QhullError

from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Picked
from skmeb._geometry.rotation.screen import rows_reaching
from skmeb._types import EPS, Floats, Indices, Matrix

# Up to this many rows, screening saves nothing, since the search's own index of extreme points is
# as quick. With more rows, the screen is built from a sample of this size.
_FEW_ROWS = 2048
# A direction in which the sample spreads by less than this share of its size is flat.
_FLAT = 32 * EPS


def dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def inscribed_ellipsoid(planes: Floats, basis: Floats) -> Floats | None:
    """T, such that |T x| < 1 lies inside the planes. `basis` maps a ball to an ellipsoid."""
    radius = (planes[:, -1] / np.linalg.norm(planes[:, :-1] @ basis, axis=1)).min()
    inverse = np.linalg.inv(basis)
    radius *= 1 - 256 * EPS * abs(basis).max() * abs(inverse).max()
    return inverse / radius if radius > 0 else None


def _directions(d: int) -> Floats:
    """Evenly spread over half of the sphere."""
    if d == 1:
        return np.ones((1, 1))
    if d == 2:
        angles = np.arange(16) * np.pi / 16
        return np.column_stack([np.cos(angles), np.sin(angles)])
    heights, angles = (np.arange(32) + 0.5) / 32, np.arange(32) * np.pi * (3 - np.sqrt(5))
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def _inner_polytope(sample: Floats) -> tuple[Indices, Floats, Floats, Floats | None]:
    """Extreme rows of the sample; a centre; and about it, the planes and ellipsoid within them."""
    local = sample - sample[0]
    mean, size = local.mean(axis=0), float(abs(local).max())
    axes = np.linalg.svd(local - mean, full_matrices=False)[2]
    spreads = np.ptp(local @ axes.T, axis=0)
    wide = spreads > _FLAT * size
    whitening, corners = axes[wide] / spreads[wide, None], np.zeros(1, dtype=np.intp)
    normals = np.vstack([whitening, -whitening])
    if wide.any():
        white = (local - mean) @ whitening.T
        heights = _directions(len(whitening)) @ white.T
        corners = np.union1d(heights.argmax(axis=1), heights.argmin(axis=1))
        if len(whitening) > 1:
            normals = ConvexHull(white[corners]).equations[:, :-1] @ whitening
    centre = sample[0] + local[corners].mean(axis=0)
    normals = np.vstack([size * normals, axes[~wide], -axes[~wide]])
    # Strictly inside across the wide directions, and within rounding of the flat ones.
    margins = np.full(len(normals), -_FLAT * size)
    margins[len(normals) - 2 * (~wide).sum() :] = max(_FLAT * size, np.finfo(float).tiny)
    levels = (normals @ (sample[corners] - centre).T).max(axis=1)
    planes = np.column_stack([normals, levels + margins * np.linalg.norm(normals, axis=1)])
    ellipsoid = inscribed_ellipsoid(planes, axes.T * spreads) if wide.all() else None
    return corners, centre, planes, ellipsoid


def outer_rows(chunk: Chunk) -> Picked:
    if len(chunk) <= _FEW_ROWS:
        return chunk.pick(np.arange(len(chunk)))
    at = spaced(len(chunk), _FEW_ROWS)
    try:
        corners, centre, planes, ellipsoid = _inner_polytope(dense(chunk.rows.take(at).gather()))
    except QhullError:
        return chunk.pick(np.arange(len(chunk)))
    beyond = rows_reaching(chunk.rows, centre, ellipsoid, planes, chunk.pool)
    return chunk.pick(np.append(at[corners], beyond))
