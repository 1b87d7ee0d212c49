"""The graph of `skmeb._search.calibration.probabilities`."""

import numpy as np

from skmeb._search.calibration import LEAD, Calibration, bend_widths
from skmeb._types import Floats
from skmeb.onnx._graph import Tensor, join
from skmeb.onnx._margins import Decision


def probabilities(calibration: Calibration, decision: Decision) -> Tensor:
    count, logits = (
        len(calibration["biases"]),
        decision.scores.graph.constant(calibration["biases"]),
    )
    for slope, margins in zip(calibration["slopes"], decision.margins, strict=True):
        logits = margins * float(slope) + logits
    if calibration["agreement"] == "none":
        return _softmax(logits)
    if calibration["agreement"] == "bent":
        return _softmax(_bent(logits, decision.winners, bend_widths(calibration)))
    if count == 2:
        size, sign = abs(decision.scores.columns([1])), 2 * decision.winners.as_float() - 1
        least = LEAD * (1e-6 + size / (1 + size))
        odds = sign * (sign * (logits.columns([1]) - logits.columns([0]))).maximum(least)
        return _softmax(join([-odds, odds]) / 2)
    return _with_winner_ahead(_softmax(logits), decision.winners, count)


def _softmax(logits: Tensor) -> Tensor:
    weights = (logits - logits.reduce("Max")).apply("Exp")
    return weights / weights.reduce("Sum")


def _bent(logits: Tensor, winners: Tensor, widths: Floats) -> Tensor:
    is_winner = winners.apply("Equal", np.arange(len(widths))).as_float()
    own, half = (logits * is_winner).reduce("Sum"), (is_winner * (widths / 2)).reduce("Sum")
    others = logits * (1 - is_winner)
    rival = (others + is_winner * logits.reduce("Min")).reduce("Max")
    size = abs(own - rival) / 2
    bend = half * half / ((size * size + half * half).apply("Sqrt") + size)
    return (others - rival) * (1 - is_winner) + is_winner * ((own - rival).maximum(LEAD**2) + bend)


def _with_winner_ahead(p: Tensor, winners: Tensor, count: int) -> Tensor:
    """Where another class is level with the winner or above it, they are pooled."""
    is_winner = winners.apply("Equal", np.arange(count)).as_float()
    own, others = (p * is_winner).reduce("Sum"), p * (1 - is_winner)
    sums = own + others.descending(count).apply("CumSum", np.array(1))
    level = own.maximum((sums / np.arange(2.0, count + 2)).reduce("Max"))
    pooled = others.minimum(level) + is_winner * level * (1 + LEAD)
    contested = (others.reduce("Max") * (1 + LEAD) >= own).as_float()
    return contested * pooled / pooled.reduce("Sum") + (1 - contested) * p
