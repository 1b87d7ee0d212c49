"""An ellipsoid's bounds, recomputed from its public attributes, and by a conic solver."""

import numpy as np
import pytest
from scipy import sparse

from tests.support import exact
from tests.support.objectives import ROUNDING, Bounds

# Clarabel's optimum is good to this share.
CONIC_ERROR = 1e-6


def conic_optimum(X, weights, nu):
    """Maximise log det A over |A x + b|^2 <= t + z, z >= 0, t + w.z / (nu sum(w)) <= 1."""
    clarabel = pytest.importorskip("clarabel")
    n, d = X.shape
    pairs = [(i, j) for j in range(d) for i in range(j + 1)]
    sizes = np.cumsum([len(pairs), len(pairs), d, d, n])
    count = sizes[-1] + 2  # Each affine expression has its constant last.
    upper, lower, b, logs, z, (t, one) = np.split(np.eye(count), sizes)
    A, Z = np.zeros((2, d, d, count))
    for k, (i, j) in enumerate(pairs):
        A[i, j] = A[j, i] = upper[k]
        Z[j, i] = lower[k]
    # log det A >= sum(log Z_ii) if [[A, Z], [Z', diag(Z)]] is positive semi-definite.
    block = np.zeros((2 * d, 2 * d, count))
    block[:d, :d], block[:d, d:], block[d:, d:] = A, Z, Z * np.eye(d)[:, :, None]
    rows = [block[i, j] * (1 if i == j else 2**0.5) for j in range(2 * d) for i in range(j + 1)]
    cones = [clarabel.PSDTriangleConeT(2 * d)]
    for i in range(d):
        rows += [logs[i], one, Z[i, i]]
        cones.append(clarabel.ExponentialConeT())
    for x, excess in zip(X, z, strict=True):
        square = t + excess if nu else one
        rows += [(square + one) / 2, (square - one) / 2, *(np.einsum("ijk,j->ik", A, x) + b)]
        cones.append(clarabel.SecondOrderConeT(d + 2))
    rows += [*z, t, one - t - weights @ z / ((nu or 1) * weights.sum())]
    cones.append(clarabel.NonnegativeConeT(n + 2))
    rows, settings = np.array(rows), clarabel.DefaultSettings()
    settings.verbose = False
    cost, none = -logs.sum(axis=0)[:-1] / d, sparse.csc_matrix((count - 1, count - 1))
    constraints = sparse.csc_matrix(-rows[:, :-1])
    solution = clarabel.DefaultSolver(none, cost, constraints, rows[:, -1], cones, settings).solve()
    assert "Solved" in str(solution.status)
    return np.exp(solution.obj_val)


def ellipsoid_optimum(X, weights, nu):
    """On the whitened rows, within their flat."""
    X, weights = X[weights > 0], weights[weights > 0]
    points, scales, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    if not (rank := np.count_nonzero(scales > 1e-13 * scales[0])):
        return Bounds(0.0, 0.0, 0.0)
    optimum = conic_optimum(points[:, :rank] * len(X) ** 0.5, weights, nu)
    optimum *= np.exp(np.log(scales[:rank]).mean()) / len(X) ** 0.5
    return Bounds(optimum * (1 - CONIC_ERROR), optimum * (1 + CONIC_ERROR), 0.0)


def ellipsoid_bounds(model, X, weights):
    u, rank, support = model.dual_coef_, model.rank_, model.support_
    assert u.min() > 0 and abs(u.sum() - 1) < 1e-12, "dual coefficients are not convex weights"
    assert (u * model.nu * weights.sum() <= weights[support] * (1 + 1e-12)).all(), "above a cap"
    if not rank:
        return Bounds(0.0, float(np.ptp(X[weights > 0], axis=0).max()), 0.0)
    points = (X - model.center_) @ model.axes_.T / model.radii_
    spread = np.linalg.slogdet(rank * np.atleast_2d(np.cov(points[support].T, aweights=u, ddof=0)))
    lower = model.radius_ * np.exp(spread[1] / (2 * rank))
    worst = exact.tail_mean((points**2).sum(axis=1)[weights > 0], weights[weights > 0], model.nu)
    rounding = (
        ROUNDING * model.radius_ * (abs(model.axes_) @ abs(X).max(axis=0) / model.radii_).sum()
    )
    return Bounds(lower, model.radius_ * worst**0.5, rounding)
