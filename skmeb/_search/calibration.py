"""Class probabilities from decision values, by a logistic model fitted on held-out rows.

With two classes this is Platt's sigmoid. With more, a class's logit is linear in its worst and
its summed margin against the others. Votes alone, as in `SVC.decision_function`, hide how close
the contests were. All classes share the slopes, and each has its own bias.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skmeb._search.tally import tally
from skmeb._types import Floats, Indices

# The precision of a Gaussian prior on each bias and standardised slope. It only keeps Newton's
# system regular: the smoothed targets are what bounds the fit on separable classes.
_PRIOR = 1e-2
# Newton's method ends when a step would gain less than this for each row. It takes about 8 steps.
_GAIN, _STEPS = 1e-12, 100
# Where the logistic model contradicts the classifier, the predicted class leads by up to this.
LEAD = 1e-6


class Outcome(NamedTuple):
    """What a classifier says about some rows."""

    winners: Indices
    scores: Floats  # as `decision_function` gives them
    margins: Floats  # (kinds, classes, rows): the inputs of the logistic model


def read_outcome(values: Floats, classes: int) -> Outcome:
    """`values` has a line for each pair of classes. With two, positive means the second."""
    if classes == 2:
        scores = values[0]
        return Outcome((scores > 0).astype(np.intp), scores, np.stack([-scores, scores])[None] / 2)
    figures = tally(values, classes)
    scores = (figures[0] + figures[2] / (3 * (abs(figures[2]) + 1))).T
    return Outcome(scores.argmax(axis=1), scores, figures[1:])


def _log_softmax(logits: Floats) -> Floats:
    logits = logits - logits.max(axis=0)
    return np.asarray(logits - np.log(np.exp(logits).sum(axis=0)))


def _smoothed_targets(codes: Indices, weights: Floats, classes: int) -> Floats:
    """As Platt's: a class seen n times is taken to be right (n + 1) / (n + 2) of the time."""
    error = 1 / (np.bincount(codes, weights, classes)[codes] + 2)
    targets = np.tile(error / (classes - 1), (classes, 1))
    targets[codes, np.arange(len(codes))] = 1 - error
    return targets


def _fit_logistic(margins: Floats, targets: Floats, weights: Floats) -> Floats:
    """The slopes, then the biases, by Newton's method with backtracking."""
    kinds, classes, _ = margins.shape

    def evaluate(point: Floats) -> tuple[float, Floats]:
        logs = _log_softmax(np.einsum("f,fkn->kn", point[:kinds], margins) + point[kinds:, None])
        loss = _PRIOR * (point @ point) / 2 - np.einsum("kn,kn,n", targets, logs, weights)
        return float(loss), logs

    point = np.zeros(kinds + classes)
    loss, logs = evaluate(point)
    for _ in range(_STEPS):
        p = np.exp(logs)
        mass = p * weights
        residual = mass - targets * weights
        gradient = np.concatenate([np.einsum("fkn,kn->f", margins, residual), residual.sum(axis=1)])
        gradient += _PRIOR * point
        centred = margins - np.einsum("fkn,kn->fn", margins, p)[:, None]
        weighted = centred * mass
        mixed = weighted.sum(axis=2)
        hessian = np.block(
            [
                [np.einsum("fkn,gkn->fg", weighted, centred), mixed],
                [mixed.T, np.diag(mass.sum(axis=1)) - np.einsum("kn,jn->kj", mass, p)],
            ]
        )
        hessian += (_PRIOR + 1e-12 * hessian.trace()) * np.eye(len(point))
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < _GAIN * weights.sum():
            return np.asarray(point - step)
        for length in 0.5 ** np.arange(30):
            if (trial := evaluate(point - length * step))[0] < loss:
                break
        else:
            break
        point, (loss, logs) = point - length * step, trial
    return point


def calibrate(margins: Floats, codes: Indices, weights: Floats) -> dict[str, Floats]:
    """Fit the logistic model to held-out rows: their `Outcome.margins`, classes and weights."""
    kinds, classes, _ = margins.shape
    weights = weights / min(weights.mean(), 1)  # Weights that sum to 1 are not one row's worth.
    # A model with a tiny C gives nearly the same value everywhere, so each class is centred.
    centres = np.average(margins, axis=2, weights=weights)
    margins = margins - centres[:, :, None]
    scales = np.sqrt(np.average(margins**2, axis=2, weights=weights).mean(axis=1))
    scales[scales <= 1e-6 * abs(centres).max(axis=1)] = np.inf  # Only rounding varies.
    margins /= scales[:, None, None]
    targets = _smoothed_targets(codes, weights, classes)
    point = _fit_logistic(margins, targets, weights)
    if classes == 2 and point[0] < 0:  # The values carry no information: keep to the prior.
        point = _fit_logistic(0 * margins, targets, weights)
    slopes = point[:kinds] / scales
    return {"slopes": slopes, "biases": point[kinds:] - slopes @ centres}


def probabilities(calibration: dict[str, Floats], outcome: Outcome) -> Floats:
    """Of shape (rows, classes). The largest in a row is always that of `outcome.winners`."""
    logits = np.einsum("f,fkn->kn", calibration["slopes"], outcome.margins)
    logits += calibration["biases"][:, None]
    if len(logits) == 2:
        # The lead grows with the decision value, so that the probabilities keep its order.
        size, sign = abs(outcome.scores), 2 * outcome.winners - 1
        least = LEAD * (1e-6 + size / (1 + size))
        odds = sign * np.maximum(sign * (logits[1] - logits[0]), least)
        return np.column_stack([expit(-odds), expit(odds)])
    result = np.ascontiguousarray(np.exp(_log_softmax(logits)).T)
    at = np.arange(len(result))
    rivals = result * (1 + LEAD) >= result[at, outcome.winners, None]
    at = np.flatnonzero(rivals.sum(axis=1) > 1)
    result[at] = _level(result[at], outcome.winners[at])
    return result


def _level(p: Floats, winners: Indices) -> Floats:
    """The nearest probabilities in which the winner leads: it is pooled with those above it."""
    at = np.arange(len(p))
    own = p[at, winners]
    p[at, winners] = 0
    sums = own[:, None] + np.cumsum(-np.sort(-p, axis=1), axis=1)
    level = np.maximum(own, (sums / np.arange(2, p.shape[1] + 2)).max(axis=1))
    p = np.minimum(p, level[:, None])
    p[at, winners] = level * (1 + LEAD)
    return np.asarray(p / p.sum(axis=1, keepdims=True))
