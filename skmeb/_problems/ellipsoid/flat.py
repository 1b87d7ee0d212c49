"""The flat that rows span, judged column by column, so that their units do not matter."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from skmeb._types import EPS, Floats

# Rows have no extent in a direction where they vary by less than this share of each column's
# range, plus this share of its largest value: a few units in the last place.
_THIN, _LAST_PLACES = 1e-11, 4 * EPS
# The reciprocal of this unit, times the largest value that a row may hold, is still finite.
_SMALLEST_UNIT = 1e-152
# Training rows lie within this share of the flat's tolerance. So does the centre, which is their
# weighted mean, and the rest is left for its rounding.
TRAINING_SHARE = 1 / 3


def trapezoid(matrix: Floats) -> Floats:
    """A lower trapezoidal matrix that gives every vector the same length as `matrix` does."""
    if not len(matrix):
        return matrix
    return np.flip(np.asarray(np.linalg.qr(np.flip(matrix), mode="r"))).copy()


def graded_svd(matrix: Floats) -> tuple[Floats, Floats]:
    """Left vectors and singular values of a tall matrix, however its rows and columns are scaled.

    The usual SVD loses every value below eps times the largest. Jacobi's does not.
    """
    if not matrix.size:
        return matrix, np.empty(0)
    values, left, _, work, _, _ = lapack.dgejsv(matrix, joba=2, jobu=0, jobv=3, jobr=0, jobp=1)
    return left, values * (work[0] / work[1])


@dataclass
class Flat:
    """The points `point + t @ span`. A row x has the coordinates `(x - point) @ coordinates`."""

    point: Floats
    span: Floats
    coordinates: Floats
    normals: Floats  # x is on the flat if |normals @ (x - point)| <= 1
    log_volume: float  # of the unit cube of coordinates
    error: float  # of that, for each dimension

    @property
    def rank(self) -> int:
        return len(self.span)


def _log_volume(span: Floats) -> tuple[float, float]:
    """With its error, which is large only if dependent columns dwarf an independent one."""
    left, values = graded_svd(span.T)
    leaning = np.sqrt(np.maximum(1 - (left * left).sum(axis=1), 0))
    tilt = 4 * EPS * (leaning @ abs(span).max(axis=0)) / values[-1]
    return float(np.log(values).sum()), min(tilt, 1.0) ** 2 + 8 * EPS * len(span) ** 0.5


def find_flat(rows: Floats) -> Flat:
    (m, d), low, high = rows.shape, rows.min(axis=0), rows.max(axis=0)
    unit = np.maximum(_LAST_PLACES * np.maximum(high, -low) + _THIN * (high - low), _SMALLEST_UNIT)
    unit = np.where(high - low > unit, unit, np.maximum(unit, high - low))
    varying, scaled = np.flatnonzero(high - low > unit), (rows - rows[0]) / unit
    mean = scaled.mean(axis=0)
    scaled -= mean
    basis, rank, volume = np.eye(d), len(varying), None
    if rank:
        square = np.linalg.qr(scaled[:, varying], mode="r")
        rank = int((np.linalg.svd(square, compute_uv=False) > np.sqrt(m)).sum())
        if rank < len(varying):
            basis[np.ix_(varying, varying)] = np.linalg.svd(square)[2]
    along, across = basis[varying[:rank]], np.delete(basis, varying[:rank], axis=0)
    if 0 < rank < len(varying):
        volume = _log_volume(along * unit)
    thickness = np.sqrt(((scaled @ across.T) ** 2).sum(axis=1).max())
    tolerance = max(np.sqrt(d - rank), 2 * thickness, 1) / TRAINING_SHARE
    return Flat(
        rows[0] + mean * unit,
        along * unit,
        (along / unit).T,
        trapezoid(across / (unit * tolerance)),
        *(volume or (float(np.log(unit[varying[:rank]]).sum()), 0.0)),
    )
