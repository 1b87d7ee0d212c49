"""A soft margin around targets that are numbers."""

import math
from collections.abc import Callable

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.kernels import Kernel
from skmeb._problems.constant import best_constant
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solver.bounds.plane import spread_over
from skmeb._solver.core.loss import Loss
from skmeb._solver.problem import Bounds, Candidate, Intercept
from skmeb._types import EPS, Floats, Indices

# The targets' level and unit are read from this many rows. A median of fewer could land on a code
# for missing values that nearly half of the rows have.
_SAMPLE = 1023
# Up to this many units from the level, a target leaves the objective enough digits for the rest.
_RESOLVED = 1e5
# The share of a constant's loss that counts as an exact fit, where rounding leaves no better.
_NEGLIGIBLE = 1e-9
# A sum of losses is rounded by less than this share.
_SUM_ERROR = 64 * EPS


def _some_targets(chunk: Chunk, count: int) -> Floats:
    """Targets, over the weight that each stands for. The extremes come too, and stand for none."""
    assert chunk.targets is not None
    at = spaced(len(chunk), count)
    extremes = [[chunk.targets.min(), chunk.targets.max()], [0, 0]]
    return np.hstack([[chunk.targets[at], chunk.weights[at] * (len(chunk) / len(at))], extremes])


def _level_and_unit(targets: Floats, weights: Floats, loss: Loss) -> tuple[float, float]:
    """The quantile, and twice the shortest stretch that holds a quarter of the distinct values."""
    order = targets.argsort()
    targets, held = targets[order], weights[order].cumsum()
    distinct = targets[np.append(True, targets[1:] != targets[:-1])]
    span = min(max(len(distinct) // 4, 1), len(distinct) - 1)
    shortest = (distinct[span:] - distinct[: len(distinct) - span]).min()
    below = held[-1] * loss.above / (loss.above + loss.below)
    return float(targets[held.searchsorted(below)]), 2 * float(shortest)


def _largest_diagonal(chunk: Chunk, kernel: Kernel) -> float:
    return float(abs(kernel.diagonal(chunk.rows, chunk.pool)).max())


def _beyond(chunk: Chunk, problem: "RegressionProblem", ids: Indices, coef: Floats) -> Floats:
    """What the clipped parts of the targets add to the dual at these coefficients, the size of
    that sum's terms, and the most that they add to the primal.
    """
    assert chunk.targets is not None
    excess = chunk.targets - problem.level - problem.targets(chunk)
    terms = excess * spread_over(chunk, ids, coef)
    losses = np.maximum(problem.loss.above * excess, -problem.loss.below * excess) * chunk.weights
    return np.array([terms.sum(), abs(terms).sum(), problem.C * losses.sum()])


class RegressionProblem(SoftMargin):
    """Targets are taken from `level`, which the caller adds back.

    A target beyond the reach of every model pulls as hard as it can, however far away it is. So
    one such as 1e20, whose loss would take all the objective's digits, is clipped for the search.
    That changes the objective by a constant, which `verify` puts back.
    """

    def __init__(
        self, kernel: Kernel, C: float, loss: Loss, intercept: Intercept, table: Table
    ) -> None:
        super().__init__(kernel, C, loss, intercept, table)
        count = max(_SAMPLE // table.n_chunks, 16)
        targets, weights = np.hstack(table.map(_some_targets, count))
        middle, unit = _level_and_unit(targets, weights, loss)
        unit, self.level = max(unit, loss.kink), middle if intercept == "free" else 0.0
        self.loss, self.reach = loss.in_units_of(unit), math.inf
        farthest, cost = abs(targets - self.level).max(), C * table.statistics.weight
        if farthest > _RESOLVED * unit and not loss.squared:
            # No coefficients move a value, or the best intercept, by more than this.
            diagonal = max(table.map(_largest_diagonal, kernel)) + (intercept == "penalised")
            pull = cost * max(loss.above, loss.below) * diagonal
            if (reach := _RESOLVED * unit + 4 * pull) < farthest:
                self.reach = reach
                self.fixed_loss = float(table.total(_beyond, self, np.arange(0), np.empty(0))[2])
        if loss.squared:  # A residual of one unit costs as many times more.
            cost *= unit
        usual = cost * min(unit, float(abs(targets - middle).max()))
        self.rounding_loss = EPS * (64 * usual + cost * abs(middle))
        self.negligible_loss = _NEGLIGIBLE * usual

    def targets(self, chunk: Chunk) -> Floats:
        assert chunk.targets is not None
        targets = chunk.targets - self.level
        return targets.clip(-self.reach, self.reach) if self.reach < math.inf else targets

    def trivial(self, table: Table, rival: float) -> tuple[float, float]:
        return best_constant(self.pose, table, rival)

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        found = super().verify(table, candidate, allowed)
        if not self.fixed_loss:
            return found
        gain, size, loss = table.total(_beyond, self, found.support, found.coef).tolist()
        lower, upper, default_gap, model = bounds = found.bounds
        error = _SUM_ERROR * (loss + size + upper)
        # The constant's rounding is forgiven only a model that is optimal without the constant.
        default_gap += 4 * error if bounds.gap <= allowed(bounds) else 0
        found.bounds = Bounds(lower + gain - error, upper + loss + error, default_gap, model)
        return found
