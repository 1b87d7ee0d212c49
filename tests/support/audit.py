"""Check a certificate against bounds recomputed from the fitted model, and against an oracle."""

import itertools
import warnings

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull
from sklearn.base import is_classifier, is_regressor
from sklearn.exceptions import ConvergenceWarning

from tests.support import oracles
from tests.support.audit_ellipsoid import ellipsoid_bounds, ellipsoid_optimum
from tests.support.objectives import (
    ROUNDING,
    Bounds,
    dual_caps,
    enclosing_objective,
    kernel_matrix,
    margin_dual,
    margin_primal,
    margin_rounding,
    regression_bounds,
    regression_losses,
    total,
)

# How far a fitted dual point may miss its box or its equality, relative to its size.
FEASIBILITY = 1e-9
# Room for the outward margin that keeps boundary rows inside, relative to the objective.
OUTWARD = 1e-10


def dense(X):
    return np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=float)


def _kernel(model):
    return getattr(model, "kernel", "linear")


def _columns(model, X, index=slice(None)):
    """K[:, index] on the training rows."""
    if _kernel(model) == "precomputed":
        return X[:, index]
    if _kernel(model) == "linear":
        return X @ X[index].T
    return kernel_matrix(model.kernel, X, X[index], model.gamma_, model.degree, model.coef0)


def _diagonal(model, X):
    if model.kernel == "precomputed":
        return np.diag(X)
    blocks = np.array_split(X, len(X) // 100 + 1)
    return np.concatenate([np.diag(_columns(model, block)) for block in blocks])


def unit_faces(model):
    """The matrix A of a fitted polytope's shape, A @ x <= 1."""
    shape, d = model.shape, model.n_features_in_
    if isinstance(shape, ConvexHull):
        return shape.equations[:, :-1] / -shape.equations[:, -1:]
    if not isinstance(shape, str):
        return dense(shape[0]) / dense(shape[1])[:, None]
    if shape == "cube":
        return np.vstack([np.eye(d), -np.eye(d)])
    # The simplex's size and turn are the library's choice: read them from a fit at the origin.
    probe = type(model)(shape=shape).fit(np.vstack([np.eye(d), -np.eye(d)]))
    normals = probe.normals_ / np.linalg.norm(probe.normals_, axis=1, keepdims=True)
    return normals * -probe.score_samples(probe.center_ + normals)[:, None]


def _assert_within(alpha, caps):
    assert alpha.min(initial=0) >= 0, "a dual coefficient has the wrong sign"
    assert np.all(alpha <= caps * (1 + FEASIBILITY)), "a dual coefficient exceeds its cap"


def _assert_balanced(coef):
    assert abs(coef.sum()) <= FEASIBILITY * abs(coef).sum(), "dual coefficients do not sum to 0"


def _ball_bounds(model, X, weights):
    caps, u, support = dual_caps(weights, model.nu), model.dual_coef_, model.support_
    _assert_within(u, caps[support])
    assert abs(u.sum() - 1) <= FEASIBILITY, "dual coefficients do not sum to 1"
    if model.kernel == "linear":
        moved = X - model.center_
        distances = np.sum(moved**2, axis=1)
        lower = u @ np.sum((moved[support] - u @ moved[support]) ** 2, axis=1)
        rounding = ROUNDING * abs(model.center_).max() * model.radius_
    else:
        diagonal, values = _diagonal(model, X), _columns(model, X, support) @ u
        distances = diagonal - 2 * values + u @ values[support]
        lower, rounding = u @ distances[support], 4 * ROUNDING * diagonal.max()
    if model.nu == 0:
        farthest = distances[weights > 0].max()
        assert farthest <= model.radius_**2 * (1 + OUTWARD) + rounding, "a row is outside"
    return Bounds(lower, enclosing_objective(model.radius_**2, distances, caps), rounding)


def _polytope_bounds(model, X, weights):
    faces = unit_faces(model)
    gauges = ((X - model.center_) @ faces.T).max(axis=1)
    upper = enclosing_objective(model.scale_, gauges, dual_caps(weights, model.nu))
    # The model holds no dual point, so only the oracle can check its lower bound.
    lower = model.certificate_.lower
    return Bounds(lower, upper, ROUNDING * (abs(faces) @ abs(model.center_)).max())


def _intercept_kind(model):
    if not getattr(model, "fit_intercept", True):
        return "none"
    return "penalised" if getattr(model, "penalize_intercept", False) else "free"


def _costs(model, y, weights):
    classes, labels = np.unique(y, return_inverse=True)
    if model.class_weight == "balanced":
        weights = weights * weights.sum() / (len(classes) * np.bincount(labels, weights)[labels])
    elif model.class_weight:
        weights = weights * np.array([model.class_weight.get(c, 1.0) for c in classes])[labels]
    return np.where(weights > 0, model.C, 0.0) * weights


def _binary_problems(model, y):
    """Yield each two-class problem's signs (0 where a row takes no part) and dual coefficients."""
    member = np.array([y == label for label in model.classes_], dtype=float)
    if len(member) == 2:
        yield member[1] - member[0], model.dual_coef_[0]
    elif not hasattr(model, "kernel"):
        yield from zip(2 * member - 1, model.dual_coef_, strict=True)
    else:
        in_support = member[:, model.support_]
        for i, j in itertools.combinations(range(len(member)), 2):
            coef = in_support[i] * model.dual_coef_[j - 1] + in_support[j] * model.dual_coef_[i]
            yield member[i] - member[j], coef


def _margin_bounds(model, X, y, weights):
    support, kind, loss = model.support_, _intercept_kind(model), getattr(model, "loss", "hinge")
    linear, penalised = _kernel(model) == "linear", kind == "penalised"
    columns = None if linear else _columns(model, X, support)
    intercepts = np.atleast_1d(model.intercept_)
    for index, (signs, coef) in enumerate(_binary_problems(model, y)):
        costs = np.where(signs != 0, _costs(model, y, weights), 0.0)
        bias = 0.0 if kind == "none" else intercepts[index]
        alpha = np.zeros(len(X))
        alpha[support] = coef * signs[support]
        _assert_within(alpha, costs if loss == "hinge" else np.where(costs > 0, np.inf, 0.0))
        if kind == "free":
            _assert_balanced(coef)
        if linear:
            w = dense(model.coef_)[index]
            rows = X[support] - (X.mean(axis=0) if kind == "free" else 0)
            values, magnitudes = X @ w, abs(X) @ abs(w)
            primal_norm, dual_norm = w @ w, np.sum((coef @ rows) ** 2)
        else:
            values, magnitudes = columns @ coef, abs(columns) @ abs(coef)
            primal_norm = dual_norm = coef @ values[support]
        margins = signs * (values + bias)
        yield Bounds(
            margin_dual(dual_norm + penalised * coef.sum() ** 2, alpha, costs, loss),
            margin_primal(primal_norm + penalised * bias**2, margins, costs, loss),
            margin_rounding(magnitudes + abs(bias) + 1, alpha, margins, costs, loss),
        )


def _regression_bounds(model, X, y, weights):
    coef, support, costs = model.dual_coef_[0], model.support_, model.C * weights
    quantile = float(getattr(model, "quantile", 0.5))
    _assert_within(abs(coef), 2 * np.where(coef > 0, quantile, 1 - quantile) * costs[support])
    _assert_balanced(coef)
    columns = _columns(model, X, support)
    intercept, epsilon = model.intercept_[0], model.epsilon
    bounds = regression_bounds(columns, support, coef, intercept, y, costs, epsilon, quantile)
    if _kernel(model) != "linear":
        return bounds
    # A linear model predicts with `coef_`, which equals the dual's w only at the optimum.
    w = dense(model.coef_)[0]
    return bounds._replace(
        upper=w @ w / 2 + costs @ regression_losses(y - X @ w - intercept, epsilon, quantile)
    )


def _as_float(X, weights):
    return dense(X), np.ones(X.shape[0]) if weights is None else dense(weights)


def recomputed_bounds(model, X, y=None, weights=None):
    """The dual and primal values of the fitted attributes. By weak duality they are bounds."""
    X, weights = _as_float(X, weights)
    if is_classifier(model):
        return total(_margin_bounds(model, X, y, weights))
    if is_regressor(model):
        return _regression_bounds(model, X, y, weights)
    if hasattr(model, "radii_"):
        return ellipsoid_bounds(model, X, weights)
    return (_polytope_bounds if hasattr(model, "shape") else _ball_bounds)(model, X, weights)


def oracle_bounds(model, X, y=None, weights=None):
    """An independent solver's bounds on the problem that the model was fitted to."""
    X, weights = _as_float(X, weights)
    if hasattr(model, "shape"):
        return oracles.polytope_optimum(X, unit_faces(model), dual_caps(weights, model.nu))
    if hasattr(model, "radii_"):
        return ellipsoid_optimum(X, weights, model.nu)
    if _kernel(model) == "linear" and _intercept_kind(model) == "free":
        X = X - X.mean(axis=0)
    K = _columns(model, X)
    if is_regressor(model):
        return oracles.regression_optimum(
            K, y, model.C * weights, model.epsilon, getattr(model, "quantile", 0.5)
        )
    if not is_classifier(model):
        return oracles.ball_optimum(K, dual_caps(weights, model.nu))
    costs, kind = _costs(model, y, weights), _intercept_kind(model)
    loss = getattr(model, "loss", "hinge")
    return total(
        oracles.margin_optimum(K, signs, np.where(signs != 0, costs, 0.0), loss, kind)
        for signs, _ in _binary_problems(model, y)
    )


def _tolerance(model):
    if model.tol is not None:
        return model.tol
    if hasattr(model, "radii_"):
        return 1e-7
    return 1e-9 if getattr(model, "nu", None) == 0 and _kernel(model) == "linear" else 1e-4


def assert_brackets(certificate, optimum, rounding=0.0):
    slack = rounding + optimum.rounding
    assert certificate.lower <= optimum.upper * (1 + OUTWARD) + slack, (
        f"the lower bound exceeds the optimum: {certificate} against {optimum}"
    )
    assert certificate.upper >= optimum.lower * (1 - OUTWARD) - slack, (
        f"the upper bound is below the optimum: {certificate} against {optimum}"
    )


def assert_certified(model, X, y=None, weights=None, *, oracle=False):
    """Assert that the certificate is true of the fitted model, whatever its status."""
    claim, support = model.certificate_, model.support_
    assert claim.status in {"optimal", "max_iter", "max_time", "stalled"}, "unknown status"
    assert model.n_iter_ >= 1, "n_iter_ is below 1"
    assert len(np.unique(support)) == len(support), "support_ repeats a row"
    assert weights is None or np.all(weights[support] > 0), "support_ holds an absent row"

    found = recomputed_bounds(model, X, y, weights)
    slack = found.rounding + OUTWARD * abs(claim.upper if np.isfinite(claim.upper) else claim.lower)
    assert claim.lower <= claim.upper + slack, f"the bounds cross: {claim}"
    assert np.isclose(claim.gap, claim.upper - claim.lower, rtol=1e-9, atol=slack), "wrong gap"
    assert found.upper <= claim.upper + slack, f"upper bound not met: {claim} against {found}"
    assert found.lower >= claim.lower - slack, f"lower bound not met: {claim} against {found}"
    if claim.status == "optimal":
        allowed = model.atol + _tolerance(model) * abs(claim.upper)
        assert claim.gap <= allowed + found.rounding < np.inf, f"optimal with a wide gap: {claim}"
    if oracle or hasattr(model, "shape"):
        assert_brackets(claim, oracle_bounds(model, X, y, weights), found.rounding)
    if hasattr(model, "nu"):
        assert_flags_at_most_nu(model, X, weights)


def assert_flags_at_most_nu(model, X, weights=None):
    weights = np.ones(X.shape[0]) if weights is None else weights
    extra = {"diagonal": np.diag(X)} if _kernel(model) == "precomputed" else {}
    flagged = weights[model.predict(X, **extra) == -1].sum()
    assert flagged <= model.nu * weights.sum() * (1 + 1e-12), f"too much is flagged: {flagged}"


def assert_distance_certified(result, X, Y=None):
    """Assert that the witness points lie in their hulls and are as far apart as is claimed."""
    X, claim = dense(X), result.certificate
    sides = [(X, result.weights_x, result.point_x)]
    if Y is not None:
        sides.append((dense(Y), result.weights_y, result.point_y))
    rounding = ROUNDING * max(abs(rows).max() for rows, _, _ in sides) * X.shape[1]
    for rows, weights, point in sides:
        assert weights.min() >= 0 and abs(weights.sum() - 1) <= 1e-12, "weights are not convex"
        assert abs(weights @ rows - point).max() <= rounding, "weights do not give the point"
    apart = np.linalg.norm(result.point_x - result.point_y)
    slack = rounding + 1e-9 * apart
    assert abs(result.distance - apart) <= slack, f"witnesses {apart} apart: {result.distance}"
    assert claim.lower - slack <= apart <= claim.upper + slack, f"distance out of bounds: {claim}"
    if claim.status == "optimal":
        assert claim.gap <= slack, f"optimal with a wide gap: {claim}"


def fit_to_any_status(model, X, y=None, weights=None):
    """Fit, and assert that a ConvergenceWarning comes exactly when the fit is not optimal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(X, y, sample_weight=weights)
    assert bool(caught) == (model.certificate_.status != "optimal"), "warning and status disagree"
    return model


def assert_same_optimum(first, second):
    """Two true certificates of one problem overlap."""
    assert_brackets(
        first.certificate_, Bounds(second.certificate_.lower, second.certificate_.upper)
    )
