"""Epsilon-insensitive regression."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.svm import SVR

from skmeb import CoreVectorSVR
from tests.support.catalogue import assert_same_output
from tests.support.datasets import make_data


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
def test_svr_is_the_model_that_scikit_learn_fits_laid_out_alike(kernel):
    X, y = make_data("regression")
    ours, peer = CoreVectorSVR(kernel=kernel).fit(X, y), SVR(kernel=kernel, tol=1e-10).fit(X, y)
    for name in ["support_", "n_support_", "support_vectors_"]:
        assert_array_equal(getattr(ours, name), getattr(peer, name), err_msg=name)
    for name in ["dual_coef_", "intercept_"] + ["coef_"] * (kernel == "linear"):
        assert_allclose(getattr(ours, name), getattr(peer, name), atol=1e-3, err_msg=name)
    assert_same_output(ours, peer, X, atol=1e-4)


def test_line_is_the_flattest_within_the_tube():
    model = CoreVectorSVR(kernel="linear", C=100, epsilon=0.5).fit([[0], [1], [2]], [0, 2, 4])
    assert_allclose([model.coef_[0, 0], model.intercept_[0]], [1.5, 0.5], rtol=1e-9)


@pytest.mark.parametrize("n", [1, 20, 1000])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_targets_within_the_tube_need_no_support(kernel, n):
    X, y = make_data("regression", n)
    model = CoreVectorSVR(kernel=kernel, epsilon=2.0).fit(X, y + 7)
    assert len(model.support_) == 0
    assert abs(model.predict(X) - y - 7).max() <= 2


def test_shifted_targets_move_only_the_intercept():
    X, y = make_data("regression")
    plain, shifted = CoreVectorSVR().fit(X, y), CoreVectorSVR().fit(X, y + 1e6)
    assert_allclose(shifted.predict(X) - 1e6, plain.predict(X), atol=1e-6)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("outlier", [1e5, -1e9])
def test_one_wild_target_does_not_loosen_the_fit_to_the_rest(kernel, outlier):
    X, y = make_data("regression", 1500)
    mild, wild = y.copy(), y.copy()
    mild[5], wild[5] = 10 * abs(y).max() * outlier / abs(outlier), outlier
    expected = CoreVectorSVR(kernel=kernel, tol=1e-8).fit(X, mild)
    assert_same_output(CoreVectorSVR(kernel=kernel).fit(X, wild), expected, X, atol=0.03 * y.std())
