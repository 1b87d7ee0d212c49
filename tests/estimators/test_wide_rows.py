"""Kernel models on sparse rows with very many columns."""

import pickle
import tracemalloc

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.svm import SVC

from skmeb import CoreVectorSVM, CoreVectorSVR, MinimumEnclosingBall
from tests.support.catalogue import output
from tests.support.objectives import kernel_matrix


def one_hot_and_prices(n, size, filled=1.0):
    """Prices come in close groups, so that the kernel matrix is not the identity."""
    random = np.random.default_rng(0)
    X, codes = np.zeros((n, 602)), random.integers(0, 600, n)
    X[np.arange(n), codes] = 1
    for column in (300, 601):
        groups = np.arange(n) % 7 * size + 30 * random.random(n)
        X[:, column] = groups * (random.random(n) < filled)
    return X, codes % 2


@pytest.mark.parametrize("size, filled", [(1e3, 1), (1e6, 1), (1e6, 0.3)])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
@pytest.mark.parametrize("model", [CoreVectorSVM(), CoreVectorSVR(), MinimumEnclosingBall(nu=0.3)])
def test_raw_prices_beside_one_hot_columns_give_the_dense_model(model, kernel, size, filled):
    X, y = one_hot_and_prices(150, size, filled)
    model = clone(model).set_params(kernel=kernel, gamma="auto")
    expected = output(clone(model).fit(X[:120], y[:120]), X)
    model.fit(sparse.csr_matrix(X[:120]), y[:120])
    assert model.certificate_.status == "optimal"
    for queries in (X, sparse.csr_matrix(X)):
        assert_allclose(output(model, queries), expected, atol=1e-8)


@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
@pytest.mark.parametrize("size", [2e3, 1e6])
def test_raw_prices_leave_the_kernel_its_digits(kernel, size):
    X, y = one_hot_and_prices(700, size)
    model = CoreVectorSVR(kernel=kernel, gamma="auto").fit(sparse.csr_matrix(X), y)
    assert model.certificate_.status == "optimal"
    values = kernel_matrix(kernel, X, X[model.support_], 1 / 602) @ model.dual_coef_[0]
    assert_allclose(model.predict(sparse.csr_matrix(X)), values + model.intercept_, atol=1e-9)


def documents(n, d, classes):
    random = np.random.default_rng(0)
    y, vocabulary = np.arange(n) % classes, random.choice(d - 1, 3000, replace=False)
    words = (random.zipf(1.3, (n, 40)) + 50 * y[:, None]) % 3000
    entries = np.full(40 * n, 0.1), (np.repeat(np.arange(n), 40), vocabulary[words].ravel())
    return sparse.csr_matrix(entries, shape=(n, d)), y


def test_linear_model_of_hashed_documents_takes_memory_for_their_entries_only():
    X, y = documents(120, 2**18, 12)
    tracemalloc.start()
    model = CoreVectorSVM(kernel="linear", decision_function_shape="ovo", n_jobs=1).fit(X, y)
    values, saved = model.decision_function(X), pickle.dumps(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    peer = SVC(kernel="linear", decision_function_shape="ovo", tol=1e-8).fit(X, y)
    assert peak < 8 * 2**18 * 66 / 3
    assert len(saved) < 2 * len(pickle.dumps(peer))
    assert_allclose(values, peer.decision_function(X), atol=1e-5)
    assert_array_equal(pickle.loads(saved).decision_function(X), values)
    assert type(model.coef_) is np.ndarray
    assert_allclose(X @ model.coef_.T + model.intercept_, values, atol=1e-12)


@pytest.mark.parametrize("model", [CoreVectorSVM(), CoreVectorSVR(), CoreVectorSVM(C=np.inf)])
def test_rebuilt_weights_are_the_certified_ones_beside_a_raw_column(model):
    X, y = documents(400, 2**17, 2)
    X = sparse.hstack([X, 1e6 + 1e4 * np.random.default_rng(0).random((400, 1))], "csr")
    model = clone(model).set_params(kernel="linear").fit(X, y)
    w, values = model.coef_[0], output(model, X)
    if isinstance(model, CoreVectorSVR):
        loss = np.maximum(abs(values - y) - 0.1, 0).sum()
    else:
        loss = np.maximum(1 - (2 * y - 1) * values, 0).sum()
    assert_allclose(w @ w / 2 + loss, model.certificate_.upper, rtol=1e-8)


def test_weights_can_be_assigned_and_exist_only_for_the_linear_kernel():
    X, y = documents(40, 2**17, 2)
    model = CoreVectorSVM(kernel="linear").fit(X, y)
    values = model.decision_function(X) - model.intercept_
    model.coef_ = 2 * model.coef_
    assert_allclose(model.decision_function(X) - model.intercept_, 2 * values, atol=1e-12)
    assert not hasattr(model.set_params(kernel="rbf").fit(X, y), "coef_")
    assert not hasattr(CoreVectorSVM(kernel="linear"), "coef_")
    assert len(pickle.dumps(model)) < 2**17


@pytest.mark.skipif("sparse_interface" not in sklearn.get_config(), reason="needs a later sklearn")
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_support_vectors_follow_the_sparse_interface(kernel):
    X, y = documents(40, 2**17, 3)
    usual = CoreVectorSVM(kernel=kernel).fit(sparse.csr_array(X), y)
    with sklearn.config_context(sparse_interface="sparray"):
        model = clone(usual).fit(X, y)
    assert type(usual.support_vectors_) is sparse.csr_matrix
    assert type(model.support_vectors_) is sparse.csr_array
    assert_array_equal(model.decision_function(X), usual.decision_function(X))
