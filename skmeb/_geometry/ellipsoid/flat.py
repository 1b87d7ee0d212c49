"""The flat that rows span, judged column by column, so that their units do not matter."""

from dataclasses import dataclass

import numpy as np

from skmeb._geometry.ellipsoid.triangles import trapezoid, triangle
from skmeb._types import EPS, Floats, Indices

# Rows have no extent in a direction where they vary by less than this share of each column's
# range, plus this share of its largest value: a few units in the last place.
_THIN, _LAST_PLACES = 1e-11, 4 * EPS
# The reciprocal of this unit, times the largest value that a row may hold, is still finite.
_SMALLEST_UNIT = 1e-152
# Training rows lie within this share of the flat's tolerance. So does the centre, which is their
# weighted mean, and the rest is left for its rounding.
TRAINING_SHARE = 1 / 3


@dataclass
class Flat:
    """A row x has the coordinates `(x - point) @ coordinates` in the flat."""

    point: Floats
    coordinates: Floats
    normals: Floats  # x is on the flat if |normals @ (x - point)| <= 1
    varying: Indices  # the columns that are not constant

    @property
    def rank(self) -> int:
        return int(self.coordinates.shape[1])


def find_flat(rows: Floats) -> Flat:
    (m, d), low, high = rows.shape, rows.min(axis=0), rows.max(axis=0)
    unit = np.maximum(_LAST_PLACES * np.maximum(high, -low) + _THIN * (high - low), _SMALLEST_UNIT)
    varying, scaled = np.flatnonzero(high - low > unit), (rows - rows[0]) / unit
    mean = scaled.mean(axis=0)
    scaled -= mean
    basis, rank = np.eye(d), len(varying)
    if rank:
        square = triangle(scaled[:, varying])
        # A column that passed the test above has some extent, even if few rows show it.
        rank = max(int((np.linalg.svd(square, compute_uv=False) > np.sqrt(m)).sum()), 1)
        if rank < len(varying):
            basis[np.ix_(varying, varying)] = np.linalg.svd(square)[2]
    along, across = basis[varying[:rank]], np.delete(basis, varying[:rank], axis=0)
    thickness = np.sqrt(((scaled @ across.T) ** 2).sum(axis=1).max())
    tolerance = max(np.sqrt(d - rank), 2 * thickness, 1) / TRAINING_SHARE
    normals = trapezoid(across / (unit * tolerance))
    return Flat(rows[0] + mean * unit, (along / unit).T, normals, varying)
