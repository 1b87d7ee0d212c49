"""Solve a random problem, and hold what the fit claims against independent checks."""

import warnings

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier, is_regressor

import skmeb
import skmeb.svm
from tests.support import audit, oracles
from tests.support.exact_audit import (
    assert_exact_distance,
    assert_exactly_certified,
    minus_distance,
)
from tests.support.objectives import kernel_matrix
from tests.sweeps.problems import ORACLE_ROWS

# Up to this many rows, both bounds are checked in multiple precision.
EXACT_ROWS = 48


def _check_witness(problem, witness):
    """Assert that the proof of inseparability holds."""
    kept = slice(None) if problem.weights is None else problem.weights > 0
    X, y, params = problem.X[kept], problem.y[kept], problem.params
    if not params.get("fit_intercept", True):
        assert not oracles.is_separable(X, 2.0 * y - 1, False), "separable classes were refused"
    elif params.get("kernel", "linear") == "linear":
        for label in (0, 1):
            apart = oracles.distance_optimum(X[y == label], witness[None])
            assert apart.lower <= 1e-6 * abs(X).max(), f"the witness is outside a hull: {apart}"
    else:
        gamma = params.get("gamma", "scale")
        if gamma == "auto":
            gamma = 1 / X.shape[1]
        elif gamma == "scale":
            weights = None if problem.weights is None else problem.weights[kept]
            mean = np.average(X.mean(axis=1), weights=weights)
            variance = np.average(np.mean((X - mean) ** 2, axis=1), weights=weights)
            gamma = 1 / (X.shape[1] * variance) if variance else 1.0
        kernel = minus_distance if params["kernel"] == "precomputed" else params["kernel"]
        K = kernel_matrix(kernel, X, X, gamma, params.get("degree"), params.get("coef0"))
        signed = witness[kept]
        masses = np.r_[np.bincount(y, signed), np.bincount(y, abs(signed))]
        assert np.allclose(abs(masses), 1) and masses[0] * masses[1] < 0, "witness is not convex"
        assert signed @ K @ signed <= 1e-12 * abs(K).max(), "the witness's two points differ"


def _check_hull(problem, rows):
    hull = skmeb.EnclosingHull().fit(rows)
    queries, unit = problem.y, np.ptp(np.vstack([problem.X, problem.y]))
    distances = -hull.score_samples(queries)
    for query, distance, nearest in zip(queries, distances, hull.project(queries), strict=True):
        lower, upper, rounding = oracles.distance_optimum(problem.X, query[None])
        slack = 1e-8 * unit + rounding
        assert lower - slack <= distance <= upper + slack, f"{distance} not in {lower, upper}"
        assert abs(np.linalg.norm(query - nearest) - distance) <= slack, "wrong projection"
    assert np.all(hull.predict(rows) == 1), "a training row is outside"


def _shuffled(X, y, weights):
    """Slices of one Dask array, whose chunks give their rows in a new order each time."""
    import dask.array as da

    n, d = X.shape
    rng, absent = np.random.default_rng(0), np.zeros(n)
    table = np.column_stack([X, absent if y is None else y, absent if weights is None else weights])
    lazy = da.from_array(table, chunks=(n // 2 + 1, -1)).map_blocks(rng.permutation, meta=table[:0])
    return lazy[:, :d], y if y is None else lazy[:, d], weights if weights is None else lazy[:, -1]


def _trivial_objective(model, y, weights):
    """Of w = 0 with the best intercept, or more."""
    weights = np.ones(len(y)) if weights is None else weights
    if is_regressor(model):
        trials = np.r_[y - float(model.epsilon), y + float(model.epsilon)]
        losses = (abs(y - trials[:, None]) - float(model.epsilon)).clip(0) @ weights
        return float(model.C) * (losses.min() + 1e-15 * abs(y) @ weights)
    costs, kind = audit._costs(model, y, weights), audit._intercept_kind(model)
    trials = np.zeros(1) if kind == "none" else np.linspace(-1, 1, 201)
    total = 0.0
    for signs in [np.where(y == model.classes_[1], 1, -1)] if len(model.classes_) == 2 else []:
        slack = (1 - signs * trials[:, None]) ** (1 + (model.loss != "hinge"))
        total += (slack @ costs + (kind == "penalised") * trials**2 / 2).min()
    return total or np.inf


def _check_distance(problem, rows):
    X, Y = problem.X, problem.y
    result = skmeb.polytope_distance(rows, Y)
    if len(X) <= EXACT_ROWS:
        assert_exact_distance(result, X, Y)
    if problem.traits["columns"] == "plain":
        audit.assert_distance_certified(result, X, Y)
        audit.assert_brackets(
            result.certificate, oracles.distance_optimum(X, Y), 1e-14 * abs(X).max()
        )
    return result.certificate.status, result.certificate


def _fit(problem, model, X, form):
    y, weights = problem.y, problem.weights
    if form != "shuffled Dask":
        return audit.fit_to_any_status(
            model, sparse.csr_matrix(X) if form == "sparse" else X, y, weights
        )
    import dask

    with dask.config.set(scheduler="synchronous"):
        return audit.fit_to_any_status(model, *_shuffled(X, y, weights))


def _check_model(problem, model, X, ordered):
    y, weights, claim, n = problem.y, problem.weights, model.certificate_, len(X)
    linear = getattr(model, "kernel", "linear") == "linear"
    if n <= EXACT_ROWS or (linear and X.size <= 100 * EXACT_ROWS):
        assert_exactly_certified(model, X, y, weights, ordered=ordered, solve=n <= EXACT_ROWS)
    plain = problem.traits["columns"] == "plain" and problem.subject != "OneClassSVM"
    if (
        plain
        and ordered
        and n > EXACT_ROWS
        and claim.lower > -np.inf
        and problem.params.get("degree", 0) <= 3
    ):
        definite = getattr(model, "kernel", "") not in (minus_distance, "precomputed")
        audit.assert_certified(model, X, y, weights, oracle=definite and n <= ORACLE_ROWS)
    elif problem.subject in ("MinimumEnclosingBall", "EnclosingPolytope"):
        audit.assert_flags_at_most_nu(model, X, weights)
    if (is_classifier(model) or is_regressor(model)) and model.C < np.inf:
        trivial = _trivial_objective(model, y, weights)
        assert claim.upper <= trivial * (1 + 1e-9), f"a constant scores {trivial}: {claim}"


def solve_and_check(problem):
    """Return the outcome and the certificate. Raise AssertionError on a false claim."""
    X, form, params = problem.X, problem.traits["form"], problem.params
    if problem.subject == "EnclosingHull":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            _check_hull(problem, sparse.csr_matrix(X) if form == "sparse" else X)
        return "stalled" if caught else "optimal", None
    if problem.subject == "polytope_distance":
        return _check_distance(problem, sparse.csr_matrix(X) if form == "sparse" else X)
    if params.get("kernel") == "precomputed":
        X, form = minus_distance(X, X), "dense"
    elif form == "shuffled Dask" and ("solver" in params or params.get("kernel") is minus_distance):
        form = "dense"
    module = skmeb.svm if problem.subject == "OneClassSVM" else skmeb
    model = getattr(module, problem.subject)(**params)
    try:
        _fit(problem, model, X, form)
    except skmeb.NotSeparableError as error:
        if form != "shuffled Dask":
            _check_witness(problem, error.witness)
        return "inseparable", None
    # The checks read the parameters, as the numbers that they stand for.
    model.set_params(**{k: v.item() for k, v in params.items() if isinstance(v, np.generic)})
    _check_model(problem, model, X, form != "shuffled Dask")
    claim, tol = model.certificate_, float(params.get("tol", 1e-4))
    if claim.status == "max_iter" and "max_iter" in params:
        return "cut short on request", claim
    widened = claim.status == "optimal" and claim.gap > 1.001 * tol * abs(claim.upper) > 0
    return "optimal to rounding" if widened else claim.status, claim
