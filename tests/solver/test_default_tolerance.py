"""An optimal fit is a good model: a loss that no model can avoid does not loosen the gap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import svm
from sklearn.exceptions import ConvergenceWarning

from skmeb import (
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBall,
)
from skmeb.svm import SVR
from tests.support.audit import assert_certified
from tests.sweeps.models import judge


def coded(seed=0, code=99999, share=0.15, n=3000):
    """Training rows with a code for some targets, and clean rows to test on."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + 2000, 3))
    y = np.sin(2 * X[:, 0]) + X[:, 1] + 0.1 * rng.normal(size=len(X))
    return X[:n], np.where(rng.random(n) < share, code, y[:n]), X[n:], y[n:]


@pytest.mark.parametrize("seed", range(6))
def test_a_code_for_missing_targets_leaves_the_rest_well_fitted(seed):
    X, y, X_test, y_test = coded(seed)
    assert SVR().fit(X, y).score(X_test, y_test) > 0.97


@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
@pytest.mark.parametrize(
    ("code", "share"), [(-999, 0.3), (2**31 - 1, 0.05), (1e20, 0.4), (-1e37, 0.1)]
)
def test_the_size_of_a_code_does_not_matter(kernel, code, share):
    X, y, X_test, _ = coded(code=code, share=share, n=1000)
    model = CoreVectorSVR(kernel=kernel, degree=2, coef0=1).fit(X, y)
    # Any target beyond the model's reach gives the same optimum, and libsvm can resolve this one.
    peer = svm.SVR(kernel=kernel, degree=2, coef0=1, tol=1e-5).fit(X, y.clip(-999, 999))
    assert np.std(model.predict(X_test) - peer.predict(X_test)) < 0.02
    assert abs(np.mean(model.predict(X_test) - peer.predict(X_test))) < 0.02
    assert_certified(model, X, y)
    assert model.history_[:, 2].min() >= model.certificate_.lower * (1 - 1e-12)


def test_a_distant_cluster_of_codes_does_not_speak_for_the_other_rows():
    X, y, X_test, _ = coded()
    X[y > 1000, 0] = -999
    model, peer = (kind(C=10, gamma=0.3).fit(X, y) for kind in (CoreVectorSVR, svm.SVR))
    assert np.median(abs(model.predict(X_test) - peer.predict(X_test))) < 0.05


@pytest.mark.parametrize("model", [CoreVectorSVM(gamma=0.3), MaxMarginCoreset()], ids=str)
@pytest.mark.parametrize("n", [400, 3000])
def test_heavy_rows_that_contradict_each_other_do_not_loosen_the_fit(model, n):
    X, y, X_test, _ = coded(share=0, n=n)
    X[1], labels, weights = X[0], y > 0, np.ones(n)
    labels[:2], weights[:2] = [True, False], 1e6
    values = model.set_params(tol=None).fit(X, labels, weights).decision_function(X_test)
    exact = model.set_params(tol=2e-8).fit(X, labels, weights).decision_function(X_test)
    assert np.std(values - exact) < 0.02 * np.std(exact)


def test_a_linear_optimum_of_zero_is_exactly_zero_at_any_tolerance():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 2))
    middle = abs(X[:, 0]) < 0.25
    for tol in (None, 1e-8, 1e-12):
        assert not MaxMarginCoreset(tol=tol).fit(X, middle).coef_.any()


def test_an_explicit_tol_is_a_share_of_the_whole_objective():
    X, y, *_ = coded()
    default, loose = (CoreVectorSVR(tol=tol).fit(X, y).certificate_ for tol in (None, 1e-4))
    assert 10 * default.gap < loose.gap <= 1e-4 * loose.upper


@pytest.mark.parametrize("code", [1e3, 99999999, 2**31])
@pytest.mark.parametrize("shape", ["cube", "simplex"])
def test_a_far_row_does_not_move_a_soft_polytope(code, shape):
    X = np.random.default_rng(0).normal(size=(3000, 3))
    X[0, 0] = 20
    near = EnclosingPolytope(nu=0.05, shape=shape, tol=1e-10).fit(X)
    X[0, 0] = code
    far = EnclosingPolytope(nu=0.05, shape=shape).fit(X)
    assert_allclose(far.center_, near.center_, atol=0.02)
    assert far.scale_ == pytest.approx(near.scale_, rel=0.005)
    assert far.certificate_.status == "optimal"


def test_far_rows_do_not_swell_a_soft_ball():
    X = np.random.default_rng(0).normal(size=(3000, 3))
    X[:2, 0] = 1e3, -1e3
    near = MinimumEnclosingBall(nu=0.05, tol=1e-12).fit(X)
    X[:2, 0] = 1e6, -1e6
    far = MinimumEnclosingBall(nu=0.05).fit(X)
    assert_allclose([*far.center_, far.radius_], [*near.center_, near.radius_], atol=0.01)


@pytest.mark.parametrize("shape", [MinimumEnclosingBall, EnclosingPolytope])
def test_a_shape_that_far_rows_leave_no_digits_for_warns(shape):
    X = np.random.default_rng(0).normal(size=(1000, 3))
    X[:2, 0] = 1e20, -1e20
    with pytest.warns(ConvergenceWarning):
        shape(nu=0.05).fit(X)


@pytest.mark.parametrize("C", [1e3, 1e5])
def test_the_upper_bound_holds_for_coefficients_that_are_shared_among_copies(C):
    rng = np.random.default_rng(5)
    X = rng.integers(3, size=(50000, 2))
    y = X.sum(axis=1) + rng.normal(size=len(X)) > 2
    model = CoreVectorSVM(C=C).fit(X, y)
    grid = np.array([(a, b) for a in range(3) for b in range(3)])
    values = model.decision_function(grid)[X @ [3, 1]]
    norm = model.dual_coef_[0] @ (values[model.support_] - model.intercept_[0])
    assert norm / 2 + C * (1 - (2 * y - 1) * values).clip(min=0).sum() <= model.certificate_.upper


@pytest.mark.parametrize("seed", [2, 3])
def test_a_soft_margin_far_down_a_narrow_valley_is_found(seed):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(3000, 30))
    X = Z + 1e4 * rng.normal(size=(30, 30))[rng.integers(30, size=3000)]
    y = Z[:, 0] >= np.sort(Z[:, 0])[-6]
    soft, hard = (MaxMarginCoreset(C=C).fit(X, y).certificate_ for C in (100, np.inf))
    assert soft.upper == pytest.approx(hard.upper, rel=2e-4)


def test_words_beside_a_money_column_are_fitted_at_a_large_C():
    rng, n, d = np.random.default_rng(0), 8000, 20000
    words = (rng.zipf(1.3, size=5 * n) - 1) % d
    X = sparse.csr_matrix((np.ones(5 * n), (np.arange(5 * n) // 5, words)), shape=(n, d))
    score = X @ rng.normal(size=d)
    y = score + rng.normal(size=n) > np.median(score)
    X = sparse.hstack([X, rng.lognormal(10, 1, size=(n, 1))], "csr")
    assert MaxMarginCoreset(C=100).fit(X, y).certificate_.status == "optimal"


def test_default_fits_on_dirty_rows_predict_as_well_as_tight_ones():
    outcomes = [judge(seed, rows=(1000, 2000)) for seed in range(25)]
    assert not [detail for outcome, detail in outcomes if outcome != "as good"]
