"""How a search runs: its budgets, interruption, progress, threads and clusters."""

import re
import signal
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skmeb import CoreVectorSVMCV, MinimumEnclosingBallCV
from tests.estimators.test_search import TASKS, split_scores, tuner
from tests.support.child import run_python
from tests.support.datasets import make_data
from tests.support.memory import peak_bytes


@pytest.mark.parametrize("cache_size", [200, 0.1])
@pytest.mark.parametrize("task", TASKS)
def test_results_do_not_depend_on_the_threads(task, cache_size):
    X, y = make_data(task, 200)
    model = tuner(task, search="race", cache_size=cache_size)
    one, three = (clone(model).set_params(n_jobs=n).fit(X, y) for n in (1, 3))
    assert_array_equal(split_scores(one), split_scores(three))


def test_max_time_keeps_the_best_so_far():
    calls = []

    def slow_after_three(model, X, y):
        calls.append(model.score(X, y))
        time.sleep(1.0 * (len(calls) == 3))
        return calls[-1]

    model = tuner("binary", scoring=slow_after_three, max_time=1.0, n_jobs=1)
    with pytest.warns(ConvergenceWarning, match="max_time.*best so far"):
        model.fit(*make_data("binary"))
    assert np.isfinite(split_scores(model)).sum() == len(calls) < 12
    assert model.best_score_ == max(calls)
    assert model.certificate_.status == "optimal"


@pytest.mark.parametrize("task", TASKS)
def test_no_time_at_all_still_gives_a_model(task):
    X, y = make_data(task)
    with pytest.warns(ConvergenceWarning, match="middle of its grid"):
        model = tuner(task, max_time=1e-9).fit(X, y)
    assert np.isfinite(getattr(model, "predict_proba", model.predict)(X)).all()


def test_max_iter_is_reported():
    with pytest.warns(ConvergenceWarning) as caught:
        tuner("regression", max_iter=1, Cs=[100.0]).fit(*make_data("regression", 300))
    assert any("scores are rough" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_leaves_the_last_model_and_no_thread(n_jobs, ctrl_c):
    X, y = make_data("binary")
    model = tuner("binary", n_jobs=n_jobs).fit(X, y)
    before, threads = model.decision_function(X), threading.active_count()
    X_long, y_long = np.random.default_rng(0).normal(size=(1500, 2)), np.arange(1500) % 2
    model.set_params(Cs=np.logspace(3, 9, 50), gammas=np.logspace(0, 2, 50), max_time=20)
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        model.fit(X_long, y_long)
    timer.join()
    assert threading.active_count() == threads
    assert_array_equal(model.decision_function(X), before)


def test_verbose_shows_the_best_score_and_the_time_left(capsys):
    X, y = make_data("binary")
    tuner("binary").fit(X, y)
    assert not capsys.readouterr().out
    model = tuner("binary", verbose=1).fit(X, y)
    lines = capsys.readouterr().out.splitlines()
    assert all(re.fullmatch(r"\d+ of 12 fits: best score .* s left", line) for line in lines)
    assert lines[-1].startswith(f"12 of 12 fits: best score {model.best_score_:.4g}")


@pytest.mark.parametrize("cache_size", [2, 8, 20])
def test_search_keeps_to_its_cache(cache_size):
    X, y = make_data("binary", 1100)  # One matrix takes 4.8 MB.
    model = tuner("binary", Cs=[1.0], gammas=[0.1, 0.2, 0.4], cache_size=cache_size, n_jobs=4)
    assert peak_bytes(model.fit, X, y) < 1e6 * cache_size + 1000 * len(X)


def test_cluster_does_the_work_and_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    X, y = make_data("multiclass", 90)
    models = tuner("multiclass", search="race"), MinimumEnclosingBallCV()
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote = []
        for model in models:
            before = sum(worker.state.executed_count for worker in cluster.workers.values())
            remote.append(clone(model).fit(X, y))
            assert sum(worker.state.executed_count for worker in cluster.workers.values()) > before
    assert_array_equal(split_scores(remote[0]), split_scores(models[0].fit(X, y)))
    assert_allclose(remote[1].held_out_scores_, models[1].fit(X).held_out_scores_)


def test_dask_rows_are_refused_by_fit_and_served_by_predict():
    da = pytest.importorskip("dask.array")
    X, y = make_data("binary")
    with pytest.raises(TypeError, match="in memory"):
        CoreVectorSVMCV().fit(da.from_array(X), y)
    model = tuner("binary").fit(X, y)
    lazy = model.predict_proba(da.from_array(X, chunks=(25, -1)))
    assert_allclose(lazy.compute(scheduler="sync"), model.predict_proba(X))


def test_max_time_covers_the_refit_and_searches_a_part_of_a_large_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(62_000, 4))
    y = X[:, 0] * X[:, 1] + 0.3 * rng.normal(size=len(X)) > 0
    model, started = CoreVectorSVMCV(max_time=1, n_jobs=1), time.process_time()
    model.scoring = lambda model, X, y: np.mean(model.predict(X) == y)  # It sees the thinned rows.
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X[2000:], y[2000:])
    assert time.process_time() - started < 1.25 * 1 + 1
    assert any("of the 60000 distinct rows" in str(warning.message) for warning in caught)
    assert np.mean(model.predict(X[:2000]) == y[:2000]) > 0.75
    assert model.best_estimator_.max_time is None


@pytest.mark.skipif(sys.platform != "linux", reason="It limits the address space.")
def test_cache_beyond_the_memory_uses_what_there_is():
    printed = run_python("""
        import resource
        import numpy as np
        from skmeb import CoreVectorSVMCV
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
        X = np.random.default_rng(0).normal(size=(40_000, 2))
        X[:, 0] += 3 * np.sign(X[:, 0])  # A wide margin makes the fits quick.
        model = CoreVectorSVMCV(cache_size=1e6, Cs=[10], gammas=[0.5], cv=2, n_jobs=1)
        print(model.fit(X, X[:, 0] > 0).best_score_)
    """)
    assert float(printed) > 0.99


def test_ids_as_labels_are_refused_by_their_count():
    with pytest.raises(MemoryError, match="200000 classes"):
        CoreVectorSVMCV().fit(np.arange(2e5)[:, None], np.arange(200_000))
