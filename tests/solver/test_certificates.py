"""Certificates are true: for every problem, both solvers, and fits that were cut short."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skmeb import Certificate, MaxMarginCoreset
from tests.support.audit import assert_certified, assert_same_optimum, fit_to_any_status
from tests.support.catalogue import CERTIFIED, SOLVERS, make
from tests.support.datasets import make_weights


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", CERTIFIED)
def test_small_fit_is_finished_to_rounding_at_the_independent_optimum(name, weighted):
    model, X, y = make(name)
    weights = make_weights(len(X)) if weighted else None
    certificate = model.fit(X, y, sample_weight=weights).certificate_
    assert isinstance(certificate, Certificate)
    assert certificate.status == "optimal"
    assert certificate.gap <= 1e-9 * certificate.upper
    assert_certified(model, X, y, weights, oracle=True)


@pytest.mark.parametrize("name", CERTIFIED)
def test_excessive_gap_alone_agrees_with_auto(name):
    auto, X, y = make(name, n=40)
    weights = make_weights(len(X))
    alone = clone(auto).set_params(solver="excessive_gap", tol=1e-5)
    for model in (auto, alone):
        assert model.fit(X, y, sample_weight=weights).certificate_.status == "optimal"
    assert_certified(alone, X, y, weights, oracle=True)
    assert_same_optimum(auto, alone)


@pytest.mark.parametrize("max_iter", [1, 4])
@pytest.mark.parametrize("solver", ["auto", "excessive_gap"])
@pytest.mark.parametrize("name", CERTIFIED)
def test_bounds_of_a_cut_short_fit_bracket_the_optimum(name, solver, max_iter):
    model, X, y = make(name, solver=solver, max_iter=max_iter, tol=1e-12)
    weights = make_weights(len(X))
    assert_certified(fit_to_any_status(model, X, y, weights), X, y, weights, oracle=True)


@pytest.mark.parametrize("solver", ["auto", "excessive_gap"])
@pytest.mark.parametrize("rule", [{"tol": 1e-2}, {"tol": 0.0, "atol": 1e-2}], ids=["tol", "atol"])
@pytest.mark.parametrize("name", SOLVERS)
def test_fit_stops_within_the_relative_or_absolute_tolerance(name, rule, solver):
    model, X, y = make(name, n=400, solver=solver, **rule)
    assert model.fit(X, y).certificate_.status == "optimal"
    assert_certified(model, X, y)


@pytest.mark.parametrize("name", ["ball", "svm"])
def test_looser_tolerance_takes_fewer_excessive_gap_iterations(name):
    loose, X, y = make(name, solver="excessive_gap", tol=1e-2)
    tight = clone(loose).set_params(tol=1e-7)
    assert loose.fit(X, y).n_iter_ < tight.fit(X, y).n_iter_


@pytest.mark.parametrize("solver", ["auto", "excessive_gap"])
@pytest.mark.parametrize("name", [*SOLVERS, "svm-multiclass", "linear-multiclass"])
def test_history_holds_true_bounds_and_ends_at_the_certificate(name, solver):
    model, X, y = make(name, n=400, solver=solver, tol=1e-4)
    certificate = model.fit(X, y).certificate_
    iterations, lower, upper = model.history_.T
    assert np.all(np.diff(iterations) >= 0)
    assert_allclose([lower[-1], upper[-1]], [certificate.lower, certificate.upper], rtol=1e-12)
    assert lower.max() <= upper.min() * (1 + 1e-9)


def test_multiclass_certificate_sums_the_binary_ones():
    model, X, y = make("linear-multiclass")
    parts = [MaxMarginCoreset().fit(X, y == label).certificate_.upper for label in range(3)]
    assert_allclose(model.fit(X, y).certificate_.upper, sum(parts), rtol=1e-8)


def test_multiclass_reports_the_worst_status():
    model, X, y = make("svm", n=200, solver="excessive_gap", max_iter=3, tol=1e-9)
    # Classes of one row each make the first and the last pair trivial.
    X = np.vstack([X, 50 * np.eye(4)])
    y = np.r_[y + 2, 0, 1, 4, 5]
    assert fit_to_any_status(model, X, y).certificate_.status == "max_iter"
