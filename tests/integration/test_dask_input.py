"""Dask input as people build it gives the in-memory result. These tests need no cluster."""

import collections
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from tests.estimators.test_input_forms import loud
from tests.support.audit import assert_same_optimum
from tests.support.catalogue import SOLVERS, make, output

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

N, COLUMNS = 240, list("abcd")


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def problem(name, n=N, **params):
    """The model, and a frame of X with the columns y and w."""
    model, X, y = make(name, n, **params)
    weights = np.random.default_rng(1).integers(0, 3, n)
    return model, pd.DataFrame(X, columns=COLUMNS).assign(y=0 if y is None else y, w=weights)


def fit(model, frame):
    return clone(model).fit(frame[COLUMNS], frame["y"], sample_weight=frame["w"])


def shuffler(after=0):
    """Gives the rows in a new order at each call, once it has been called that often."""
    rng, calls = np.random.default_rng(0), collections.Counter()

    def shuffle(rows):
        calls[0] += 1
        return rows.take(rng.permutation(len(rows)), axis=0) if calls[0] > after else rows

    return shuffle


@pytest.mark.parametrize("name", [*SOLVERS, "cube-soft", "linear-hard", "svm-multiclass"])
def test_frame_whose_row_order_changes_gives_the_model_of_its_rows(name):
    model, rows = problem(name, 3000 if name in ("svm", "ball-rbf-soft") else N)
    frame = dd.from_pandas(rows, npartitions=2).map_partitions(shuffler(), meta=rows)
    found = fit(model, frame)
    assert found.certificate_.status == "optimal"
    assert_same_optimum(found, fit(model, rows))
    assert_array_equal(output(fit(model, frame), rows[COLUMNS]), output(found, rows[COLUMNS]))


@pytest.mark.parametrize("after", [0, 4, 6])
def test_slices_of_one_array_stay_matched_whenever_its_order_changes(after):
    model, rows = problem("svr")
    table = rows.to_numpy()
    lazy = da.from_array(table, chunks=(N // 2, -1)).map_blocks(shuffler(after), meta=table[:0])
    found = clone(model).fit(lazy[:, :4], lazy[:, 4], sample_weight=lazy[:, 5])
    assert_same_optimum(found, fit(model, rows))


def test_merge_is_computed_once_for_rows_targets_and_weights():
    model, rows = problem("svm")
    rows["id"] = range(N)
    left = dd.from_pandas(rows[[*COLUMNS, "id"]], npartitions=3)
    right = dd.from_pandas(rows[["id", "y", "w"]][::-1], npartitions=2, sort=False)
    frame = left.merge(right, on="id", broadcast=False)
    found, expected = fit(model, frame), fit(model, rows)
    assert_same_optimum(found, expected)
    assert found.score(frame[COLUMNS], frame["y"]) == found.score(rows[COLUMNS], rows["y"])


@pytest.mark.parametrize("partitions", [1, 3])
def test_columns_stay_matched_if_the_row_order_depends_on_which_are_read(partitions):
    model, rows = problem("svm")
    size = N // partitions

    def load(start, columns=None):
        part = rows[columns or list(rows)][start : start + size]
        return part.sort_values(list(part))

    frame = dd.from_map(load, range(0, N, size), meta=rows[:0])
    assert_same_optimum(fit(model, frame), fit(model, rows))


def test_columns_that_the_fit_does_not_use_are_not_read():
    model, rows = problem("linear", 60)
    rows["unused"], read = 0, set()

    def load(start, columns=None):
        read.update(columns or rows)
        return rows[columns or list(rows)][start : start + 30]

    fit(model, dd.from_map(load, [0, 30], meta=rows[:0]))
    assert read == {*COLUMNS, "y", "w"}


CHANGES = {
    "one value": lambda rows, k: rows.assign(c=rows.c + 1e-12 * k * (rows.index == 7)),
    "one label": lambda rows, k: rows.assign(y=rows.y + 2 * k * (rows.index == 7)),
    "one weight": lambda rows, k: rows.assign(w=rows.w + k * (rows.index == 7)),
    "labels move": lambda rows, k: rows.assign(y=np.roll(rows.y, k)),
    "columns swap": lambda rows, k: rows.assign(a=rows.b, b=rows.a) if k > 5 else rows,
    "rows vanish": lambda rows, k: rows[: len(rows) if k < 5 else 0],
    "rows appear": lambda rows, k: rows[: len(rows) if k > 4 or not rows.index[0] else 0],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["linear", "svm"])
def test_chunk_whose_contents_change_is_reported(name, change):
    (model, rows), calls = problem(name), iter(range(1, 10**6))
    frame = dd.from_pandas(rows, npartitions=2)
    frame = frame.map_partitions(lambda part: CHANGES[change](part, next(calls)), meta=rows)
    with pytest.raises(ValueError, match="changed between two scans.*persist"):
        fit(model, frame)


def test_labels_in_memory_cannot_follow_rows_that_move():
    model, rows = problem("svm")
    frame = dd.from_pandas(rows, npartitions=2).map_partitions(shuffler(), meta=rows)
    with pytest.raises(ValueError, match="changed between two scans"):
        model.fit(frame[COLUMNS], rows["y"])


@pytest.mark.parametrize(
    "dtype",
    ["category", "Int64", "boolean", "Float32", "string", "text category", "int8[pyarrow]"]
    + ["bool[pyarrow]", "string[pyarrow]"],
)
def test_labels_of_any_pandas_type(dtype):
    model, rows = problem("svm", 60)
    labels = rows.y.astype(str if dtype.startswith(("text", "str")) else int)
    rows = rows.assign(y=labels.astype(dtype.split()[-1]), w=rows.w.astype("Int64"))
    rows["a"] = rows.a.astype("Float64")
    frame = dd.from_pandas(rows, npartitions=2)
    found, expected = fit(model, frame), fit(model, rows)
    assert_same_optimum(found, expected)
    assert found.classes_.dtype == expected.classes_.dtype
    assert_array_equal(found.predict(frame[COLUMNS]).compute(), expected.predict(rows[COLUMNS]))
    assert found.score(frame[COLUMNS], frame.y) == expected.score(rows[COLUMNS], rows.y)
    assert_same_optimum(clone(model).fit(rows[COLUMNS], frame.y, frame.w), expected)


@pytest.mark.parametrize("name", ["svm", "svr", "linear", "ball-soft"])
def test_rows_targets_and_weights_may_be_cut_at_different_rows(name):
    model, rows = problem(name, 60)
    X = dd.from_pandas(rows[COLUMNS], npartitions=2)
    y = dd.from_map(lambda part: rows.y[part], [slice(0, 7), slice(7, 60)], meta=rows.y)
    weights = da.from_array(rows.w.to_numpy(), chunks=((0, 30, 0, 1, 29),))
    expected = fit(model, rows)
    assert_same_optimum(model.fit(X, y, sample_weight=weights), expected)
    assert model.score(X, y, weights) == pytest.approx(model.score(rows[COLUMNS], rows.y, rows.w))
    with pytest.raises(ValueError, match="inconsistent row counts: 60 and 59"):
        model.fit(X, y, sample_weight=weights[1:])


@pytest.mark.parametrize("columns", [5, 2])
@pytest.mark.parametrize("name", ["ball", "svm-multiclass"])
def test_number_of_columns_may_be_unknown(name, columns):
    model, X, y = make(name, 60, 5)
    keep = da.from_array(np.arange(5) != 1, chunks=columns)
    lazy, X = da.from_array(X, chunks=(40, columns))[:, keep], np.delete(X, 1, axis=1)
    assert math.isnan(lazy.shape[1])
    assert_same_optimum(model.fit(lazy, y), clone(model).fit(X, y))
    assert_allclose(output(model, lazy).compute(), output(model, X))
    with pytest.raises(ValueError, match="4 features, but .* 3 features"):
        model.fit(X[:, :3], y).predict(lazy).compute()


@pytest.mark.parametrize("form", [np.asarray, lambda diagonal: da.from_array(diagonal, chunks=11)])
def test_diagonal_is_cut_as_the_queries_are(form):
    model, X, _ = make("ball-soft", kernel="precomputed")
    K, Q = X @ X.T, 1.1 * X @ X.T
    diagonal, model = 1.21 * K.diagonal(), model.fit(K)
    found = model.decision_function(da.from_array(Q, chunks=(25, -1)), diagonal=form(diagonal))
    assert_allclose(found.compute(), model.decision_function(Q, diagonal=diagonal))


@pytest.mark.parametrize("name", ["ball", "ball-rbf-soft", "svm", "svr"])
def test_wide_sparse_chunks_are_budgeted_by_their_entries(name):
    model, X, y = make(name, 2000)
    columns = 2**18 * np.arange(4) + np.random.default_rng(0).integers(0, 3, X.shape)
    X = sparse.csr_matrix((X.ravel(), columns.ravel(), 4 * np.arange(2001)), (2000, 2**20))
    lazy = da.from_array(X, chunks=(1000, -1), asarray=False)
    assert_same_optimum(model.fit(lazy, y), clone(model).fit(X, y))
    assert_array_equal(model.predict(lazy).compute(), model.predict(X))


@pytest.mark.parametrize("name", ["ball-rbf-soft", "svm", "svr"])
def test_kernel_is_never_tried_on_a_made_up_row(name):
    def cosine(A, B):
        return A @ B.T / np.outer(np.linalg.norm(A, axis=1), np.linalg.norm(B, axis=1))

    model, X, y = make(name, kernel=cosine)
    lazy = da.from_array(X, chunks=((0, 25, 35), -1))
    assert_allclose(output(model.fit(X, y), lazy).compute(), output(model, X), atol=1e-12)


def test_lazy_booleans_are_read_by_truth():
    model, X, y = make("svm", 60, 8)
    X, y, weights = X > 0, y > 0, X[:, 0] < 1
    lazy = [da.from_array(loud(part), chunks=25) for part in (X, y, weights)]
    assert_same_optimum(model.fit(*lazy), clone(model).fit(1.0 * X, 1 * y, 1.0 * weights))
    assert_allclose(output(model, lazy[0]).compute(), output(model, 1.0 * X))


def test_xarray_is_lazy_only_if_its_values_are():
    xarray = pytest.importorskip("xarray")
    model, X, y = make("svm")
    rows, labels = xarray.DataArray(X, dims=["row", "feature"]), xarray.DataArray(y, dims="row")
    expected = clone(model).fit(X, y)
    assert_array_equal(output(model.fit(rows, labels), rows), output(expected, X))
    assert_same_optimum(model.fit(rows.chunk(row=25), labels.chunk(row=30)), expected)
    assert_allclose(output(model, rows.chunk(row=25)).compute(), output(model, X))
