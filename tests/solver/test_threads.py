"""Results do not depend on threads, and no thread outlives a call."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel
from threadpoolctl import threadpool_info, threadpool_limits

from skmeb._data.rows import Rows
from skmeb._kernels.radial import RBF
from skmeb._runtime import cores
from skmeb._runtime.cgroups import allowed_bytes, allowed_cores
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import Cancelled, ThreadPool
from tests.support.catalogue import MAIN, SOLVERS, make, output
from tests.support.child import run_python

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and fork")


@pytest.fixture
def many_cores(monkeypatch):
    monkeypatch.setattr(cores, "_cores", lambda: 16)
    monkeypatch.setattr(cores, "_limits", list)


def thread_limits():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}


@pytest.mark.parametrize("name", [*SOLVERS, "svm-multiclass", "linear-multiclass"])
def test_model_does_not_depend_on_n_jobs(name, many_cores):
    model, X, y = make(name, 3000, d=8)
    serial, *others = (clone(model).set_params(n_jobs=n).fit(X, y) for n in (1, 2, 3))
    for other in others:
        assert_array_equal(other.support_, serial.support_)
        assert_allclose(output(other, X), output(serial, X), rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", MAIN)
def test_concurrent_predictions_match_serial_ones_and_restore_the_blas_limit(name):
    model, X, y = make(name, 1000)
    before = thread_limits()
    batches = [X * (1 + k / 10) for k in range(8)]
    model.fit(X, y)
    expected = [output(model, batch) for batch in batches]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(lambda batch: output(model, batch), batches)), expected)
    assert thread_limits() == before


def test_default_n_jobs_obeys_the_blas_limit():
    callers = set()

    def kernel(A, B):
        callers.add(threading.get_ident())
        return rbf_kernel(A, B)

    model, X, y = make("svm-multiclass", 2000, kernel=kernel)
    with threadpool_limits(1):
        model.fit(X, y).predict(X)
    assert callers == {threading.get_ident()}


@pytest.fixture
def unseen_blas(monkeypatch):
    """As on a Mac. OpenMP is allowed 16 threads, whatever this machine has."""
    openmp = cores._libraries("openmp")
    monkeypatch.setattr(cores, "_cores", lambda: 16)
    monkeypatch.setattr(cores, "_libraries", {"blas": [], "openmp": openmp}.get)
    for name in cores.LIMIT_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with threadpool_limits(16, user_api="openmp"):
        yield


def test_threadpool_limits_hold_when_no_blas_is_seen(unseen_blas):
    if not cores._libraries("openmp"):
        pytest.skip("needs a scikit-learn that was built with OpenMP")
    with threadpool_limits(3):
        assert cores.count_threads(None) == 3 and cores.count_threads(5) == 5
    assert cores.count_threads(None) == 16


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
@pytest.mark.parametrize(
    ("value", "threads"), [("3", 3), (" 4,2", 4), ("99", 16), ("0", 16), ("", 16), ("many", 16)]
)
def test_variables_hold_when_no_blas_is_seen(name, value, threads, unseen_blas, monkeypatch):
    monkeypatch.setenv(name, value)
    assert cores.count_threads(None) == threads


def test_joblib_workers_keep_their_limit_when_threadpoolctl_sees_nothing():
    printed = run_python("""
        from joblib import Parallel, delayed, parallel_config
        def count():
            from skmeb._runtime import cores
            cores._cores, cores._libraries = lambda: 16, lambda api: []
            return cores.count_threads(None)
        with parallel_config("loky", inner_max_num_threads=3):
            print(Parallel(2)([delayed(count)()]))
    """)
    assert printed.strip() == "[3]"


def test_fits_and_queries_work_after_gevent_has_patched_the_threads():
    pytest.importorskip("gevent")
    printed = run_python("""
        from gevent import monkey
        monkey.patch_all()
        import gevent
        import numpy as np
        from skmeb._runtime import cores
        from tests.support.catalogue import make, output
        cores._cores = lambda: 3
        def answer(name, n_jobs):
            model, X, y = make(name, 3000, d=8, n_jobs=n_jobs)
            return output(model.fit(X, y), X)
        for name in ["svm", "svm-multiclass"]:
            threaded = gevent.spawn(answer, name, 3)
            print(np.allclose(threaded.get(), answer(name, 1), rtol=0, atol=1e-10))
    """)
    assert printed.split() == ["True", "True"]


def system_threads_beyond(known):
    """The system may list a thread for a moment after it was joined."""
    for _ in range(50):
        if not (extra := {thread.id for thread in psutil.Process().threads()} - known):
            break
        time.sleep(0.002)
    return extra


@on_posix
@pytest.mark.parametrize("error", [TimeoutError, SystemExit, KeyboardInterrupt])
def test_exception_from_a_signal_handler_ends_the_jobs_that_the_caller_waits_for(error):
    caller, helping, ended = threading.get_ident(), threading.Event(), []

    def work(job, pool):
        if threading.current_thread().ident == caller:
            return helping.wait(10)
        helping.set()
        try:
            for _ in range(100):
                time.sleep(0.05)
                os.kill(os.getpid(), signal.SIGUSR1)  # The second comes during the clean-up.
                time.sleep(0.05)
                if job > 0:
                    pool.check()
                job = 1
        finally:
            ended.append(sys.exc_info()[0])

    def handler(*_):
        raise error

    listed, known = threading.enumerate(), {thread.id for thread in psutil.Process().threads()}
    previous = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(error):
            run_side_by_side(work, [0, 0], 2)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert ended == [Cancelled]
    assert threading.enumerate() == listed and not system_threads_beyond(known)


@on_posix
@pytest.mark.parametrize("name", ["svm", "svm-multiclass", "linear-multiclass"])
def test_no_thread_outlives_a_fit_that_a_signal_handler_ends(name, many_cores):
    def handler(*_):
        raise TimeoutError

    model, X, y = make(name, 30_000, d=20, C=1e4, tol=0.0, n_jobs=4)
    y = y[::-1]
    known = {thread.id for thread in psutil.Process().threads()}
    previous = signal.signal(signal.SIGVTALRM, handler)
    try:
        for seconds in (0.002, 0.02, 0.1):
            with pytest.raises(TimeoutError):
                signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
                model.fit(X, y)
            assert not system_threads_beyond(known) and not hasattr(model, "classes_")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_jobs_share_all_threads_and_keep_to_their_limit():
    meeting = threading.Barrier(3, timeout=30)

    def work(job, pool):
        meeting.wait()
        return job, threading.get_ident(), pool.size

    jobs, threads, sizes = zip(*run_side_by_side(work, range(6), 16, most=3), strict=True)
    assert jobs == tuple(range(6)) and len(set(threads)) == 3 and sum(sizes[:3]) == 16


def test_a_lane_with_no_jobs_left_lends_its_thread_and_changes_no_result():
    X, coef = Rows(np.random.default_rng(0).normal(size=(1500, 5))), np.ones((1500, 1))
    process, expected = psutil.Process(), RBF().expand(X, X, coef, ThreadPool())

    def threads():
        return {thread.id for thread in process.threads()}

    def work(is_long, pool):
        meeting.wait()
        known, deadline = threads(), time.monotonic() + 30
        while is_long and time.monotonic() < deadline:
            assert_array_equal(RBF().expand(X, X, coef, pool), expected)
            if started := threads() - known:
                return pool.size, len(started)

    meeting = threading.Barrier(2, timeout=30)
    assert run_side_by_side(work, [True, False], 2) == [(1, 1), None]


def test_each_of_many_short_jobs_is_run_once():
    done = []
    run_side_by_side(lambda job, _: done.append(job), range(50_000), 4)
    assert sorted(done) == list(range(50_000))


def test_cancelling_a_pool_cancels_the_jobs_started_under_it():
    parent, done = ThreadPool(), []
    with pytest.raises(Cancelled):
        run_side_by_side(lambda job, _: done.append(parent.cancel()), range(9), 1, parent=parent)
    assert len(done) == 1


def default_threads(meeting):
    if meeting:
        meeting.wait()
    return cores.count_threads(None)


def test_workers_of_the_threading_backend_share_the_cores(many_cores):
    tasks = [joblib.delayed(default_threads)(threading.Barrier(4, timeout=30))] * 4
    assert joblib.Parallel(4, backend="threading")(tasks) == [4] * 4
    assert default_threads(None) == 16


@on_posix
def test_workers_of_the_multiprocessing_backend_take_one_thread_each():
    printed = run_python("""
        from joblib import Parallel, delayed
        from skmeb._runtime import cores
        cores._cores, cores._limits = lambda: 16, list
        print(Parallel(2, backend="multiprocessing")([delayed(cores.count_threads)(None)] * 2))
    """)
    assert printed.strip() == "[1, 1]"


CONTROL_GROUPS = {
    "none": ("", {}, float("inf"), float("inf")),
    "container": ("0::/", {"memory.max": "5000", "cpu.max": "150000 100000"}, 5000, 1.5),
    "nested, version 2": (
        "0::/slurm/job/step",
        {
            "slurm/memory.max": "9000",
            "slurm/job/memory.max": "4000",
            "slurm/job/step/memory.max": "max",
            "slurm/other/memory.max": "10",
            "slurm/job/cpu.max": "max 100000",
            "slurm/job/step/cpu.max": "300000 100000",
        },
        4000,
        3,
    ),
    "nested, version 1": (
        "5:pids:/other\n4:memory:/slurm/job\n3:cpu,cpuacct:/slurm\n0::/",
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job/memory.limit_in_bytes": "3000",
            "memory/other/memory.limit_in_bytes": "10",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/slurm/cpu.cfs_quota_us": "200000",
            "cpu/slurm/cpu.cfs_period_us": "100000",
        },
        3000,
        2,
    ),
    "container, version 1": (
        "4:memory:/docker/abc",
        {"memory/memory.limit_in_bytes": "7000"},
        7000,
        float("inf"),
    ),
}


@pytest.mark.parametrize("layout", CONTROL_GROUPS)
def test_the_tightest_enclosing_control_group_sets_the_limit(layout, tmp_path):
    membership, files, size, count = CONTROL_GROUPS[layout]
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (allowed_bytes(tmp_path), allowed_cores(tmp_path)) == (size, count)
