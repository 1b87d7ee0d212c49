"""An ellipsoid within a flat, held as a centre and a triangular factor.

The factor has the square root of the precision matrix's condition number, so it can describe an
ellipsoid that is 1e8 times as long as it is wide, which that matrix cannot.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, qr

from skmeb._geometry.ellipsoid.flat import WIDE, Flat
from skmeb._geometry.ellipsoid.triangles import solve_lower, trapezoid, triangle
from skmeb._kernels.rounding import sum_error
from skmeb._types import EPS, Floats


def graded_svd(matrix: Floats) -> tuple[Floats, Floats]:
    """Left vectors and singular values of a tall matrix, however its rows and columns are scaled.

    The usual SVD loses every value below eps times the largest. Jacobi's does not.
    """
    if not matrix.size:
        return matrix, np.empty(0)
    if len(matrix) > max(WIDE, 2 * matrix.shape[1]):
        # LAPACK would start with these same steps, but its sort takes time quadratic in the rows.
        order = np.argsort(-abs(matrix).max(axis=1), kind="stable")
        tall, square, _ = qr(matrix[order], mode="economic", pivoting=True)
        left, values = graded_svd(square)
        return (tall @ left)[np.argsort(order)], values
    values, left, _, work, _, _ = lapack.dgejsv(matrix, joba=2, jobu=0, jobv=3, jobr=0, jobp=1)
    return left, values * (work[0] / work[1])


@dataclass
class Region:
    """The points x of the flat with |factor @ (x - centre)| <= 1."""

    flat: Flat
    centre: Floats
    factor: Floats
    generators: Floats  # the region is the image of the unit ball under this matrix
    displacement: float  # the gauge by which rounding moved the centre
    support: int  # the rows that were summed

    def scaled(self, size: float) -> "Region":
        factor, generators = self.factor / size, self.generators * size
        displacement = self.displacement / size
        return Region(self.flat, self.centre, factor, generators, displacement, self.support)

    @cached_property
    def extents(self) -> Floats:
        """How far the region reaches along each column."""
        return np.asarray(np.hypot.reduce(self.generators, axis=1, initial=0))

    @cached_property
    def condition(self) -> float:
        """The length of the terms that cancel in a gauge of 1. It ignores the columns' units."""
        terms = abs(self.factor) @ self.extents
        return math.sqrt(terms @ terms)

    @property
    def error(self) -> float:
        """The relative rounding error of a gauge."""
        d = len(self.centre)
        return EPS * (sum_error(d) * self.condition + d + 16)

    def mean_radius(self) -> tuple[float, float]:
        """The geometric mean of the semi-axes, and its relative rounding error."""
        if self.flat.rank == len(self.centre):
            logarithms, error = -np.log(abs(self.factor.diagonal())), 0.0
        else:
            logarithms, error = self._radii_in_flat()
        # A logarithm of size L carries an error of L eps into the radius.
        rank = len(logarithms)
        return math.exp(logarithms.sum() / rank), error + 4 * EPS * abs(logarithms).sum() / rank

    def _radii_in_flat(self) -> tuple[Floats, float]:
        """Their logarithms, and the error of their mean.

        Each column of the rows is rounded in proportion to its extent. That stretches the region
        within the flat, and tilts it, which matters if dependent columns dwarf another one.
        """
        varying = self.flat.varying
        axes, radii = graded_svd(self.generators[varying])
        noise = 2 * EPS * sum_error(self.support) * self.extents[varying]
        stretch = (abs(axes) * (noise[:, None] / radii)).sum()
        across = 1 - (axes * axes).sum(axis=1)  # of each column's direction, squared
        across[across < 16 * EPS * len(varying)] = 0
        tilt = min(2 * (np.sqrt(across) @ noise) / radii[-1], 1e8)
        return np.log(radii), self.error + (stretch + math.log1p(tilt * tilt)) / len(radii)

    def points(self, rows: Floats) -> Floats:
        return (rows - self.centre) @ self.factor.T


def covariance_region(flat: Flat, rows: Floats, u: Floats) -> Region:
    """The ellipsoid of one standard deviation under convex weights, by QR of the rows."""
    at = u.nonzero()[0]
    u, first = u[at], rows[u.argmax()]
    offsets = rows.take(at, axis=0)
    offsets -= first
    shift = u @ offsets
    centre = first + shift
    if not flat.rank:
        return Region(flat, centre, flat.coordinates.T.copy(), flat.coordinates, 0.0, len(u))
    offsets -= shift
    offsets *= np.sqrt(u)[:, None]
    upper = triangle(offsets @ flat.coordinates)
    factor = trapezoid(solve_lower(upper.T, flat.coordinates.T))
    if flat.rank == len(centre):
        generators = solve_lower(factor, np.eye(flat.rank))
    else:  # A combination of the rows lies in their flat, however roughly that was found.
        points, generators = offsets @ factor.T, np.zeros(flat.coordinates.shape)
        fitted = np.linalg.solve(points.T @ points, points.T @ offsets)
        generators[flat.varying] = fitted.T[flat.varying]
    moved = factor @ (centre - first - shift)
    return Region(flat, centre, factor, generators, math.sqrt(moved @ moved), len(u))
