"""The nu problems: soft margins in which one width, t, is a variable too.

With W the total weight, and in libsvm's scale, they are

    min |w|^2 / 2 - nu W t + sum(weight * max(0, t - y f))                 for two classes,
    min |w|^2 / 2 + C nu W t + C sum(weight * max(0, |y - f| - t))         for regression.

At a fixed t, the first is t^2 times the usual problem with C = 1 / t, and the second is the usual
one with epsilon = t. Both are convex in t, and least where the sizes of the dual coefficients sum
to `total`: nu W, or C nu W. `nu_search.py` finds that t.
"""

import abc
import math
from collections.abc import Callable

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.kernels import Kernel
from skmeb._problems.margin import MarginProblem
from skmeb._problems.margin_bounds import MarginBounds
from skmeb._problems.regression import RegressionProblem, _largest_diagonal, _some_targets
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solver.core.loss import hinge, insensitive
from skmeb._solver.problem import Bounds, Candidate

# The first t is guessed from this many rows.
_SAMPLE = 48
# Until t is bracketed, a step raises C by at most the first factor, since a large C is slow, and
# lowers it by at most the second.
_HARDER, _SOFTER = 10, 100
# The share of rows within the margin usually grows as about this power of its width.
_USUAL_POWER = 0.2
# From this power on the margin is hard, so that a larger C leaves the model as it is.
_HARD_POWER = 0.9
# The reciprocal of the largest C that an estimator takes.
_THINNEST = 1e-100

# A width, and the sum of the coefficients' sizes at it.
Sample = tuple[float, float]


class Measured(SoftMargin):
    """Notes the sum of the sizes of the coefficients that gave each lower bound.

    They need not be those of the model, which the certifier may shorten or replace by a constant.
    """

    sizes: dict[float, float]

    def _verified(self, margin: MarginBounds, candidate: Candidate) -> Candidate:
        found = super()._verified(margin, candidate)
        self._seen.append(float(abs(found.coef).sum()))
        return found

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        self._seen: list[float] = []
        found = super().verify(table, candidate, allowed)
        self.sizes = vars(self).get("sizes", {}) | {found.bounds.lower: self._seen[0]}
        return found


class _Margin(Measured, MarginProblem):
    pass


class _Regression(Measured, RegressionProblem):
    pass


class NuProblem(abc.ABC):
    sign: int  # 1 if the coefficients grow with t, else -1
    total: float
    first: float  # a guess at t
    widest: float  # an optimal t lies between 0 and this

    @abc.abstractmethod
    def at(self, t: float) -> Measured:
        """The usual problem for this t."""

    @abc.abstractmethod
    def scale(self, t: float) -> float:
        """What turns that problem's coefficients into this one's."""

    @abc.abstractmethod
    def secant(self, samples: list[Sample]) -> float:
        """The t that the last two samples point to, or NaN."""

    @abc.abstractmethod
    def outwards(self, samples: list[Sample]) -> float:
        """The next t, while all samples lie on one side of the optimum."""

    def is_hard(self, samples: list[Sample]) -> bool:
        """Whether the usual problem has had the same solution at the last two samples."""
        return False

    def stiffness(self, sample: Sample, support: int) -> float:
        """How hard this model was to find, if the search may make that harder without end."""
        return 0.0


def _spread(chunk: Chunk, kernel: Kernel) -> float:
    """The variance of some rows in the kernel's feature space."""
    rows = chunk.rows.take(spaced(len(chunk), _SAMPLE))
    values = kernel.gram(rows, chunk.pool, 0).matrix(np.arange(len(rows)))
    diagonal = values.diagonal()
    # A median, so that a few far rows do not speak for the others.
    squares = abs(diagonal + diagonal[:, None] - 2 * values) / 2
    return float(np.median(squares) or squares.mean())


def _slope(samples: list[Sample], warp: Callable[[float], float]) -> float:
    """Of the logarithm of the size against warp(t), between the last two samples."""
    if len(samples) < 2:
        return math.nan
    (t, size), (later, later_size) = samples[-2:]
    run = warp(later) - warp(t)
    return math.log(later_size / size) / run if run and size and later_size else math.nan


class NuMargin(NuProblem):
    sign = 1

    def __init__(self, kernel: Kernel, total: float, weight: float, table: Table) -> None:
        self.kernel, self.total, self.table = kernel, total, table
        self.spread = max(table.map(_spread, kernel)) or 1.0
        # No row's value exceeds |w| |x|, and |w| is at most total * |x|. The 2 covers rounding.
        self.widest = 2 * total * max(table.map(_largest_diagonal, kernel))
        rows = len(table.whole) if table.whole else table.statistics.n_rows
        self.first = min(max(self.spread * weight / rows, _THINNEST), 1 / _THINNEST)

    def at(self, t: float) -> Measured:
        return _Margin(self.kernel, 1 / t, hinge(), "free", self.table)

    def scale(self, t: float) -> float:
        return t

    def _towards(self, sample: Sample, power: float) -> float:
        t, size = sample
        if not (size and power > 0):
            return math.nan
        return t * math.exp(min(math.log(self.total / size) / power, -math.log(_THINNEST)))

    def secant(self, samples: list[Sample]) -> float:
        return self._towards(samples[-1], _slope(samples, math.log))

    def is_hard(self, samples: list[Sample]) -> bool:
        return _slope(samples, math.log) > _HARD_POWER

    def outwards(self, samples: list[Sample]) -> float:
        t, size = last = samples[-1]
        if self.is_hard(samples):  # The size grows no faster than t, so this cannot overshoot.
            return max(self._towards(last, 1), _THINNEST)
        guess = self._towards(last, _USUAL_POWER) if len(samples) == 1 else self.secant(samples)
        if math.isnan(guess):
            guess = 0 if size > self.total else math.inf
        return min(max(guess, t / _HARDER, _THINNEST), t * _SOFTER, 1 / _THINNEST)

    def stiffness(self, sample: Sample, support: int) -> float:
        t, size = sample
        return size / t / max(support, 1) * self.spread  # The mean coefficient, in no units.


class NuRegression(NuProblem):
    sign = -1

    def __init__(self, kernel: Kernel, C: float, nu: float, table: Table) -> None:
        self.kernel, self.C, self.table = kernel, C, table
        self.cost = C * table.statistics.weight
        self.total = nu * self.cost
        targets, _ = np.hstack(table.map(_some_targets, _SAMPLE))
        self.widest = float(np.ptp(targets))  # Half of it would hold every target.
        # A model usually leaves about half of what a constant does.
        self.first = float(np.quantile(abs(targets - np.median(targets)), 1 - nu)) / 2

    def at(self, t: float) -> Measured:
        return _Regression(self.kernel, self.C, insensitive(t), "free", self.table)

    def scale(self, t: float) -> float:
        return 1.0

    def secant(self, samples: list[Sample]) -> float:
        # With no tube, nearly every row is usually at its bound.
        (t, size), slope = samples[-1], _slope([(0.0, self.cost), *samples], float)
        return t + math.log(self.total / size) / slope if slope < 0 else math.nan

    def outwards(self, samples: list[Sample]) -> float:
        (t, size), guess = samples[-1], self.secant(samples)
        if size < self.total:
            return max(guess, 0.0) if guess <= t else t / 4 * (len(samples) < 3)
        # Codes for missing targets can put the optimum many orders of magnitude away.
        far = max(2 * t, math.sqrt(t * self.widest)) or self.widest / 4
        return min(guess if t <= guess < far else far, self.widest)
