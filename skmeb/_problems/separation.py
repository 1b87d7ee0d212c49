"""The distance between two hulls, and the hard margin, which is half of it (eq. 39).

The hard margin's own dual is unbounded when the classes touch, and the distance needs two
equalities. Both are read from one bounded problem instead, over signed u with s = |u|_1:

    maximise  2 rho s - rho s^2 / 2 - u.K.u / 2

For a given s this minimises u.K.u, so u / s is the pair of nearest points; and s never exceeds 2.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmeb._data.compensated import exact_combine
from skmeb._data.rows import Rows
from skmeb._data.scans import combine, moments, products
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._problems.hard_bounds import verify_distance, verify_hard_margin
from skmeb._problems.margin_bounds import Hyperplane
from skmeb._runtime.inner import inner
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.loss import hinge
from skmeb._solver.methods.wolfe import affine_nearest, signed_rows
from skmeb._solver.problem import Bounds, Candidate, Intercept, Problem
from skmeb._solver.stopping import MARGIN_TOL
from skmeb._types import EPS, Floats, Indices

_EXACT_TOL = 1e-9
# Hulls touch if, in every feature, their nearest points agree to this share of its spread.
_CONTACT = 1e-11
# A feature's offset rounds its values, so a share of the offset is added to its spread: the first
# share with an intercept, and the second without one, when the rows cannot be centred.
_OF_OFFSET = 1e-4, 1e-3
# The same for other kernels, on the squared distance, which is all that a kernel gives.
_KERNEL_CONTACT = 1e-14
# The polish holds the support as a dense matrix of at most this many values.
_POLISH_VALUES = 2e7


class Separation(NamedTuple):
    """The dual point's two nearest points, and the best hyperplane found between the hulls."""

    size: float  # s
    norm: float  # u.K.u
    touching: bool
    plane: Hyperplane | None  # with a functional margin of 1
    plane_norm: float  # its squared norm
    direction: Floats | None  # X^T u, for the linear kernel


def _mean_diagonal(chunk: Chunk, kernel: Kernel) -> float:
    return float(kernel.diagonal(chunk.rows, chunk.pool).mean())


def _without_gap(candidate: Candidate) -> Candidate:
    """A search's default gap allows for its own rounding, which grows with the columns' scales."""
    return dataclasses.replace(candidate, bounds=candidate.bounds._replace(default_gap=0.0))


def _with_gap(verified: Candidate, least: float) -> Candidate:
    bounds = verified.bounds
    if 0 < bounds.upper < math.inf:
        gap = bounds.default_gap + max(_EXACT_TOL * bounds.upper, least)
        verified.bounds = bounds._replace(default_gap=gap)
    return verified


class _Unbounded(Problem):
    """A linear hard margin's own dual, for methods that need no box. Its bounds are the cone's."""

    def __init__(self, cone: "_Cone") -> None:
        self.cone, self.kernel = cone, cone.kernel

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        assert chunk.targets is not None
        return hinge().pose(gram, chunk.targets, chunk.weights, math.inf, self.cone.intercept)

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        raise NotImplementedError

    def primal_bounds(self, lower: float, upper: float, w: Floats, offset: float) -> Bounds:
        return Bounds(lower, upper, _EXACT_TOL * upper, Hyperplane(offset, w))


class _Cone(Problem):
    single_precision = False

    def __init__(self, kernel: Kernel, intercept: Intercept, table: Table) -> None:
        self.kernel, self.intercept, self.free = kernel, intercept, intercept == "free"
        self.bias = float(intercept == "penalised")
        self.exact = self.linear = kernel.linear
        self.generalises = not self.linear
        self._middle = table.statistics.origin
        # Any rho > 0 gives the same answer. One of the kernel's size conditions it best.
        self.rho = abs(max(table.map(_mean_diagonal, kernel))) + self.bias or 1.0

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        signs = chunk.targets
        assert signs is not None
        return Dual(
            gram,
            2 * self.rho * signs,
            signs - 1,
            signs + 1,
            bias=self.bias,
            rho=self.rho,
            total=0.0 if self.free else None,
        )

    def begin(self, dual: Dual, chunk: Chunk, spread_out: bool) -> None:
        # At u = 0 there are no nearest points to report, should the fit be cut short.
        for sign in (1, -1):
            side = np.flatnonzero(dual.b * sign > 0)
            side = side if spread_out else side[:1]
            dual.u[side] = sign / 2 / max(len(side), 1)

    def unbounded(self) -> Problem:
        return _Unbounded(self)

    def _groups(self, signs: Floats) -> Indices:
        """Which hull each row belongs to."""
        return ((signs < 0) & self.free).astype(np.intp)

    def _margin(self, values: Floats, signs: Floats) -> tuple[float, float]:
        """The least functional margin of these values, with the intercept that makes it largest."""
        if not self.free:
            return float((signs * values).min()), 0.0
        low, high = values[signs > 0].min(), values[signs < 0].max()
        return float(low - high) / 2, float(-low - high) / 2

    def separate(self, dual: Dual, measure: Measure) -> Separation:
        u, signs, rows, pool = dual.u, dual.upper - 1, dual.gram.rows, dual.gram.pool
        size, offset, w = float(abs(u).sum()), self.bias * float(u.sum()), None
        if self.linear:
            w = combine(rows, u, pool)
            values, norm = products(rows, w, pool) + offset, inner(w, w) + offset**2
        else:
            values = dual.b - dual.g - self.rho * size * signs
            norm = max(inner(u, values), 0)
        margin, intercept = self._margin(values, signs)
        plane, plane_norm = None, math.inf
        if margin > (0 if self.linear else _KERNEL_CONTACT * self.rho):
            plane_norm = norm / margin / margin
            plane = Hyperplane(
                (intercept + offset) / margin, None if w is None else w / margin, 1 / margin
            )
        settled = measure.gap <= 1e-12 * self.rho
        if self.linear and settled and not plane_norm * norm <= size**2 * (1 + _EXACT_TOL / 10):
            polished, polished_norm = self._polish(dual, signs)
            if polished_norm < plane_norm:
                plane, plane_norm = polished, polished_norm
        touching = plane is None and size > 0 and norm <= _KERNEL_CONTACT * self.rho * size**2
        # Beside a large kernel, the norm says nothing about a penalised intercept's share of it.
        touching = touching and offset**2 <= _KERNEL_CONTACT * size**2
        if touching and w is not None:
            touching = self._in_contact(dual, size) and abs(offset) <= _CONTACT
        return Separation(size, norm, touching, plane, plane_norm, w)

    def _in_contact(self, dual: Dual, size: float) -> bool:
        """Whether the nearest points agree in every feature."""
        u, rows, pool = dual.u, dual.gram.rows, dual.gram.pool
        sums, shift = exact_combine(rows, u, pool), self._middle - rows.origin
        # With any intercept, moving all rows together changes nothing.
        difference = sums[:-1] - (0 if self.intercept == "none" else sums[-1] * shift)
        around = Rows(rows.matrix, self._middle)
        around = around if rows.index is None else around.take(rows.index)
        spread = np.sqrt(moments(around, abs(u) / size, pool)[1])
        spread += _OF_OFFSET[self.intercept == "none"] * abs(self._middle)
        spread = np.maximum(spread, np.sqrt(moments(around, None, pool)[1] / len(rows)))
        return bool((abs(difference) <= _CONTACT * size * spread).all())

    def _polish(self, dual: Dual, signs: Floats) -> tuple[Hyperplane | None, float]:
        """The shortest w with margin 1 on the support.

        X^T u is a small difference of large rows. When the hulls are a share r of their size
        apart, its margin is wrong by eps / r^2, and that of this w only by eps / r.
        """
        at, rows = np.flatnonzero(dual.u), dual.gram.rows
        if not 0 < len(at) * rows.n_features <= _POLISH_VALUES:
            return None, math.inf
        support = signed_rows(rows, at, signs, self.bias)
        w = affine_nearest(support, self._groups(signs[at]), np.zeros(support.shape[1]))[1]
        margin, intercept = self._margin(products(rows, w[:-1], dual.gram.pool) + w[-1], signs)
        if not margin > 0:
            return None, math.inf
        w /= margin
        return Hyperplane(intercept / margin + w[-1], w[:-1]), inner(w, w)

    def _plane(self, found: Separation, dual: Dual, measure: Measure) -> Hyperplane:
        """The model, whose `scale` turns u into a point of the hard margin's own dual."""
        # The multiple of u at which that dual is largest.
        scale = found.size / found.norm if found.norm else 0.0
        if found.plane is not None:
            return found.plane._replace(scale=scale) if self.linear else found.plane
        w = None if found.direction is None else scale * found.direction
        return Hyperplane(scale * (measure.multiplier + self.bias * dual.u.sum()), w, scale)


class HardMarginProblem(_Cone):
    """min |w|^2 / 2 with every margin at least 1. Its model is a `Hyperplane`, or None."""

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        found = self.separate(dual, measure)
        if found.touching:
            return Bounds(math.inf, math.inf, 0.0, None)
        plane, upper = self._plane(found, dual, measure), found.plane_norm / 2
        lower = plane.scale * (found.size - plane.scale * found.norm / 2)
        default_gap = MARGIN_TOL * upper
        if self.linear:
            default_gap = upper * max(_EXACT_TOL, 32 * EPS * math.sqrt(self.rho * found.plane_norm))
        return Bounds(lower, upper, default_gap, plane)

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        if not self.linear:
            return verify_hard_margin(self.kernel, self.intercept, table, candidate)
        found = verify_hard_margin(self.kernel, self.intercept, table, _without_gap(candidate))
        return _with_gap(found, 0.0)


class DistanceProblem(_Cone):
    """The distance between the hulls of the two signs, or of the one sign from the origin."""

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        found, hulls = self.separate(dual, measure), 2 if self.free else 1
        if found.touching:
            return Bounds(0.0, 0.0, 0.0, None)
        upper = hulls * math.sqrt(found.norm) / found.size if found.size else math.inf
        default_gap = max(_EXACT_TOL * upper, 32 * EPS * math.sqrt(self.rho))
        lower = hulls / math.sqrt(found.plane_norm)
        return Bounds(lower, upper, default_gap, self._plane(found, dual, measure))

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        found = verify_distance(self.intercept, table, _without_gap(candidate))
        return _with_gap(found, 32 * EPS * math.sqrt(self.rho))
