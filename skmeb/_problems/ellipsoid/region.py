"""An ellipsoid within a flat, held as a centre and a triangular factor.

The factor has the square root of the precision matrix's condition number, so it can describe an
ellipsoid that is 1e8 times as long as it is wide, which that matrix cannot.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from skmeb._problems.ellipsoid.flat import Flat, trapezoid
from skmeb._types import EPS, Floats


@dataclass
class Region:
    """The points x of the flat with |factor @ (x - centre)| <= 1."""

    flat: Flat
    centre: Floats
    factor: Floats
    displacement: float = 0.0  # the gauge by which rounding moved the centre

    def scaled(self, size: float) -> "Region":
        return Region(self.flat, self.centre, self.factor / size, self.displacement / size)

    @cached_property
    def generators(self) -> Floats:
        """The region is the image of the unit ball under this matrix."""
        span = self.flat.span
        return np.asarray(np.linalg.solve(span @ self.factor.T, span).T, dtype=np.float64)

    @cached_property
    def radius(self) -> float:
        """The geometric mean of the semi-axes."""
        log_volume = self.flat.log_volume - np.linalg.slogdet(self.flat.span @ self.factor.T)[1]
        return math.exp(log_volume / self.flat.rank)

    @cached_property
    def condition(self) -> float:
        """The length of the terms that cancel in a gauge of 1. It ignores the columns' units."""
        extents = np.hypot.reduce(self.generators, axis=1)
        return float(np.linalg.norm(abs(self.factor) @ extents))

    @cached_property
    def error(self) -> float:
        """An estimate of the relative rounding error in a gauge, and in the radius."""
        d = len(self.centre)
        # A logarithm of size L carries an error of L eps into the radius.
        logarithms = abs(np.log(abs(self.flat.span).max(axis=1))).mean() + abs(
            math.log(self.radius)
        )
        terms = (1 + math.sqrt(d) / 4) * self.condition + 2 * logarithms + d + 16
        return float(EPS * terms + self.flat.error)

    def points(self, rows: Floats) -> Floats:
        return (rows - self.centre) @ self.factor.T


def covariance_region(flat: Flat, rows: Floats, u: Floats) -> Region:
    """The ellipsoid of one standard deviation under convex weights, by QR of the rows."""
    rows, u = rows[u > 0], u[u > 0]
    first = rows[u.argmax()]
    offsets = rows - first
    shift = u @ offsets
    centre = first + shift
    if not flat.rank:
        return Region(flat, centre, flat.coordinates.T.copy())
    weighted = (offsets - shift) @ flat.coordinates * np.sqrt(u)[:, None]
    upper = np.linalg.qr(weighted, mode="r")
    factor = trapezoid(solve_triangular(upper, flat.coordinates.T, trans="T", check_finite=False))
    return Region(flat, centre, factor, float(np.linalg.norm(factor @ (centre - first - shift))))
