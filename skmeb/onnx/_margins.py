"""Graphs of the classifiers and regressors."""

from typing import Any, NamedTuple

import numpy as np

from skmeb.onnx._graph import Tensor, join
from skmeb.onnx._kernels import affine, constant_columns, expansion, fitted_kernel, kernel_values
from skmeb.svm._layout import linear_weights


class Decision(NamedTuple):
    winners: Tensor  # each row's class, as one column of indices
    scores: Tensor  # `decision_function`; with two classes, its negative and then itself
    margins: list[Tensor]  # the inputs of a calibration, each with a column for each class


def regression(x: Tensor, model: Any) -> Tensor:
    if fitted_kernel(model).linear:
        return affine(x, linear_weights(model), model.intercept_)
    return expansion(x, model, model.dual_coef_) + model.intercept_


def _two_classes(values: Tensor, second_wins_ties: bool) -> Decision:
    scores = join([-values, values])
    winners = values >= 0 if second_wins_ties else values > 0
    return Decision(winners.as_index(), scores, [scores / 2])


def one_vs_rest(x: Tensor, model: Any) -> Decision:
    scores = affine(x, model.coef_, model.intercept_)
    if len(model.classes_) == 2:
        return _two_classes(scores, second_wins_ties=False)
    present = model._present
    if not present.all():  # A class with no weight is put below all others.
        lowest = scores.columns(np.flatnonzero(present)).reduce("Min")
        scores = scores * present + (lowest - abs(lowest) - 1) * ~present
    return Decision(scores.argmax(), scores, [])


def _pair_values(x: Tensor, model: Any) -> Tensor:
    count = len(model.classes_)
    if count == 2 or fitted_kernel(model).linear:
        return regression(x, model)
    if not len(model.support_):
        return constant_columns(x, model.intercept_)
    # Each class's support vectors give one sum against each other class, and a pair adds two.
    kernel, ends = kernel_values(x, model), np.cumsum(model.n_support_)
    sums = join(
        [
            kernel.apply("Slice", [start], [end], [1]) @ model.dual_coef_[:, start:end].T
            if end > start
            else constant_columns(x, np.zeros(count - 1))
            for start, end in zip(ends - model.n_support_, ends, strict=True)
        ]
    )
    i, j = np.triu_indices(count, 1)
    first, second = sums.columns(i * (count - 1) + j - 1), sums.columns(j * (count - 1) + i)
    return first + second + model.intercept_


def one_vs_one(x: Tensor, model: Any, wrapper: Any = None) -> Decision:
    """Of a CoreVectorSVM, with the ties and the scores of the `SVC` that wraps it, if one does."""
    values, count = _pair_values(x, model), len(model.classes_)
    if count == 2:
        return _two_classes(values, second_wins_ties=wrapper is not None)
    pairs, (i, j) = np.zeros((count, count), dtype=np.int64), np.triu_indices(count, 1)
    pairs[i, j] = pairs[j, i] = np.arange(len(i))
    own, other = (each.reshape(count, -1) for each in np.nonzero(~np.eye(count, dtype=bool)))
    signs = np.sign(other - own).astype(np.float64)
    # Of shape (rows, classes, classes - 1): each class's margin against each other.
    margins = values.columns(pairs[own, other]) * signs
    wins = (margins > 0).as_float()
    ties = (margins >= 0).as_float() - wins

    def votes(wins_ties: Any) -> Tensor:
        return (wins + ties * wins_ties).reduce("Sum", keep=False)

    total = margins.reduce("Sum", keep=False)
    scores = votes(signs > 0) + total / (3 * (abs(total) + 1))
    winners = (scores if wrapper is None or wrapper.break_ties else votes(signs < 0)).argmax()
    pairwise = (model if wrapper is None else wrapper).decision_function_shape == "ovo"
    worst = margins.reduce("Min", keep=False)
    return Decision(winners, values if pairwise else scores, [worst, total])
