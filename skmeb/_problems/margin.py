"""A classifier's soft margin, with the hinge loss or its square."""

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._problems.margin_bounds import Intercept
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solver.core.dual import Dual
from skmeb._types import Floats


class MarginProblem(SoftMargin):
    separates = True

    def __init__(
        self,
        kernel: Kernel,
        C: float,
        squared: bool,
        intercept: Intercept,
        table: Table | None = None,
    ) -> None:
        super().__init__(kernel, C, table)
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

    def trivial(self, table: Table, rival: float) -> tuple[float, float]:
        negative, positive = self.C * table.total(_class_weights)
        weight, excess = positive + negative, positive - negative
        penalty = float(self.intercept == "penalised")
        if self.intercept == "none":
            t = 0.0
        elif self.smooth:
            t = 2 * excess / (2 * weight + penalty)
        else:
            t = min(max(excess, -1), 1) if penalty else np.sign(excess)
        power = 1 + self.smooth
        return float(t), penalty * t * t / 2 + positive * (1 - t) ** power + negative * (
            1 + t
        ) ** power


def _class_weights(chunk: Chunk) -> Floats:
    assert chunk.targets is not None
    return np.bincount(chunk.targets > 0, chunk.weights, 2).astype(np.float64)
