"""A rising piecewise linear function for each part of a column, and what it is made from.

The Laplacian kernel adds up the differences in each coordinate. So where a warp is steep the model
can change quickly, as a tree does at a split, and a flat warp takes its column out.
"""

import numpy as np

from skmeb._auto.ridge import stretch
from skmeb._types import Floats

# The knots are at these quantiles: even ones, and one more in each tail.
_LEVELS = np.concatenate([[0, 1 / 128], np.arange(1, 32) / 32, [127 / 128, 1]])
PIECES = len(_LEVELS) - 1
# A piece's length starts as its share of the rows, times its width for each row to this power.
# 0 gives ranks, and 1 the values themselves. Each column then learns its own power.
_POWER, _POWER_UNIT = 0.3, 0.3
# That width counts up to this logarithm from the usual one, so that a wild value stays near.
_WIDEST = 4.0
# Neighbouring pieces move together over about this many, and each by this much on its own.
_REACH, _ALONE = 4.0, 0.5
# At the start, two rows are about this far apart.
_FIRST_DISTANCE = 1.0
# The precision of the Gaussian prior on each kind of parameter, in rows' worth of loss.
_PRIORS = {"overall": 0.3, "scales": 0.3, "powers": 1.0, "bends": 2.0}
# The scales' prior also has a peak, of this slope and about this width. Chance then leaves a
# column near its start, while real evidence can still move it far.
_PEAK_SLOPE, _PEAK_WIDTH = 2.0, 1 / 3


def _basis() -> Floats:
    """From a column's bends to the logarithms of its pieces' lengths."""
    pieces = np.arange(PIECES)
    bumps = np.exp(-0.5 * ((pieces[:, None] - pieces) / _REACH) ** 2)
    return np.vstack([bumps / np.linalg.norm(bumps, axis=0), _ALONE * np.eye(PIECES)])


class Warps:
    """The warps of some parts, none of them constant, and the place of each row on each."""

    def __init__(self, parts: list[Floats], weights: Floats) -> None:
        d = len(parts)
        self.knots: list[Floats] = []
        self.places = np.empty((d, len(weights)), np.float32)
        self._shares, self._widths = np.zeros((2, d, PIECES))
        for k, values in enumerate(parts):
            self._add(k, values, weights / weights.sum())
        # Uniform ranks are a third apart, on average.
        self._shares *= 3 * _FIRST_DISTANCE / d
        self._basis = _basis()
        self.parameters = {
            "overall": np.zeros((1, 1)),
            "scales": np.zeros((d, 1)),
            "powers": np.zeros((d, 1)),
            "bends": np.zeros((d, len(self._basis))),
        }

    def _add(self, k: int, values: Floats, weights: Floats) -> None:
        knots, codes = np.unique(values, return_inverse=True)
        masses = np.bincount(codes, weights)
        totals = masses.cumsum()
        ranks = totals - masses / 2
        if len(knots) > len(_LEVELS):
            at = np.searchsorted(totals, _LEVELS[:-1] * totals[-1])
            at = np.unique(np.append(at, len(knots) - 1))
            knots, ranks = knots[at], ranks[at]
        shares = np.maximum(ranks[1:] - ranks[:-1], 1e-12)
        widths = np.log(knots[1:] - knots[:-1]) - np.log(shares)
        usual = np.sort(widths)[len(widths) // 2]
        self.knots.append(knots)
        self.places[k] = np.interp(values, knots, np.arange(len(knots)))
        self._shares[k, : len(shares)] = shares
        self._widths[k, : len(shares)] = np.clip(widths - usual, -_WIDEST, _WIDEST)

    def lengths(self) -> Floats:
        """How far each warp rises over each of its pieces."""
        overall, scales, powers, bends = self.parameters.values()
        logs = (_POWER + _POWER_UNIT * powers) * self._widths + bends @ self._basis
        return np.asarray(self._shares * np.exp(logs + (overall + scales)))

    def gradients(self, by_log_length: Floats, rows: float) -> dict[str, Floats]:
        """Of a mean loss over so many rows, with the prior added."""
        scales = by_log_length.sum(axis=1, keepdims=True)
        gradients = {
            "overall": scales.sum(keepdims=True),
            "scales": scales,
            "powers": _POWER_UNIT * (by_log_length * self._widths).sum(axis=1, keepdims=True),
            "bends": by_log_length @ self._basis.T,
        }
        for name, value in self.parameters.items():
            gradients[name] += _PRIORS[name] / rows * value
        gradients["scales"] += _PEAK_SLOPE / rows * np.tanh(self.parameters["scales"] / _PEAK_WIDTH)
        return gradients

    def heights(self) -> list[Floats]:
        """Each warp's values at its knots."""
        sums = np.pad(self.lengths().cumsum(axis=1), ((0, 0), (1, 0)))
        return [line[: len(knots)].copy() for line, knots in zip(sums, self.knots, strict=True)]

    def spreads(self, weights: Floats) -> Floats:
        """The standard deviation of each warped part."""
        lines = stretch(self.places, self.lengths())
        lines -= np.average(lines, axis=1, weights=weights)[:, None]
        return np.sqrt(np.average(lines**2, axis=1, weights=weights))
