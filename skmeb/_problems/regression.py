"""Regression with the epsilon-insensitive loss."""

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._problems.constant import best_constant
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solver.core.dual import Dual
from skmeb._types import EPS, Floats

# A target is outlying beyond this many times the distance from the level that few others pass.
_OUTLYING, _FEW = 30, 0.1

# The share of a constant's loss that counts as an exact fit, where rounding leaves no better.
_NEGLIGIBLE = 1e-9


def _some_targets(chunk: Chunk) -> Floats:
    assert chunk.targets is not None
    return chunk.targets[spaced(len(chunk), 63)]


def _excess(chunk: Chunk, level: float, reach: float) -> Floats:
    assert chunk.targets is not None
    offsets = abs(chunk.targets - level)
    return np.einsum(
        "ji,i", [(offsets - reach).clip(min=0), offsets.clip(max=reach)], chunk.weights
    )


class RegressionProblem(SoftMargin):
    """Targets are taken from `level`, which the caller adds back."""

    def __init__(self, kernel: Kernel, C: float, epsilon: float, table: Table) -> None:
        super().__init__(kernel, C)
        sample = np.concatenate(table.map(_some_targets))
        self.epsilon, self.level = epsilon, float(np.median(sample))
        offsets = abs(sample - self.level)
        usual = np.quantile(offsets[offsets > 0], 1 - _FEW, method="lower") if offsets.any() else 0
        reach = epsilon + _OUTLYING * float(usual)
        self.outlying_loss, ordinary = (C * table.total(_excess, self.level, reach)).tolist()
        self.rounding_loss = EPS * (64 * ordinary + C * table.statistics.weight * abs(self.level))
        self.negligible_loss = _NEGLIGIBLE * ordinary

    def trivial(self, table: Table, rival: float) -> tuple[float, float]:
        return best_constant(self.pose, table, rival)

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        assert chunk.targets is not None
        costs = self.C * chunk.weights
        return Dual(gram, chunk.targets - self.level, -costs, costs, kink=self.epsilon, total=0.0)
