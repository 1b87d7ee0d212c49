"""`max_time` is kept and well spent, and a fit takes no more memory than there is.

Time here is a count of kernel values, so these tests do not depend on the machine's speed.
"""

import sys
import time

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.metrics.pairwise import rbf_kernel

from skmeb import CoreVectorSVM, CoreVectorSVR, MaxMarginCoreset, MinimumEnclosingBall
from skmeb._solver import solve
from skmeb._solver.stopping import Progress
from tests.support.audit import assert_certified, fit_to_any_status
from tests.support.child import run_python

VALUES_A_SECOND = 2e5


class Clock:
    """A kernel whose values are the only thing that takes time."""

    now = 0.0

    def __call__(self, X, Z):
        self.now += len(X) * len(Z) / VALUES_A_SECOND
        return rbf_kernel(X, Z, gamma=0.3)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    return clock


def noisy(n, classes=2):
    """Rows sorted by their label, and rows to test on."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n + 2000, 4))
    y = np.sin(2 * X[:, 0]) + X[:, 1] + 0.5 * rng.normal(size=len(X))
    if classes:
        y = np.searchsorted(np.quantile(y, np.arange(1, classes) / classes), y)
    order = np.argsort(y[:n], kind="stable")
    return X[order], y[order], X[n:], y[n:]


@pytest.mark.parametrize(
    ("model", "classes"), [(CoreVectorSVM(C=10), 2), (CoreVectorSVM(C=10), 3), (CoreVectorSVR(), 0)]
)
def test_a_fit_ends_in_its_time_with_a_model_as_good_as_a_samples(clock, model, classes):
    X, y, X_test, y_test = noisy(12000, classes)
    sample = clone(model).set_params(gamma=0.3).fit(X[::12], y[::12])
    fit_to_any_status(model.set_params(kernel=clock, max_time=200, n_jobs=1), X, y)
    assert model.certificate_.status == "max_time"
    assert clock.now <= 1.25 * 200
    assert model.score(X_test, y_test) > sample.score(X_test, y_test) - 0.015
    assert_certified(model, X, y)


def test_a_soft_ball_ends_in_its_time_and_leaves_out_its_share(clock):
    X = noisy(12000)[0]
    ball = fit_to_any_status(MinimumEnclosingBall(kernel=clock, nu=0.4, max_time=100), X)
    assert clock.now <= 1.25 * 100
    assert 0.39 < (ball.predict(X) == -1).mean() <= 0.4
    optimum = MinimumEnclosingBall(kernel="rbf", gamma=0.3, nu=0.4).fit(X).certificate_
    assert (
        ball.certificate_.lower <= optimum.lower <= ball.certificate_.upper < 1.01 * optimum.upper
    )


def test_a_warm_start_stands_by_when_the_time_is_too_short_to_better_it(clock):
    X, y, X_test, y_test = noisy(12000)
    model = CoreVectorSVM(C=100, kernel=clock, max_time=100, warm_start=True)
    first = fit_to_any_status(model, X, y).score(X_test, y_test)
    clock.now = 0
    fit_to_any_status(model.set_params(max_time=150), X, y)
    assert clock.now <= 1.25 * 150
    assert model.score(X_test, y_test) > first - 0.015


@pytest.mark.parametrize("classes", [2, 3])
def test_time_to_spare_does_not_change_the_model(classes):
    X, y, *_ = noisy(6000, classes)
    plain, timed = (CoreVectorSVM(max_time=limit).fit(X, y) for limit in (None, 1e4))
    assert np.array_equal(plain.dual_coef_, timed.dual_coef_)
    assert plain.certificate_ == timed.certificate_


def test_a_budget_that_ends_a_later_method_is_named_as_the_cause(clock, monkeypatch):
    def stalls(problem, table, progress, start):
        found = first(problem, table, progress.inner(tol=0.01), start)
        found.ending, clock.now = "stalled", 2.0
        return found

    def plan(*arguments):
        nonlocal first
        first, *after = planned(*arguments)
        return [stalls, *after]

    first, planned = None, solve.plan
    monkeypatch.setattr(solve, "plan", plan)
    X, y, *_ = noisy(3000)
    model = fit_to_any_status(MaxMarginCoreset(C=100, tol=1e-10, max_time=1), X, y)
    assert model.certificate_.status == "max_time"


def test_a_verbose_fit_that_will_take_minutes_says_so_once(monkeypatch, capsys):
    def foresee(progress, share_done):
        progress._started -= 60
        original(progress, share_done)

    original = Progress.foresee
    monkeypatch.setattr(Progress, "foresee", foresee)
    CoreVectorSVM(verbose=1).fit(*noisy(6000)[:2])
    assert capsys.readouterr().out.count("Cellwise") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_under_a_memory_limit_ids_as_labels_are_refused_and_a_huge_cache_is_cut():
    printed = run_python("""
        import resource, warnings
        import numpy as np
        import skmeb
        from skmeb._estimators.base import make_options
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
        warnings.simplefilter("ignore", UserWarning)
        X = np.random.default_rng(0).normal(size=(20000, 3))
        for model in skmeb.CoreVectorSVM(), skmeb.MaxMarginCoreset():
            try:
                model.fit(X, np.arange(20000))
            except (MemoryError, ValueError) as error:
                print(error)
        assert make_options(skmeb.CoreVectorSVM(cache_size=1e6).get_params()).cache_bytes <= 1e9
    """)
    assert printed.count("20000 classes") == 2, printed


@pytest.mark.parametrize("kernel", ["precomputed", "rbf", "linear"])
@pytest.mark.parametrize("form", [CoreVectorSVM, CoreVectorSVR])
def test_a_samples_model_has_true_bounds_for_all_rows(form, kernel):
    X, y, *_ = noisy(1500)
    X = rbf_kernel(X) if kernel == "precomputed" else np.tile(X, 50)
    model = fit_to_any_status(form(kernel=kernel, max_time=0), X, y)
    assert model.certificate_.status == "max_time"
    assert_certified(model, X, y)


def test_pairs_that_a_batch_does_not_reach_get_a_samples_model(clock):
    X, y = make_blobs(3000, 6, centers=20, cluster_std=3, random_state=0)
    model = fit_to_any_status(CoreVectorSVM(max_time=0), X[:2000], y[:2000])
    assert model.certificate_.status == "max_time"
    assert_certified(model, X[:2000], y[:2000])
    sample = CoreVectorSVM().fit(X[:160], y[:160])
    assert model.score(X[2000:], y[2000:]) > sample.score(X[2000:], y[2000:]) > 0.5
