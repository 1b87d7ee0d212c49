"""NuSVC, NuSVR and LinearSVR reach the optima of their own problems, or say that they did not."""

import numpy as np
import pytest
import sklearn.svm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import pairwise_kernels

import skmeb
from skmeb.svm import SVC, SVR, LinearSVR, NuSVC, NuSVR
from tests.support.oracles import _solve_qp
from tests.sweeps.dirty import draw_dirty

GAMMA = 0.3
# Clarabel's optima are good to about this share.
ORACLE = 1e-7


def draw(n, seed=0, classes=2, noise=0.7):
    """Rows, labels, targets and weights. A tenth of the rows are copies."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    y = X[:, 0] + np.sin(2 * X[:, 1]) + noise * rng.normal(size=n)
    X[: n // 10], y[: n // 10] = X[-(n // 10) :], y[-(n // 10) :]
    labels = np.searchsorted(np.quantile(y, np.arange(1, classes) / (classes + 0.3)), y)
    return X, labels, y, rng.uniform(0.5, 2, n)


def gram(X, kernel):
    return pairwise_kernels(X, metric=kernel, filter_params=True, gamma=GAMMA)


def squared_norm(model, K):
    return model.dual_coef_[0] @ K[np.ix_(model.support_, model.support_)] @ model.dual_coef_[0]


def assert_certifies(model, optimum, objective):
    certificate, slack = model.certificate_, ORACLE * abs(optimum)
    assert certificate.status == "optimal"
    assert certificate.lower - slack <= optimum <= certificate.upper + slack
    assert objective <= certificate.upper + 1e-12 * abs(objective)
    assert certificate.gap <= 2e-3 * abs(optimum)


@pytest.mark.parametrize(
    "kernel, nu, n",
    [("rbf", 0.5, 60), ("rbf", 0.45, 400), ("linear", 0.6, 60), ("linear", 0.7, 400)],
)
def test_classifier_bounds_the_nu_problem(kernel, nu, n):
    X, y, _, weights = draw(n)
    model, K, signs = NuSVC(nu=nu, kernel=kernel, gamma=GAMMA), gram(X, kernel), 2.0 * y - 1
    model.fit(X, y, weights)
    Q, total, rho = K * np.outer(signs, signs), nu * weights.sum(), 1 / model.C_[0]
    alpha, _ = _solve_qp(Q, np.zeros(n), weights, [signs, np.ones(n)], [0, total])
    losses = weights @ np.maximum(0, 1 - signs * model.decision_function(X))
    objective = rho**2 * squared_norm(model, K) / 2 + rho * (losses - total)
    assert_certifies(model, -alpha @ Q @ alpha / 2, objective)
    same = SVC(C=model.C_[0], kernel=kernel, gamma=GAMMA).fit(X, y, weights)
    peer = sklearn.svm.NuSVC(nu=nu, kernel=kernel, gamma=GAMMA, tol=1e-6).fit(X, y, weights)
    for other in (same, peer):
        assert_allclose(model.decision_function(X), other.decision_function(X), atol=0.02)


@pytest.mark.parametrize(
    "kernel, nu, C, n",
    [
        ("rbf", 0.3, 2, 60),
        ("rbf", 0.5, 1, 340),
        ("rbf", 1, 1, 60),  # There is no tube.
        ("rbf", 1e-4, 1, 60),  # Less than one row may lie outside it.
        ("linear", 0.2, 1, 60),
    ],
)
def test_regressor_bounds_the_nu_problem(kernel, nu, C, n):
    X, _, y, weights = draw(n)
    model, K = NuSVR(nu=nu, C=C, kernel=kernel, gamma=GAMMA).fit(X, y, weights), gram(X, kernel)
    P, q, total = np.block([[K, -K], [-K, K]]), np.append(-y, y), C * nu * weights.sum()
    sums = [np.repeat([1.0, -1.0], n), np.ones(2 * n)]
    alpha, _ = _solve_qp(P, q, C * np.tile(weights, 2), sums, [0, total])
    losses = weights @ np.maximum(0, abs(y - model.predict(X)) - model.epsilon_)
    objective = squared_norm(model, K) / 2 + total * model.epsilon_ + C * losses
    assert_certifies(model, -alpha @ P @ alpha / 2 - q @ alpha, objective)
    same = SVR(C=C, epsilon=model.epsilon_, kernel=kernel, gamma=GAMMA).fit(X, y, weights)
    assert_allclose(model.predict(X), same.predict(X), atol=0.02)


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("scaling, n", [(1, 50), (0, 50), (3, 50), (1, 340)])
def test_linear_regressor_bounds_its_problem(squared, scaling, n):
    X, _, y, weights = draw(n)
    y, loss = y + 5, "squared_" * squared + "epsilon_insensitive"
    model = LinearSVR(epsilon=0.2, C=0.5, loss=loss, fit_intercept=scaling > 0)
    model.set_params(intercept_scaling=scaling or 1).fit(X, y, weights)
    K, costs = X @ X.T + scaling**2, np.tile(0.5 * weights, 2)
    P = np.block([[K, -K], [-K, K]]) + squared * np.diag(0.5 / costs)
    q = 0.2 + np.append(-y, y)
    alpha, _ = _solve_qp(P, q, np.full(2 * n, np.inf) if squared else costs)
    losses = np.maximum(0, abs(y - model.predict(X)) - 0.2) ** (1 + squared)
    norm = model.coef_ @ model.coef_ + np.sum(model.intercept_ / (scaling or 1)) ** 2
    assert_certifies(model, -alpha @ P @ alpha / 2 - q @ alpha, norm / 2 + 0.5 * weights @ losses)


@pytest.mark.parametrize("nu", [0.01, 1e-6, 1e-14])
@pytest.mark.parametrize("kernel, n", [("linear", 40), ("linear", 600), ("rbf", 600)])
def test_tiny_nu_on_separable_classes_gives_the_hard_margin(kernel, n, nu):
    X, y, _, _ = draw(n)
    X[:, 0] = abs(X[:, 0]) * (2 * y - 1) + y
    model = NuSVC(nu=nu / n, kernel=kernel).fit(X, y)
    assert model.certificate_.status == "optimal"
    hard = SVC(C=np.inf, kernel=kernel).fit(X, y)
    assert_allclose(model.decision_function(X), hard.decision_function(X), atol=0.02)


@pytest.mark.parametrize("class_weight", [None, {0: 1.1}])
@pytest.mark.parametrize("kernel, n", [("linear", 60), ("linear", 600), ("rbf", 600)])
def test_nu_that_leaves_no_margin_warns_and_keeps_a_sound_model(kernel, n, class_weight):
    X, y, _, _ = draw(n)
    with pytest.warns(ConvergenceWarning, match="nu is too small"):
        model = NuSVC(nu=0.01, kernel=kernel, class_weight=class_weight).fit(X, y)
    assert model.certificate_.status == "stalled"
    assert model.score(*draw(1000, seed=1)[:2]) > 0.68


def test_rows_that_are_all_alike_end_in_a_constant():
    X, y = np.ones((20, 2)), np.arange(20) % 3 == 0
    with pytest.warns(ConvergenceWarning, match="nu is too small"):
        assert not NuSVC(nu=0.3).fit(X, y).predict(X).any()
    assert_allclose(NuSVR().fit(X, np.full(20, 7.0)).predict(X), 7)


def test_infeasible_nu_names_the_pair_and_the_limit():
    X, y = draw(40)[0], np.repeat(["a", "b", "c"], [20, 15, 5])
    with pytest.raises(ValueError, match=r"infeasible.*class a against class c.*at most 0\.4,"):
        NuSVC(nu=0.41).fit(X, y)
    assert NuSVC(nu=0.4).fit(X, y).certificate_.status == "optimal"


def test_class_weights_multiply_the_cost_that_nu_chose():
    X, y, _, _ = draw(80)
    model = NuSVC(class_weight={0: 5}).fit(X, y)
    assert_array_equal(model.C_, NuSVC().fit(X, y).C_)
    same = SVC(C=model.C_[0], class_weight={0: 5}, gamma=model.gamma_).fit(X, y)
    assert_allclose(model.decision_function(X), same.decision_function(X), atol=1e-6)
    assert model.certificate_.upper == pytest.approx(same.certificate_.upper)


@pytest.mark.parametrize("cls", [NuSVC, NuSVR])
def test_rows_of_negative_weight_are_left_out_with_a_warning(cls):
    X, y, _, weights = draw(60)
    weights[20:25] *= -1
    with pytest.warns(UserWarning, match="negative sample_weight"):
        model = cls().fit(X, y, weights)
    assert_array_equal(model.dual_coef_, cls().fit(X, y, weights.clip(min=0)).dual_coef_)
    assert weights.min() < 0


def test_class_with_no_weight_is_not_predicted():
    X, y, _, _ = draw(90, classes=3)
    model = NuSVC(probability=True).fit(X, y, y != 1)
    assert set(model.predict(X)) == {0, 2}
    assert np.isnan(model.C_).tolist() == [True, False, True]


@pytest.mark.parametrize("model", [NuSVC(max_iter=2), NuSVR(max_iter=2)], ids=repr)
def test_max_iter_ends_the_search_with_true_bounds(model):
    X, y, _, _ = draw(800)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        short = clone(model).fit(X, y).certificate_
    full = clone(model).set_params(max_iter=-1).fit(X, y).certificate_
    assert short.lower <= full.upper and full.lower <= short.upper


@pytest.mark.parametrize("seed", [1, 6, 14, 19, 27, 30, 35, 42, 47])
def test_dirty_tables_score_as_in_scikit_learn(seed):
    data = draw_dirty(seed, rows=(500, 1500))
    model = NuSVR(gamma=0.1)
    if data.task == "classification":
        totals = np.bincount(data.y, data.weights)
        model = NuSVC(gamma=0.1, nu=1.6 * totals.min() / (totals.min() + totals.max()))
    peer = getattr(sklearn.svm, type(model).__name__)(**model.get_params())
    ours, theirs = (
        each.fit(data.X, data.y, data.weights).score(data.X_test, data.y_test)
        for each in (model, peer)
    )
    assert model.certificate_.status == "optimal"
    assert ours > theirs - 0.01


@pytest.mark.parametrize(
    "model", [NuSVC(nu=0.6), NuSVC(nu=0.7, kernel="linear"), NuSVR(), LinearSVR()], ids=repr
)
def test_dask_sparse_and_explained_models_agree(model):
    da = pytest.importorskip("dask.array")
    (X, y, _, _), model = draw(120), clone(model).set_params(tol=model.tol / 100)
    method = "decision_function" if isinstance(model, NuSVC) else "predict"
    expected = getattr(fitted := clone(model).fit(X, y), method)(X)
    for rows in (da.from_array(X, chunks=(60, 3)), sparse.csr_matrix(X)):
        assert_allclose(getattr(clone(model).fit(rows, y), method)(X), expected, atol=0.02)
    explained = skmeb.shapley_values(fitted, X[:5], X[5:20])
    assert_allclose(explained.values.sum(axis=1) + explained.base_values, expected[:5], atol=1e-9)
