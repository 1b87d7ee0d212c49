"""Memory stays within what the problem needs, in memory and from a memory map."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from skmeb import EnclosingPolytope, MinimumEnclosingBall
from tests.support.audit import assert_same_optimum
from tests.support.catalogue import MAIN, make, output
from tests.support.child import run_python
from tests.support.datasets import make_data, random_shape
from tests.support.memory import peak_bytes

MB = 2**20
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory accounts")


def mapped(X, folder):
    np.save(folder / "rows.npy", X)
    return np.load(folder / "rows.npy", mmap_mode="r")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_hard_ball_does_not_copy_its_rows(dtype):
    X = np.random.default_rng(0).random((200_000, 100), dtype=dtype)
    assert peak_bytes(MinimumEnclosingBall().fit, X) < X.nbytes / 2


@pytest.mark.parametrize("name", ["ball-rbf-soft", "svm", "svr"])
def test_kernel_fit_and_prediction_hold_no_square_matrix(name):
    model, X, y = make(name, 6000, cache_size=4)
    assert peak_bytes(lambda: model.fit(X, y).predict(X)) < 32 * MB


@pytest.mark.parametrize("nu", [0, 0.002])
def test_polytope_never_holds_every_face_against_every_row(nu):
    X, model = make_data("enclose", 20_000, 3)[0], EnclosingPolytope(shape=random_shape(2000, 3))
    assert peak_bytes(lambda: model.set_params(nu=nu).fit(X).predict(X)) < 8 * 20_000 * 2000 / 4


@pytest.mark.parametrize("name", ["ball", "ball-rbf-soft", "linear", "svm", "svm-laplacian", "svr"])
def test_sparse_rows_are_never_densified(name):
    model, X, y = make(name, 600)
    columns = np.random.default_rng(0).integers(0, 200_000, X.size)
    X = sparse.csr_matrix((X.ravel(), columns, np.arange(0, X.size + 1, 4)), (600, 200_000))
    assert peak_bytes(lambda: model.fit(X, y).predict(X)) < 64 * MB


@on_linux
def test_sparse_million_feature_fit_takes_under_a_gigabyte():
    peak = run_python("""
        import re
        from pathlib import Path
        import numpy as np
        from scipy import sparse
        from skmeb import MaxMarginCoreset
        rng, n, d = np.random.default_rng(0), 100_000, 1_000_000
        parts = rng.random(50 * n), rng.integers(0, d, 50 * n), 50 * np.arange(n + 1)
        X = sparse.csr_matrix(parts, shape=(n, d))
        model = MaxMarginCoreset().fit(X, X @ rng.normal(size=d) > 0)
        assert model.certificate_.status == "optimal"
        print(re.search(r"VmHWM:\\s*(\\d+) kB", Path("/proc/self/status").read_text())[1])
    """)
    assert 1024 * int(peak) < 1e9


@on_linux
def test_under_a_memory_cap_a_fit_succeeds_or_raises_memory_error():
    printed = run_python("""
        import resource
        import numpy as np
        import psutil
        from scipy import sparse
        from tests.support.catalogue import make
        model, X, y = make("svm", 4000, cache_size=1e6)
        expected = model.fit(X, y).certificate_.upper
        cap = psutil.Process().memory_info().vms + 400 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        # The coefficients of ten billion features need 80 GB.
        wide = sparse.csr_matrix(([1.0, 1.0], [0, 10**10 - 1], [0, 1, 2]), shape=(2, 10**10))
        try:
            make("linear")[0].fit(wide, [0, 1])
        except MemoryError:
            print("refused")
        assert np.isclose(model.fit(X, y).certificate_.upper, expected, rtol=2e-4)
    """)
    assert printed.strip() == "refused"


def test_memory_stays_flat_over_500_refits():
    growth = run_python("""
        import gc
        import psutil
        from tests.support.catalogue import make
        problems = [make(name, 400) for name in ["ball", "simplex", "linear", "svm", "svr"]]
        def resident_after(rounds):
            for model, X, y in problems * rounds:
                model.fit(X, y).predict(X)
            gc.collect()
            return psutil.Process().memory_info().rss
        settled = resident_after(10)
        print(resident_after(100) - settled)
    """)
    assert int(growth) < 8 * MB


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
@pytest.mark.parametrize("name", MAIN)
def test_memory_map_gives_the_in_memory_result(name, dtype, tmp_path):
    model, X, y = make(name, 1000)
    X = np.round(4 * X)
    rows, plain = mapped(X.astype(dtype), tmp_path), clone(model).fit(X, y)
    assert_allclose(output(model.fit(rows, y), rows[:50]), output(plain, X[:50]), atol=0.05)
    if name != "hull":
        assert_same_optimum(model, plain)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("ball", np.int16), ("cube", np.float32), ("linear", np.float32), ("svm", np.float32)],
)
def test_memory_map_is_streamed_without_a_full_copy(name, dtype, tmp_path):
    rng = np.random.default_rng(0)
    y = np.arange(150_000) % 2
    # Two distant clusters in a low-dimensional flat keep the support small.
    X = (rng.random((len(y), 2)) + 4 * y[:, None]).astype(np.float32).repeat(100, axis=1)
    rows, model = mapped((20 * X).astype(dtype), tmp_path), make(name)[0]
    if name == "svm":
        model.set_params(cache_size=4)
    assert peak_bytes(model.fit, rows, y) < rows.nbytes / 2
    assert model.certificate_.status == "optimal"
