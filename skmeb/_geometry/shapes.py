"""The fixed shape of an enclosing polytope, and the gauge that it defines."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import ConvexHull
from sklearn.utils import check_array

from skmeb._data.rows import Rows
from skmeb._runtime.memory_limit import require_memory
from skmeb._types import Floats, Indices

# Rows meet the faces in tiles of about this many values, which stay in cache.
_TILE_VALUES = 2**16
_TILE_ROWS = 128
# A shape longer than its width by more than this is taken to be unbounded.
_LONGEST = 1e11


def _named_normals(name: str, d: int) -> Floats:
    require_memory(8 * 12 * d * d, f"The faces of a {name} in {d} dimensions", "Use a ball.")
    if name == "cube":
        return np.vstack([np.eye(d), -np.eye(d)])
    # The rows of a Helmert matrix span the plane of a regular simplex's vertices.
    return np.asarray(linalg.helmert(d + 1).T * np.sqrt((d + 1) / d), order="C")


def read_shape(shape: Any, d: int) -> tuple[Floats, Floats]:
    """The normals and the positive offsets that the parameter `shape` stands for."""
    if isinstance(shape, str) and shape in ("cube", "simplex"):
        normals = _named_normals(shape, d)
        return normals, np.ones(len(normals))
    if isinstance(shape, ConvexHull):
        normals, offsets = shape.equations[:, :-1].copy(), -shape.equations[:, -1]
    elif isinstance(shape, tuple | list) and len(shape) == 2:
        if not len(shape[0]):
            raise ValueError("shape has no faces, so it is unbounded.")
        normals = check_array(shape[0], dtype=np.float64, copy=True, input_name="shape's normals")
        offsets = check_array(
            shape[1], dtype=np.float64, ensure_2d=False, input_name="shape's offsets"
        )
    else:
        raise ValueError(
            "shape must be 'cube', 'simplex', a pair (normals, offsets) or a "
            f"scipy.spatial.ConvexHull. Got {shape!r}."
        )
    if normals.shape[1] != d:
        raise ValueError(
            f"shape has {normals.shape[1]} columns but X has {d} features. Pass normals of shape "
            f"(n_faces, {d})."
        )
    if offsets.shape != (len(normals),):
        raise ValueError(f"shape has {len(normals)} normals, but offsets of shape {offsets.shape}.")
    if isinstance(shape, ConvexHull) and offsets.min() <= 1e-9 * offsets.max():
        offsets = offsets - normals @ shape.points[shape.vertices].mean(axis=0)
    if offsets.min() <= 0:
        raise ValueError(
            f"shape has an offset of {offsets.min():g}, so it is empty or does not surround the "
            "origin. All offsets must be positive."
        )
    return normals, offsets


@dataclass
class Whitening:
    """Coordinates z, with x = basis @ z, in which the shape is about as wide as it is long."""

    basis: Floats
    faces: Floats
    reach: float  # no point of the shape is farther from its origin


def whiten(faces: Floats, regular: bool) -> Whitening:
    """Takes the faces as in `faces @ x <= 1`. Raises if they leave a way out.

    A `regular` shape, which is one of the named ones, is white as it stands.
    """
    (m, d), widths = faces.shape, abs(faces).max(axis=0)
    if regular:
        return Whitening(np.eye(d), faces, 2 * np.sqrt(m * d))
    unbounded = ValueError(
        "shape is unbounded: some direction is limited by none of its faces. Add faces until the "
        "normals surround the origin."
    )
    if m <= d or not widths.all():
        raise unbounded
    left, values, right = linalg.svd(faces / widths, full_matrices=False)
    if values[-1] * _LONGEST < values[0]:
        raise unbounded
    # Positive weights under which the faces cancel exist exactly when the shape is bounded.
    weights = np.ones(m)
    if np.linalg.norm(left.sum(axis=0)) > 1e-12:
        with warnings.catch_warnings():
            # SciPy 1.12 warns if the origin is near a face. The weights are checked below.
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            weights += optimize.nnls(left.T, -left.sum(axis=0), maxiter=30 * m)[0]
    if np.linalg.norm(weights @ left) > 1e-6 or weights.sum() > _LONGEST * m:
        raise unbounded
    # They also give |faces @ x|_1 <= 2 sum(weights) inside the shape.
    scale = np.sqrt(m / d)
    basis = right.T / values / widths[:, None] * scale
    return Whitening(basis, np.ascontiguousarray(faces @ basis), 2 * weights.sum() / scale)


def tile_positions(n: int, faces: Floats) -> list[Indices]:
    step = max(_TILE_VALUES // max(faces.shape), _TILE_ROWS)
    return [np.arange(start, min(start + step, n)) for start in range(0, n, step)]


def is_cube(faces: Floats) -> bool:
    """Whether the heights are a row's own values, and then their negatives."""
    d = faces.shape[1]
    if not len(faces) == 2 * d == np.count_nonzero(faces):
        return False
    return bool((faces[:d].diagonal() == 1).all() and (faces[d:].diagonal() == -1).all())


def heights(rows: Rows, faces: Floats) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Tile by tile: the positions, the centred rows, and rows @ faces.T."""
    cube = is_cube(faces)
    for at in tile_positions(len(rows), faces):
        tile = rows.take(at).centred()
        yield at, tile, np.hstack([tile, -tile]) if cube else tile @ faces.T


def gauges(rows: Rows, faces: Floats, shift: Floats | None = None) -> tuple[Floats, Indices]:
    """For each centred row less `shift`: the magnification that reaches it, and by which face."""
    values, nearest = np.empty(len(rows)), np.empty(len(rows), dtype=np.intp)
    lift = 0 if shift is None else faces @ shift
    for at, _, height in heights(rows, faces):
        height -= lift
        nearest[at] = height.argmax(axis=1)
        values[at] = height[at - at[0], nearest[at]]
    return values, nearest
