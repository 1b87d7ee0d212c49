"""Class probabilities from decision values, by a logistic model fitted on held-out rows.

With two classes this is Platt's sigmoid. With more, a class's logit is linear in its worst and
its summed margin against the others. Votes alone, as in `SVC.decision_function`, hide how close
the contests were. All classes share the slopes, and each has its own bias.

The logistic model may prefer another class than the classifier predicts. A calibration's
`agreement` says what happens then.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import expit

from skmeb._search.tally import tally
from skmeb._types import Floats, Indices

# The precision of a Gaussian prior on each bias and standardised slope. It only keeps Newton's
# system regular: the smoothed targets are what bounds the fit on separable classes.
_PRIOR = 1e-2
# Newton's method ends when a step would gain less than this for each row. It takes about 8 steps.
_GAIN, _STEPS = 1e-12, 100
# With pooled probabilities, the predicted class leads by up to this.
LEAD = 1e-6
# The predicted class's lead in logits is bent over a width within these limits. A wider bend
# would distort rows that are not in dispute, and a narrower one would pile rows up at a tie.
_WIDTHS = 0.05, 1.0

# "none" leaves the two to differ, and "bent" raises the predicted class until it leads. "pooled"
# levels it with its rivals, and is kept for the models that were saved with it.
Agreement = Literal["none", "bent", "pooled"]
# The arrays "slopes" and "biases", and the "agreement".
Calibration = dict[str, Any]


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


def calibrate(
    margins: Floats,
    codes: Indices,
    weights: Floats,
    agreement: Agreement = "bent",
    class_weight: Floats | None = None,
) -> Calibration:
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
    if (
        class_weight is not None
        and np.ptp(class_weight)
        and (weighed := class_weight @ targets * weights).any()
    ):
        # The smoothing counts rows, so it comes first, and each share is weighed as its class.
        targets = targets * class_weight[:, None] / (class_weight @ targets)
        weights = weighed * (weights.sum() / weighed.sum())
    point = _fit_logistic(margins, targets, weights)
    if classes == 2 and point[0] < 0:  # The values carry no information: keep to the prior.
        point = _fit_logistic(0 * margins, targets, weights)
    slopes = point[:kinds] / scales
    return {"slopes": slopes, "biases": point[kinds:] - slopes @ centres, "agreement": agreement}


def migrate_calibration(state: dict[str, Any], saved: int) -> None:
    if saved < 3 and state.get("_calibration"):
        state["_calibration"] = state["_calibration"] | {"agreement": "pooled"}


def bend_widths(calibration: Calibration) -> Floats:
    """For each class: how far the logistic model can put it behind on the classifier's boundary."""
    return np.asarray(np.clip(calibration["biases"].max() - calibration["biases"], *_WIDTHS))


def _logits(calibration: Calibration, margins: Floats) -> Floats:
    logits = np.einsum("f,fkn->kn", calibration["slopes"], margins)
    return np.asarray(logits + calibration["biases"][:, None])


def log_loss(calibration: Calibration, margins: Floats, codes: Indices, weights: Floats) -> float:
    """Of the logistic model alone, summed over the rows."""
    logs = _log_softmax(_logits(calibration, margins))
    return -float((logs[codes, np.arange(len(codes))] * weights).sum())


def probabilities(calibration: Calibration, outcome: Outcome) -> Floats:
    """Of shape (rows, classes)."""
    logits = _logits(calibration, outcome.margins)
    if calibration["agreement"] == "pooled":
        return _pooled(logits, outcome)
    if calibration["agreement"] == "bent":
        logits = _bent(logits, outcome.winners, bend_widths(calibration))
    return np.ascontiguousarray(np.exp(_log_softmax(logits)).T)


def _bent(logits: Floats, winners: Indices, widths: Floats) -> Floats:
    """Map the winner's lead over its best rival through a hyperbola that is always positive.

    A clear lead stays nearly as it is. Rows in dispute keep their order, and stay apart.
    """
    at = winners, np.arange(len(winners))
    own, half = logits[at], widths[winners] / 2
    logits[at] = -np.inf
    rival = logits.max(axis=0)
    logits -= rival
    size = abs(own - rival) / 2
    logits[at] = np.maximum(own - rival, LEAD**2) + half**2 / (np.hypot(size, half) + size)
    return logits


def _pooled(logits: Floats, outcome: Outcome) -> Floats:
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
