"""The enclosing estimators as novelty detectors."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone, is_outlier_detector
from sklearn.metrics import get_scorer, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.svm import OneClassSVM

from skmeb import MinimumEnclosingBall
from tests.support.audit import assert_flags_at_most_nu, fit_to_any_status
from tests.support.catalogue import VARIANTS, make
from tests.support.datasets import circle, make_data

ENCLOSING = [name for name, (_, task) in VARIANTS.items() if task == "enclose"]


def ring(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.permutation(circle(n)) + 0.05 * rng.normal(size=(n, 2))


@pytest.mark.parametrize(("nu", "most"), [(1e-6, 0), (0.01, 1), (0.05, 5)])
def test_integer_grid_has_few_rows_flagged(nu, most):
    X = list(itertools.product(range(10), repeat=2))
    assert np.sum(MinimumEnclosingBall(kernel="rbf", nu=nu).fit_predict(X) == -1) <= most


@pytest.mark.parametrize("name", ["ball-soft", "ball-rbf-soft", "cube-soft"])
def test_identical_rows_are_not_flagged(name):
    assert_array_equal(make(name, nu=0.1)[0].fit_predict([(1, 1)] * 10), 1)


def test_linear_ball_flags_far_points_on_both_sides():
    ball = MinimumEnclosingBall(nu=0.1).fit([[9], [10], [11]])
    assert_array_equal(ball.predict([[10], [1000], [0]]), [1, -1, -1])


@pytest.mark.parametrize("stop", [{}, {"tol": 0.3}, {"max_iter": 1}], ids=str)
@pytest.mark.parametrize("nu", [0, 0.003, 0.1, 0.5])
@pytest.mark.parametrize("name", ["ball", "ball-rbf", "simplex"])
def test_at_most_nu_of_the_weight_is_flagged_however_the_fit_ends(name, nu, stop):
    model, X, _ = make(name, n=600, nu=nu, **stop)
    X, weights = X.round(1), np.random.default_rng(0).lognormal(size=len(X))
    assert_flags_at_most_nu(fit_to_any_status(model, X, weights=weights), X, weights)


@pytest.mark.parametrize("name", ENCLOSING)
def test_label_does_not_depend_on_the_batch(name):
    model, X, _ = make(name, n=400, d=7)
    labels = model.fit(X).predict(X)
    closest = np.argsort(abs(model.decision_function(X)))[:30]
    assert_array_equal([model.predict(X[[row]])[0] for row in closest], labels[closest])
    assert_array_equal(model.predict(np.vstack([X[::-1], 1e6 * X[:3]]))[:-3], labels[::-1])


@pytest.mark.parametrize("name", ENCLOSING)
def test_labels_scores_and_decisions_agree_exactly(name):
    model, X, _ = make(name)
    queries = np.vstack([X, 3 * X])
    assert_array_equal(clone(model).fit_predict(X), model.fit(X).predict(X))
    decisions = model.decision_function(queries)
    assert_array_equal(decisions, model.score_samples(queries) - model.offset_)
    assert_array_equal(model.predict(queries), np.where(decisions >= 0, 1, -1))
    assert model.score_samples(queries).max() <= 0


@pytest.mark.parametrize("name", ENCLOSING)
def test_only_soft_shapes_are_tagged_as_detectors_but_all_work_with_roc_auc(name):
    model, X, _ = make(name)
    assert is_outlier_detector(model) == (getattr(model, "nu", 0) > 0)
    labels = np.repeat([1, -1], len(X))
    assert get_scorer("roc_auc")(model.fit(X), np.vstack([X, X + 10]), labels) > 0.99


@pytest.mark.parametrize("name", ENCLOSING)
def test_score_is_a_repeatable_auc_that_ignores_y(name):
    model, X, _ = make(name)
    score = model.fit(X).score(X)
    assert score == model.score(X, np.arange(len(X))) == clone(model).fit(X).score(X)
    assert 0 <= model.score(X + 10) < 0.1 < score <= 1


@pytest.mark.parametrize("nu", [0.05, 0.5])
def test_soft_rbf_ball_agrees_with_a_converged_one_class_svm(nu):
    X, queries = make_data("enclose", 2000)[0], make_data("enclose", 4000, seed=1)[0]
    ours = MinimumEnclosingBall(kernel="rbf", nu=nu).fit(X).predict(queries)
    assert np.mean(ours == OneClassSVM(nu=nu, tol=1e-8).fit(X).predict(queries)) >= 0.998


def test_grid_search_without_labels_avoids_degenerate_gammas():
    grid = {"gamma": [1e-6, 1e-2, 1.0, 10.0, 1e4, 1e8]}
    search = GridSearchCV(MinimumEnclosingBall(kernel="rbf", nu=0.1), grid, cv=3).fit(ring(300))
    assert search.best_params_["gamma"] in (1.0, 10.0)
    queries = np.vstack([ring(100, seed=1), 0.3 * ring(50), 2 * ring(50)])
    assert roc_auc_score(np.repeat([1, 0], 100), search.decision_function(queries)) > 0.99


def test_score_prefers_the_shape_that_follows_the_data():
    train, test = ring(300), ring(300, seed=1)
    snug = MinimumEnclosingBall(kernel="rbf", gamma=10.0, nu=0.1).fit(train).score(test)
    assert snug > max(make(name)[0].fit(train).score(test) for name in ["ball", "cube", "hull"])
