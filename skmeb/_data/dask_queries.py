"""Answer queries on Dask input, block by block."""

import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from skmeb._data.dask_blocks import aligned_blocks, as_dask_rows, is_frame
from skmeb._data.matrices import as_matrix
from skmeb._data.targets import as_array
from skmeb._types import Input


def _values(frame: Any) -> Any:
    return as_matrix(frame) if len(frame) else np.empty(frame.shape)


def map_lazily(
    function: Callable[..., NDArray[Any]], X: Any, columns: Mapping[str, Input], empty: NDArray[Any]
) -> Any:
    """function(rows, **their entries of `columns`) for each block. `empty` answers no rows."""

    def apply(block: Input, *entries: Input) -> NDArray[Any]:
        named = dict(zip(columns, entries, strict=True))
        return function(block, **named) if block.shape[0] else empty

    if columns:
        blocks, lazy = aligned_blocks(X, columns), dask.delayed(apply)
        sizes = [math.nan] * len(blocks) if is_frame(X) else X.chunks[0]
        return da.concatenate(
            [
                da.from_delayed(lazy(*block), (size, *empty.shape[1:]), meta=empty)
                for block, size in zip(blocks, sizes, strict=True)
            ]
        )
    if is_frame(X):
        X = X.map_partitions(_values, meta=np.empty((0, len(X.columns))), enforce_metadata=False)
    name = f"skmeb-{uuid.uuid4().hex}"
    if empty.ndim == 1:
        return X.map_blocks(apply, drop_axis=1, meta=empty, name=name)
    return X.map_blocks(apply, chunks=(X.chunks[0], empty.shape[1:]), meta=empty, name=name)


def _answers_beside(function: Callable[[Input], Any], X: Input, *columns: Input) -> list[Any]:
    if not X.shape[0]:
        return []
    entries = [np.full(X.shape[0], c) if np.isscalar(c) else c for c in columns]
    return [function(X), *(None if column is None else as_array(column) for column in entries)]


def gather_answers(
    function: Callable[[Input], Any], X: Input, y: Input, sample_weight: Input
) -> list[Any]:
    """function(X), y and the weights in memory, row for row, from one computation of each chunk."""
    blocks = aligned_blocks(as_dask_rows(X), {"y": y, "sample_weight": sample_weight})
    answer, shared = dask.delayed(_answers_beside), dask.delayed(function, traverse=False)
    parts = list(filter(None, dask.compute(*(answer(shared, *block) for block in blocks))))
    if not parts:
        raise ValueError("X is empty: found 0 samples in its chunks.")
    columns = zip(*parts, strict=True)
    return [None if column[0] is None else np.concatenate(column) for column in columns]
