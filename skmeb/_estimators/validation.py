"""From what a caller passes to a table of training rows, or to a matrix of queries."""

import math
from typing import Any, Literal

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from skmeb._data.matrices import (
    as_weights,
    is_dask,
    is_plain,
    is_plain_csr,
    naming_bad_columns,
    readable,
    wanted_dtype,
)
from skmeb._data.rows import Rows
from skmeb._data.statistics import Centre, column_statistics
from skmeb._data.table import Chunk, LocalTable, Table, unit_weights
from skmeb._data.targets import as_labels, as_values, encode_labels
from skmeb._runtime.cores import count_threads
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Input, Matrix


def require_in_memory(X: Input, subject: str) -> None:
    if is_dask(X):
        raise TypeError(
            f"{subject} needs its rows in memory, not in a Dask collection. Pass X.compute(), or "
            "a sample of it."
        )


def is_precomputed(estimator: Any) -> bool:
    kernel = getattr(estimator, "kernel", None)
    return isinstance(kernel, str) and kernel == "precomputed"


def read_matrix(estimator: Any, X: Input, *, reset: bool) -> Matrix:
    """Convert X, and record or check its features. Its values are checked by the first scan."""
    if type(X) is not np.ndarray and is_precomputed(estimator) and sparse.issparse(X):
        raise TypeError("A sparse precomputed kernel is not supported. Pass X.toarray().")
    plain = is_plain(X) or is_plain_csr(X)
    if plain and reset:
        estimator.n_features_in_ = X.shape[1]
    elif not plain or hasattr(estimator, "feature_names_in_"):
        with naming_bad_columns(X):  # scikit-learn 1.7 lets pandas' text through to `readable`.
            X = validate_data(
                estimator,
                X,
                reset=reset,
                accept_sparse="csr",
                dtype=wanted_dtype(X),
                ensure_all_finite=False,
            )
            return readable(X)
    elif X.shape[1] != estimator.n_features_in_:
        validate_data(estimator, X, reset=False)  # Raises scikit-learn's own error.
    return readable(X)


def read_dask_rows(estimator: Any, X: Input, *, reset: bool) -> Any:
    """Record or check the features of a Dask array or frame, without computing it."""
    from skmeb._data.dask_blocks import as_dask_rows, is_frame

    rows = as_dask_rows(X)
    if is_frame(rows):
        import pandas as pd

        example = pd.DataFrame(np.zeros((1, len(rows.columns))), columns=rows.columns)
    elif math.isnan(rows.shape[1]):  # Each chunk is checked when it is computed.
        return rows
    else:
        example = np.broadcast_to(0.0, (1, rows.shape[1]))
    validate_data(estimator, example, reset=reset, skip_check_array=True)
    return rows


def read_table(
    estimator: Any,
    X: Input,
    y: Input,
    sample_weight: Input,
    pool: ThreadPool,
    *,
    targets: Literal["labels", "values"] | None,
    centred: bool,
    centre: Centre = "median",
) -> Table:
    """With `centred`, the table's rows are taken from a point near their middle."""
    if targets is None:
        y = None
    elif y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    table: Table
    if is_dask(X):
        from skmeb._data.dask_table import DaskTable

        if is_precomputed(estimator) or estimator.solver != "auto":
            raise ValueError(
                "kernel='precomputed' and solver='excessive_gap' need all rows in one place, so "
                "they do not take Dask input. Choose another, or compute X first."
            )
        table = DaskTable(
            read_dask_rows(estimator, X, reset=True),
            y,
            sample_weight,
            labelled=targets == "labels",
            centre=centre,
            centred=centred,
            pool=pool,
            threads=count_threads(estimator.n_jobs or 1),
        )
        estimator.n_features_in_ = len(table.statistics.origin)
    else:
        matrix = read_matrix(estimator, X, reset=True)
        n = matrix.shape[0]
        weights = as_weights(sample_weight, n)
        if targets == "labels":
            classes, codes = encode_labels(as_labels(y, n))
            y = codes.astype(np.float64)
        elif targets == "values":
            y = as_values(y, n)
        statistics, norms = column_statistics(matrix, weights, centre, pool)
        origin = statistics.origin if centred else None
        chunk = Chunk(
            Rows(matrix, origin), y, unit_weights(n) if weights is None else weights, pool
        )
        chunk.norms = norms if centred else None
        table = LocalTable(chunk if weights is None else chunk.present(), statistics, origin)
        if targets == "labels":
            table.classes, table.class_totals = (
                classes,
                np.bincount(codes, weights).astype(np.float64),
            )
    if not 0 < table.statistics.weight < np.inf:
        raise ValueError("sample_weight is zero for every row, or sums to infinity.")
    return table
