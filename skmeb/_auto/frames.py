"""From an array or a frame, as it comes, to columns of numbers and of categories."""

import decimal
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skmeb._data.matrices import refuse_masked
from skmeb._runtime.memory_limit import require_memory
from skmeb._types import Floats, Input

_NUMBERS = numbers.Real, decimal.Decimal, np.bool_
# The spread of larger numbers would overflow, and so would a warp's slope between smaller ones.
_LARGEST, _SMALLEST = np.float64(1e300), np.float64(1e-280)
# Text is read as numbers if a value occurs less than this often on average, and if at most one
# in this many of the distinct values is not a number.
_REPEATS, _NUMBERS_PER_MARKER = 5, 10


class Column(NamedTuple):
    """Numbers, or with `labels`, the place of each row's label among them. NaN is missing."""

    values: NDArray[Any]
    labels: list[str] | None = None
    markers: tuple[str, ...] = ()  # the words that stood for gaps among the numbers

    def take(self, rows: Any) -> "Column":
        return self._replace(values=self.values[rows])

    def floats(self) -> Floats:
        return np.asarray(self.values, dtype=np.float64)


def read_columns(model: Any, X: Input, encodings: Sequence[Mapping[str, Any]] = ()) -> list[Column]:
    """Record the features of X in the model, or with a fit's encodings, read X as it did."""
    framed = hasattr(X, "iloc") or hasattr(X, "get_columns")
    if not (framed and len(X.shape) == 2 and all(X.shape)):
        X, framed = _as_array(X), False
    validate_data(model, X, reset=not encodings, skip_check_array=True)
    columns = []
    for k, name in enumerate(X.columns if framed else range(X.shape[1])):
        try:
            values, declared = _frame_column(X, k) if framed else (X[:, k], False)
            columns.append(_read(values, declared, encodings[k] if encodings else None))
        except (TypeError, ValueError, OverflowError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"Column {name!r} of X cannot be used: {error}") from None
    return columns


def _as_array(X: Input) -> NDArray[Any]:
    refuse_masked(X, "X")
    if sparse.issparse(X):
        advice = "Use CoreVectorSVMCV or CoreVectorSVRCV, which keep them sparse."
        require_memory(8 * np.prod(X.shape, dtype=float), "These sparse rows, made dense,", advice)
        X = X.toarray()
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # NumPy would write the numbers and the NaNs as text.
    return np.asarray(check_array(X, dtype=None, ensure_all_finite=False, input_name="X"))


def _frame_column(X: Input, k: int) -> tuple[NDArray[Any], bool]:
    """The values, and whether the frame declares them to be categories."""
    if hasattr(X, "iloc"):
        series = X.iloc[:, k]
        if isinstance(series.dtype, np.dtype):
            return series.to_numpy(), False
        if series.dtype.kind in "biuf":
            return series.to_numpy(np.float64, na_value=np.nan), False
        return series.astype(object).to_numpy(), series.dtype.name == "category"
    series = X.to_series(k)
    if series.dtype.is_nested():
        raise TypeError(f"it holds values of type {series.dtype}. Give each part a column.")
    return series.to_numpy(), type(series.dtype).__name__ in ("Categorical", "Enum")


def _read(values: NDArray[Any], declared: bool, known: Mapping[str, Any] | None) -> Column:
    categorical = declared if known is None else "labels" in known
    if values.dtype.kind in "biuf" and not categorical:
        return _numbers(values)
    if values.dtype.kind in "mMcV":
        raise _unusable(values.dtype.name)
    items = values.tolist()
    for kind in () if categorical else set(map(type, items)):
        if not (issubclass(kind, (str, bytes, *_NUMBERS)) or _means_missing(kind)):
            raise _unusable(kind.__name__)
    places = {item: place for place, item in enumerate(dict.fromkeys(items))}
    codes = np.fromiter(map(places.__getitem__, items), np.intp, len(items))
    names = [
        None if _means_missing(type(item)) or item != item else _label(item) for item in places
    ]
    if not categorical:
        parsed = [_parse(name) for name in names]
        words = sorted({str(n) for n, value in zip(names, parsed, strict=True) if value is None})
        if known is not None and (strange := set(words) - set(known["markers"])):
            raise ValueError(f"it should hold numbers, as in fit, but holds {min(strange)!r}.")
        # Numbers that were read as text seldom repeat, and have few words such as "?" among them.
        varied = len(names) > max(len(items) / _REPEATS, len(words) * _NUMBERS_PER_MARKER)
        if known is not None or varied or not any(isinstance(item, str | bytes) for item in places):
            return _numbers(np.array(parsed, np.float64)[codes])._replace(markers=tuple(words))
    labels = sorted({name for name in names if name is not None})
    numbered: dict[str | None, int] = {label: place for place, label in enumerate(labels)}
    return Column(np.array([numbered.get(name, np.nan) for name in names])[codes], labels)


def _parse(name: str | None) -> float | None:
    try:
        return np.nan if name is None else float(name)
    except ValueError:
        return None


def _numbers(values: NDArray[Any]) -> Column:
    if values.dtype.kind == "f":
        sizes = abs(values)
        if (sizes > _LARGEST).any():
            raise ValueError(
                f"it holds infinity or a number beyond {_LARGEST:g}. Use NaN for a missing value."
            )
        if (tiny := (sizes > 0) & (sizes < _SMALLEST)).any():
            values = np.where(tiny, 0, values)
    return Column(values)


def _means_missing(kind: type) -> bool:
    return kind.__name__ in ("NoneType", "NAType", "NaTType")


def _unusable(kind: str) -> TypeError:
    return TypeError(
        f"each value of this argument must be a string, a number, a boolean or missing, not "
        f"{kind}. Convert it, as a date to its weekday or to an age, or drop the column."
    )


def _label(item: Any) -> str:
    """The same for 1 and 1.0, since a gap turns a column of integers into floats."""
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    if isinstance(item, str):
        return str.__str__(item)
    if not issubclass(type(item), _NUMBERS):
        return str(item)
    return str(int(item)) if float(item).is_integer() else repr(float(item))
