"""Soft margins: min |w|^2 / 2 + C sum(weight * loss), for classification and regression.

The dual variables are signed, u_i = y_i alpha_i, so they are the model's coefficients and the
multiplier of sum(u) = 0 is its intercept (eq. 59).
"""

from typing import Literal, NamedTuple

import numpy as np

from skmeb._data.scans import combine, products
from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.linear.smoothing import respond
from skmeb._solver.problem import Bounds, Problem
from skmeb._types import EPS, Floats

# The default relative gap, which is about what libsvm's default reaches.
TOL = 1e-4

# A target is outlying beyond this many times the distance from the level that few others pass.
_OUTLYING, _FEW = 30, 0.1

Intercept = Literal["free", "penalised", "none"]


class Hyperplane(NamedTuple):
    """f(x) = scale * sum(u_i k(x_i, x)) + intercept, on rows centred as the table's are."""

    intercept: float
    weights: Floats | None  # w, for the linear kernel
    scale: float = 1.0


class _SoftMargin(Problem):
    # The loss of outlying targets. No sensible model avoids it, so it must not widen the gap.
    outlying_loss = 0.0

    def __init__(self, kernel: Kernel, C: float) -> None:
        self.kernel, self.C = kernel, C
        self.has_linear_primal = kernel.name == "linear"

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        intercept = dual.bias * dual.u.sum() if dual.bias else measure.multiplier
        if not self.has_linear_primal:
            upper = measure.value + measure.gap
            default_gap = self._default_gap(abs(upper), measure.quadratic)
            return Bounds(measure.value, upper, default_gap, Hyperplane(intercept, None))
        # X^T u can lose many digits, so the bounds are taken from the very w that is returned.
        rows, pool = dual.gram.rows, dual.gram.pool
        w = combine(rows, dual.u, pool)
        norm = float(np.einsum("i,i", w, w)) + (intercept**2 if dual.bias else 0)
        loss = respond(dual, products(rows, w, pool) + intercept, 1.0)[2]
        lower = measure.value + (measure.quadratic - norm) / 2
        return self.primal_bounds(lower, norm / 2 + loss, w, intercept)

    def primal_bounds(self, lower: float, upper: float, w: Floats, offset: float) -> Bounds:
        norm = float(w @ w) if self.outlying_loss else 0.0
        return Bounds(lower, upper, self._default_gap(upper, norm), Hyperplane(offset, w))

    def _default_gap(self, upper: float, norm: float) -> float:
        ordinary = min(upper, max(upper - self.outlying_loss, norm / 2))
        return max(TOL * ordinary, 64 * EPS * upper)


class MarginProblem(_SoftMargin):
    def __init__(self, kernel: Kernel, C: float, squared: bool, intercept: Intercept) -> None:
        super().__init__(kernel, C)
        self.smooth, self.intercept = squared, intercept
        self.cap = None if squared else C  # for each unit of weight

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        signs, costs = chunk.targets, self.C * chunk.weights
        assert signs is not None
        reach = signs * (np.inf if self.smooth else costs)
        return Dual(
            gram,
            signs,
            np.minimum(reach, 0),
            np.maximum(reach, 0),
            ridge=0.5 / costs if self.smooth else None,
            bias=float(self.intercept == "penalised"),
            total=0.0 if self.intercept == "free" else None,
        )


def _some_targets(chunk: Chunk) -> Floats:
    assert chunk.targets is not None
    return chunk.targets[spaced(len(chunk), 63)]


def _excess(chunk: Chunk, level: float, reach: float) -> Floats:
    assert chunk.targets is not None
    return np.array((chunk.weights * (abs(chunk.targets - level) - reach).clip(min=0)).sum())


class RegressionProblem(_SoftMargin):
    """The epsilon-insensitive loss. Targets are taken from `level`, which the caller adds back."""

    def __init__(self, kernel: Kernel, C: float, epsilon: float, table: Table) -> None:
        super().__init__(kernel, C)
        sample = np.concatenate(table.map(_some_targets))
        self.epsilon, self.level = epsilon, float(np.median(sample))
        offsets = abs(sample - self.level)
        usual = np.quantile(offsets[offsets > 0], 1 - _FEW, method="lower") if offsets.any() else 0
        reach = epsilon + _OUTLYING * float(usual)
        self.outlying_loss = C * float(table.total(_excess, self.level, reach))

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        assert chunk.targets is not None
        costs = self.C * chunk.weights
        return Dual(gram, chunk.targets - self.level, -costs, costs, kink=self.epsilon, total=0.0)
