"""Bad input and bad parameters get an error that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from tests.support.catalogue import MAIN, SOLVERS, make

BAD_SOLVER_PARAMETERS = {
    "tol": [-1, np.nan, "tight"],
    "atol": [-1],
    "max_iter": [0, 1.5],
    "max_time": [-1],
    "solver": ["smo"],
    "warm_start": ["yes"],
    "n_jobs": [0],
    "verbose": ["loud"],
}
BAD_KERNEL_PARAMETERS = {
    "kernel": ["gaussian", 3],
    "gamma": [-1, "wide", np.inf],
    "degree": [-1, 2.5],
    "coef0": [np.nan],
    "cache_size": [-1],
}
BAD_MARGIN_PARAMETERS = {
    "C": [0, -1, np.nan, "1"],
    "loss": ["log"],
    "penalize_intercept": ["yes"],
    "class_weight": ["even", {0: -1.0}],
}
BAD_PARAMETERS = {
    "ball": {"nu": [-0.1, 1.1, np.nan], **BAD_KERNEL_PARAMETERS},
    "cube": {"nu": [-0.1, 1.1]},
    "linear": {"fit_intercept": ["yes"], **BAD_MARGIN_PARAMETERS},
    "svm": {"decision_function_shape": ["all"], **BAD_KERNEL_PARAMETERS, **BAD_MARGIN_PARAMETERS},
    "svr": {"C": [0], "epsilon": [-1], **BAD_KERNEL_PARAMETERS},
}


def with_value(array, value):
    array = array.astype(float)
    array.flat[-3] = value
    return array


@pytest.mark.parametrize("name", BAD_PARAMETERS)
def test_invalid_parameter_is_named(name):
    for parameter, values in (BAD_SOLVER_PARAMETERS | BAD_PARAMETERS[name]).items():
        for value in values:
            model, X, y = make(name, **{parameter: value})
            with pytest.raises((ValueError, TypeError), match=rf"\b{parameter}\b"):
                model.fit(X, y)
                pytest.fail(f"{parameter}={value!r} was accepted")


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_matrix])
@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (-np.inf, "inf")])
@pytest.mark.parametrize("name", MAIN)
def test_one_non_finite_value_among_many_rows_is_found(name, value, cause, form):
    model, X, y = make(name, n=5000)
    spoiled = form(with_value(X, value))
    with pytest.raises(ValueError, match=cause):
        model.fit(spoiled, y)
    model.fit(X[:40], None if y is None else y[:40])
    with pytest.raises(ValueError, match=cause):
        model.predict(spoiled)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda X: X[:0], "0 sample|empty"),
        (lambda X: X[:, :0], "0 feature|empty"),
        (lambda X: X[:, 0], "2D|2-D"),
        (lambda X: X[:, :, None], "dim"),
        (lambda X: X + 1j, "(?i)complex"),
        (lambda X: X * 1e200, "(?i)overflow|large|scale"),
        (lambda X: X * 1e-200, "(?i)underflow|small|scale"),
        (lambda X: pd.DataFrame({"a": X[:, 0], "b": "text"}), "string|text|numeric"),
        (lambda X: pd.DataFrame({"a": pd.Categorical(["u"] * len(X))}), "string|text|numeric"),
        (lambda X: pl.DataFrame({"a": X[:, 0], "b": ["u"] * len(X)}), "string|text|numeric"),
        (lambda X: pd.DataFrame(with_value(X, np.nan)).astype("Float64"), "NaN|missing"),
        (lambda X: pl.DataFrame(with_value(X, np.nan)).fill_nan(None), "NaN|missing"),
    ],
    ids=[
        *["no rows", "no features", "1-D", "3-D", "complex", "huge", "tiny"],
        *["pandas text", "categorical text", "polars text", "pandas NA", "polars null"],
    ],
)
@pytest.mark.parametrize("name", MAIN)
def test_unusable_rows_are_refused_with_the_cause(name, spoil, cause):
    model, X, y = make(name)
    with pytest.raises(ValueError, match=cause):
        model.fit(spoil(X), y)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (with_value(np.ones(60), -1), "(?i)negative"),
        (with_value(np.ones(60), np.nan), "NaN|finite"),
        (with_value(np.ones(60), np.inf), "inf|finite"),
        (np.zeros(60), "zero"),
        (np.ones(59), "sample_weight|inconsistent"),
        (np.ones((60, 2)), "(?i)sample.weight"),
    ],
    ids=["negative", "NaN", "infinite", "all zero", "short", "2-D"],
)
@pytest.mark.parametrize("name", SOLVERS)
def test_unusable_weights_are_refused_and_leave_no_model(name, weights, cause):
    model, X, y = make(name)
    with pytest.raises(ValueError, match=cause):
        model.fit(X, y, sample_weight=weights)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


@pytest.mark.parametrize(
    ("name", "y", "cause"),
    [
        ("linear", np.zeros(60), "class"),
        ("svm", np.zeros(60), "class"),
        ("svm", np.linspace(0, 1, 60), "continuous"),
        ("svm", np.arange(59) % 2, "inconsistent|59"),
        ("svr", with_value(np.ones(60), np.nan), "NaN"),
    ],
    ids=["linear one class", "svm one class", "continuous", "short", "NaN"],
)
def test_unusable_targets_are_refused_with_the_cause(name, y, cause):
    model, X, _ = make(name)
    with pytest.raises(ValueError, match=cause):
        model.fit(X, y)


@pytest.mark.parametrize("name", MAIN)
def test_queries_of_another_width_are_refused(name):
    model, X, y = make(name)
    with pytest.raises(ValueError, match="3 features"):
        model.fit(X, y).predict(X[:, :3])


def test_polynomial_kernel_that_overflows_is_refused():
    model, X, y = make("svm-poly", gamma=1.0, degree=9)
    with pytest.raises(ValueError, match="(?i)overflow|inf|large|finite"):
        model.fit(X * 1e40, y)


@pytest.mark.parametrize("dtype", ["S", object])
def test_labels_as_bytes_are_refused_as_such(dtype):
    model, X, y = make("svm")
    with pytest.raises(TypeError, match="bytes"):
        model.fit(X, y.astype("S").astype(dtype))


@pytest.mark.parametrize("form", [np.asarray, list, lambda y: y.astype(object), pd.Series])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["linear", "svm", "svr"])
def test_targets_and_weights_are_checked_even_if_scikit_learn_assumes_them_finite(
    name, value, form
):
    model, X, y = make(name)
    with config_context(assume_finite=True):
        with pytest.raises(ValueError, match="NaN|infinity|[Uu]nknown label"):
            model.fit(X, form(with_value(y, value)))
        with pytest.raises(ValueError, match="sample_weight contains NaN or infinity"):
            model.fit(X, y, sample_weight=form(with_value(np.ones(len(y)), value)))
