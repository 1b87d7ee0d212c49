"""Fits of every estimator and size are planned and certified, and `verbose` only prints."""

import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

import skmeb
import skmeb.svm
from skmeb._solver import certify, solve
from skmeb._solver.stopping import Progress
from tests.support.catalogue import CERTIFIED, make, output
from tests.support.datasets import make_data

SIZES = [12, 200, 700, 3000]
# These run loops of their own, and only their final bounds go to the certifier.
UNPLANNED = skmeb.EnclosingPolytope, skmeb.MinimumEnclosingEllipsoid
OTHERS = [
    *(getattr(skmeb.svm, name)() for name in skmeb.svm.__all__),
    skmeb.CoreVectorSVM(kernel=rbf_kernel),
    skmeb.CoreVectorSVMCV(Cs=[1], gammas=[0.1], cv=2),
    skmeb.CoreVectorSVRCV(Cs=[1], gammas=[0.1], epsilons=[0.1], cv=2),
    skmeb.MinimumEnclosingBallCV(),
    skmeb.Cellwise(skmeb.CoreVectorSVM(), cell_size=500),
]


@pytest.fixture
def planned(monkeypatch):
    """Gains an item whenever a method that a plan listed is run."""
    ran, plan, plan_family = [], solve.plan, solve.plan_family

    def noted(method):
        return lambda *arguments: (ran.append(method), method(*arguments))[1]

    def listed_for_family(*arguments):
        method, members = plan_family(*arguments)
        return noted(method), members

    monkeypatch.setattr(
        solve, "plan", lambda *given, **named: list(map(noted, plan(*given, **named)))
    )
    monkeypatch.setattr(solve, "plan_family", listed_for_family)
    return ran


@pytest.fixture
def certifier_refuses(monkeypatch):
    """The certifier finds no gap small enough, while the methods stop as they always do."""
    judged = certify.judge.__code__

    def allowed(progress, bounds):
        return -1.0 if sys._getframe(1).f_code is judged else original(progress, bounds)

    original = Progress.allowed
    monkeypatch.setattr(Progress, "allowed", allowed)
    monkeypatch.setattr(solve, "judge_family", lambda found, _: np.zeros(len(found.lower), bool))
    monkeypatch.setattr(solve, "_RESUMPTIONS", 0)


def cases(n):
    yield from (make(name, n) for name in CERTIFIED)
    for model in OTHERS:
        yield clone(model), *make_data("binary", max(n, 60), 4)


@pytest.mark.parametrize("n", SIZES)
def test_every_fit_runs_a_method_that_the_plan_listed(n, planned):
    for model, X, y in cases(n):
        planned.clear()
        model.fit(X, y)
        assert planned or isinstance(model, UNPLANNED), model


@pytest.mark.parametrize("n", SIZES[:3])
def test_no_fit_is_optimal_unless_the_certifier_says_so(n, certifier_refuses):
    for model, X, y in cases(n):
        with pytest.warns(ConvergenceWarning):
            assert model.fit(X, y).certificate_.status != "optimal", model


def test_many_balls_are_planned_and_certified_too(planned, certifier_refuses):
    X = np.random.default_rng(0).normal(size=(60, 3))
    with pytest.warns(ConvergenceWarning):
        assert skmeb.enclosing_balls(X, np.arange(60) % 4).status != "optimal"
    assert planned[0].__name__ == "many_balls"


@pytest.mark.parametrize("n", SIZES[:3])
def test_verbose_prints_and_changes_nothing(n, capsys):
    for name in CERTIFIED:
        model, X, y = make(name, n)
        quiet, loud = (clone(model).set_params(verbose=level).fit(X, y) for level in (0, 1))
        assert np.array_equal(output(quiet, X), output(loud, X)), name
        assert quiet.certificate_ == loud.certificate_ and "gap" in capsys.readouterr().out, name


def test_summed_bounds_are_rounded_outwards():
    parts = [skmeb.Certificate(x, x, 0.0, s) for x, s in [(1.0, "optimal"), (1e-20, "max_time")]]
    assert certify.sum_certificates(parts) == skmeb.Certificate(1.0, 1 + 2**-52, 2**-52, "max_time")
    assert certify.sum_certificates([parts[0]] * 2) == skmeb.Certificate(2.0, 2.0, 0.0, "optimal")
