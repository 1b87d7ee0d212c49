"""A warm start saves work, and never changes the answer."""

import numpy as np
import pytest
from sklearn.base import clone

from tests.support.audit import assert_certified, assert_same_optimum, fit_to_any_status
from tests.support.catalogue import SOLVERS, make
from tests.support.datasets import make_weights


def assert_refit_matches_a_cold_fit(model, X, y, weights=None):
    cold = clone(model).fit(X, y, sample_weight=weights)
    assert_certified(model.fit(X, y, sample_weight=weights), X, y, weights)
    assert_same_optimum(model, cold)
    return cold


@pytest.mark.parametrize("name", ["ball-rbf-soft", "svm", "svm-multiclass", "svr"])
def test_warm_start_resumes_a_fit_that_was_cut_short(name):
    model, X, y = make(name, 2000, warm_start=True)
    cold = clone(model).fit(X, y)
    model.set_params(max_iter=max(1, cold.n_iter_ // 4))
    lowers = [fit_to_any_status(model, X, y).certificate_.lower for _ in range(2)]
    assert lowers[1] > lowers[0] or model.certificate_.status == "optimal"
    model.set_params(max_iter=cold.max_iter).fit(X, y)
    assert_same_optimum(model, cold)
    assert model.fit(X, y).n_iter_ < cold.n_iter_


@pytest.mark.parametrize("n", [60, 1000])
@pytest.mark.parametrize("name", [*SOLVERS, "linear-hard"])
def test_warm_start_is_safe_when_the_data_change(name, n):
    model, X, y = make(name, n, warm_start=True)
    model.fit(X, y)
    assert_refit_matches_a_cold_fit(model, X, y, make_weights(n))
    for rows, d, seed in [(n, 4, 1), (n // 2, 4, 2), (n, 6, 3)]:
        assert_refit_matches_a_cold_fit(model, *make(name, rows, d, seed)[1:])


@pytest.mark.parametrize("name", ["linear-multiclass", "svm-multiclass"])
def test_warm_start_is_safe_when_the_classes_change(name):
    model, X, y = make(name, 500, warm_start=True)
    for labels in [y, 2 - y, y % 2, 1 - y % 2, np.array(["a", "b", "c"])[y]]:
        assert_refit_matches_a_cold_fit(model, X, labels)


@pytest.mark.parametrize(
    ("name", "parameter", "path"),
    [
        ("svm", "C", [0.1, 1, 10, 0.01]),
        ("linear", "C", [0.1, 1, 10, 0.01]),
        ("svr", "C", [0.1, 1, 0.01]),
        ("svm", "loss", ["squared_hinge", "hinge"]),
        ("svm", "penalize_intercept", [True, False]),
        ("svm", "kernel", ["rbf", "linear", "laplacian"]),
        ("ball-rbf", "nu", [0, 0.5, 0.1]),
    ],
)
def test_warm_start_follows_a_parameter_path(name, parameter, path):
    model, X, y = make(name, 800, warm_start=True)
    for value in path:
        assert_refit_matches_a_cold_fit(model.set_params(**{parameter: value}), X, y)
