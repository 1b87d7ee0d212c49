"""The soft-margin classifiers against closed forms and scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC, LinearSVC

from skmeb import CoreVectorSVM, MaxMarginCoreset, MinimumEnclosingBall
from tests.support.audit import assert_certified, assert_same_optimum
from tests.support.catalogue import assert_same_output, make
from tests.support.datasets import make_data

LINEAR = [MaxMarginCoreset(), CoreVectorSVM(kernel="linear")]


@pytest.mark.parametrize("model", LINEAR, ids=repr)
@pytest.mark.parametrize(
    ("x", "y", "w", "b"),
    [
        ([500, 501, 503, 504], [0, 0, 1, 1], 1, -502),
        ([0, 1e4, 2e4, 3e4], [0, 1, 0, 1], 2 / 3e4, -1),
    ],
    ids=["offset", "wide"],
)
def test_unscaled_feature_gives_the_exact_hyperplane(model, x, y, w, b):
    model = clone(model).fit(np.c_[x], y)
    assert_allclose([model.coef_[0, 0], model.intercept_[0]], [w, b], rtol=1e-7)


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
@pytest.mark.parametrize("task", ["binary", "multiclass"])
def test_svm_is_the_model_that_svc_fits_laid_out_alike(task, kernel):
    X, y = make_data(task, 90)
    params = {"kernel": kernel, "coef0": 1.0, "class_weight": {1: 1.7}}
    ours, peer = CoreVectorSVM(**params).fit(X, y), SVC(tol=1e-10, **params).fit(X, y)
    for name in ["classes_", "support_", "n_support_", "support_vectors_"]:
        assert_array_equal(getattr(ours, name), getattr(peer, name), err_msg=name)
    for name in ["dual_coef_", "intercept_"] + ["coef_"] * (kernel == "linear"):
        assert_allclose(getattr(ours, name), getattr(peer, name), atol=1e-3, err_msg=name)
    assert hasattr(ours, "coef_") == (kernel == "linear")
    for shape in ["ovo", "ovr"]:
        for model in (ours, peer):
            model.set_params(decision_function_shape=shape)
        assert_same_output(ours, peer, X, atol=1e-3)


@pytest.mark.parametrize("shape", ["ovr", "ovo"])
def test_tied_votes_are_broken_as_svc_breaks_them(shape):
    X, queries = make_data("enclose", 1500)[0], make_data("enclose", 3000, seed=1)[0]
    y = (X @ np.random.default_rng(0).normal(size=(4, 6)) + X[::-1, :1] * np.arange(6)).argmax(1)
    ours = CoreVectorSVM(decision_function_shape=shape).fit(X, y).predict(queries)
    assert np.mean(ours == SVC(break_ties=True, tol=1e-6).fit(X, y).predict(queries)) >= 0.998


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("task", ["binary", "multiclass"])
def test_penalised_intercept_is_the_model_that_liblinear_fits(task, loss, fit_intercept):
    X, y = make_data(task, 90)
    params = {"loss": loss, "fit_intercept": fit_intercept}
    ours = MaxMarginCoreset(penalize_intercept=True, **params).fit(X, y)
    peer = LinearSVC(tol=1e-9, max_iter=10**6, random_state=0, **params).fit(X, y)
    assert_allclose(ours.coef_, peer.coef_, atol=1e-5)
    assert_same_output(ours, peer, X, atol=1e-5)


@pytest.mark.parametrize("n", [60, 3000])
def test_both_linear_classifiers_reach_one_optimum(n):
    X, y = make_data("binary", n)
    assert_same_optimum(*(clone(model).fit(X, y) for model in LINEAR))


@pytest.mark.parametrize("name", ["linear", "linear-multiclass"])
def test_linear_attributes_describe_one_hyperplane(name):
    model, X, y = make(name)
    model.fit(X, y)
    assert np.ndim(model.margin_) == (name == "linear-multiclass")
    assert_allclose(1 / model.margin_, np.linalg.norm(model.coef_, axis=1))  # One w may be zero.
    assert_allclose(model.dual_coef_ @ X[model.support_], model.coef_, atol=1e-7)
    assert_allclose(model.decision_function(X), np.squeeze(X @ model.coef_.T + model.intercept_))


def test_core_vector_machine_is_the_ball_of_the_transformed_kernel():
    svm, X, y = make("svm-squared-penalised", C=3.0, gamma=0.5)
    signs = 2.0 * y - 1
    K = np.outer(signs, signs) * (rbf_kernel(X, gamma=0.5) + 1) + np.eye(len(X)) / (2 * 3.0)
    ball = MinimumEnclosingBall(kernel="precomputed").fit(K)
    alpha, u = np.zeros((2, len(X)))
    svm.fit(X, y)
    alpha[svm.support_] = abs(svm.dual_coef_[0])
    u[ball.support_] = ball.dual_coef_
    assert_allclose(alpha / alpha.sum(), u, atol=1e-7)
    assert_allclose(svm.certificate_.upper, 0.5 / (K[0, 0] - ball.radius_**2), rtol=1e-7)


@pytest.mark.parametrize(
    "labels", [["no", "yes"], [False, True], [7, -3], ["c", "a", "b"]], ids=str
)
@pytest.mark.parametrize("estimator", [MaxMarginCoreset, CoreVectorSVM])
def test_labels_of_any_type_come_back_unchanged(estimator, labels):
    X, y = make_data("binary" if len(labels) == 2 else "multiclass")
    # New rows: a training row on one class's margin can tie with another class at exactly -1.
    labels, queries = np.array(labels), make_data("enclose", 200, seed=1)[0]
    predicted = estimator().fit(X, labels[y]).predict(queries)
    assert predicted.dtype == labels.dtype
    assert_array_equal(predicted, labels[estimator().fit(X, y).predict(queries)])


@pytest.mark.parametrize("n", [2, 40, 1000])
@pytest.mark.parametrize("name", ["linear", "linear-squared", "svm", "svm-squared-penalised"])
def test_identical_rows_with_opposite_labels_cost_one_each(name, n):
    model, X, y = make(name)[0], np.ones((n, 3)), np.arange(n) % 2
    assert_allclose(model.fit(X, y).certificate_.upper, n, rtol=1e-4)
    assert_certified(model, X, y)


@pytest.mark.parametrize("name", ["linear-multiclass", "svm-multiclass"])
def test_class_with_one_member_is_learned(name):
    model, X, y = make(name)
    X[0], y[0] = [9, -9, 9, -9], 3
    assert model.fit(X, y).predict(X[:1]) == 3
    assert_certified(model, X, y, oracle=True)


@pytest.mark.parametrize("estimator", [MaxMarginCoreset, CoreVectorSVM])
def test_probabilities_are_left_to_calibration(estimator):
    assert "probability" not in estimator().get_params()
    assert not hasattr(estimator(), "predict_proba")
