"""A table whose chunks are the row blocks of Dask input. Only Dask input imports this."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import numpy as np
from numpy.typing import NDArray

from skmeb._data.dask_blocks import aligned_blocks
from skmeb._data.matrices import as_matrix, as_weights
from skmeb._data.row_order import Fingerprint, RowsReordered, fingerprint, must_sort
from skmeb._data.rows import Rows
from skmeb._data.scans import row_hashes
from skmeb._data.statistics import (
    Centre,
    ColumnStatistics,
    column_statistics,
    merge_statistics,
    spaced,
    stack,
)
from skmeb._data.table import Chunk, Picked, Result, Table, join_picked, unit_weights
from skmeb._data.targets import as_array, as_labels, as_values, encode_labels
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Input, Matrix

# Sums are formed on the workers, this many terms to a task.
_FAN_IN = 8
# Rows that the chunks send in all, from which the origin is chosen.
_POOLED_SAMPLE = 256


class _Seen:
    """What the first scan found in a chunk. No tuple or dataclass: Dask would take it apart."""

    def __init__(self, found: Fingerprint, classes: NDArray[Any] | None = None) -> None:
        self.fingerprint, self.classes = found, classes


class _Changed(NamedTuple):
    """A chunk's answer if it is not what it was. Raising would fill the workers' logs."""

    only_order: bool


class _Survey(NamedTuple):
    """The first scan of one or more chunks."""

    seen: list[_Seen]
    class_totals: list[Floats]  # of the chunks that have classes
    statistics: ColumnStatistics | None


def _settle(
    matrix: Matrix, targets: Floats | None, weights: Floats | None, sort: bool, pool: ThreadPool
) -> tuple[Fingerprint, Matrix, Floats | None, Floats | None]:
    """A chunk's fingerprint, and the chunk. With `sort`, its order follows from its contents."""
    hashes = row_hashes(Rows(matrix), targets, weights, pool)
    if sort:
        order = np.argsort(hashes)
        hashes, matrix = hashes[order], matrix[order]
        targets, weights = (None if part is None else part[order] for part in (targets, weights))
    return fingerprint(hashes), matrix, targets, weights


def _survey(
    X: Input, y: Input, weights: Input, labelled: bool, centre: Centre, sample_size: int, sort: bool
) -> _Survey:
    n, pool, classes, totals = X.shape[0], ThreadPool(), None, []
    if not n:
        return _Survey([_Seen(Fingerprint(0, 0, 0))], [], None)
    weights = as_weights(weights, n)
    if labelled:
        classes, codes = encode_labels(as_labels(y, n))
        y, totals = codes.astype(np.float64), [np.bincount(codes, weights).astype(np.float64)]
    elif y is not None:
        y = as_values(y, n)
    found, matrix, _, weights = _settle(as_matrix(X), y, weights, sort, pool)
    statistics, _ = column_statistics(matrix, weights, centre, pool)
    statistics.sample = statistics.sample[spaced(statistics.sample.shape[0], sample_size)]
    return _Survey([_Seen(found, classes)], totals, statistics)


def _merge_surveys(centre: Centre, *parts: _Survey) -> _Survey:
    statistics = [part.statistics for part in parts if part.statistics]
    if len(widths := {len(part.origin) for part in statistics}) > 1:
        raise ValueError(f"The chunks of X have different numbers of columns: {sorted(widths)}.")
    return _Survey(
        [seen for part in parts for seen in part.seen],
        [totals for part in parts for totals in part.class_totals],
        merge_statistics(statistics, centre) if statistics else None,
    )


@dataclasses.dataclass
class _Reading:
    """How a worker turns its blocks into a chunk."""

    origin: Floats | None
    threads: int
    sort: bool
    classes: NDArray[Any] | None = None
    factors: Floats | None = None  # of each class's weights
    signs: Floats | None = None  # each class's target

    def chunk(
        self, X: Input, y: Input, weights: Input, offset: int, seen: _Seen, pool: ThreadPool
    ) -> Chunk | _Changed:
        n = X.shape[0]
        y = None if y is None else as_array(y).ravel()
        if seen.classes is not None:
            codes = np.searchsorted(seen.classes, y).clip(max=len(seen.classes) - 1)
            if not (seen.classes[codes] == y).all():
                return _Changed(only_order=False)
            y = codes
        targets = None if y is None else np.ascontiguousarray(y, dtype=np.float64)
        found, matrix, targets, weights = _settle(
            as_matrix(X), targets, as_weights(weights, n), self.sort, pool
        )
        if found != seen.fingerprint:
            return _Changed(only_order=found.contents == seen.fingerprint.contents)
        weights = unit_weights(n) if weights is None else weights
        if seen.classes is not None:
            assert not (self.classes is None or self.factors is None or targets is None)
            codes = np.searchsorted(self.classes, seen.classes)[targets.astype(np.intp)]
            targets = codes.astype(np.float64) if self.signs is None else self.signs[codes]
            weights = weights * self.factors[codes]
        rows = Rows(matrix, self.origin)
        return Chunk(rows, targets, weights, pool, offset, remote=True).present()


@dataclasses.dataclass
class _Scan:
    """One scan's function and arguments, sent to the cluster once."""

    reading: _Reading
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self, X: Input, y: Input, weights: Input, offset: int, seen: _Seen) -> Any:
        sizes = {part.shape[0] for part in (X, y, weights) if getattr(part, "shape", ())}
        if sizes != {seen.fingerprint.n_rows}:
            return _Changed(only_order=False)
        if not X.shape[0]:
            return None
        with ThreadPool(self.reading.threads) as pool:
            chunk = self.reading.chunk(X, y, weights, offset, seen, pool)
            if isinstance(chunk, _Changed):
                return chunk
            return self.function(chunk, *self.arguments) if len(chunk) else None


def _visit(X: Input, y: Input, weights: Input, offset: int, seen: _Seen, scan: _Scan) -> Any:
    return scan(X, y, weights, offset, seen)


def _worst_change(results: tuple[Any, ...]) -> _Changed | None:
    return min((result for result in results if isinstance(result, _Changed)), default=None)


def _add(*terms: Any) -> Any:
    return _worst_change(terms) or sum(term for term in terms if term is not None)


def _reduce(function: Callable[..., Any], tasks: list[Any]) -> Any:
    merge = dask.delayed(function)
    while len(tasks) > 1:
        tasks = [merge(*tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
    return tasks[0].compute()


def require_unchanged(*results: Any) -> None:
    if change := _worst_change(results):
        if change.only_order:
            raise RowsReordered
        raise ValueError(
            "The contents of a Dask chunk changed between two scans, so no model fits them all. "
            "Each scan computes the input again. Its source may be random or changing, or X and y "
            "may come from separate shuffles, as after `.values` or `to_dask_array()`. Call "
            "`persist()` on the source first."
        )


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
        self._blocks, sort = aligned_blocks(X, {"y": y, "sample_weight": weights}), must_sort.get()
        sample_size, look = -(-_POOLED_SAMPLE // len(self._blocks)), dask.delayed(_survey)
        tasks = [look(*block, labelled, centre, sample_size, sort) for block in self._blocks]
        seen, totals, statistics = _reduce(functools.partial(_merge_surveys, centre), tasks)
        if statistics is None:
            raise ValueError("X is empty: found 0 samples in its chunks.")
        sizes = [chunk.fingerprint.n_rows for chunk in seen]
        offsets = np.cumsum([0, *sizes[:-1]]).tolist()
        self._places = list(zip(offsets, seen, strict=True))
        self.statistics, self.pool, self.n_chunks = statistics, pool, sum(map(bool, sizes))
        self.origin, self.threads = statistics.origin if centred else None, threads
        self._reading = _Reading(self.origin, threads, sort)
        if labelled:
            labels = np.concatenate([chunk.classes for chunk in seen if chunk.classes is not None])
            self.classes, codes = np.unique(labels, return_inverse=True)
            self.class_totals = np.bincount(codes, np.concatenate(totals)).astype(np.float64)
            self._reading.classes, self._reading.factors = self.classes, np.ones(len(self.classes))

    def tasks(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        """A scan, not yet computed. Pass its results to `require_unchanged`."""
        scan = dask.delayed(_Scan(self._reading, function, arguments).__call__, traverse=False)
        visit = dask.delayed(_visit)
        pairs = zip(self._blocks, self._places, strict=True)
        return [visit(*block, *place, scan) for block, place in pairs]

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        results = dask.compute(*self.tasks(function, arguments))
        require_unchanged(*results)
        return [result for result in results if result is not None]

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        result = _reduce(_add, self.tasks(function, arguments))
        require_unchanged(result)
        return np.asarray(result)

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
