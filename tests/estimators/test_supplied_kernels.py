"""Precomputed and callable kernels take the fast ways too, and are still tested in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import euclidean_distances, rbf_kernel

from skmeb import CoreVectorSVM, CoreVectorSVR
from skmeb._solver.methods.working_set import WorkingSet
from tests.support.audit import assert_certified
from tests.support.spies import record_instances


def blobs(n, classes=6):
    X, y = make_blobs(n, 5, centers=classes, cluster_std=4, random_state=0)
    return X / 6, y


@pytest.mark.parametrize("n", [150, 900])
@pytest.mark.parametrize("form", ["C", "F", "float32", "callable"])
def test_many_classes_are_batched_and_give_the_model_of_the_formula(n, form, monkeypatch):
    X, y = blobs(n)
    X[:20], y[:20], weights = X[20:40], y[20:40], np.arange(n) % 3.0
    expected = CoreVectorSVM(gamma=0.2, tol=1e-8).fit(X, y, weights).decision_function(X)
    one_by_one, model = record_instances(monkeypatch, WorkingSet), CoreVectorSVM(kernel=rbf_kernel)
    if form != "callable":
        X = rbf_kernel(X).astype(*((form,) if len(form) > 1 else (float, form)))
        model.kernel = "precomputed"
    assert_certified(model.fit(X, y, weights), X, y, weights)
    assert np.mean(abs(model.decision_function(X) - expected) < 0.01) > 0.995
    assert not one_by_one


def test_a_callable_is_asked_for_little_more_than_half_of_its_matrix():
    def kernel(A, B):
        sizes.append(len(A) * len(B))
        return rbf_kernel(A, B)

    sizes, (X, y) = [], blobs(2000)
    model = CoreVectorSVR(kernel=kernel).fit(X, y)
    assert sum(sizes) < 0.6 * len(X) ** 2
    assert_certified(model, X, y)
    lazy = CoreVectorSVR(kernel=rbf_kernel, cache_size=10).fit(X, y)
    assert_allclose(lazy.predict(X), model.predict(X), atol=0.05)


@pytest.mark.parametrize("n", [120, 900])
def test_an_indefinite_matrix_that_every_pair_allows_gets_no_lower_bound(n):
    X, y = blobs(n)
    K = np.tanh(5 * rbf_kernel(X) - 2.5)
    with pytest.warns(ConvergenceWarning, match="indefinite"):
        assert CoreVectorSVM(kernel="precomputed").fit(K, y).certificate_.lower == -np.inf


def test_a_conditionally_definite_matrix_is_certified():
    X, y = blobs(500, 3)
    K = -euclidean_distances(X)
    assert_certified(CoreVectorSVM(kernel="precomputed").fit(K, y), K, y)


@pytest.mark.parametrize("at", [(0, 1), (63, 64), (199, 3), (198, 199)])
def test_one_asymmetric_pair_is_found_wherever_it_is(at):
    X, y = blobs(200)
    K = rbf_kernel(X)
    K[at] -= 1e-3
    with pytest.raises(ValueError, match="not symmetric"):
        CoreVectorSVM(kernel="precomputed").fit(K, y)


def test_a_stored_fit_does_not_depend_on_threads():
    X, y = blobs(2500, 2)
    K = rbf_kernel(X)
    one, two = (CoreVectorSVM(kernel="precomputed", n_jobs=jobs).fit(K, y) for jobs in (1, 2))
    assert_array_equal(one.dual_coef_, two.dual_coef_)
