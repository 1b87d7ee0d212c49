"""Learn the warps by stochastic descent on the leave-one-out loss of kernel ridge regression.

Ridge regression stands in for the SVM because its leave-one-out residuals, and their derivatives,
have a closed form. A batch is either a random sample or the rows nearest to a random one. The
first kind shows the broad trends, and the second the detail that all rows together can resolve.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri, softmax

from skmeb._auto.ridge import Ridge, by_length, distances_from, stretch
from skmeb._auto.warps import PIECES, Warps
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

# Rows in a batch. A step's cost grows as their cube.
_BATCH = 384
# Steps, over the square root of the rows. Few rows support little learning.
_STEPS = 2.2
# The share of the steps that come before any neighbourhood, and of later ones that take one.
_WARM_UP, _LOCAL = 0.2, 0.5
# The coordinates by which neighbours are found are computed again after this many steps.
_REFRESH = 8
# Adam's step for each kind of parameter, and how much it keeps of its two averages.
_RATES = {
    "overall": 0.125,
    "scales": 0.25,
    "powers": 0.25,
    "bends": 0.075,
    "ridge": 0.25,
    "sharpness": 0.125,
}
_MOMENTUM, _MEMORY = 0.7, 0.95
# The first ridge, the least that float32 can factor, and one at which the fit is nearly constant.
_FIRST_RIDGE, _LEAST_RIDGE, _MOST_RIDGE = 0.1, 2e-4, 1e3
# The first slope from a fitted class indicator to its logit.
_FIRST_SHARPNESS = 4.5
# The typical residual is that of this many batches, since one neighbourhood may have none at all.
# Below this share of the targets' spread, a residual is only rounding.
_RECENT, _LEAST_RESIDUAL = 8, 1e-3


class Fit(NamedTuple):
    """What the descent tells the search."""

    ridge: float
    residual: float  # a typical size of the leave-one-out residuals
    finished: bool


class _Adam:
    """The entries in a row of a parameter share their step's size, and so keep their ratios."""

    def __init__(self, parameters: dict[str, Floats]) -> None:
        self._parameters, self._steps = parameters, 0
        self._means = {name: np.zeros_like(value) for name, value in parameters.items()}
        self._squares = {name: np.zeros((len(value), 1)) for name, value in parameters.items()}

    def step(self, gradients: dict[str, Floats], size: float) -> None:
        self._steps += 1
        size *= math.sqrt(1 - _MEMORY**self._steps) / (1 - _MOMENTUM**self._steps)
        for name, gradient in gradients.items():
            mean, square = self._means[name], self._squares[name]
            mean += (1 - _MOMENTUM) * (gradient - mean)
            latest = (gradient * gradient).sum(axis=1, keepdims=True) / gradient.shape[1]
            square += (1 - _MEMORY) * (latest - square)
            self._parameters[name] -= mean * (size * _RATES[name] / (np.sqrt(square) + 1e-9))


def _log_loss(
    targets: Floats, residuals: Floats, weights: Floats, sharpness: float
) -> tuple[Floats, float]:
    """Its derivatives with respect to the residuals, and to the logarithm of the sharpness."""
    logits = sharpness * (targets - residuals - 0.5)
    chances = expit(logits) if len(targets) == 1 else softmax(logits, axis=0)
    errors = (chances - targets) * (weights / len(weights))
    return -sharpness * errors, float((errors * logits).sum())


def _robust_loss(residuals: Floats, weights: Floats, typical: float) -> Floats:
    """The derivatives of a loss that is quadratic for typical residuals, and linear beyond."""
    slopes = weights * residuals / np.sqrt(residuals**2 + typical**2)
    # Over the mean of slope times residual for normal noise, the loss is in a likelihood's units.
    return np.asarray(slopes / (len(weights) * 0.57 * typical))


class _Batches:
    def __init__(self, warps: Warps) -> None:
        self._places, self._random = warps.places, np.random.default_rng(0)
        self.size, self._age = min(warps.places.shape[1], _BATCH), _REFRESH

    def draw(self, lengths: Floats, progress: float) -> Indices:
        n, self._age = self._places.shape[1], self._age + 1
        if n == self.size or progress < _WARM_UP or self._random.random() >= _LOCAL:
            return self._random.choice(n, self.size, replace=False)
        if self._age > _REFRESH:
            self._coordinates, self._age = stretch(self._places, lengths), 0
        distances = distances_from(self._coordinates, int(self._random.integers(n)))
        return np.argpartition(distances, self.size)[: self.size]


def descend(
    warps: Warps,
    targets: Floats,
    weights: Floats,
    classes: int,
    quantile: float,
    deadline: float,
    pool: ThreadPool,
) -> Fit:
    """Move the warps. The weights average 1. With 0 classes, the targets are values."""
    batches, steps = _Batches(warps), math.ceil(_STEPS * math.sqrt(len(weights)))
    own = {"ridge": np.log([[_FIRST_RIDGE]]), "sharpness": np.log([[_FIRST_SHARPNESS]])}
    model, adam = Ridge(batches.size, len(warps.places)), _Adam(warps.parameters | own)
    evidence = len(weights) / float((weights**2).mean())  # Uneven weights are worth fewer rows.
    # Under normal noise, the quantile lies this many mean absolute residuals above the mean.
    tilt = float(ndtri(quantile)) * math.sqrt(math.pi / 2)
    started, sizes, squares = time.monotonic(), [], []
    for step in range(steps):
        pool.check()
        late = (time.monotonic() - started) / max(deadline - started, 1e-9)
        if step and late >= 1:
            break
        progress, lengths = max(step / steps, min(late, 1)), warps.lengths()
        at = batches.draw(lengths, progress)
        places, y, w = warps.places.take(at, axis=1), targets[None, at], weights[at]
        if classes > 2:  # An indicator for each class in the batch, and at least two.
            y = 1.0 * (y == np.unique(np.append(y, [0, 1]))[:, None])

        ridge = math.exp(own["ridge"].item())
        diagonal = model.factor(stretch(places, lengths), ridge / w + _LEAST_RIDGE)
        coef = model.solve(y - y[:, :1])
        if tilt:  # A column that changes only the noise moves a quantile too.
            coef += model.solve(tilt * abs(coef / diagonal))
        residuals = coef / diagonal
        sizes.append(float((abs(residuals) * w).mean()))
        if classes:
            slopes, by_sharpness = _log_loss(y, residuals, w, math.exp(own["sharpness"].item()))
        else:
            squares.append(float((residuals**2 * w).mean()))
            typical = math.sqrt(np.mean(squares[-_RECENT:])) + _LEAST_RESIDUAL
            slopes, by_sharpness = _robust_loss(residuals, w, typical), 0.0

        slopes = slopes / diagonal
        by_z, by_ridge = model.differentiate(
            (slopes * residuals).sum(axis=0), model.solve(slopes), coef
        )
        gradients = warps.gradients(by_length(places, by_z, PIECES) * lengths, evidence)
        gradients["ridge"] = np.array([[ridge * (by_ridge / w).sum()]])
        gradients["sharpness"] = np.array([[by_sharpness]])
        adam.step(gradients, min(1, 2 * (1 - progress)))
        np.minimum(own["ridge"], math.log(_MOST_RIDGE), out=own["ridge"])
    ridge = math.exp(own["ridge"].item()) + _LEAST_RIDGE
    residual = float(np.mean(sizes[len(sizes) // 2 :])) + _LEAST_RESIDUAL
    return Fit(ridge, residual, len(sizes) == steps)
