"""Input as people bring it gives the clean array's result."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.utils import get_tags

import skmeb
import skmeb.svm
from tests.support.audit import assert_certified
from tests.support.catalogue import MAIN, SOLVERS, assert_same_output, make, output

COLUMNS = list("abcd")
SPARSE_FORMATS = ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"]


def read_only(X):
    X = X.copy()
    X.setflags(write=False)
    return X


def wide_indices(X):
    X = sparse.csr_matrix(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def unsorted_with_duplicates(X):
    """Every entry, zeros included, stored as two halves in falling column order."""
    n, d = X.shape
    halves, indices = np.tile(X[:, ::-1] / 2, 2).ravel(), np.tile(np.arange(d)[::-1], 2 * n)
    return sparse.csr_matrix((halves, indices, 2 * d * np.arange(n + 1)), shape=X.shape)


def mixed_pandas(X):
    kinds = {"a": "boolean", "b": "Int64", "c": "Float32", "d": "category"}
    return pd.DataFrame(X, columns=COLUMNS, index=np.arange(len(X))[::-1]).astype(kinds)


def mixed_polars(X):
    return pl.DataFrame(X, schema=COLUMNS, orient="row").cast({"a": pl.Boolean, "b": pl.Int16})


DENSE_FORMS = {
    "list": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "negative strides": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "pandas": lambda X: pd.DataFrame(X, columns=COLUMNS),
    "mixed pandas": mixed_pandas,
    "mixed polars": mixed_polars,
    **{
        dtype: lambda X, dtype=dtype: X.astype(dtype)
        for dtype in ["uint8", "int64", "float16", "float32", ">f8", "object"]
    },
}
SPARSE_FORMS = {
    **{
        f"{name}_{kind}": getattr(sparse, f"{name}_{kind}")
        for name in SPARSE_FORMATS
        for kind in ["matrix", "array"]
    },
    "int64 indices": wide_indices,
    "unsorted with duplicates": unsorted_with_duplicates,
    "uint8 values": lambda X: sparse.csr_matrix(X.astype(np.uint8)),
}


def whole_number_problem(name):
    """Rows that every dtype holds exactly, with zeros and a boolean first column."""
    model, X, y = make(name)
    X = np.maximum(0, np.round(30 * X))
    X[:, 0] = X[:, 0] > 0
    return model, X, y


@pytest.mark.parametrize("form", DENSE_FORMS)
@pytest.mark.parametrize("name", MAIN)
def test_dense_form_gives_the_clean_result(name, form):
    model, X, y = whole_number_problem(name)
    expected, brought = output(clone(model).fit(X, y), X), DENSE_FORMS[form](X)
    assert_allclose(output(model.fit(brought, y), brought), expected, atol=1e-6)


@pytest.mark.parametrize("form", SPARSE_FORMS)
@pytest.mark.parametrize("name", MAIN)
def test_sparse_form_gives_the_clean_result_and_mixes_with_dense(name, form):
    model, X, y = whole_number_problem(name)
    assert get_tags(model).input_tags.sparse
    brought, clean = SPARSE_FORMS[form](X), clone(model).fit(X, y)
    model.fit(brought, y)
    for fitted, queries in [(model, brought), (model, X), (clean, brought)]:
        assert_allclose(output(fitted, queries), output(clean, X), atol=1e-6)


@pytest.mark.parametrize("name", MAIN)
def test_sparse_input_is_not_tidied_in_place(name):
    model, X, y = whole_number_problem(name)
    brought, original = unsorted_with_duplicates(X), unsorted_with_duplicates(X)
    model.fit(brought, y).predict(brought)
    assert_array_equal(brought.indices, original.indices)
    assert_array_equal(brought.data, original.data)


@pytest.mark.parametrize("form", [np.ndarray.tolist, pd.Series, pl.Series, read_only])
@pytest.mark.parametrize("name", ["linear", "svm", "svr"])
def test_targets_and_weights_may_be_any_sequence(name, form):
    model, X, y = make(name)
    weights = 1 + np.arange(len(X)) % 3
    clean = clone(model).fit(X, y, sample_weight=weights)
    assert_same_output(model.fit(X, form(y), sample_weight=form(weights)), clean, X)


@pytest.mark.parametrize("frame", [mixed_pandas, mixed_polars])
@pytest.mark.parametrize("name", MAIN)
def test_reordered_columns_are_refused(name, frame):
    model, X, y = whole_number_problem(name)
    assert_array_equal(model.fit(frame(X), y).feature_names_in_, COLUMNS)
    with pytest.raises(ValueError, match="order"):
        model.predict(frame(X)[COLUMNS[::-1]])


@pytest.mark.parametrize(
    "distort",
    [
        lambda X: X[:, :1],
        lambda X: np.c_[X, np.full(len(X), 7.0), np.zeros(len(X))],
        np.zeros_like,
        lambda X: X * [1e-6, 1e-2, 1, 1e4],
    ],
    ids=["one feature", "constant columns", "all zero", "mixed scales"],
)
@pytest.mark.parametrize("name", SOLVERS)
def test_degenerate_features_reach_the_optimum(name, distort):
    model, X, y = make(name)
    assert_certified(model.fit(distort(X), y), distort(X), y, oracle=True)


@pytest.mark.parametrize("name", ["ball", "ball-rbf-soft", "cube", "simplex-soft", "hull"])
def test_one_row_encloses_only_itself(name):
    assert_array_equal(make(name)[0].fit([[1, 2]]).predict([[1, 2], [1, 3]]), [1, -1])


@pytest.mark.parametrize(("dtype", "kind"), [("Int64", "i"), ("boolean", "b")])
def test_nullable_labels_are_predicted_in_their_own_kind(dtype, kind):
    model, X, y = make("svm")
    assert model.fit(X, pd.Series(y % 2).astype(dtype)).predict(X).dtype.kind == kind


@pytest.mark.parametrize("missing", [None, pd.NA])
def test_missing_text_label_is_named_as_the_cause(missing):
    model, X, y = make("svm")
    labels = y.astype(str).astype(object)
    labels[3] = missing
    with pytest.raises(ValueError, match="missing labels"):
        model.fit(X, labels)


@pytest.mark.parametrize("value", ["text", pd.Timestamp("2020-01-01")])
def test_column_that_holds_no_numbers_is_named(value):
    model, X, y = make("svm")
    with pytest.raises(ValueError, match="'odd'"):
        model.fit(pd.DataFrame(X).add_prefix("x").assign(odd=value), y)


def loud(mask):
    """The same truth values in bytes of any size. Pillow's 1-bit images hold 255."""
    return (mask * np.random.default_rng(0).choice([1, 2, 255], mask.shape)).astype("u1").view(bool)


def loud_csr(mask):
    matrix = sparse.csr_matrix(mask)
    matrix.data = loud(matrix.data)
    return matrix


def true_twice(mask):
    once = sparse.csr_matrix(mask)
    parts = np.repeat(once.data, 2), np.repeat(once.indices, 2), 2 * once.indptr
    return sparse.csr_matrix(parts, shape=mask.shape)


@pytest.mark.parametrize("form", ["array", "frame", "csr", "csr with duplicates", "memmap"])
@pytest.mark.parametrize("name", MAIN)
def test_any_byte_but_zero_is_true(name, form, tmp_path):
    model, X, y = make(name, 40, 8)
    X, y, weights = X > 0, X[:, 0] + X[:, 1] > 0, X[:, 2] < 1

    def mapped(mask):
        np.save(tmp_path / "mask.npy", np.asfortranarray(loud(mask)))
        return np.load(tmp_path / "mask.npy", mmap_mode="r")

    rows = {
        "array": loud,
        "frame": lambda mask: pd.DataFrame(loud(mask)),
        "csr": loud_csr,
        "csr with duplicates": true_twice,
        "memmap": mapped,
    }[form](X)
    expected = clone(model).fit(1.0 * X, 1 * y, sample_weight=1.0 * weights)
    model.fit(rows, loud(y), sample_weight=loud(weights))
    assert_allclose(output(model, rows), output(expected, 1.0 * X), atol=1e-6)


@pytest.mark.parametrize("name", ["ball-soft", "svm", "svr"])
def test_boolean_precomputed_kernel_is_read_by_truth(name):
    model, X, y = make(name, kernel="precomputed")
    groups = np.round(X[:, 0])
    same = groups[:, None] == groups
    expected = output(clone(model).fit(1.0 * same, y), 1.0 * same)
    assert_allclose(output(model.fit(loud(same), y), loud(same)), expected, atol=1e-9)


@pytest.mark.parametrize("form", [list, np.array, np.bytes_])
@pytest.mark.parametrize("name", MAIN)
def test_numbers_written_as_text_are_read_as_by_svc(name, form):
    model, X, y = make(name, 30)
    text = X.astype(str).tolist()
    text = np.array(text, dtype=form) if form is np.bytes_ else form(text)
    assert_array_equal(output(clone(model).fit(text, y), text), output(model.fit(X, y), X))


@pytest.mark.parametrize("name", MAIN)
def test_xarray_in_memory_is_read_as_its_values(name):
    wrap = pytest.importorskip("xarray").DataArray
    model, X, y = make(name, 30)
    found = clone(model).fit(wrap(X), None if y is None else wrap(y), wrap(np.ones(30)))
    assert_same_output(found, model.fit(X, y), wrap(X))


PUBLIC = [getattr(module, name) for module in (skmeb, skmeb.svm) for name in module.__all__]


@pytest.mark.parametrize("cls", [each for each in PUBLIC if hasattr(each, "fit")])
def test_masked_entries_are_refused_and_an_empty_mask_is_not(cls):
    model = cls(skmeb.CoreVectorSVM()) if cls is skmeb.Cellwise else cls()
    X, y = np.random.default_rng(0).normal(size=(30, 2)), np.arange(30) % 2
    clean = {"X": X, "y": y, "sample_weight": np.ones(30)}
    if not (is_classifier(model) or is_regressor(model)):
        del clean["y"]
    for name, values in clean.items():
        masked = np.ma.array(values, mask=False)
        masked[3] = np.ma.masked
        with pytest.raises(ValueError, match=f"{name} has masked"):
            model.fit(**clean | {name: masked})
    model.fit(**{name: np.ma.array(values, mask=False) for name, values in clean.items()})
    for queries in (np.ma.masked_less(X, 0), list(np.ma.masked_less(X, 0))):
        with pytest.raises(ValueError, match="X has masked"):
            model.predict(queries)
