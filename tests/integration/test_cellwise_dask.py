"""Cellwise on Dask gives the model that it gives in memory."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from skmeb import Cellwise, CoreVectorSVM, CoreVectorSVMCV, CoreVectorSVR

da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")


def draw(n=1500):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, 3)) * [3, 1, 1]
    values = X[:, 0] + np.sin(2 * X[:, 1]) + 0.3 * random.normal(size=n)
    return X, values, np.array(["a", "b", "c"])[np.digitize(values, [0, 4])]


def assert_same_model(first, second, X):
    assert_array_equal(first.apply(X), second.apply(X))
    assert_array_equal(first.support_, second.support_)
    method = "predict_proba" if hasattr(first, "predict_proba") else "decision_function"
    method = method if hasattr(first, method) else "predict"
    assert_allclose(getattr(first, method)(X), getattr(second, method)(X), rtol=0, atol=1e-12)


@pytest.mark.parametrize("cell_size", [400, 2000])
@pytest.mark.parametrize(
    "inner",
    [
        CoreVectorSVM(gamma=0.3, class_weight="balanced"),
        CoreVectorSVR(gamma=0.3),
        CoreVectorSVMCV(Cs=[1, 10], gammas=[0.3]),
    ],
    ids=lambda inner: type(inner).__name__,
)
def test_model_does_not_depend_on_the_chunks(inner, cell_size):
    X, values, labels = draw()
    y, weights = values if isinstance(inner, CoreVectorSVR) else labels, 1 + np.arange(1500) % 2
    lazy = da.from_array(X, chunks=((700, 0, 30, 770), 2))
    model = Cellwise(inner, cell_size=cell_size).fit(lazy, da.from_array(y, chunks=400), weights)
    assert_same_model(model, clone(model).fit(X, y, weights), X)
    assert_array_equal(model.predict(lazy).compute(), model.predict(X))
    assert_array_equal(model.apply(lazy).compute(), model.apply(X))


def test_sparse_chunks(capsys):
    X, _, y = draw()
    X = sparse.csr_matrix(np.where(abs(X) > 0.5, X, 0))
    model = Cellwise(CoreVectorSVM(gamma=0.3), cell_size=400, verbose=1)
    model.fit(da.from_array(X, chunks=(400, -1), asarray=False), y)
    assert f"{len(model.estimators_)} of {len(model.estimators_)} cells" in capsys.readouterr().out
    assert_same_model(model, clone(model).fit(X, y), X)


def test_frame_whose_rows_keep_no_order():
    X, _, y = draw()
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("uvw")).assign(y=y), npartitions=3)
    frame = frame.map_partitions(lambda part: part.sample(frac=1))
    model = Cellwise(CoreVectorSVM(), cell_size=400).fit(frame[list("uvw")], frame["y"])
    assert model.feature_names_in_.tolist() == list("uvw")
    expected = clone(model).fit(X, y).score(X, y)
    assert model.score(frame[list("uvw")], frame["y"]) == pytest.approx(expected, abs=0.02)


def test_failed_shuffle_and_lost_worker_give_the_same_model(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    from skmeb._cells.running import Reporter, _Sorter

    X, y, _ = draw(1500)
    model = Cellwise(CoreVectorSVR(gamma=0.3), cell_size=200)
    expected, lost = clone(model).fit(X, y), []
    split, failures = _Sorter.split, [RuntimeError("P2P failed during barrier phase")]

    def split_but_fail_once(sorter, chunk):
        if failures:
            raise failures.pop()
        return split(sorter, chunk)

    split_but_fail_once.__name__ = "split"  # A method is pickled by its name.
    monkeypatch.setattr(_Sorter, "split", split_but_fail_once)
    caplog.set_level(logging.CRITICAL, "distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):

        def lose_a_worker(reporter, cells):
            if not lost:
                lost.append(cluster.workers[0])
                client.sync(lost[0].close)

        monkeypatch.setattr(Reporter, "count", lose_a_worker)
        model.fit(da.from_array(X, chunks=(500, -1)), y)
        assert len(client.nthreads()) == 1
    assert not failures
    assert_same_model(model, expected, X)
