"""`quantile=` tilts a regression's loss, for every kernel and every method."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics.pairwise import rbf_kernel

from skmeb import CoreVectorSVR
from tests.support.audit import assert_certified, assert_same_optimum


def fanning(n, d=3):
    """Targets whose noise grows along the first feature."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, d))
    return X, X[:, 1] + (1.2 + X[:, 0]) * rng.normal(size=n) / 3


@pytest.mark.parametrize("quantile", [0.03, 0.8])
@pytest.mark.parametrize(
    "kernel", ["linear", "rbf", "poly", "laplacian", "precomputed", rbf_kernel]
)
def test_bounds_bracket_the_conic_optimum_with_copies_and_weights(kernel, quantile):
    X, y = fanning(80)
    X[:30], y[:30], weights = X[30:60], y[30:60], np.arange(80) % 4 / 2
    X = rbf_kernel(X) if kernel == "precomputed" else X
    model = CoreVectorSVR(kernel=kernel, quantile=quantile, C=3, coef0=1).fit(X, y, weights)
    assert_certified(model, X, y, weights, oracle=True)


@pytest.mark.parametrize("quantile", [0.05, 0.95])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_new_targets_fall_below_the_prediction_in_the_stated_share(kernel, quantile):
    X, y = fanning(12000)
    model = CoreVectorSVR(kernel=kernel, quantile=quantile, epsilon=0).fit(X[:4000], y[:4000])
    assert np.mean(y[4000:] < model.predict(X[4000:])) == pytest.approx(quantile, abs=0.015)
    assert_certified(model, X[:4000], y[:4000])


def test_a_linear_fit_at_large_C_is_quantile_regression():
    X, y = fanning(600)
    model = CoreVectorSVR(kernel="linear", quantile=0.7, epsilon=0, C=1e7, tol=1e-9).fit(X, y)
    peer = QuantileRegressor(quantile=0.7, alpha=0).fit(X, y)
    assert_allclose(model.predict(X), peer.predict(X), atol=1e-4)


def test_wide_sparse_rows_and_codes_among_the_targets():
    X, y = sparse.random(600, 2000, 0.005, "csr", random_state=0), fanning(600)[1]
    y[:12], y[12:20] = 1e20, -1e20
    assert_certified(CoreVectorSVR(kernel="linear", quantile=0.3).fit(X, y), X, y)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_dask_rows_give_the_same_optimum(kernel):
    X, y = fanning(1500)
    local, lazy = (CoreVectorSVR(kernel=kernel, quantile=0.9) for _ in range(2))
    lazy.fit(da.from_array(X, (400, 3)), da.from_array(y, 400))
    assert_same_optimum(lazy, local.fit(X, y))


@pytest.mark.parametrize("quantile", [0, 1, np.nan, "0.5"])
def test_a_quantile_outside_the_open_unit_interval_is_refused(quantile):
    with pytest.raises(ValueError, match="quantile"):
        CoreVectorSVR(quantile=quantile).fit(*fanning(10))
