"""The certifier's bounds hold where float64 misleads the search, and whatever the search says."""

import dataclasses
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import additive_chi2_kernel

from skmeb import CoreVectorSVM, CoreVectorSVR, MinimumEnclosingBall
from skmeb._solver import solve as solver
from skmeb._solver.certify import judge
from skmeb._solver.problem import Bounds, Candidate
from skmeb._solver.stopping import Options, Progress
from tests.support.audit import fit_to_any_status
from tests.support.catalogue import make
from tests.support.exact_audit import assert_exactly_certified, minus_distance
from tests.support.exact_dual import CONTEXT, ZERO, ExactDual, exact

DATES = 738000.0 + np.arange(6)[:, None], np.array([105.0, 114, 101, 101, 106, 113])
YEARS = 2010.0 + np.arange(8)[:, None], np.array([101.0, 100, 103, 104, 101, 103, 109, 114])


def constant_loss(y, epsilon=0.1):
    return min((abs(y - t) - epsilon).clip(0).sum() for t in np.r_[y - epsilon, y + epsilon])


@pytest.mark.parametrize("data, optimum", [(DATES, 24.30), (YEARS, 14.98)], ids=["dates", "years"])
def test_polynomial_on_a_far_column_has_true_bounds_and_names_the_cause(data, optimum):
    with pytest.warns(ConvergenceWarning, match="float64 cannot resolve.*Centre and scale"):
        model = CoreVectorSVR(kernel="poly").fit(*data)
    assert model.certificate_.lower <= optimum <= model.certificate_.upper
    assert model.certificate_.upper <= constant_loss(data[1]) * (1 + 1e-9)
    assert_exactly_certified(model, *data)


@pytest.mark.parametrize("degree", [2, 3, 5])
@pytest.mark.parametrize("start", [50, 2010, 738000, 1.7e9])
@pytest.mark.parametrize("cls", [CoreVectorSVR, CoreVectorSVM, MinimumEnclosingBall])
def test_polynomials_on_far_columns_have_true_bounds(cls, start, degree):
    X = start + np.arange(9.0)[:, None]
    y = np.random.default_rng(degree).permutation(9) % (2 if cls is CoreVectorSVM else 9)
    model = fit_to_any_status(cls(kernel="poly", degree=degree), X, y)
    assert_exactly_certified(model, X, y)


def test_polynomial_on_raw_wine_is_optimal():
    X, y = load_wine(return_X_y=True)
    model = CoreVectorSVM(kernel="poly", gamma="auto").fit(X, y)
    assert model.certificate_.status == "optimal" and model.score(X, y) == 1
    assert_exactly_certified(model, X, y, solve=False)


def test_minus_distance_is_a_kernel_for_a_free_intercept():
    X = np.array([[0.0], [1], [4], [5]])
    model = CoreVectorSVM(kernel="precomputed").fit(minus_distance(X, X), [0, 0, 1, 1])
    assert model.certificate_.status == "optimal"
    assert_allclose(model.certificate_.upper, 1 / 3)


@pytest.mark.parametrize("n", [30, 300, 700])
@pytest.mark.parametrize("cls", [CoreVectorSVM, CoreVectorSVR, MinimumEnclosingBall])
def test_conditionally_definite_kernel_gives_the_optimum_of_its_centred_form(cls, n):
    X = np.random.default_rng(0).random((n, 4))
    K, y = additive_chi2_kernel(X), 1 * (X[:, 0] > X[:, 1])
    centred = K - K.mean(axis=0) - K.mean(axis=1)[:, None] + K.mean()
    found, expected = (cls(kernel="precomputed").fit(each, y).certificate_ for each in (K, centred))
    assert found.status == "optimal"
    assert found.lower <= expected.upper and expected.lower <= found.upper


def test_soft_ball_leaves_no_costly_row_outside_by_rounding():
    for seed in range(20):
        X = np.random.default_rng(seed).normal(size=(8, 10))
        assert_exactly_certified(MinimumEnclosingBall(kernel="rbf", gamma=1e-3, nu=1e-3).fit(X), X)


@pytest.mark.parametrize("name", ["ball-rbf-soft", "svm", "svr", "linear", "svr-linear"])
def test_search_cannot_vouch_for_itself(name, monkeypatch):
    """Each method is cut short, and then claims to have closed the gap."""

    def lying(method):
        def run(problem, table, progress, start):
            inner = progress.inner(tol=0.5, polish=False)
            inner.history = progress.history
            found = method(problem, table, inner, start)
            bounds = found.bounds._replace(lower=found.bounds.upper)
            return dataclasses.replace(found, ending="converged", bounds=bounds, resume=None)

        return run

    honest, X, y = make(name, 2000)
    optimum, plan = honest.fit(X, y).certificate_, solver.plan
    monkeypatch.setattr(solver, "plan", lambda *arguments: [lying(plan(*arguments)[0])])
    claim = fit_to_any_status(make(name)[0].set_params(tol=1e-10), X, y).certificate_
    assert claim.lower <= optimum.upper and optimum.lower <= claim.upper
    assert claim.status == "stalled"


def test_crossed_bounds_are_a_failure():
    nothing = np.arange(0)
    crossed = Candidate("converged", Bounds(1 + 1e-12, 1.0, 1e-4, None), nothing, nothing, None)
    solution = judge(crossed, Progress(Options()))
    assert (solution.status, solution.cause) == ("stalled", "inconsistent")
    assert solution.bounds.lower == -np.inf


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
def test_fit_cut_short_is_no_worse_than_a_constant(kernel):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2000, 5)), rng.normal(size=2000)
    model = fit_to_any_status(CoreVectorSVR(kernel=kernel, C=1e4, max_iter=1), X, y)
    assert 1e4 * (abs(model.predict(X) - y) - 0.1).clip(0).sum() <= model.certificate_.upper
    assert model.certificate_.upper <= 1e4 * constant_loss(y) * (1 + 1e-9)


def test_exact_solver_finds_a_closed_form():
    """The smallest interval around 1e12 + (0, 1, 5) has a squared radius of 6.25."""
    with localcontext(CONTEXT):
        x, zeros = exact(1e12 + np.array([0, 1, 5])), np.full(3, ZERO)
        dual = ExactDual(2 * np.outer(x, x), x * x, zeros, zeros + 2, Decimal(1), Decimal("1e-99"))
        assert abs(dual.maximum(zeros) - Decimal("6.25")) < Decimal("1e-80")


@pytest.mark.parametrize("bound, factor", [("lower", 1 + 1e-9), ("upper", 1 - 1e-9)])
@pytest.mark.parametrize("name", ["ball", "ball-rbf-soft", "svm", "svr", "linear"])
def test_exact_audit_refuses_a_bound_that_is_slightly_false(name, bound, factor):
    model, X, y = make(name, 20)
    claim = model.fit(X, y).certificate_
    assert_exactly_certified(model, X, y)
    false = dict.fromkeys(["lower", "upper"], getattr(claim, bound) * factor)
    model.certificate_ = dataclasses.replace(claim, **false)
    with pytest.raises(AssertionError, match="the optimum is|the model scores"):
        assert_exactly_certified(model, X, y)
