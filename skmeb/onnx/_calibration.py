"""The graph of `skmeb._search.calibration.probabilities`."""

import numpy as np

from skmeb._search.calibration import LEAD
from skmeb._types import Floats
from skmeb.onnx._graph import Tensor, join
from skmeb.onnx._margins import Decision


def probabilities(calibration: dict[str, Floats], decision: Decision) -> Tensor:
    count, logits = (
        len(calibration["biases"]),
        decision.scores.graph.constant(calibration["biases"]),
    )
    for slope, margins in zip(calibration["slopes"], decision.margins, strict=True):
        logits = margins * float(slope) + logits
    if count == 2:
        size, sign = abs(decision.scores.columns([1])), 2 * decision.winners.as_float() - 1
        least = LEAD * (1e-6 + size / (1 + size))
        odds = sign * (sign * (logits.columns([1]) - logits.columns([0]))).maximum(least)
        return _softmax(join([-odds, odds]) / 2)
    return _with_winner_ahead(_softmax(logits), decision.winners, count)


def _softmax(logits: Tensor) -> Tensor:
    weights = (logits - logits.reduce("Max")).apply("Exp")
    return weights / weights.reduce("Sum")


def _with_winner_ahead(p: Tensor, winners: Tensor, count: int) -> Tensor:
    """Where another class is level with the winner or above it, they are pooled."""
    is_winner = winners.apply("Equal", np.arange(count)).as_float()
    own, others = (p * is_winner).reduce("Sum"), p * (1 - is_winner)
    sums = own + others.descending(count).apply("CumSum", np.array(1))
    level = own.maximum((sums / np.arange(2.0, count + 2)).reduce("Max"))
    pooled = others.minimum(level) + is_winner * level * (1 + LEAD)
    contested = (others.reduce("Max") * (1 + LEAD) >= own).as_float()
    return contested * pooled / pooled.reduce("Sum") + (1 - contested) * p
