"""A shape in two or three dimensions, as the search over rotations wants it.

The least scale does not depend on the point about which a shape is magnified. Its rounding does:
near a face, that face's gauge is a large multiple of the rows. So the search magnifies the shape
about the mean of its vertices, where its symmetries show too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from skmeb._geometry.shapes import Whitening, whiten
from skmeb._types import EPS, Floats, Indices

# Qhull's vertices are good to a part in a thousand if the shape is no longer than this, in widths.
_LONGEST = 1e11
# A shape whose origin is this near its middle, by the gauge, is left as it is.
_CENTRED = 1e-13


class CentredShape(NamedTuple):
    middle: Floats  # in the caller's shape
    faces: Floats  # about the middle
    white: Whitening
    bounding: Indices  # the faces that are not redundant
    radius: float  # no point of the shape is farther from the middle
    slack: float  # the share by which rounding may have moved a face

    @property
    def lengths(self) -> Floats:
        return lengths(self.faces)

    @property
    def unit(self) -> float:
        return power_of_two(self.lengths.max())

    def packed(self) -> tuple[Floats, Floats]:
        """The bounding faces, in `unit`s, as rows of the compiled `Face`; and their white basis."""
        faces, d, unit = self.faces[self.bounding], len(self.middle), self.unit
        rows, basis = np.zeros((len(faces), 8)), np.zeros((3, 3))
        rows[:, :d], rows[:, 3 : 3 + d] = faces / unit, self.white.faces[self.bounding]
        rows[:, 6] = lengths(faces) / unit
        rows[:, 7] = 8 * EPS * lengths(abs(faces) @ abs(self.white.basis))
        basis[:d, :d] = self.white.basis * unit
        return rows, basis


def lengths(vectors: Floats) -> Floats:
    """Without overflow or underflow."""
    return np.asarray(np.hypot.reduce(vectors, axis=1))


def power_of_two(size: float) -> float:
    return math.ldexp(1.0, math.frexp(size)[1])


def _vertices(white: Whitening) -> tuple[Floats, Indices] | None:
    """In white coordinates, with the bounding faces. They are the polar's facets and vertices."""
    try:
        polar = ConvexHull(white.faces)
    except QhullError:
        return None
    if -polar.equations[:, -1].max() * _LONGEST < abs(white.faces).max():
        return None
    # A facet that Qhull has triangulated repeats its equation.
    equations = np.array(list(dict.fromkeys(map(tuple, polar.equations.tolist()))))
    return equations[:, :-1] / -equations[:, -1:], polar.vertices.astype(np.intp)


def centre_shape(faces: Floats, white: Whitening) -> CentredShape:
    middle, slack, found = np.zeros(faces.shape[1]), 0.0, _vertices(white)
    if found:
        mean = white.basis @ found[0].mean(axis=0)
        offsets = 1 - faces @ mean
        if abs(offsets - 1).max() > _CENTRED and offsets.min() > 0:
            slack = 4 * EPS * float(((1 + abs(faces) @ abs(mean)) / offsets).max())
            middle, faces = mean, faces / offsets[:, None]
            white = whiten(faces, regular=False)
            found = _vertices(white)
    if found:
        vertices, bounding = 1.01 * found[0], found[1]
        reach, radius = lengths(vertices).max(), lengths(vertices @ white.basis.T).max()
    else:
        reach, bounding = 1.01 * white.reach, np.arange(len(faces))
        radius = reach * lengths(white.basis).sum()
    white = Whitening(white.basis, white.faces, float(reach))
    return CentredShape(middle, faces, white, bounding, float(radius), slack)
