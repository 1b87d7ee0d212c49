"""A table whose chunks are the row blocks of a Dask array. Only Dask input imports this."""

import copy
import dataclasses
import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from skmeb._data.matrices import as_matrix, as_weights, is_dask
from skmeb._data.rows import Rows
from skmeb._data.statistics import (
    Centre,
    ColumnStatistics,
    column_statistics,
    merge_statistics,
    spaced,
    stack,
)
from skmeb._data.table import Chunk, Picked, Result, Table, join_picked, unit_weights
from skmeb._data.targets import as_labels, as_values
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Input

# Sums are formed on the workers, this many terms to a task.
_FAN_IN = 8
# Rows that the chunks send in all, from which the origin is chosen.
_POOLED_SAMPLE = 256


def as_dask_rows(X: Input) -> Any:
    """A Dask array or frame as an array with whole rows in each block."""
    X = X.to_dask_array() if hasattr(X, "to_dask_array") else X
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array, but the Dask array X has {X.ndim} dimensions.")
    return X.rechunk({1: -1}) if X.numblocks[1] > 1 else X


def _with_known_sizes(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape[0]) else array


def _align(X: Any, columns: dict[str, Input]) -> list[tuple[Any, ...]]:
    """The delayed blocks of X, each with its part of every column."""
    arrays = {}
    for name, column in columns.items():
        if np.isscalar(column) or column is None:
            continue
        column = column.to_dask_array() if hasattr(column, "to_dask_array") else column
        column = column if is_dask(column) else da.from_array(np.asarray(column), chunks=-1)
        unknown = np.isnan(X.shape[0]) and np.isnan(column.shape[0])
        if not (unknown and column.numblocks[0] == X.numblocks[0]):
            X, column = _with_known_sizes(X), _with_known_sizes(column)
            if len(column) != len(X):
                raise ValueError(
                    f"X and {name} have inconsistent row counts: {len(X)} and {len(column)}."
                )
            column = column.rechunk((X.chunks[0], *column.shape[1:]))
        arrays[name] = column
    blocks = [
        arrays[name].to_delayed().ravel() if name in arrays else [column] * X.numblocks[0]
        for name, column in columns.items()
    ]
    return list(zip(X.to_delayed().ravel(), *blocks, strict=True))


def _block_statistics(
    X: Input, y: Input, weights: Input, labelled: bool, centre: Centre, sample_size: int
) -> tuple[ColumnStatistics, NDArray[Any], Floats] | None:
    n = X.shape[0]
    if not n:
        return None
    weights = as_weights(weights, n)
    statistics, _ = column_statistics(as_matrix(X), weights, centre, ThreadPool())
    statistics.sample = statistics.sample[spaced(statistics.sample.shape[0], sample_size)]
    if not labelled:
        if y is not None:
            as_values(y, n)
        return statistics, np.empty(0), np.empty(0)
    classes, codes = np.unique(as_labels(y, n), return_inverse=True)
    return statistics, classes, np.bincount(codes, weights).astype(np.float64)


@dataclasses.dataclass
class _Reading:
    """How a worker turns its blocks into a chunk."""

    origin: Floats | None
    threads: int
    classes: NDArray[Any] | None = None
    factors: Floats | None = None  # of each class's weights
    signs: Floats | None = None  # each class's target

    def chunk(self, X: Input, y: Input, weights: Input, offset: int, pool: ThreadPool) -> Chunk:
        n = X.shape[0]
        weights = unit_weights(n) if weights is None else as_weights(weights, n)
        targets = None if y is None else np.ravel(y)
        if self.classes is not None and self.factors is not None:
            codes = np.searchsorted(self.classes, as_labels(y, n))
            targets = codes if self.signs is None else self.signs[codes]
            weights = weights * self.factors[codes]
        if targets is not None:
            targets = np.ascontiguousarray(targets, dtype=np.float64)
        rows = Rows(as_matrix(X), self.origin)
        return Chunk(rows, targets, weights, pool, offset, remote=True).present()


def _visit(X: Input, y: Input, weights: Input, offset: int, scan: Callable[..., Any]) -> Any:
    return scan(X, y, weights, offset)


@dataclasses.dataclass
class _Scan:
    """One scan's function and arguments, sent to the cluster once."""

    reading: _Reading
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self, X: Input, y: Input, weights: Input, offset: int) -> Any:
        with ThreadPool(self.reading.threads) as pool:
            chunk = self.reading.chunk(X, y, weights, offset, pool)
            return self.function(chunk, *self.arguments) if len(chunk) else None


def _add(*terms: Floats | None) -> Any:
    return sum(term for term in terms if term is not None)


class DaskTable(Table):
    def __init__(
        self,
        X: Any,
        y: Input,
        weights: Input,
        *,
        labelled: bool,
        centre: Centre,
        centred: bool,
        pool: ThreadPool,
        threads: int,
    ) -> None:
        blocks = _align(X, {"y": y, "sample_weight": weights})
        sample_size = -(-_POOLED_SAMPLE // len(blocks))
        look = dask.delayed(_block_statistics)
        found = dask.compute(*(look(*block, labelled, centre, sample_size) for block in blocks))
        self._blocks = [block for block, seen in zip(blocks, found, strict=True) if seen]
        if not self._blocks:
            raise ValueError("X is empty: found 0 samples in its chunks.")
        summaries, labels, totals = zip(*filter(None, found), strict=True)
        self._offsets = np.cumsum([0] + [statistics.n_rows for statistics in summaries])[
            :-1
        ].tolist()
        self.statistics, self.pool = merge_statistics(list(summaries), centre), pool
        self.origin = self.statistics.origin if centred else None
        self.n_chunks = len(self._blocks)
        self._reading = _Reading(self.origin, threads)
        if labelled:
            self.classes, codes = np.unique(np.concatenate(labels), return_inverse=True)
            self.class_totals = np.bincount(codes, np.concatenate(totals)).astype(np.float64)
            self._reading.classes, self._reading.factors = self.classes, np.ones(len(self.classes))

    def _tasks(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        scan = dask.delayed(_Scan(self._reading, function, arguments).__call__, traverse=False)
        visit = dask.delayed(_visit)
        pairs = zip(self._blocks, self._offsets, strict=True)
        return [visit(*block, offset, scan) for block, offset in pairs]

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        results = dask.compute(*self._tasks(function, arguments))
        return [result for result in results if result is not None]

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        tasks, add = self._tasks(function, arguments), dask.delayed(_add)
        while len(tasks) > 1:
            tasks = [add(*tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        return np.asarray(tasks[0].compute())

    def assemble(self, parts: list[Picked]) -> Chunk:
        ids, targets, weights = join_picked(parts)
        rows = Rows(stack([part.matrix for part in parts]), self.origin)
        return Chunk(rows, targets, weights, self.pool, stored_ids=ids)

    def weigh_classes(self, factors: Floats) -> None:
        self._reading.factors, self.class_totals = factors, self.class_totals * factors

    def against(self, positive: int, negative: int | None, pool: ThreadPool) -> "DaskTable":
        signs = np.full(len(self.classes), -1.0 if negative is None else 0.0)
        signs[positive] = 1
        if negative is not None:
            signs[negative] = -1
        assert self._reading.factors is not None
        table, factors = copy.copy(self), self._reading.factors * abs(signs)
        table._reading = dataclasses.replace(self._reading, signs=signs, factors=factors)
        table.pool = pool
        return table


def map_lazily(function: Callable[[Input], NDArray[Any]], X: Any) -> Any:
    """Apply a row-wise function to each block of rows, without computing anything."""
    example = function(np.zeros((1, X.shape[1])))[:0]

    def apply(block: Input) -> NDArray[Any]:
        return function(as_matrix(block)) if block.shape[0] else example

    name = f"skmeb-{uuid.uuid4().hex}"
    if example.ndim == 1:
        return X.map_blocks(apply, drop_axis=1, meta=example, name=name)
    return X.map_blocks(apply, chunks=(X.chunks[0], example.shape[1:]), meta=example, name=name)
