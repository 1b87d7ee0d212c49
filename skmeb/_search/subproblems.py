"""The binary or regression problems that one fold poses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._problems.binaries import one_vs_one
from skmeb._search.metrics import Metric
from skmeb._search.sample import Fold, Sample
from skmeb._search.scales import TargetScale
from skmeb._solver.core.loss import Loss
from skmeb._solver.methods.path import Subproblems
from skmeb._solver.problem import Intercept
from skmeb._types import Floats, Indices


@dataclass
class Model:
    """What all candidates of a search share."""

    loss: Callable[..., Loss]  # from a candidate's epsilon, if it has one
    intercept: Intercept = "free"
    class_weight: Floats | None = None  # a factor for each class
    balanced: bool = False  # give all classes the same weight, fold by fold
    scale: TargetScale | None = None  # of a regression's targets
    merit: Metric | None = None  # what regressions are compared by, if not by their score
    ranked: bool = False  # The order of a classifier's values matters, and not only their signs.


class Outputs(NamedTuple):
    """A model's outputs are `offsets`, plus the values of a problem for those that are `posed`."""

    posed: Indices
    offsets: Floats

    def of(self, values: Floats) -> Floats:
        posed, offsets = self
        if len(posed) == len(offsets):  # Many pairs' values are too large to copy for nothing.
            return values + offsets[:, None] if len(offsets) == 1 else values
        outputs = np.repeat(offsets[:, None], values.shape[1], axis=1)
        outputs[posed] = values
        return outputs


def pose(
    sample: Sample, fold: Fold, model: Model, epsilon: float | None
) -> tuple[Subproblems, Outputs]:
    assert sample.targets is not None
    rows, targets, weights = fold.train, sample.targets[fold.train], fold.train_weights
    if model.scale:
        level, one = np.median(targets), np.zeros(1, np.intp)
        loss = model.loss(epsilon).in_units_of(2 * model.scale.size)
        starts = np.array([0, len(rows)], np.intp)
        problem = Subproblems(starts, rows, targets - level, weights, fold.held, loss)
        return problem, Outputs(one, level + one)

    codes = targets.astype(np.intp)
    if model.balanced:
        totals = np.bincount(codes, weights)
        weights = weights * totals.sum() / (np.count_nonzero(totals) * totals[codes])
    elif model.class_weight is not None:
        weights = weights * model.class_weight[codes]
        kept = weights > 0
        rows, codes, weights = rows[kept], codes[kept], weights[kept]
    sizes, pairs = np.bincount(codes, minlength=sample.classes), one_vs_one(sample.classes)
    present = sizes[pairs] > 0
    outputs = np.flatnonzero(present.all(axis=1))
    runs = np.sort(pairs[outputs], axis=1).ravel()
    ends = np.cumsum(sizes[runs])
    at = np.arange(sizes[runs].sum()) + np.repeat(np.cumsum(sizes)[runs] - ends, sizes[runs])
    at = np.argsort(codes, kind="stable")[at]
    signs = np.where(runs == np.repeat(pairs[outputs, 0], 2), 1.0, -1.0)
    offsets = present @ [1.0, -1.0]  # A class with no weight loses to any other.
    starts = np.concatenate([np.zeros(1, np.intp), ends[1::2]])
    signs = np.repeat(signs, sizes[runs])
    if len(outputs) == 1:  # In the sample's own order, its rows form the fewest runs.
        at, signs = np.sort(at), signs[np.argsort(at)]
    shared = fold.held, model.loss(), model.intercept, model.ranked
    return Subproblems(starts, rows[at], signs, weights[at], *shared), Outputs(outputs, offsets)
