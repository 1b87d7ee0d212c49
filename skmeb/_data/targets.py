"""Check labels and regression targets."""

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from skmeb._data.statistics import LARGEST, refuse_values
from skmeb._types import Floats, Input


def _as_column(y: Input, n: int) -> NDArray[np.generic]:
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind != "c"):
        y = column_or_1d(y, warn=True)
    if len(y) != n:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n} and {len(y)}.")
    column = np.asarray(y)
    # Any byte but 0 is true, but NumPy sorts booleans by their bytes.
    return column.view(np.uint8) != 0 if column.dtype.kind == "b" else column


def as_labels(y: Input, n: int) -> NDArray[np.generic]:
    labels = _as_column(y, n)
    if labels.dtype.kind not in "biu":
        try:
            assert_all_finite(labels, input_name="y")
            check_classification_targets(labels)
        except TypeError as error:
            raise ValueError("y has missing labels, or labels of different types.") from error
    # scikit-learn turns pandas' nullable integers and booleans into floats.
    plain = getattr(getattr(y, "dtype", None), "numpy_dtype", None)
    if plain is not None and plain.kind in "biu":
        return _as_column(np.asarray(y, dtype=plain).ravel(), n)
    return labels


def as_values(y: Input, n: int) -> Floats:
    values: Floats = check_array(
        _as_column(y, n), ensure_2d=False, dtype=np.float64, order="C", input_name="y"
    )
    if abs(values).max() > LARGEST:
        refuse_values(values, "y")
    return values
