"""The certifier's bounds for hyperplanes, soft or hard, in the input space or a kernel's."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._data.compensated import exact_products
from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, Table
from skmeb._kernels.kernels import Kernel
from skmeb._runtime.inner import inner
from skmeb._solver.bounds.expansion import DualPoint, Pose, evaluate
from skmeb._solver.bounds.plane import PlaneBounds, Witness, plane_bounds, round_intercept
from skmeb._solver.problem import Bounds, Candidate, Intercept
from skmeb._types import EPS, Floats

# Plain float64 bounds will do if rounding is below this share of the objective, or of the gap.
_OF_OBJECTIVE, _OF_GAP = 1e-12, 0.01
# Above this many rows, the gap that is allowed counts too: no one expects the last digits.
_LAST_DIGITS_ROWS = 2000
# Scaling a plane rounds it anew, so it may take a few tries, each with more to spare.
_SCALING_TRIES = 12
# A linear model's default gap widens for the resolution of its weights, up to this share.
_WIDEST_LINEAR = 1e-2
# What `round_intercept` leaves of a free intercept's rounding.
_AFTER_ROUNDING = 1e-4


class Hyperplane(NamedTuple):
    """f(x) = scale * sum(u_i k(x_i, x)) + intercept, on rows centred as the table's are."""

    intercept: float
    weights: Floats | None  # w, for the linear kernel
    scale: float = 1.0
    # Set by the certifier: the intercept for the caller's own rows and targets, bit for bit.
    stored_intercept: float = math.nan


def _all_rows(chunk: Chunk) -> Chunk:
    return chunk


@dataclass
class MarginBounds:
    """`pose` gives the soft margin's dual. A hard margin takes the hinge's, with no caps."""

    pose: Pose
    kernel: Kernel
    table: Table
    intercept: Intercept
    level: float = 0.0  # what the targets were taken from
    hard: bool = False
    stored: bool = True  # False if the plane is only a proof, which no estimator keeps
    # Whether a model may be scaled up until no row has a loss. Else the rounding of margins near
    # 1, times C, can outweigh the whole objective.
    scalable: Callable[[Bounds], bool] = lambda bounds: False
    allowed: float = 0.0  # the gap that the fit may end with
    # The loss for each unit by which all values move, where no scaling can win it back.
    steepness: float = 0.0

    def of_expansion(
        self, candidate: Candidate, point: DualPoint, fixed: float | None = None
    ) -> Candidate:
        """With the best intercept, unless it is `fixed`."""
        dual, level = point.dual, self.level

        def as_stored(t: float) -> float:
            return (t + level) - level if fixed is None else fixed

        terms, measure = evaluate(self.pose, self.kernel, self.table, point, _all_rows, as_stored)
        t, coef = measure.multiplier, dual.u[dual.u != 0]
        lower, upper, rounding = terms.enclose(t, dual.has_total, 0.0)
        (norm, error), (gain, gain_error) = terms.quadratic, terms.gain
        if norm + error < 0:  # No definite kernel allows that.
            lower = -math.inf
        if self.hard:
            upper, rounding = math.inf, error
        scale, margin = 1.0, terms.least_margin(t) - 4 * EPS
        bounds = Bounds(lower, upper, candidate.bounds.default_gap, None)
        if margin > 0 and terms.headroom * margin >= 1 and self.scalable(bounds):
            if (cleared := (norm + error) / margin**2 / 2) < upper:
                scale, upper, rounding = 1 / margin, cleared, error + 2 * error / terms.size * norm
                lower = scale**2 * lower - (scale - 1) * scale * (gain + gain_error)
        intercept = scale * (terms.total if dual.bias else t)
        plane = Hyperplane(intercept, None, 1.0, intercept + level)
        at = np.flatnonzero(dual.u != 0)
        return dataclasses.replace(
            candidate,
            bounds=Bounds(lower, upper, bounds.default_gap, plane),
            support=point.chunk.ids(at),
            coef=scale * coef,
            vectors=point.chunk.rows.take(at),
            rounding=rounding,
        )

    def _stored(self, plane: Hyperplane, scale: float = 1.0) -> Hyperplane:
        """This multiple of the plane, rounded so that it keeps its value amid the rows."""
        w, statistics = plane.weights, self.table.statistics
        assert w is not None
        centred = self.table.origin is not None
        unchanged = scale == 1 and not centred and not self.level
        if self.intercept == "penalised" and not unchanged:
            # An intercept that took up the weights' rounding could cost more than it saves.
            unchanged = self._resolution(plane) > np.square(w).sum() + plane.intercept**2
        if self.intercept == "none" or unchanged or not self.stored:
            return Hyperplane(scale * plane.intercept, scale * w, 1.0, scale * plane.intercept)
        value = plane.intercept
        if not centred:
            value = exact_products(Rows(statistics.origin[None]), w, value, self.table.pool)[0]
        w, stored, value = round_intercept(
            scale * w, scale * value, statistics.origin, np.sqrt(statistics.variance), self.level
        )
        return Hyperplane(value if centred else stored - self.level, w, 1.0, stored)

    def _measure(self, plane: Hyperplane, witness: Witness, exact: bool) -> PlaneBounds:
        assert plane.weights is not None
        found = plane_bounds(
            self.pose, self.table, plane.weights, plane.intercept, witness, self.intercept, exact
        )
        if not self.hard:
            return found._replace(rounding=found.rounding + found.terms.loss[1])
        margin = found.terms.least_margin(0)
        if margin > 0 and not self.stored:  # A proof may be scaled with no rounding.
            return found._replace(upper=found.norm / margin**2 / 2 * (1 + 4 * EPS))
        return found._replace(upper=found.norm / 2 if margin >= 1 else math.inf)

    def of_plane(self, candidate: Candidate) -> Candidate:
        given: Hyperplane = candidate.bounds.model
        remainder = candidate.remainder if given.scale == 1 else None
        witness = Witness(candidate.support, given.scale * candidate.coef, remainder)
        plane, exact = self._stored(given), self.hard or remainder is not None
        found = self._measure(plane, witness, exact)
        gap = found.upper - found.lower - found.rounding
        if self.table.statistics.n_rows > _LAST_DIGITS_ROWS:
            gap = max(gap, self.allowed)
        if not (exact or found.rounding <= max(_OF_OBJECTIVE * found.upper, _OF_GAP * gap)):
            found = self._measure(plane, witness, True)
        moved = self._moved(given, plane) if self.steepness else 0.0
        default_gap, tried, last = candidate.bounds.default_gap, plane, found
        spare = 0.0
        for attempt in range(_SCALING_TRIES):
            margin = last.terms.least_margin(0)
            wanted = self.scalable(Bounds(found.lower, found.upper, default_gap, None))
            if not (wanted and 0 < margin < 1 and last.norm / margin**2 / 2 < found.upper):
                break
            spare = 8 * EPS + (attempt > 0) * max(2 * spare, 1 - margin)
            tried = self._stored(tried, (1 + spare) / margin)
            last = self._measure(tried, witness, True)
            if last.upper < found.upper:
                plane, found = tried, last
        return dataclasses.replace(
            candidate,
            bounds=Bounds(found.lower, found.upper, default_gap, plane),
            coef=witness.coef,
            remainder=remainder,
            rounding=found.rounding + self._resolution(plane) * found.terms.size + moved,
        )

    def _moved(self, given: Hyperplane, stored: Hyperplane) -> float:
        """What it may have cost to round a centred model for the caller's own rows."""
        assert given.weights is not None and stored.weights is not None
        statistics = self.table.statistics
        lever = np.sqrt(statistics.variance) + abs(statistics.mean - statistics.origin)
        turn = inner(abs(stored.weights - given.weights), lever)
        return self.steepness * (abs(stored.intercept - given.intercept) + turn)

    def tolerated(
        self, found: Candidate, negligible: float = 0.0, stake: float = math.inf
    ) -> float:
        """How far the default gap widens for rounding that no float64 model could avoid."""
        widest = max(_WIDEST_LINEAR * min(found.bounds.upper, stake), negligible)
        return min(found.rounding, widest) if self.kernel.linear else 0.0

    def _resolution(self, plane: Hyperplane) -> float:
        """About how finely float64 weights can set the model's values on these rows."""
        assert plane.weights is not None
        statistics = self.table.statistics
        share = 1 if self.table.origin is None else _AFTER_ROUNDING
        lever = np.sqrt(statistics.variance) + share * abs(statistics.origin)
        return 8 * EPS * (inner(abs(plane.weights), lever) + abs(self.level))
