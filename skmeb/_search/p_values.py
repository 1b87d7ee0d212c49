"""From a detector's held-out scores to p-values and a threshold."""

import math

import numpy as np

from skmeb._types import Floats, Indices

# Held-out scores are lowered by this much, so that rounding does not break a tie against a query.
_TIE = 1e-10


def ascending(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Held-out scores and their weights, as the functions below take them."""
    order = np.argsort(scores)
    return scores[order] - _TIE, weights[order]


def levels(weights: Floats) -> Floats:
    """The p-value of a score that has 0, 1, 2 ... held-out scores at or below it."""
    counts = np.cumsum(np.append(1.0, weights))
    return np.asarray(counts / counts[-1])


def look_up(held_out: Floats, table: Floats, scores: Floats) -> Floats:
    return np.asarray(table[np.searchsorted(held_out, scores, side="right")])


def threshold(held_out: Floats, weights: Floats, rate: float) -> float:
    """The lowest held-out score whose own p-value is above the rate, or -inf if all are."""
    flagged = int(np.count_nonzero(levels(weights) <= rate))
    return float(held_out[flagged - 1]) if flagged else -math.inf


def own_labels(scores: Floats, weights: Floats, rate: float) -> Indices:
    """-1 for the training rows to flag. Unlike a query, each is among the held-out rows."""
    held_out, weights = ascending(scores, weights)
    counts = np.cumsum(np.append(0.0, weights))
    return np.where(np.maximum(look_up(held_out, counts, scores), 1) / counts[-1] <= rate, -1, 1)
