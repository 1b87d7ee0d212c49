"""What classification and regression share: min |w|^2 / 2 + C sum(weight * loss).

The dual variables are signed, u_i = y_i alpha_i, so they are the model's coefficients and the
multiplier of sum(u) = 0 is its intercept (eq. 59).
"""

import abc
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from skmeb._data.scans import combine, products
from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._problems.constant import constant_loss
from skmeb._problems.margin_bounds import Hyperplane, MarginBounds
from skmeb._runtime.inner import inner
from skmeb._solver.bounds.expansion import DualPoint
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.loss import Loss
from skmeb._solver.methods.linear.smoothing import respond
from skmeb._solver.problem import Bounds, Candidate, Intercept, Problem
from skmeb._solver.stake import dual_stake, sampled_stake
from skmeb._solver.stopping import MARGIN_TOL
from skmeb._types import EPS, Floats

# Rows that no model fits pull it away from the others, whose score is then sensitive to small
# errors. So where they make up the objective, the gap is narrower still, by up to this factor.
_SENSITIVE = 0.25
# A gap that the stake has narrowed gives way to rounding error, by up to this factor.
_GIVES_WAY = 30
# A linear model's stake is estimated from the values, and the weights, of this many rows.
_SAMPLE = 63

# A model counts as worse than the trivial one from the first share on, or from the second if the
# difference is all rounding.
_WORSE, _TIED = 1e-11, 5e-10
# Terms that cancel to this share of their sizes have cancelled altogether.
_RESIDUE = 1e-6
# The shorter multiples of such a model that are tried in its place.
_SHORTER = 0.7 ** np.arange(1, 40)


def _usual_weight(chunk: Chunk) -> Floats:
    """What the rows would weigh if each had their median weight."""
    weights = np.sort(chunk.weights[spaced(len(chunk), _SAMPLE)])
    return np.asarray(len(chunk) * weights[len(weights) // 2])


class SoftMargin(Problem):
    generalises = True
    # The loss of residuals that are no more than the rounding of their targets.
    rounding_loss = 0.0
    # A loss that is nothing beside the constant model's, though the optimum may be smaller still.
    negligible_loss = 0.0
    level = 0.0

    def __init__(
        self, kernel: Kernel, C: float, loss: Loss, intercept: Intercept, table: Table
    ) -> None:
        self.kernel, self.C, self.loss, self.intercept = kernel, C, loss, intercept
        self.caps, self.smooth = loss.caps(C), loss.squared
        self.has_linear_primal = kernel.linear
        if self.has_linear_primal:
            sample, origin = table.statistics.sample, table.origin
            if table.n_chunks > 1:
                sample = sample[spaced(sample.shape[0], _SAMPLE)]
            dense = isinstance(sample, np.ndarray)
            self._sample = sample - origin if dense and origin is not None else sample
            self._spread = float(table.statistics.variance.sum())
            self._usual_cost = C * float(table.total(_usual_weight))

    def targets(self, chunk: Chunk) -> Floats:
        assert chunk.targets is not None
        return chunk.targets

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        return self.loss.pose(gram, self.targets(chunk), chunk.weights, self.C, self.intercept)

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        intercept = dual.bias * dual.u.sum() if dual.bias else measure.multiplier
        if not self.has_linear_primal:
            upper = measure.value + measure.gap
            default_gap = self._default_gap(
                abs(upper), dual_stake(dual, measure.multiplier, self.loss.unit)
            )
            return Bounds(measure.value, upper, default_gap, Hyperplane(intercept, None))
        # X^T u can lose many digits, so the bounds are taken from the very w that is returned.
        rows, pool = dual.gram.rows, dual.gram.pool
        w = combine(rows, dual.u, pool)
        norm = inner(w, w) + (intercept**2 if dual.bias else 0)
        loss = respond(dual, products(rows, w, pool) + intercept, 1.0)[2]
        lower = measure.value + (measure.quadratic - norm) / 2
        return self.primal_bounds(lower, norm / 2 + loss, w, intercept)

    def primal_bounds(self, lower: float, upper: float, w: Floats, offset: float) -> Bounds:
        sample = self._sample  # BLAS would wake its threads for a dense one.
        values = np.einsum("ij,j", sample, w) if isinstance(sample, np.ndarray) else sample @ w
        stake = sampled_stake(values, self._usual_cost, upper, self.loss.unit)
        return Bounds(lower, upper, self._default_gap(upper, stake), Hyperplane(offset, w))

    def _default_gap(self, upper: float, stake: float = math.inf) -> float:
        if stake < upper:
            upper = stake * max(stake / upper, _SENSITIVE)
        return max(MARGIN_TOL * upper, self.rounding_loss)

    @abc.abstractmethod
    def trivial(self, table: Table, rival: float) -> tuple[float, float]:
        """The best intercept for w = 0 and its objective, unless that is at least `rival`."""

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        margin = MarginBounds(self.pose, self.kernel, table, self.intercept, self.level)
        margin.allowed = allowed(candidate.bounds)
        if self.loss.one_sided:  # A longer model has no more loss on the rows that it gets right.
            margin.scalable = lambda bounds: bounds.gap > allowed(bounds)
        else:
            margin.steepness = self.C * table.statistics.weight
        found = self._verified(margin, candidate)
        if found.ending == "stalled" and found.point and not self.has_linear_primal:
            # The search may have stopped short of the coefficients whose rounding would show.
            chunk = found.point.chunk
            largest = abs(self.kernel.diagonal(chunk.rows, chunk.pool)).max()
            found.rounding = max(found.rounding, EPS * largest * self.C**2)
        intercept, objective = self.trivial(table, found.bounds.upper)
        slack = min(_WORSE * objective + found.rounding, _TIED * objective)
        if found.bounds.upper >= objective - slack and self._is_residue(found):
            return self._with_lower_of(found, self._constant(table, found, intercept))
        if found.bounds.upper <= objective + slack:
            return found
        if candidate.point and (shortened := _shortened(candidate, candidate.point)):
            better = self._verified(margin, shortened)
            if better.bounds.upper <= objective:
                return self._with_lower_of(found, better)
        return self._with_lower_of(found, self._constant(table, found, intercept))

    def _is_residue(self, found: Candidate) -> bool:
        """Whether a linear model's w is only what the search has left of the optimum w = 0.

        Such weights would decide ties between classes, and rank rows, by chance.
        """
        w = found.bounds.model.weights
        return (
            w is not None and inner(w, w) < (_RESIDUE * abs(found.coef).sum()) ** 2 * self._spread
        )

    def _verified(self, margin: MarginBounds, candidate: Candidate) -> Candidate:
        if self.has_linear_primal:
            found = margin.of_plane(candidate)
        else:
            assert candidate.point
            found = margin.of_expansion(candidate, candidate.point)
        lower, upper, default_gap, model = found.bounds
        default_gap += min(2 * found.rounding, _GIVES_WAY * default_gap)
        # The search's default gap is a share of its own estimate, which may be far too high.
        default_gap = min(default_gap, self._default_gap(upper))
        if candidate.ending == "stalled" and (lower > -math.inf or self.kernel.definite):
            lower = max(lower, 0.0)  # The value of u = 0.
        widening = margin.tolerated(found, self.negligible_loss, default_gap / MARGIN_TOL)
        found.bounds = Bounds(lower, upper, default_gap + widening, model)
        return found

    def _constant(self, table: Table, found: Candidate, intercept: float) -> Candidate:
        stored = intercept + self.level
        t, weights = stored - self.level, found.bounds.model.weights
        upper = constant_loss(self.pose, table, t) + (self.intercept == "penalised") * t * t / 2
        plane = Hyperplane(t, None if weights is None else np.zeros_like(weights), 1.0, stored)
        bounds = Bounds(0.0, upper, min(found.bounds.default_gap, self._default_gap(upper)), plane)
        nothing = np.arange(0)
        vectors = found.vectors and found.vectors.take(nothing)
        return Candidate(
            found.ending, bounds, nothing, np.empty(0), vectors, rounding=found.rounding
        )

    def _with_lower_of(self, found: Candidate, better: Candidate) -> Candidate:
        """The better model, with the search's dual bound wherever that can be kept.

        A linear model keeps the dual point beside its w. A kernel model is its dual point, so a
        fit that was cut short reports the bound that its own coefficients give.
        """
        if self.has_linear_primal:
            better = dataclasses.replace(found, bounds=better.bounds)
        elif found.ending in ("max_iter", "max_time"):
            return better
        better.bounds = better.bounds._replace(lower=found.bounds.lower)
        better.rounding = found.rounding
        return better


def _shortened(candidate: Candidate, point: DualPoint) -> Candidate | None:
    """The multiple of the model that the search's residuals show to be best."""
    searched = point.dual
    dual = searched.take(np.arange(len(searched)))
    dual.total, products = 0.0, searched.b - searched.g

    def objective(share: float) -> float:
        dual.u[:], dual.g[:] = share * searched.u, searched.b - share * products
        measure = dual.measure()
        return measure.value + measure.gap

    best, least = None, objective(1.0)
    for share in _SHORTER:
        if not (value := objective(share)) < least:
            break
        best, least = float(share), value
    if best is None:
        return None
    objective(best)
    measure, plane = dual.measure(), candidate.bounds.model
    if plane.weights is not None:
        intercept = best * plane.intercept if dual.bias else measure.multiplier
        plane = Hyperplane(intercept, best * plane.weights)
    shorter = DualPoint(point.chunk, dual, measure)
    return dataclasses.replace(
        candidate, bounds=candidate.bounds._replace(model=plane), point=shorter
    )
