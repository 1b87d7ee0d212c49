"""Optima from Clarabel, HiGHS and bisection.

Clarabel's point is made feasible and both objectives are evaluated there, so the bounds are true
even where Clarabel itself is inaccurate.
"""

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.support.objectives import (
    ROUNDING,
    Bounds,
    best_enclosing_objective,
    margin_dual,
    margin_primal,
    margin_rounding,
    regression_bounds,
)


def _solve_qp(P, q, caps, A=None, b=()):
    """Minimise u'Pu/2 + q'u over 0 <= u <= caps, Au = b. Return u and the multipliers of Au = b."""
    n = len(q)
    identity = sparse.identity(n, format="csr")
    capped = np.isfinite(caps)
    equalities = sparse.csr_matrix((0, n) if A is None else np.atleast_2d(A))
    rows = sparse.vstack([equalities, -identity, identity[capped]], format="csc")
    cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(n + int(capped.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    right = np.concatenate([b, np.zeros(n), caps[capped]])
    upper_triangle = sparse.csc_matrix(np.triu(P))
    # Clarabel gives up on about one problem in twenty; shorter, unscaled steps solve most of them.
    for attempt in [(0.99, True), (0.8, False)]:
        settings.max_step_fraction, settings.equilibrate_enable = attempt
        solution = clarabel.DefaultSolver(upper_triangle, q, rows, right, cones, settings).solve()
        if solution.status == clarabel.SolverStatus.Solved:
            break
    return np.clip(np.nan_to_num(solution.x), 0, caps), np.nan_to_num(solution.z[: len(b)])


def _balanced(coef):
    """Shrink the heavier sign until the coefficients sum to zero."""
    up, down = coef[coef > 0].sum(), -coef[coef < 0].sum()
    if min(up, down) == 0:
        return np.zeros_like(coef)
    return coef * min(up, down) / np.where(coef > 0, up, down)


def ball_optimum(K, caps):
    """Bounds on the ball's objective, in squared radius."""
    diagonal, caps_or_one = np.diag(K), np.minimum(caps, 1)
    unit = diagonal.max() or 1.0
    u, _ = _solve_qp(2 * K / unit, -diagonal / unit, caps_or_one, np.ones(len(K)), [1.0])
    room = caps_or_one - u
    u = u / u.sum() if u.sum() >= 1 or not room.any() else u + room * (1 - u.sum()) / room.sum()
    distances = diagonal - 2 * K @ u + u @ K @ u
    return Bounds(u @ distances, best_enclosing_objective(distances, caps), 4 * ROUNDING * unit)


def margin_optimum(K, signs, costs, loss="hinge", intercept="free"):
    """Bounds on a two-class objective. The intercept is "free", "penalised" or "none"."""
    kept = costs > 0
    K, signs, costs = K[np.ix_(kept, kept)] + (intercept == "penalised"), signs[kept], costs[kept]
    Q, caps = K * np.outer(signs, signs), costs
    if loss == "squared_hinge":
        Q, caps = Q + np.diag(0.5 / costs), np.full(len(K), np.inf)
    if intercept == "free":
        alpha, (bias,) = _solve_qp(Q, -np.ones(len(K)), caps, signs, [0.0])
        alpha = abs(_balanced(signs * alpha))
    else:
        alpha, bias = _solve_qp(Q, -np.ones(len(K)), caps)[0], 0.0
    values = K @ (signs * alpha)
    squared_norm, margins = (signs * alpha) @ values, signs * (values + bias)
    return Bounds(
        margin_dual(squared_norm + ROUNDING * alpha @ abs(K) @ alpha, alpha, costs, loss),
        margin_primal(squared_norm, margins, costs, loss),
        margin_rounding(abs(K) @ alpha + abs(bias) + 1, alpha, margins, costs, loss),
    )


def regression_optimum(K, y, costs, epsilon, quantile=0.5):
    n = len(y)
    u, (bias,) = _solve_qp(
        np.block([[K, -K], [-K, K]]),
        np.concatenate([epsilon - y, epsilon + y]),
        2 * np.concatenate([quantile * costs, (1 - quantile) * costs]),
        np.repeat([1.0, -1.0], n),
        [0.0],
    )
    return regression_bounds(
        K, np.arange(n), _balanced(u[:n] - u[n:]), bias, y, costs, epsilon, quantile
    )


def polytope_optimum(X, faces, caps):
    """HiGHS's optimum for the shape faces @ x <= 1."""
    X, caps = X[caps > 0], caps[caps > 0]
    heights = (X - X.mean(axis=0)) @ faces.T
    unit = abs(heights).max() or 1.0
    (n, m), d = heights.shape, X.shape[1]
    rows = np.hstack([faces, np.ones((m, 1))])
    costs, limits = np.r_[np.zeros(d), 1.0], [(None, None)] * (d + 1)
    if np.isinf(caps).any():
        heights = heights.max(axis=0)
    else:
        slacks = sparse.kron(sparse.identity(n), np.ones((m, 1)))
        rows = sparse.hstack([sparse.csr_matrix(np.tile(rows, (n, 1))), slacks])
        costs, limits = np.r_[costs, caps], limits + [(0, None)] * n
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(costs, -rows, -heights.ravel() / unit, bounds=limits, options=options)
    if not result.success:
        raise RuntimeError(f"HiGHS failed: {result.message}")
    rounding = 1e-9 * unit + ROUNDING * (abs(X) @ abs(faces).T).max()
    return Bounds(result.fun * unit, result.fun * unit, rounding)


def distance_optimum(X, Y):
    """Bounds on the distance between the convex hulls of X and Y."""
    signed = np.vstack([X, Y]) - X.mean(axis=0)
    in_x = np.arange(len(signed)) < len(X)
    signed[~in_x] *= -1
    gram = signed @ signed.T
    n, sides = len(gram), np.array([in_x, ~in_x], dtype=float)
    u, _ = _solve_qp(gram / (gram.max() or 1.0), np.zeros(n), np.full(n, np.inf), sides, [1.0, 1.0])
    between = (u / ((sides @ u) @ sides)) @ signed
    upper, heights = np.linalg.norm(between), signed @ between
    lower = max(0.0, heights[in_x].min() + heights[~in_x].min()) / (upper or 1.0)
    return Bounds(lower, upper, ROUNDING * max(abs(X).max(), abs(Y).max()))


def diagonal_qp_minimiser(d, m, lower, upper, sigma, z):
    """Minimise sum(d^2 (x - m)^2) over a box with sigma @ x = z, by bisecting the multiplier."""

    def point(multiplier):
        return np.clip(m + multiplier * sigma / d**2, lower, upper)

    low, high = -1e15, 1e15
    for _ in range(120):
        middle = (low + high) / 2
        low, high = (middle, high) if sigma @ point(middle) < z else (low, middle)
    return point(high)


def is_separable(X, signs, fit_intercept=True):
    X = np.c_[X - X.mean(axis=0), np.ones(len(X))] if fit_intercept else X
    rows = signs[:, None] * X / np.maximum(abs(X).max(axis=0), 1e-300)
    return linprog(np.zeros(X.shape[1]), -rows, -np.ones(len(X)), bounds=(None, None)).success
