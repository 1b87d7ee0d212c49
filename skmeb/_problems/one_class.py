"""The one-class SVM: the half-space in feature space that holds the rows, farthest from zero.

In libsvm's scale it is min |w|^2 / 2 - nu W rho + sum(weight * max(0, rho - w.x)), where W is
the total weight. The dual is max -u.K.u / 2 over 0 <= u <= weight with sum(u) = nu W, and the
multiplier of that sum is the intercept, -rho.
"""

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._problems.margin_bounds import Hyperplane
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.feasibility import fill_outlying
from skmeb._solver.problem import Bounds, Problem
from skmeb._types import EPS, Floats, Indices

# The default gap, as a share of |w|^2 or of the scores' spread. It is the soft ball's.
_TOL = 1e-5
# Where the rows surround zero, w is 0. The gap is then held to this share of a typical |w|^2.
_LEAST_NORM = 1e-4
# Rows that all lie on one sphere, as yes/no rows nearly do, get scores that hardly differ at the
# optimum. The spread then counts as this share of what the rows' own variance would give.
_LEAST_SPREAD = 0.25
# The typical k(x, x) is taken from a sample of this many rows.
_TYPICAL_ROWS = 48
# Boundary rows would flip by rounding, so the boundary lies this share of a score farther out.
_OUTWARD = 2.0**-42


def _typical_values(chunk: Chunk, kernel: Kernel) -> tuple[Floats, float]:
    """k(x, x) on a sample, and the sample's variance in feature space."""
    sample = chunk.rows.take(spaced(len(chunk), _TYPICAL_ROWS))
    matrix = kernel.gram(sample, chunk.pool, 0).matrix(np.arange(len(sample)))
    diagonal = matrix.diagonal()
    # From the nearer pairs, so that a distant cluster does not set the scale for the others.
    squares = (diagonal + diagonal[:, None] - 2 * matrix).ravel()
    return abs(diagonal), float(np.partition(squares, len(squares) // 4)[len(squares) // 4]) / 2


class OneClassProblem(Problem):
    caps = 1.0, 0.0

    def __init__(self, kernel: Kernel, nu: float, table: Table) -> None:
        self.kernel, self.nu, self.total = kernel, nu, nu * table.statistics.weight
        diagonals, variances = zip(*table.map(_typical_values, kernel), strict=True)
        diagonal = np.concatenate(diagonals)
        self.typical_norm = self.total**2 * float(np.median(diagonal) or diagonal.mean())
        self._least_spread = _LEAST_SPREAD * self.total**2 * min(variances)

    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        n = len(chunk)
        return Dual(gram, np.zeros(n), np.zeros(n), np.array(chunk.weights), total=self.total)

    def begin(self, dual: Dual, chunk: Chunk, spread_out: bool) -> None:
        fill_outlying(dual, chunk.weights)

    def seed(self, chunk: Chunk, count: int) -> Indices:
        """The heaviest rows that hold more than `nu` of the weight, and a sample."""
        order = np.argsort(-chunk.weights, kind="stable")
        held = np.cumsum(chunk.weights[order])
        heaviest = order[: np.searchsorted(held, self.nu * held[-1]) + 1 + count]
        return np.union1d(heaviest, spaced(len(chunk), count))

    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        norm = abs(measure.quadratic)
        # Far from zero, the scores differ by much less than their size.
        spread = min(norm, max(self.total * float(np.ptp(dual.g)), self._least_spread)) or norm
        default_gap = _TOL * max(spread, _LEAST_NORM * max(self.typical_norm - norm, 0))
        outward = _OUTWARD * max(norm, self.typical_norm)
        return Bounds(
            measure.value,
            measure.value + measure.gap + outward,
            max(default_gap, 4 * outward) + 32 * EPS * norm,
            Hyperplane(measure.multiplier + outward / self.total, None),
        )
