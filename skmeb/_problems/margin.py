"""A classifier's soft margin."""

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solver.families import best_constants
from skmeb._types import Floats


class MarginProblem(SoftMargin):
    def trivial(self, table: Table, rival: float) -> tuple[float, float]:
        negative, positive = self.C * table.total(_class_weights)
        t, objective = best_constants(positive, negative, self.loss, self.intercept)
        return float(t), float(objective)


def _class_weights(chunk: Chunk) -> Floats:
    assert chunk.targets is not None
    return np.bincount(chunk.targets > 0, chunk.weights, 2).astype(np.float64)
