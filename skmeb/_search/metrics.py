"""The common scores, without the checks that make scikit-learn's cost more than a solve.

Each comes with every row's influence on it: the score's first-order change, were the row's
weight doubled. The distance between two candidates' influences is the standard error of the
difference of their scores. A metric returns None where its definition has a special case, and
scikit-learn's scorer then decides.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skmeb._search.calibration import Outcome
from skmeb._types import Floats, Indices

Scored = tuple[float, Floats]


def _mean(values: Floats, weights: Floats) -> Scored:
    total = weights.sum()
    mean = float((values * weights).sum() / total)
    return mean, (values - mean) * weights / total


def accuracy(codes: Indices, outcome: Outcome, weights: Floats) -> Scored | None:
    return _mean(1.0 * (outcome.winners == codes), weights)


def balanced_accuracy(codes: Indices, outcome: Outcome, weights: Floats) -> Scored | None:
    right, totals = outcome.winners == codes, np.bincount(codes, weights)
    present = totals > 0
    totals[~present] = 1
    recalls = np.bincount(codes, weights * right) / totals
    influence = (right - recalls[codes]) * weights / (totals[codes] * present.sum())
    return float(recalls[present].mean()), influence


def _f1(codes: Indices, outcome: Outcome, weights: Floats, chosen: Floats) -> Scored | None:
    """The mean F1 of the classes where `chosen` is 1."""
    winners, k = outcome.winners, len(chosen)
    right = winners == codes
    sizes = np.bincount(codes, weights, k) + np.bincount(winners, weights, k)
    if not sizes.all():
        return None
    scores = 2 * np.bincount(codes, weights * right, k) / sizes
    rates = chosen / (chosen.sum() * sizes)
    influence = (2 * right - scores[codes]) * rates[codes] - (scores * rates)[winners]
    return float(scores @ chosen / chosen.sum()), influence * weights


def f1(codes: Indices, outcome: Outcome, weights: Floats) -> Scored | None:
    return _f1(codes, outcome, weights, np.array([0.0, 1.0]))


def f1_macro(codes: Indices, outcome: Outcome, weights: Floats) -> Scored | None:
    return _f1(codes, outcome, weights, np.ones(outcome.margins.shape[1]))


def roc_auc(codes: Indices, outcome: Outcome, weights: Floats) -> Scored | None:
    totals = np.bincount(codes, weights, 2)
    if not totals.all():
        return None
    levels = np.unique(outcome.scores, return_inverse=True)[1]
    shares = weights / totals[codes]
    negative, positive = (np.bincount(levels, shares * (codes == code)) for code in (0, 1))
    below, above = negative.cumsum() - negative / 2, 1 - positive.cumsum() + positive / 2
    area = float((positive * below).sum())
    return area, (np.where(codes, below[levels], above[levels]) - area) * shares


def neg_mean_squared_error(targets: Floats, values: Floats, weights: Floats) -> Scored:
    return _mean(-((values - targets) ** 2), weights)


def neg_mean_absolute_error(targets: Floats, values: Floats, weights: Floats) -> Scored:
    return _mean(-abs(values - targets), weights)


def _pinball(errors: Floats, quantile: float) -> Floats:
    """Scaled so that it is the absolute error at the median."""
    return 2 * np.maximum(quantile * errors, (quantile - 1) * errors)


def d2_pinball(targets: Floats, values: Floats, weights: Floats, quantile: float) -> Scored | None:
    order = targets.argsort()
    below = weights[order].cumsum()
    level = targets[order[below.searchsorted(quantile * below[-1])]]
    constant = _mean(_pinball(targets - level, quantile), weights)[0]
    loss, influence = _mean(_pinball(targets - values, quantile), weights)
    return (1 - loss / constant, -influence / constant) if constant else None


def pinball_gain(
    targets: Floats, values: Floats, weights: Floats, level: float, quantile: float
) -> Scored:
    """By how much the mean pinball loss is less than that of the constant `level`.

    A target beyond both predictions adds the same, however far away it is.
    """
    targets = targets.clip(np.minimum(values, level), np.maximum(values, level))
    gains = _pinball(targets - level, quantile) - _pinball(targets - values, quantile)
    return _mean(gains, weights)


def logarithmic_gain(
    targets: Floats, values: Floats, weights: Floats, level: float, quantile: float, unit: float
) -> Scored:
    """By how much the mean of log(unit + loss) is less than that of the constant `level`.

    Far targets reward a model that meets them, but not one that gives up the others to edge nearer.
    """
    constant, own = (unit + _pinball(targets - each, quantile) for each in (level, values))
    return _mean(np.log(constant / own), weights)


def neg_root_mean_squared_error(targets: Floats, values: Floats, weights: Floats) -> Scored:
    score, influence = neg_mean_squared_error(targets, values, weights)
    root = float(np.sqrt(-score))
    return -root, influence / (2 * root or 1)


def r2(targets: Floats, values: Floats, weights: Floats) -> Scored | None:
    if not np.ptp(targets[weights > 0]):
        return None
    variance = _mean((targets - _mean(targets, weights)[0]) ** 2, weights)[0]
    score, influence = neg_mean_squared_error(targets, values, weights)
    # The variance is the same for every candidate, so its own error is left out.
    return (1 + score / variance, influence / variance) if variance else None


Metric = Callable[..., Scored | None]


def find_metric(scoring: object, labels: Indices | None) -> Metric | None:
    """The metric for `scoring`, if there is one. `labels` is None for regression."""
    known: list[Any]
    if labels is None:
        known = [r2, neg_mean_squared_error, neg_root_mean_squared_error, neg_mean_absolute_error]
    else:
        known = [accuracy, balanced_accuracy, f1_macro]
        if len(labels) == 2:
            known.append(roc_auc)
            if labels.tolist()[1] == 1:  # The positive label of scikit-learn's F1.
                known.append(f1)
    if scoring is None:
        return known[0]
    return next((metric for metric in known if metric.__name__ == scoring), None)
