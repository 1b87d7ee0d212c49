"""The flat that rows span, judged column by column, so that their units do not matter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._geometry.ellipsoid.forms import squared_gauges
from skmeb._geometry.ellipsoid.triangles import trapezoid, triangle
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats, Indices

# Rows have no extent in a direction where they vary by less than this share of each column's
# range, plus this share of its largest value: a few units in the last place.
_THIN, _LAST_PLACES = 1e-11, 4 * EPS
# The reciprocal of this unit, times the largest value that a row may hold, is still finite.
_SMALLEST_UNIT = 1e-152
# Training rows lie within this share of the flat's tolerance. So does the centre, which is their
# weighted mean, and the rest is left for its rounding.
TRAINING_SHARE = 1 / 3
# Up to this many features, matrices of that size squared cost too little to avoid.
WIDE = 128
# Rows are projected on a flat about this many values at a time.
_BATCH_VALUES = 2**18


class Across(NamedTuple):
    """How far an offset leads off a flat, in units of the flat's tolerance.

    It is the length of `normals @ offset`. A flat of few dimensions among many has too many
    normals to list. There it is what remains of `scales * offset` outside the rows of `basis`.
    """

    normals: Floats
    basis: Floats | None = None
    scales: Floats | None = None

    def squares(self, rows: Rows, point: Floats, pool: ThreadPool) -> Floats:
        """The squared lengths for the rows' offsets from a point of the flat."""
        if self.basis is None or self.scales is None:
            return squared_gauges(rows, point, self.normals, pool)
        result, step = np.empty(len(rows)), max(_BATCH_VALUES // len(point), 8)
        for start in range(0, len(rows), step):
            pool.check()
            at = np.arange(start, min(start + step, len(rows)))
            with np.errstate(over="ignore", invalid="ignore"):
                scaled = (rows.take(at).centred() - point) * self.scales
                result[at] = _remainders(scaled, self.basis)
        return result


def _remainders(scaled: Floats, basis: Floats) -> Floats:
    rest = scaled - scaled @ basis.T @ basis
    return np.asarray(np.einsum("ij,ij->i", rest, rest))


@dataclass
class Flat:
    """A row x has the coordinates `(x - point) @ coordinates` in the flat."""

    point: Floats
    coordinates: Floats
    across: Across  # x is on the flat if x - point measures 1 at most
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
    point, rank = rows[0] + mean * unit, len(varying)
    if rank:
        square = triangle(scaled[:, varying]) if m > rank else scaled[:, varying]
        # Rounding alone gives singular values that grow with the root of the longer side.
        noise = np.sqrt(max(m, rank) if d > WIDE else m)
        # A column that passed the test above has some extent, even if few rows show it.
        rank = max(int((np.linalg.svd(square, compute_uv=False) > noise).sum()), 1)
    if d > max(WIDE, 2 * rank):
        along = np.zeros((rank, d))
        if rank:
            along[:, varying] = np.linalg.svd(square.T, full_matrices=False)[0].T[:rank]
        scales = 1 / (unit * _tolerance(_remainders(scaled, along), d - rank))
        return Flat(point, (along / unit).T, Across(np.empty((0, d)), along, scales), varying)
    basis = np.eye(d)
    if rank < len(varying):
        basis[np.ix_(varying, varying)] = np.linalg.svd(square)[2]
    along, across = basis[varying[:rank]], np.delete(basis, varying[:rank], axis=0)
    tolerance = _tolerance(((scaled @ across.T) ** 2).sum(axis=1), d - rank)
    return Flat(point, (along / unit).T, Across(trapezoid(across / (unit * tolerance))), varying)


def _tolerance(squares: Floats, directions: int) -> float:
    """From the rows' squared distances off the flat, and the number of directions off it."""
    return float(max(np.sqrt(directions), 2 * np.sqrt(squares.max()), 1) / TRAINING_SHARE)
