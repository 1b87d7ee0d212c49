"""Kernel parameters, and precomputed and callable kernels, good and bad."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel

from skmeb import CoreVectorSVM, MinimumEnclosingBall
from skmeb._kernels.factoring import has_factor
from skmeb._kernels.kernels import Formula
from tests.support.audit import assert_certified
from tests.support.catalogue import KERNEL_MODELS, make, output
from tests.support.datasets import make_data, make_weights
from tests.support.objectives import kernel_matrix

QUERIES = make_data("enclose", 25, seed=1)[0]


def fit_with(function, form, name, n):
    model, X, y = make(name, n, kernel=function if form == "callable" else form)
    return model.fit(X if form == "callable" else function(X, X), y)


@pytest.mark.parametrize("name", KERNEL_MODELS)
def test_gamma_is_resolved_as_in_svc_on_the_repeated_rows(name):
    model, X, y = make(name)
    X, weights = X * [1, 2, 3, 4] + [0, 5, 0, -1], make_weights(len(X))
    variance = np.repeat(X, weights.astype(int), axis=0).var()
    for gamma, expected in [("scale", 1 / (4 * variance)), ("auto", 1 / 4), (0.7, 0.7)]:
        model.set_params(gamma=gamma).fit(X, y, sample_weight=weights)
        assert_allclose(model.gamma_, expected, rtol=1e-12)


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly", "laplacian"])
@pytest.mark.parametrize("name", KERNEL_MODELS)
def test_named_kernel_equals_its_formula_called_or_precomputed(name, kernel):
    params = {"gamma": 0.3, "degree": 2, "coef0": 1.5}

    def formula(A, B):
        return kernel_matrix(kernel, A, B, **params)

    named, X, y = make(name, kernel=kernel, **params)
    expected = output(named.fit(X, y), QUERIES)
    called = clone(named).set_params(kernel=formula).fit(X, y)
    assert_allclose(output(called, QUERIES), expected, atol=1e-6)
    precomputed = clone(named).set_params(kernel="precomputed").fit(formula(X, X), y)
    extra = {"diagonal": np.diag(formula(QUERIES, QUERIES))} if y is None else {}
    query = getattr(precomputed, "decision_function", precomputed.predict)
    assert_allclose(query(formula(QUERIES, X), **extra), expected, atol=1e-6)


def test_precomputed_ball_reuses_a_constant_diagonal():
    named, X, _ = make("ball-rbf-soft", gamma=0.3)
    precomputed = clone(named).set_params(kernel="precomputed").fit(rbf_kernel(X, gamma=0.3))
    scores = precomputed.score_samples(rbf_kernel(QUERIES, X, gamma=0.3))
    assert_allclose(scores, named.fit(X).score_samples(QUERIES), atol=1e-7)


@pytest.mark.parametrize("extra", [{}, {"diagonal": np.ones(2)}], ids=["missing", "wrong length"])
def test_precomputed_ball_needs_a_varying_diagonal_for_each_query(extra):
    ball = MinimumEnclosingBall(kernel="precomputed").fit(QUERIES @ QUERIES.T)
    with pytest.raises(ValueError, match="diagonal"):
        ball.predict(QUERIES @ QUERIES.T, **extra)


def test_precomputed_ball_offers_no_score():
    assert not hasattr(MinimumEnclosingBall(kernel="precomputed"), "score")


@pytest.mark.parametrize("name", KERNEL_MODELS)
def test_callable_kernel_sees_only_support_vectors_at_prediction(name):
    seen = set()

    def spy(A, B):
        seen.update(map(tuple, np.vstack([A, B])))
        return rbf_kernel(A, B, gamma=0.1)

    model, X, y = make(name, 200, kernel=spy)
    assert len(model.fit(X, y).support_) < len(X)
    seen.clear()
    model.predict(QUERIES)
    assert seen & set(map(tuple, X)) == set(map(tuple, X[model.support_]))


@pytest.mark.parametrize("n", [40, 1000])
@pytest.mark.parametrize("form", ["callable", "precomputed"])
@pytest.mark.parametrize("name", KERNEL_MODELS)
class TestBadKernel:
    def test_asymmetric_kernel_is_refused(self, name, form, n):
        with pytest.raises(ValueError, match="symmetric"):
            fit_with(lambda A, B: rbf_kernel(A, B + 0.5), form, name, n)

    def test_nan_from_a_kernel_is_refused(self, name, form, n):
        with pytest.raises(ValueError, match="NaN"):
            fit_with(lambda A, B: np.where(A @ B.T < -2, np.nan, rbf_kernel(A, B)), form, name, n)

    def test_indefinite_kernel_warns_and_claims_no_lower_bound(self, name, form, n):
        with pytest.warns(ConvergenceWarning, match="indefinite"):
            model = fit_with(lambda A, B: np.tanh(A @ B.T - 1), form, name, n)
        assert (model.certificate_.status, model.certificate_.lower) == ("stalled", -np.inf)


@pytest.mark.parametrize("name", KERNEL_MODELS)
def test_kernel_matrix_of_the_wrong_shape_is_refused(name):
    model, X, y = make(name, kernel="precomputed")
    with pytest.raises(ValueError, match="square"):
        model.fit(X, y)
    with pytest.raises(ValueError, match="shape"):
        model.set_params(kernel=lambda A, B: np.ones((len(A) + 1, len(B)))).fit(X, y)


def test_a_kernel_that_lacks_a_member_cannot_be_made():
    class Cauchy(Formula):
        name, form, definite, shift_invariant = "cauchy", "squared", True, True

    with pytest.raises(TypeError, match="diagonal.*product_errors"):
        Cauchy()


@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
def test_one_hot_rows_are_read_without_their_zeros_and_give_the_same_model(kernel):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(20)[rng.integers(20, size=1500)], rng.normal(size=(1500, 2))]) + 3
    y, weights = X[:, :7].sum(axis=1) + X[:, -1] > 24.5, rng.integers(3, size=1500)
    model = CoreVectorSVM(kernel=kernel).fit(X, y, weights)
    assert model._formula["density"] and "_compact" not in model._formula
    assert_certified(model, X, y, weights)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
@pytest.mark.parametrize(("levels", "filled"), [(10, 9), (40, 3), (600, 5)])
def test_filled_columns_beside_one_hot_ones_give_the_kernels_values(levels, filled, kernel, form):
    rng = np.random.default_rng(0)
    codes, numbers = (
        np.eye(levels)[rng.integers(levels, size=1200)],
        rng.normal(size=(1200, filled)),
    )
    X = np.hstack([codes[:, :4], numbers * (rng.random(numbers.shape) < 0.9), codes[:, 4:]])
    y = X[:, :6].sum(axis=1) + rng.normal(size=1200) > 0
    model = CoreVectorSVM(kernel=kernel, gamma=0.1).fit(form(X[:1100]), y[:1100])
    assert model._formula["density"] or levels == 600
    assert_certified(model, X[:1100], y[:1100])
    K = pairwise_kernels(X[1100:], X[model.support_], kernel, gamma=0.1)
    expected = K @ model.dual_coef_[0] + model.intercept_
    assert_allclose(model.decision_function(form(X[1100:])), expected, atol=1e-10)


@pytest.mark.parametrize("single", [True, False])
@pytest.mark.parametrize("n", [1, 15, 16, 17, 48, 101])
@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_a_matrix_has_a_factor_once_it_is_shifted_past_its_least_eigenvalue(size, n, single):
    A = np.random.default_rng(n).normal(size=(n, n))
    A = A + A.T - 5 * np.eye(n)
    least = np.linalg.eigvalsh(A)[0]
    assert has_factor(size * A, -1.001 * size * least, single)
    assert not has_factor(size * A, -0.999 * size * least, single)
