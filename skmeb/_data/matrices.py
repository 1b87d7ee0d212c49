"""Bring a matrix or a vector into a form that compiled code reads, with few copies."""

import contextlib
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skmeb._data.rows import READABLE
from skmeb._runtime.memory_limit import require_memory
from skmeb._types import Floats, Input, Matrix

# Rows scattered in memory are slow to revisit, so a matrix up to this size is laid out by rows.
_COPY_BYTES = 2**28
# A fit keeps about this many float64 vectors with an entry for each feature.
_FEATURE_VECTORS = 8


def is_plain(X: Input) -> bool:
    """True for an array that needs none of scikit-learn's conversions, which cost 50 us."""
    return type(X) is np.ndarray and X.ndim == 2 and X.size > 0 and X.dtype.char in READABLE


def is_dask(X: Input) -> bool:
    """xarray's objects have a graph only if their values are lazy."""
    if not hasattr(X, "__dask_graph__"):
        return False
    return hasattr(X, "to_delayed") or X.__dask_graph__() is not None


def is_plain_csr(X: Input) -> bool:
    if type(X) not in (sparse.csr_matrix, sparse.csr_array):
        return False
    return X.ndim == 2 and X.dtype.char in "fd" and 0 not in X.shape


def refuse_masked(values: Input, name: str) -> None:
    """NumPy's and scikit-learn's conversions drop a mask, and keep whatever lies under it."""
    masked = np.ma.MaskedArray
    if isinstance(values, list | tuple) and len(values) and isinstance(values[0], masked):
        found = any(map(np.ma.is_masked, values))
    else:
        found = isinstance(values, masked) and np.ma.is_masked(values)
    if found:
        raise ValueError(f"{name} has masked entries. Fill them in, or drop those rows.")


def wanted_dtype(X: Input, name: str = "X") -> Any:
    """For `check_array`. Numbers stay in their own type, but it reads text only as float64."""
    refuse_masked(X, name)  # No type can hold those.
    text = getattr(getattr(X, "dtype", None), "kind", None) in ("S", "U", "T")
    return np.float64 if text or isinstance(X, list | tuple) else "numeric"


def _is_mapped(array: Input) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def readable(matrix: Matrix) -> Matrix:
    """Takes a numeric 2-D array or CSR matrix, and never changes it."""
    if not isinstance(matrix, np.ndarray):
        d = matrix.shape[1]
        require_memory(8 * _FEATURE_VECTORS * d, f"{d} features", "Drop the empty columns.")
        if d > np.iinfo(np.int32).max:
            raise ValueError(f"X has {d} features, and at most 2^31 - 1 are supported.")
        # A new object, since SciPy caches the test below on the one that it is asked about.
        parts, flags = (matrix.data, matrix.indices, matrix.indptr), matrix.dtype.kind == "b"
        matrix = sparse.csr_matrix(parts, shape=matrix.shape, dtype=np.float64)
        if matrix.nnz and not 0 <= matrix.indices.min() <= matrix.indices.max() < d:
            raise ValueError(f"X is a sparse matrix with column indices outside 0..{d - 1}.")
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
            if flags:  # True, stored twice, is still 1.
                matrix.data = np.minimum(matrix.data, 1)
        return matrix
    if not (matrix.dtype.char in READABLE and matrix.dtype.isnative and matrix.flags.aligned):
        if matrix.dtype.kind not in "biuf":
            raise ValueError(f"X must be numeric, not of dtype {matrix.dtype}.")
        return matrix.astype(np.float64, order="C")
    scattered = matrix.strides[1] != matrix.itemsize
    if scattered and matrix.nbytes <= _COPY_BYTES and not _is_mapped(matrix):
        return np.ascontiguousarray(matrix)
    return matrix


def _is_numeric(column: Input) -> bool:
    values = np.asarray(column)
    try:
        values.astype(np.float64)
    except (TypeError, ValueError):
        return False
    return values.dtype.kind not in "mM"  # Dates convert, but are not features.


@contextlib.contextmanager
def naming_bad_columns(X: Input) -> Iterator[None]:
    """If a frame cannot be converted, say which of its columns are to blame."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if bad := [name for name in getattr(X, "columns", ()) if not _is_numeric(X[name])]:
            raise ValueError(
                f"The columns {bad} hold strings, dates or other values that are not numbers. "
                "Encode or drop them."
            ) from error
        raise


def as_matrix(X: Input, name: str = "X") -> Matrix:
    """Convert rows that belong to no estimator. Their values are not checked."""
    if is_dask(X):
        raise TypeError(f"{name} is a Dask collection, which is not supported here. Compute it.")
    if is_plain(X):
        return readable(X)
    with naming_bad_columns(X):
        dtype = wanted_dtype(X, name)
        return readable(
            check_array(X, "csr", dtype=dtype, ensure_all_finite=False, input_name=name)
        )


def as_weights(sample_weight: Input, n: int) -> Floats | None:
    if sample_weight is None:
        return None
    refuse_masked(sample_weight, "sample_weight")
    if np.isscalar(sample_weight):
        sample_weight = np.full(n, sample_weight)
    if not (type(sample_weight) is np.ndarray and sample_weight.dtype.kind in "biuf"):
        sample_weight = check_array(
            sample_weight,
            ensure_2d=False,
            dtype=np.float64,
            ensure_all_finite=False,
            ensure_min_samples=0,
            input_name="sample_weight",
        )
    weights = np.ascontiguousarray(sample_weight, dtype=np.float64)
    if sample_weight.shape != (n,):
        raise ValueError(f"sample_weight has shape {sample_weight.shape}, but X has {n} rows.")
    if n and not (weights.min() >= 0 and weights.max() < np.inf):
        if not np.isfinite(weights).all():
            raise ValueError("Input sample_weight contains NaN or infinity.")
        raise ValueError(f"sample_weight has a negative entry, {weights.min():g}.")
    return weights
