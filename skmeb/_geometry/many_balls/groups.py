"""From a label for each row to the rows of each label."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmeb._data.duplicates import order_by_code
from skmeb._types import Indices, Input

# Integers that span up to this many values for each row are counted rather than sorted.
_SPAN = 4
_MISSING = "groups contains NaN. Give every row a label, or drop those rows."


def _encode(labels: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The sorted labels, and each row's place among them."""
    if labels.dtype.kind in "iu" and int(labels.max()) - int(labels.min()) < _SPAN * len(labels):
        wide = labels.astype(labels.dtype.kind + "8", copy=False)
        offsets = (wide - wide.min()).astype(np.intp, copy=False)
        present = np.bincount(offsets) > 0
        names = np.flatnonzero(present).astype(wide.dtype) + wide.min()
        return names.astype(labels.dtype), (np.cumsum(present) - 1)[offsets]
    if labels.dtype.kind == "O":  # Python objects are hashed far faster than they are sorted.
        values = labels.tolist()
        distinct = set(values)
        if any(map(_is_missing, distinct)):
            raise ValueError(_MISSING)
        places = {value: k for k, value in enumerate(sorted(distinct))}
        codes = np.fromiter(map(places.__getitem__, values), np.intp, len(values))
        return np.fromiter(places, object, len(places)), codes
    # Rows of one label usually come in runs, and only the head of a run needs sorting.
    heads = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    if (labels[heads] != labels[heads]).any():
        raise ValueError(_MISSING)
    names, codes = np.unique(labels[heads], return_inverse=True)
    return names, np.repeat(codes, np.diff(heads, append=len(labels)))


def _merges_labels(labels: NDArray[Any], given: Input) -> bool:
    """NumPy spells NaN or 1 as text beside text, and rounds large integers beside other numbers."""
    if labels.dtype.kind == "U":
        return set(map(type, given)) != {str}
    return labels.dtype.kind == "f" and bool((abs(labels) >= 2**53).any())


def _as_labels(groups: Input) -> NDArray[Any]:
    """A tuple is one label, where NumPy would make a row of it."""
    if isinstance(groups, list | tuple) and any(
        issubclass(kind, tuple) for kind in set(map(type, groups))
    ):
        return np.fromiter(groups, object, len(groups))
    return np.asarray(groups)


def _is_missing(label: Any) -> bool:
    return any(map(_is_missing, label)) if isinstance(label, tuple) else bool(label != label)


def read_groups(groups: Input, n: int) -> tuple[NDArray[Any], Indices, Indices]:
    """The sorted labels, the rows in their order, and where each label's rows start."""
    labels = _as_labels(groups)
    if labels.shape != (n,):
        raise ValueError(
            f"groups has shape {labels.shape}, but X has {n} rows. Pass one label for each row."
        )
    if np.ma.is_masked(groups):
        raise ValueError("groups has masked entries. Give every row a label, or drop those rows.")
    if not hasattr(groups, "dtype") and _merges_labels(labels, groups):
        labels = np.asarray(groups, dtype=object)
    try:
        names, codes = _encode(labels)
    except TypeError as error:
        raise ValueError(
            "groups holds labels that cannot be sorted: missing ones, or a mix of types."
        ) from error
    starts = np.r_[0, np.cumsum(np.bincount(codes))]
    return names, order_by_code(codes, starts), starts
