"""Check labels and regression targets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from skmeb._data.matrices import is_dask, refuse_masked
from skmeb._data.statistics import LARGEST, refuse_values
from skmeb._types import Floats, Indices, Input


def as_array(column: Input, name: str = "y") -> NDArray[Any]:
    """As `np.asarray`, but pandas' nullable and Arrow types keep their kind, if none is missing."""
    if type(column) is not np.ndarray:
        column = column.compute() if is_dask(column) else column
        refuse_masked(column, name)
        plain = getattr(getattr(column, "dtype", None), "numpy_dtype", None)
        if plain is not None and plain.kind in "biuf":
            missing = column.isna().any()
            column = column.to_numpy(float, na_value=np.nan) if missing else column.to_numpy(plain)
    array = np.asarray(column)
    # Any byte but 0 is true, but NumPy sorts booleans by their bytes.
    return array.view(np.uint8) != 0 if array.dtype.kind == "b" else array


def _as_column(y: Input, n: int) -> NDArray[Any]:
    column = as_array(y)
    if column.ndim != 1 or column.dtype.kind == "c":
        column = as_array(column_or_1d(y, warn=True))
    if len(column) != n:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n} and {len(column)}.")
    return column


def as_labels(y: Input, n: int) -> NDArray[Any]:
    labels = _as_column(y, n)
    kind = labels.dtype.kind
    # These need none of scikit-learn's checks, which cost as much as a small fit.
    if kind in "biuU" or (kind == "f" and _are_whole(labels)):
        return labels
    if kind == "S" or isinstance(labels[0], bytes):
        raise TypeError("y holds labels as bytes, which are not supported. Decode them to strings.")
    try:
        with config_context(assume_finite=False):
            assert_all_finite(labels, input_name="y")
            check_classification_targets(labels)
    except TypeError as error:
        raise ValueError("y has missing labels, or labels of different types.") from error
    return labels


def _are_whole(values: Floats) -> bool:
    return float(abs(values).max()) < 2.0**53 and bool((values == np.rint(values)).all())


def encode_labels(labels: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The sorted classes, and each label's place among them."""
    ordered = np.sort(labels) if labels.dtype.kind in "biuf" else np.unique(labels)
    first = np.empty(len(ordered), dtype=bool)
    first[0], first[1:] = True, ordered[1:] != ordered[:-1]
    classes = ordered[first]
    return classes, classes.searchsorted(labels)


def as_values(y: Input, n: int) -> Floats:
    column = _as_column(y, n)
    if column.dtype.kind not in "biuf":
        column = check_array(
            column, ensure_2d=False, dtype=np.float64, ensure_all_finite=False, input_name="y"
        )
    values = np.ascontiguousarray(column, dtype=np.float64)
    if not abs(values).max() <= LARGEST:
        refuse_values(values, "y")
    return values
