"""Fits large enough to start on a growing sample, to skip tiles, or to cache columns."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels

from skmeb import CoreVectorSVM, CoreVectorSVR
from skmeb._data.rows import Rows
from skmeb._kernels.cells import Cells
from skmeb._kernels.local_gram import LocalGram
from skmeb._kernels.named import FORMULAS
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.dual import Dual

N = 4100


def islands():
    """Two measurements, and a category whose rarest values no sample would hold."""
    rng = np.random.default_rng(0)
    category = rng.integers(8, size=N)
    category[[5, 2222]] = 8, 9
    X = np.column_stack([rng.random((N, 2)), np.eye(10)[category]])
    return X, np.sin(5 * X[:, 0] + category) + X[:, 1] - 0.5 + 0.2 * rng.standard_normal(N)


def values_and_norm(model, X):
    support, coef = model.support_, model.dual_coef_[0]
    products = pairwise_kernels(X, X[support], model.kernel, gamma=model.gamma_) @ coef
    return products + model.intercept_[0], coef @ products[support]


def assert_bounds(model, lower, upper):
    certificate = model.certificate_
    assert certificate.lower == pytest.approx(lower, rel=1e-9)
    assert certificate.upper == pytest.approx(upper, rel=1e-9)


def assert_hinge_bounds(model, X, signs, weights=1.0):
    values, norm = values_and_norm(model, X)
    loss = model.C * np.sum(weights * np.maximum(1 - signs * values, 0))
    assert_bounds(model, abs(model.dual_coef_).sum() - norm / 2, norm / 2 + loss)


@pytest.mark.parametrize("squared", [True, False])
def test_no_two_rows_are_nearer_than_their_cells(squared):
    X = islands()[0]
    cells = Cells(Rows(X).take(np.arange(N - 50)), ThreadPool())
    at = np.r_[0:300, 2222, N - 60 : N]
    distances = (abs(X[at, None] - X[at]) ** (1 + squared)).sum(axis=2)
    gaps = cells.gaps(squared)[np.ix_(cells.of_row[at], cells.of_row[at])]
    assert (gaps <= distances + 1e-12).all()
    assert np.mean(gaps >= 2) > 0.5


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(("name", "gamma"), [("rbf", 30.0), ("rbf", 900.0), ("laplacian", 25.0)])
def test_skipped_tiles_leave_a_product_as_it_is(name, gamma, form):
    X, rng = islands()[0], np.random.default_rng(1)
    gram = FORMULAS[name](gamma).gram(Rows(form(X)), ThreadPool(), 1e8)
    assert isinstance(gram, LocalGram)
    u, zeros = rng.standard_normal(N) * (rng.random(N) < 0.8), np.zeros(N)
    dual, at = Dual(gram, zeros, zeros - 9, zeros + 9, u=u), rng.permutation(N)[:101]
    expected = -pairwise_kernels(X[at], X, name, gamma=gamma) @ u
    part = dual.take(at)
    for _ in range(3):  # Packed on the fly, then kept, then reused.
        part.refresh(dual)
        np.testing.assert_allclose(part.g, expected, atol=1e-10)


@pytest.mark.parametrize("gamma", [0.5, 30])
def test_classifier_bounds_are_those_of_its_model(gamma):
    X, y = islands()
    weights = np.random.default_rng(2).uniform(0.5, 2, N)
    model = CoreVectorSVM(gamma=gamma).fit(X, y > 0, weights)
    assert model.certificate_.status == "optimal"
    assert_hinge_bounds(model, X, np.sign(y), weights)


@pytest.mark.parametrize("gamma", [0.5, 30])
def test_regressor_bounds_are_those_of_its_model(gamma):
    X, y = islands()
    model = CoreVectorSVR(gamma=gamma, epsilon=0.3).fit(X, y)
    assert model.certificate_.status == "optimal"
    (values, norm), coef = values_and_norm(model, X), model.dual_coef_[0]
    lower = coef @ y[model.support_] - 0.3 * abs(coef).sum() - norm / 2
    assert_bounds(model, lower, norm / 2 + np.maximum(abs(y - values) - 0.3, 0).sum())


def test_a_class_that_the_first_samples_lack_is_fitted():
    X, signs = islands()[0], np.where(np.arange(N) == 2222, 1, -1)
    model = CoreVectorSVM(C=10).fit(X, signs)
    assert model.certificate_.status == "optimal"
    assert_hinge_bounds(model, X, signs)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_growth_that_is_cut_short_has_true_bounds():
    X, y = islands()
    model = CoreVectorSVM(gamma=0.5, max_iter=4).fit(X, y > 0)
    assert (model.n_iter_, model.certificate_.status) == (4, "max_iter")
    assert_hinge_bounds(model, X, np.sign(y))


def test_threads_do_not_change_the_model():
    X, y = islands()
    one, two = (CoreVectorSVM(gamma=30, n_jobs=k).fit(X, y > 0) for k in (1, 2))
    np.testing.assert_array_equal(one.dual_coef_, two.dual_coef_)


def test_bounds_from_cached_columns_are_those_of_the_model():
    X = np.random.default_rng(3).standard_normal((900, 300))
    signs = np.sign(X[:, 0])
    X[:, :30] += signs[:, None] / 2
    model = CoreVectorSVM(C=3).fit(X, signs)
    assert model.certificate_.status == "optimal"
    assert_hinge_bounds(model, X, signs)
