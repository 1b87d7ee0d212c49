"""Fits on a real cluster of worker processes, which listens on loopback only."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV

from tests.support.audit import assert_certified, assert_same_optimum, fit_to_any_status
from tests.support.catalogue import SOLVERS, make, output
from tests.support.child import run_python
from tests.support.datasets import make_data, make_weights
from tests.support.memory import peak_bytes

da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

N = 1200
CHUNKINGS = {
    "uneven and empty": lambda X: da.from_array(X, chunks=((0, 1, 700, 0, 499, 0), -1)),
    "column chunks": lambda X: da.from_array(X, chunks=(500, 3)),
    "unknown sizes": lambda X: dd.from_array(X, chunksize=500).to_dask_array(),
    "float32": lambda X: da.from_array(X.astype(np.float32), chunks=(500, -1)),
}


@pytest.fixture(scope="module", autouse=True)
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def chunked(array, rows=400):
    return None if array is None else da.from_array(array, chunks=(rows, -1)[: array.ndim])


def assert_matches_the_in_memory_fit(model, X, y, weights=None):
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y, weights)
    assert_same_optimum(model, clone(model).fit(X, y, sample_weight=weights))


def worker_killer(marker, after):
    """A function that ends the worker process calling it, once, after that many calls."""
    client_pid, marker = os.getpid(), str(marker)

    def maybe_die():
        if os.getpid() == client_pid:
            return
        with open(marker + ".calls", "ab") as calls:
            calls.write(b".")
            if calls.tell() <= after:
                return
        try:
            open(marker, "x").close()
        except FileExistsError:
            return
        os._exit(1)

    return maybe_die


def test_importing_and_fitting_do_not_import_dask():
    printed = run_python("""
        import sys
        import skmeb
        skmeb.CoreVectorSVM().fit([[0], [1]], [0, 1]).predict([[2]])
        print(sorted({"dask", "distributed"} & set(sys.modules)))
    """)
    assert printed.strip() == "[]"


@pytest.mark.parametrize(
    "name",
    [*SOLVERS, "ball-soft", "cube-soft", "linear-hard", "linear-squared-penalised"]
    + ["linear-multiclass", "svm-multiclass"],
)
def test_fit_reaches_the_in_memory_optimum_and_predicts_lazily(name):
    model, X, y = make(name, N)
    weights = make_weights(N)
    model.fit(chunked(X), chunked(y, 500), sample_weight=chunked(weights, 700))
    assert_matches_the_in_memory_fit(model, X, y, weights)
    labels, values = model.predict(chunked(X)), output(model, chunked(X))
    assert isinstance(labels, da.Array) and isinstance(values, da.Array)
    assert_allclose(labels.compute(), model.predict(X), atol=1e-9)
    assert_allclose(values.compute(), output(model, X), atol=1e-9)
    assert values.shape == output(model, X).shape


@pytest.mark.parametrize("chunking", CHUNKINGS)
@pytest.mark.parametrize("name", ["ball", "linear", "svm"])
def test_odd_chunks_give_the_same_optimum(name, chunking):
    model, X, y = make(name, N)
    X = X.astype(np.float32).astype(float)
    rows = CHUNKINGS[chunking](X)
    assert_matches_the_in_memory_fit(model.fit(rows, y), X, y)
    assert_array_equal(model.predict(rows).compute(), model.predict(X))


def test_sorted_text_labels_from_a_data_frame_are_balanced_over_all_chunks():
    model, X, y = make("svm-multiclass", N, class_weight="balanced")
    order = np.argsort(y)[:1000]
    X, y = X[order], y[order]
    frame = dd.from_pandas(pd.DataFrame(np.c_[X, y], columns=list("abcdy")), npartitions=4)
    names = np.array(["a", "b", "c"])
    labels = (
        frame["y"].to_dask_array().map_blocks(lambda k: names[k.astype(int)], dtype=names.dtype)
    )
    model.fit(frame[list("abcd")].to_dask_array(), labels)
    assert_matches_the_in_memory_fit(model, X, names[y])


@pytest.mark.parametrize("name", ["ball-soft", "svm"])
def test_merged_frame_that_is_not_persisted_gives_the_model_of_its_rows(name):
    model, X, y = make(name, N)
    y = np.zeros(N) if y is None else y
    left = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")).assign(id=range(N)), npartitions=3)
    right = dd.from_pandas(pd.DataFrame({"id": range(N), "y": y})[::-1], npartitions=3, sort=False)
    frame = left.merge(right, on="id")
    assert_same_optimum(model.fit(frame[list("abcd")], frame["y"]), clone(model).fit(X, y))


@pytest.mark.parametrize("name", ["ball", "linear", "svm"])
def test_cut_short_certificate_covers_all_rows(name):
    model, X, y = make(name, N, max_iter=1)
    assert_certified(fit_to_any_status(model, chunked(X), chunked(y)), X, y)


@pytest.mark.parametrize("name", SOLVERS)
def test_nan_in_one_chunk_is_named(name):
    model, X, y = make(name, N)
    X[901, 2] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        model.fit(chunked(X), chunked(y))


@pytest.mark.parametrize(
    ("name", "params", "cause"),
    [
        ("hull", {}, "(?i)dask"),
        ("svm", {"kernel": "precomputed"}, "precomputed"),
        ("ball", {"solver": "excessive_gap"}, "excessive_gap"),
    ],
)
def test_fit_that_would_gather_every_row_is_refused(name, params, cause):
    model, X, y = make(name, 20, d=20, **params)
    with pytest.raises((ValueError, TypeError), match=cause):
        model.fit(chunked(X), chunked(y))


def test_kernel_support_too_large_for_the_client_is_refused_before_any_scan():
    def unreadable():
        raise AssertionError("the rows were read")

    chunks = ((10**9,) * 4, (1000,))
    rows = da.map_blocks(unreadable, chunks=chunks, meta=np.empty((0, 0)))
    with pytest.raises(MemoryError, match="support"):
        make("ball-rbf-soft", nu=0.5)[0].fit(rows)


@pytest.mark.parametrize("name", ["ball", "linear"])
def test_rows_stay_on_the_workers(name):
    rng = da.random.default_rng(0)
    X = rng.standard_normal((120_000, 100), chunks=(30_000, -1)).persist()
    y = (X[:, 0] + rng.standard_normal(120_000, chunks=30_000) > 0).persist()
    model = make(name)[0]
    assert peak_bytes(model.fit, X, y) < X.nbytes / 4
    assert model.certificate_.status == "optimal"
    assert name == "ball" or len(model.support_) > len(X) / 2


def test_grid_search_runs_under_the_dask_backend():
    model, X, y = make("svm", 200)
    search = GridSearchCV(model, {"C": [0.1, 1, 10]}, cv=2, n_jobs=2, error_score="raise")
    with joblib.parallel_config(backend="dask"):
        remote = clone(search).fit(X, y).cv_results_["mean_test_score"]
    assert_allclose(remote, search.set_params(n_jobs=1).fit(X, y).cv_results_["mean_test_score"])


def test_fit_survives_a_worker_killed_while_reading_rows(client, tmp_path):
    maybe_die = worker_killer(tmp_path / "killed", after=2)

    def read(block):
        maybe_die()
        return block

    model, X, y = make("linear", N)
    model.fit(chunked(X, 200).map_blocks(read, meta=X[:0]), chunked(y))
    assert (tmp_path / "killed").exists()
    assert_matches_the_in_memory_fit(model, X, y)
    client.wait_for_workers(2, timeout=60)


def test_fit_survives_a_worker_killed_during_a_scan(client, tmp_path):
    maybe_die = worker_killer(tmp_path / "killed", after=4)

    def kernel(A, B):
        maybe_die()
        return rbf_kernel(A, B)

    X, y = make_data("binary", 5000)
    model = make("svm", kernel=kernel)[0].fit(chunked(X, 1000), chunked(y, 1000))
    assert (tmp_path / "killed").exists()
    assert_matches_the_in_memory_fit(model, X, y)
    client.wait_for_workers(2, timeout=60)
