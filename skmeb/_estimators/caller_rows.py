"""Rows that a callable kernel takes as the caller gave them: strings, sets, images, ids.

The solver sees one column of row numbers, and the kernel's wrapper looks the rows up.
"""

from collections.abc import Callable, Mapping
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._data.matrices import is_dask
from skmeb._data.statistics import spaced
from skmeb._kernels.definiteness import is_indefinite, require_symmetry
from skmeb._kernels.supplied import CalledKernel
from skmeb._types import Floats, Indices, Input

# Numbers may suit a kernel as they are or as float64. It is tried on this many rows to see which.
_TRIED_ROWS = 48


def count(rows: Input) -> int:
    """0 for what is not a sequence of rows."""
    if getattr(rows, "shape", None) is not None:
        return int(rows.shape[0]) if len(rows.shape) else 0
    ordered = hasattr(rows, "__len__") and not isinstance(rows, str | bytes | Mapping | AbstractSet)
    return len(rows) if ordered else 0


def take(rows: Input, at: Indices) -> Input:
    if hasattr(rows, "iloc"):
        return rows.iloc[at]
    return rows[at] if hasattr(rows, "shape") else [rows[i] for i in at.tolist()]


def as_numbers(rows: Input) -> Input:
    """The rows as a 2-D array of their own dtype, or None unless they are a table of numbers."""
    if isinstance(rows, list | tuple) and isinstance(rows[0], str | bytes):
        return None  # An array would pad each to the length of the longest.
    try:
        array = np.asarray(rows)
        if array.ndim == 2 and array.dtype == object:
            array = np.array(array.tolist())
    except (TypeError, ValueError):  # Ragged.
        return None
    return array if array.ndim == 2 and array.dtype.kind in "biuf" else None


def _try(function: Callable[..., Any], rows: Input) -> Floats | None:
    try:
        return CalledKernel(function).evaluate(rows, rows)
    except Exception:  # If no form suits the kernel, the fit calls it again and lets it raise.
        return None


def _is_plausible(values: Floats) -> bool:
    try:
        require_symmetry(values)
        return bool(np.ptp(values) > 0) and not is_indefinite(
            values.astype(float, "C"), fixed_total=True
        )
    except ValueError:
        return False


def stay_unconverted(function: Callable[..., Any], X: Input) -> bool:
    """Does this kernel get X as it is? Otherwise it gets float64 arrays or CSR matrices.

    Floats are converted, unless the kernel fails on that. Other rows are not, unless they are
    numbers on which it fails, or gives no kernel matrix: `A @ B.T` wraps around on bytes.
    """
    if is_dask(X) or sparse.issparse(X) or not count(X):
        return False
    numbers = as_numbers(X)
    if numbers is None:
        return True
    at = spaced(len(numbers), _TRIED_ROWS)
    own, floats = take(X, at), numbers[at].astype(np.float64)
    if numbers.dtype.kind == "f":
        if isinstance(X, np.ndarray) or _try(function, floats) is not None:
            return False
        return _try(function, own) is not None
    values = _try(function, own)
    if values is not None and _is_plausible(values):
        return True
    converted = _try(function, floats)
    return converted is None or (values is not None and np.array_equal(values, converted))


def row_numbers(n: int) -> Floats:
    return np.arange(n, dtype=np.float64)[:, None]


@dataclass
class ByNumber:
    """A kernel on row numbers. Numbers from 0 up are `rows`, and from -1 down are `support`."""

    function: Callable[..., Any]
    rows: Input
    support: Input = None

    def _look_up(self, numbers: Floats) -> Input:
        at = numbers[:, 0].astype(np.intp)
        return take(self.support, -1 - at) if len(at) and at[0] < 0 else take(self.rows, at)

    def __call__(self, left: Floats, right: Floats) -> Any:
        return self.function(self._look_up(left), self._look_up(right))
