"""Families: many problems of one kind, which are planned once and keep their results in arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk
from skmeb._kernels.kernels import Kernel
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.loss import Loss
from skmeb._solver.problem import Intercept
from skmeb._types import Floats, Indices

# A binary problem is a row (positive class, negative class). This stands for all other classes.
REST = -1


class Coefficients(NamedTuple):
    """The dual coefficients of all binary problems, one entry each."""

    binary: Indices
    ids: Indices
    values: Floats


@dataclass
class Margins:
    """The binary problems of one classifier."""

    binaries: Indices
    kernel: Kernel
    C: float
    loss: Loss
    intercept: Intercept
    keep_weights: bool  # of the linear kernel, a dense row for each problem
    whole: Chunk | None  # the rows, if they are in memory, with their classes as targets
    class_totals: Floats
    start: Coefficients | None  # on the table's own rows, at this C

    def __post_init__(self) -> None:
        binaries, totals = self.binaries, self.class_totals
        # Each problem's weight on its positive side, and on its negative side.
        self.ours = totals[binaries[:, 0]]
        self.theirs = _others(totals) if binaries[0, 1] == REST else totals[binaries[:, 1]]
        # The problems that need solving. A class with no weight simply loses to any other.
        self.members = np.minimum(self.ours, self.theirs).nonzero()[0]
        if self.whole is not None:
            assert self.whole.targets is not None
            self.codes = self.whole.targets.astype(np.intp)
            self.sizes = np.bincount(self.codes)


def _others(totals: Floats) -> Floats:
    """For each class, the weight of the rest. A difference would lose light ones."""
    rest = np.zeros(len(totals))
    rest[1:] = totals[:-1].cumsum()
    rest[:-1] += totals[:0:-1].cumsum()[::-1]
    return rest


def best_constants(positive: Any, negative: Any, loss: Loss, intercept: Intercept) -> Any:
    """A classifier's best intercept at w = 0, and its objective, from the costs of its two sides.

    They may be numbers, or arrays with an entry for each problem.
    """
    positive, negative = loss.above * positive, loss.below * negative
    penalty, excess = float(intercept == "penalised"), positive - negative
    if intercept == "none":
        t = 0 * excess
    elif loss.squared:
        t = 2 * excess / (2 * (positive + negative) + penalty)
    else:
        t = np.minimum(np.maximum(excess, -1), 1) if penalty else np.sign(excess)
    short, over = ((1 - t) ** 2, (1 + t) ** 2) if loss.squared else (1 - t, 1 + t)
    objective = positive * short + negative * over
    return t, objective + t * t / 2 if penalty else objective


class Groups(NamedTuple):
    """The smallest ball of each group. Group k is the rows from starts[k] to starts[k + 1]."""

    rows: Rows
    starts: Indices
    pool: ThreadPool


@dataclass
class Candidates:
    """What a method found for some members of a family.

    Each bound was computed afresh from the rows, and includes its rounding error.
    """

    members: Indices
    lower: Floats
    upper: Floats
    default_gap: Floats
    models: Any
