"""Kernels and objective values in float64, written straight from their definitions."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

# Relative error allowed to a float64 sum of a few thousand terms, against the terms' magnitude.
ROUNDING = 64 * np.finfo(float).eps


class Bounds(NamedTuple):
    """A dual value, a primal value, and how far rounding may have moved either."""

    lower: float
    upper: float
    rounding: float = 0.0


def total(parts):
    return Bounds(*np.sum(list(parts), axis=0))


def kernel_matrix(kernel, X, Z, gamma=1.0, degree=3, coef0=0.0):
    if callable(kernel):
        return kernel(X, Z)
    if kernel == "linear":
        return X @ Z.T
    if kernel == "poly":
        return (gamma * (X @ Z.T) + coef0) ** degree
    metric = {"rbf": "sqeuclidean", "laplacian": "cityblock"}[kernel]
    return np.exp(-gamma * cdist(X, Z, metric))


def dual_caps(weights, nu):
    """The largest share of the dual that each row of an enclosing problem may take."""
    if nu == 0:
        return np.where(weights > 0, np.inf, 0.0)
    return weights / (nu * weights.sum())


def enclosing_objective(size, distances, caps):
    """The size plus the penalty, or for a hard shape the size that holds every row."""
    if np.isinf(caps).any():
        return max(size, distances[caps > 0].max())
    return size + caps @ np.maximum(0, distances - size)


def best_enclosing_objective(distances, caps):
    return min(enclosing_objective(size, distances, caps) for size in distances)


def margin_primal(squared_norm, margins, costs, loss):
    """The soft objective, or the hard one of the model rescaled to a least margin of one."""
    if np.isinf(costs).any():
        least = margins[costs > 0].min()
        return 0.5 * squared_norm / least**2 if least > 0 else np.inf
    slack = np.maximum(0, 1 - margins)
    return 0.5 * squared_norm + costs @ (slack if loss == "hinge" else slack**2)


def margin_dual(squared_norm, alpha, costs, loss):
    """The soft dual, or the hard one at the best multiple of alpha."""
    if np.isinf(costs).any():
        if squared_norm <= 0:
            return np.inf if alpha.any() else 0.0
        return 0.5 * alpha.sum() ** 2 / squared_norm
    used = alpha != 0
    ridge = 0 if loss == "hinge" else np.sum(alpha[used] ** 2 / (4 * costs[used]))
    return alpha.sum() - 0.5 * squared_norm - ridge


def margin_rounding(magnitudes, alpha, margins, costs, loss):
    """The effect on both objectives of rounding each decision value at its terms' magnitude."""
    if np.isinf(costs).any():
        return ROUNDING * alpha.sum() * magnitudes.max()
    slope = 1 if loss == "hinge" else 2 * np.maximum(0, 1 - margins)
    near = margins < 1 + ROUNDING * magnitudes
    return ROUNDING * (alpha + costs * slope * near) @ magnitudes


def regression_losses(residuals, epsilon, quantile):
    return 2 * np.where(residuals > 0, quantile, 1 - quantile) * (abs(residuals) - epsilon).clip(0)


def regression_bounds(columns, support, coef, intercept, y, costs, epsilon, quantile=0.5):
    """Bounds for f = columns @ coef + intercept, where columns is K[:, support]."""
    values = columns @ coef
    half_norm = 0.5 * coef @ values[support]
    upper = half_norm + costs @ regression_losses(y - values - intercept, epsilon, quantile)
    lower = y[support] @ coef - epsilon * abs(coef).sum() - half_norm
    magnitudes = abs(columns) @ abs(coef) + abs(intercept) + abs(y)
    return Bounds(lower, upper, 2 * ROUNDING * costs @ magnitudes)
