"""C=inf: the widest separating slab, or a proof that there is none."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.metrics.pairwise import rbf_kernel

from skmeb import CoreVectorSVM, MaxMarginCoreset, NotSeparableError, polytope_distance
from tests.support.audit import assert_certified, fit_to_any_status
from tests.support.catalogue import make
from tests.support.datasets import make_data

LINEAR = [MaxMarginCoreset(C=np.inf), CoreVectorSVM(C=np.inf, kernel="linear")]
CROSS = [(0, 0), (2, 2), (0, 2), (2, 0)], [0, 0, 1, 1]


def refusal(model, X, y):
    with pytest.raises(NotSeparableError) as caught:
        clone(model).fit(X, y)
    return caught.value


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("model", LINEAR, ids=repr)
def test_narrow_margin_is_found_exactly(model, loss):
    model = clone(model).set_params(loss=loss)
    model.fit([(0, 0), (0, 2), (0.2, 1), (3, 1)], [0, 0, 1, 1])
    assert_allclose(np.r_[model.coef_[0], model.intercept_], [10, 0, -1], atol=1e-7)
    if isinstance(model, MaxMarginCoreset):
        assert_allclose(model.margin_, 0.1, rtol=1e-9)


@pytest.mark.parametrize("n", [60, 5000])
@pytest.mark.parametrize("name", ["linear-hard", "linear-hard-no-intercept"])
def test_small_coreset_alone_gives_the_same_hyperplane(name, n):
    model, X, y = make(name, n, d=6)
    core = model.fit(X, y).support_
    assert len(core) <= 6 + 1
    assert_allclose(((2 * y - 1) * model.decision_function(X)).min(), 1, rtol=1e-7)
    refit = clone(model).fit(X[core], y[core])
    assert_allclose(refit.coef_, model.coef_, atol=1e-7)
    assert_allclose(refit.intercept_, model.intercept_, atol=1e-7)


def test_margin_is_a_polytope_distance():
    model, X, y = make("linear-hard", 500)
    between = polytope_distance(X[y == 0], X[y == 1]).distance
    assert_allclose(model.fit(X, y).margin_, between / 2, rtol=1e-8)
    to_origin = polytope_distance((2 * y[:, None] - 1) * X).distance
    assert_allclose(model.set_params(fit_intercept=False).fit(X, y).margin_, to_origin, rtol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "excessive_gap"])
@pytest.mark.parametrize("model", LINEAR, ids=repr)
def test_crossing_segments_are_refused_with_their_crossing_point(model, solver):
    error = refusal(clone(model).set_params(solver=solver), *CROSS)
    assert isinstance(error, ValueError)
    assert_allclose(error.witness, [1, 1], atol=1e-7)


@pytest.mark.parametrize("n", [100, 4000])
def test_witness_lies_in_both_hulls(n):
    X, y = make_data("binary", n)
    witness = refusal(LINEAR[0], X, y).witness
    for label in (0, 1):
        assert polytope_distance(X[y == label], [witness]).distance <= 1e-7


def test_classes_on_one_ray_are_inseparable_without_an_intercept():
    error = refusal(MaxMarginCoreset(C=np.inf, fit_intercept=False), [[1], [2]], [0, 1])
    assert "separa" in str(error)


def test_kernel_witness_weighs_both_classes_to_one_point():
    X, y = make_data("separable", 20)
    X, y = np.vstack([X, X[:1]]), np.r_[y, 1 - y[0]]
    witness = refusal(CoreVectorSVM(C=np.inf, gamma=1.0), X, y).witness
    assert_allclose(abs(np.bincount(y, witness)), 1)
    assert_allclose(abs(witness).sum(), 2)
    assert witness @ rbf_kernel(X, gamma=1.0) @ witness <= 1e-12


def test_error_keeps_its_witness_across_processes():
    error = refusal(LINEAR[0], *CROSS)
    copy = pickle.loads(pickle.dumps(error))
    assert str(copy) == str(error)
    assert_allclose(copy.witness, error.witness)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_unscaled_real_features_are_separated_exactly(fit_intercept):
    X, y = load_breast_cancer(return_X_y=True)
    model = MaxMarginCoreset(C=np.inf, fit_intercept=fit_intercept).fit(X, y)
    assert model.certificate_.status == "optimal"
    assert_allclose(((2 * y - 1) * model.decision_function(X)).min(), 1, rtol=1e-6)


@pytest.mark.parametrize("n_features", [5, 20])
def test_unscaled_real_features_that_overlap_are_refused(n_features):
    X, y = load_breast_cancer(return_X_y=True)
    X = X[:, :n_features]
    refusal(MaxMarginCoreset(C=np.inf), X, y)
    assert polytope_distance(X[y == 0], X[y == 1]).distance == 0


@pytest.mark.parametrize("stretch", [1e5, 1e7, 1e9])
def test_a_huge_feature_does_not_hide_the_one_that_separates(stretch):
    X = np.random.default_rng(0).standard_normal((200, 4)) * [1, stretch, 1, 1]
    X[:, 0] = abs(X[:, 0]) - abs(X[:, 0]).min() + 0.25
    mirrored = X * [-1, 1, 1, 1]
    assert_allclose(polytope_distance(X, mirrored).distance, 0.5, rtol=1e-6)
    model = MaxMarginCoreset(C=np.inf).fit(np.vstack([X, mirrored]), np.repeat([1, 0], 200))
    assert_allclose(model.coef_[0], [4, 0, 0, 0], atol=1e-4)


def test_penalised_intercept_beside_a_huge_kernel_refuses_only_classes_that_overlap():
    X = np.linspace(42, 42.3, 18)[:, None]
    model = CoreVectorSVM(C=np.inf, kernel="poly", degree=2, penalize_intercept=True)
    separable = np.arange(18) > 8
    assert_certified(fit_to_any_status(model, X, separable), X, separable)
    witness = refusal(model, X, np.arange(18) % 2).witness
    assert_allclose([witness[::2].sum(), witness[1::2].sum()], [-1, 1])


@pytest.mark.parametrize("decades", [4, 8])
@pytest.mark.parametrize("seed", range(8))
def test_many_features_in_mixed_units_are_separated_exactly(seed, decades):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 40))
    y = X @ rng.standard_normal(40) > 0
    X *= 10 ** rng.uniform(0, decades, 40)
    model = MaxMarginCoreset(C=np.inf).fit(X, y)
    assert model.certificate_.status == "optimal"
    assert_allclose(((2 * y - 1) * model.decision_function(X)).min(), 1, rtol=1e-6)
