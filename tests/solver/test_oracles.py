"""The oracles and the audit agree with closed forms and scikit-learn, and reject false claims."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.svm import SVC, SVR, LinearSVC

from tests.support import oracles
from tests.support.audit import assert_certified, oracle_bounds, recomputed_bounds
from tests.support.datasets import circle, cube_corners, make_data
from tests.support.objectives import dual_caps


def assert_pins(bounds, value, rtol=1e-7):
    assert_allclose(bounds[:2], value, rtol=rtol)


def fitted_libsvm(model, task):
    X, y = make_data(task)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    model.set_params(gamma=0.3, tol=1e-9).fit(X, y, sample_weight=weights)
    model.gamma_ = 0.3
    return model, X, y, weights


@pytest.mark.parametrize(("nu", "optimum"), [(0, 4), (0.5, 4), (0.8, 2.875), (1, 2.5)])
def test_ball_oracle_solves_four_points_on_a_line(nu, optimum):
    x = np.array([-2.0, -1, 1, 2])
    assert_pins(oracles.ball_optimum(np.outer(x, x), dual_caps(np.ones(4), nu)), optimum)


@pytest.mark.parametrize(("nu", "optimum"), [(0, 2), (0.8, 1.625)])
def test_polytope_oracle_solves_four_points_on_a_line(nu, optimum):
    X, faces = np.array([[3.0], [4], [6], [7]]), np.array([[1.0], [-1]])
    assert_pins(oracles.polytope_optimum(X, faces, dual_caps(np.ones(4), nu)), optimum)


def test_distance_oracle_measures_two_squares():
    assert_pins(oracles.distance_optimum(cube_corners(2), cube_corners(2) + [4, 5]), 5)


@pytest.mark.parametrize(("intercept", "optimum"), [("free", 50), ("penalised", 50.5)])
def test_margin_oracle_solves_a_hard_margin(intercept, optimum):
    X, signs = np.array([[0, 0], [0, 2], [0.2, 1], [3, 1]]), np.array([-1.0, -1, 1, 1])
    bounds = oracles.margin_optimum(X @ X.T, signs, np.full(4, np.inf), intercept=intercept)
    assert_pins(bounds, optimum)


def test_margin_oracle_matches_liblinear_on_the_squared_hinge():
    X, y = make_data("binary")
    peer, signs = LinearSVC(tol=1e-12).fit(X, y), 2.0 * y - 1
    losses = np.maximum(0, 1 - signs * peer.decision_function(X)) ** 2
    value = 0.5 * (np.sum(peer.coef_**2) + peer.intercept_[0] ** 2) + losses.sum()
    bounds = oracles.margin_optimum(X @ X.T, signs, np.ones(len(X)), "squared_hinge", "penalised")
    assert_pins(bounds, value)


def test_separability_oracle_tells_halves_from_alternating_corners():
    assert oracles.is_separable(circle(4), np.array([1.0, 1, -1, -1]))
    assert not oracles.is_separable(circle(4), np.array([1.0, -1, 1, -1]))


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
@pytest.mark.parametrize("task", ["binary", "multiclass", "regression"])
def test_bounds_recomputed_from_libsvm_meet_the_oracle(task, kernel):
    fit = fitted_libsvm((SVR if task == "regression" else SVC)(kernel=kernel), task)
    optimum = oracle_bounds(*fit)
    assert_pins(optimum, optimum.upper)
    assert_pins(recomputed_bounds(*fit), optimum.upper, rtol=1e-5)


@pytest.mark.parametrize(("shift", "complaint"), [(1e-6, "lower bound"), (-1e-6, "upper bound")])
def test_audit_rejects_a_shifted_certificate(shift, complaint):
    model, *data = fitted_libsvm(SVC(), "binary")
    lower, upper, _ = recomputed_bounds(model, *data)
    model.certificate_ = SimpleNamespace(
        lower=lower + shift, upper=upper + shift, gap=upper - lower, status="max_iter"
    )
    with pytest.raises(AssertionError, match=complaint):
        assert_certified(model, *data)
