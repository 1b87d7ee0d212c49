"""Training rows with their targets and weights, wherever they are stored.

A table is a sequence of chunks. Code that must work on any table sends a function to the
chunks and gets small results back. A table in memory, or in a memory map, is a single chunk.
"""

import abc
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from skmeb._data.merging import Merger
from skmeb._data.rows import Rows
from skmeb._data.statistics import ColumnStatistics
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices, Matrix

Result = TypeVar("Result")

_ONE = np.ones(1).tobytes()


@dataclass
class Picked:
    """Rows chosen from a chunk. `matrix` is set only when they must travel."""

    ids: Indices
    targets: Floats | None
    weights: Floats
    matrix: Matrix = None


@dataclass
class Chunk:
    """Rows of positive weight. An id is a row's place in the caller's X."""

    rows: Rows
    targets: Floats | None
    weights: Floats
    pool: ThreadPool
    offset: int = 0  # the id of the first stored row
    stored_ids: Indices | None = None  # or every stored row's id, if they were gathered
    remote: bool = False
    norms: Floats | None = None  # squared distances from the origin, if they are known
    memo: dict[str, Any] = field(default_factory=dict)  # may outlive a scan, or may not

    def __len__(self) -> int:
        return len(self.weights)

    def ids(self, at: Indices) -> Indices:
        stored = self.rows.locate(at)
        return stored + self.offset if self.stored_ids is None else self.stored_ids[stored]

    def take(self, at: Indices) -> "Chunk":
        return Chunk(
            self.rows.take(at),
            None if self.targets is None else self.targets[at],
            self.weights[at],
            self.pool,
            self.offset,
            self.stored_ids,
            self.remote,
            None if self.norms is None else self.norms[at],
        )

    def present(self) -> "Chunk":
        return self if self.weights.all() else self.take(np.flatnonzero(self.weights))

    def pick(self, at: Indices) -> Picked:
        part = self.take(at)
        matrix = part.rows.gather() if self.remote else None
        return Picked(self.ids(at), part.targets, part.weights, matrix)


def unit_weights(n: int) -> Floats:
    """Ones that take no memory."""
    return np.ndarray(n, np.float64, _ONE, 0, (0,))


class Table(abc.ABC):
    statistics: ColumnStatistics
    origin: Floats | None  # what the chunks' rows are centred on
    pool: ThreadPool
    n_chunks: int
    whole: Chunk | None = None  # the one chunk of a local table
    # For a table of labels: the classes, and the weight of each.
    classes: NDArray[Any]
    class_totals: Floats

    @abc.abstractmethod
    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """One scan: function(chunk, *arguments) for each chunk that has rows."""

    @abc.abstractmethod
    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        """One scan: the sum of what `map` would return."""

    @abc.abstractmethod
    def assemble(self, parts: list[Picked]) -> Chunk:
        """The picked rows as one local chunk, in the order given."""

    @abc.abstractmethod
    def weigh_classes(self, factors: Floats) -> None:
        """Multiply each class's weights by its factor."""

    @abc.abstractmethod
    def against(self, positive: int, negative: int | None, pool: ThreadPool) -> "Table":
        """One class as +1, and another, or all others, as -1."""

    def merge_duplicates(self) -> None:  # noqa: B027
        """Let one row stand for all that equal it, where that is possible."""

    def spread(
        self, ids: Indices, coef: Floats, caps: tuple[float, float] | None
    ) -> tuple[Indices, Indices, Floats]:
        """Undo the merge for dual coefficients: see `Merger.spread`."""
        return np.arange(len(ids)), ids, coef

    def representatives(self, ids: Indices) -> tuple[Indices, Indices]:
        """Which of these ids may be in the table, and the row that stands for each of those."""
        return np.arange(len(ids)), ids

    def merge_coefficients(self, ids: Indices, coef: Floats) -> tuple[Indices, Floats]:
        """Hand each coefficient to the row that stands for its own."""
        known, ids = self.representatives(ids)
        distinct, places = np.unique(ids, return_inverse=True)
        return distinct, np.bincount(places, coef[known]).astype(np.float64)


def join_picked(parts: list[Picked]) -> tuple[Indices, Floats | None, Floats]:
    targets = [part.targets for part in parts if part.targets is not None]
    return (
        np.concatenate([part.ids for part in parts]),
        np.concatenate(targets) if targets else None,
        np.concatenate([part.weights for part in parts]),
    )


class LocalTable(Table):
    whole: Chunk
    n_chunks = 1

    def __init__(self, whole: Chunk, statistics: ColumnStatistics, origin: Floats | None) -> None:
        self.whole, self.statistics, self.origin, self.pool = whole, statistics, origin, whole.pool
        self._merger: Merger | None = None
        self._members: list[Indices] = []

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return [function(self.whole, *arguments)]

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        return function(self.whole, *arguments)

    def assemble(self, parts: list[Picked]) -> Chunk:
        ids, targets, weights = join_picked(parts)
        return Chunk(self.whole.rows.of_stored(ids), targets, weights, self.pool)

    def weigh_classes(self, factors: Floats) -> None:
        assert self.whole.targets is not None
        weights = self.whole.weights * factors[self.whole.targets.astype(np.intp)]
        self.whole = dataclasses.replace(self.whole, weights=weights).present()
        self.class_totals = self.class_totals * factors

    def against(self, positive: int, negative: int | None, pool: ThreadPool) -> "LocalTable":
        whole, codes = self.whole, self.whole.targets
        assert codes is not None
        if negative is None or len(self.classes) == 2:
            signs = np.where(codes == positive, 1.0, -1.0)
            chunk = Chunk(whole.rows, signs, whole.weights, pool, norms=whole.norms)
            return LocalTable(chunk, self.statistics, self.origin)
        if not self._members:
            self._members = [np.flatnonzero(codes == code) for code in range(len(self.classes))]
        at = np.concatenate((self._members[positive], self._members[negative]))
        signs = np.empty(len(at))
        signs[: len(self._members[positive])], signs[len(self._members[positive]) :] = 1, -1
        norms = None if whole.norms is None else whole.norms[at]
        chunk = Chunk(whole.rows.take(at), signs, whole.weights[at], pool, norms=norms)
        return LocalTable(chunk, self.statistics, self.origin)

    def merge_duplicates(self) -> None:
        whole = self.whole
        merger = Merger(whole.rows, whole.targets, whole.weights, whole.pool)
        if len(merger.firsts) < len(whole):
            self._merger, self.whole = merger, whole.take(merger.firsts)
            self.whole.weights = merger.totals

    def spread(
        self, ids: Indices, coef: Floats, caps: tuple[float, float] | None
    ) -> tuple[Indices, Indices, Floats]:
        return (
            self._merger.spread(ids, coef, caps)
            if self._merger
            else super().spread(ids, coef, caps)
        )

    def representatives(self, ids: Indices) -> tuple[Indices, Indices]:
        return self._merger.representatives(ids) if self._merger else super().representatives(ids)
