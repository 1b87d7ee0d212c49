"""Fits end, say how they ended, and leave a usable model."""

import contextlib
import io
import signal
import sys
import time

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from tests.support.audit import assert_certified, fit_to_any_status
from tests.support.catalogue import SOLVERS, make, output
from tests.support.child import finish, start_python


@pytest.mark.parametrize(
    ("name", "solver"),
    [(name, "excessive_gap") for name in SOLVERS] + [("svm", "auto"), ("svr", "auto")],
)
@pytest.mark.parametrize(("limit", "value"), [("max_iter", 1), ("max_time", 1e-9)])
def test_limit_gives_a_warning_true_bounds_and_a_usable_model(name, solver, limit, value):
    model, X, y = make(name, 2000, d=10, solver=solver, tol=1e-10, **{limit: value})
    if name == "simplex":
        model.set_params(nu=0.2)
        X = X[:200]
    with pytest.warns(ConvergenceWarning, match=limit):
        model.fit(X, y)
    assert model.certificate_.status == limit
    assert np.isfinite(output(model, X)).all()
    assert_certified(model, X, y)


@pytest.mark.parametrize("name", ["ball", "linear", "svm", "svr"])
def test_n_iter_counts_excessive_gap_iterations(name):
    model, X, y = make(name, solver="excessive_gap", tol=1e-12, max_iter=7)
    assert fit_to_any_status(model, X, y).n_iter_ == 7


def test_max_time_covers_all_the_classes_of_a_fit():
    model, X, _ = make("svm", 6000, C=1e4, max_time=1e-3)
    assert fit_to_any_status(model, X, np.arange(6000) % 10).certificate_.status == "max_time"
    assert set(model.predict(X[:50])) <= set(range(10))


@pytest.mark.parametrize("solver", ["auto", "excessive_gap"])
@pytest.mark.parametrize("name", SOLVERS)
def test_tolerance_of_zero_ends_in_a_reported_stall_or_an_exact_optimum(name, solver):
    model, X, y = make(name, solver=solver, tol=0.0, max_iter=10**9, max_time=60)
    certificate = fit_to_any_status(model, X, y).certificate_
    assert certificate.status in ("stalled", "optimal")
    assert_certified(model, X, y, oracle=True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "model",
    [
        "CoreVectorSVM(C=1e3)",
        "CoreVectorSVR(C=1e3, solver='excessive_gap')",
        "MaxMarginCoreset(C=1e6, solver='excessive_gap', tol=0.0, max_iter=10**9)",
    ],
)
def test_ctrl_c_ends_a_fit_at_once_and_leaves_no_threads_or_model(model):
    child = start_python(f"""
        import signal, threading, time
        import numpy as np
        import skmeb
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, y = np.random.default_rng(0).normal(size=(100_000, 50)), np.arange(100_000) % 2
        model = skmeb.{model}
        try:
            print("fitting", flush=True)
            model.fit(X, y)
        except KeyboardInterrupt:
            print(time.time())
        else:
            raise SystemExit("the fit was not interrupted")
        assert threading.active_count() == 1, threading.enumerate()
        assert not [name for name in vars(model) if name.endswith("_")], vars(model)
    """)
    child.stdout.readline()
    time.sleep(0.7)
    sent = time.time()
    child.send_signal(signal.SIGINT)
    assert float(finish(child, timeout=30)) - sent < 0.5


@pytest.mark.parametrize("name", SOLVERS)
def test_fit_is_silent_by_default(name, capfd):
    model, X, y = make(name, 400)
    model.fit(X, y)
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize("name", SOLVERS)
def test_verbose_reports_through_the_python_streams_that_a_notebook_shows(name):
    model, X, y = make(name, 400, verbose=1)
    stream = io.StringIO()
    with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
        model.fit(X, y)
    for word in ["gap", "support", "time"]:
        assert word in stream.getvalue().lower()
