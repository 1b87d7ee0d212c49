"""Many small soft margins on one kernel, solved and bounded with no Python for each.

Rows are sorted by class, and neighbouring classes form groups. A lot is all the problems between
two groups. It needs each group's own tile of kernel values, which lots share, and the tile across,
which it alone uses. No result depends on who computes a tile, or on whether it was kept.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._data.rows import Rows
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.tiled_gram import TiledGram
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.loss import Loss
from skmeb._solver.methods.batches.worker import BatchWorker
from skmeb._solver.methods.handover import most_batched_support
from skmeb._solver.problem import Intercept
from skmeb._solver.stopping import MARGIN_TOL, Options
from skmeb._types import Floats, Indices

# Small classes are grouped up to this many rows: enough to repay packing them for the kernel's
# loops, while a tile stays in the second-level cache.
GROUP_ROWS = 256
# A block has at most this many rows. Its matrix then takes 8 MB, and a larger one is no faster.
_LARGEST_BLOCK = 1024
# With more features, so many rows move that filling a tile on demand gains nothing.
_LAZY_FEATURES = 128
# A worker holds up to this many tiles: two groups' own, the one across, and its transpose.
_WORKER_TILES = 4
# With fewer rows than this in all its problems, a batch ends before a thread has repaid its start.
_THREADED_ROWS = 2000
# A linear product costs one pass over the rows. Tiles beat that for problems of up to this size.
_TILED_LINEAR_ROWS = 250


@dataclass
class Batch:
    """Each problem has two runs of rows, each within a group. The second may be empty."""

    kernel: Kernel
    C: float
    loss: Loss
    intercept: Intercept
    rows: Rows  # taken from a matrix in the order of their classes
    codes: Indices  # each row's class
    weights: Floats
    edges: Indices  # where each group starts, and where the last one stops
    spans: Indices  # for each problem: a first row and a count, twice
    positives: Indices  # for each problem, the class whose sign is +1
    ceilings: Floats  # for each problem, an objective that its model must not exceed
    starts: Indices  # where each problem's part of `coef` starts, and where the last one stops
    coef: Floats  # the dual points: where to start if `warm`, and afterwards the solutions
    warm: bool = False


@dataclass
class Results:
    """For each problem. One that the deadline left untouched has no iterations."""

    verified: Floats  # the lower bound, the upper bound, the intercept and the stake
    iterations: Indices
    # For the linear kernel: weight_counts[p] weights from weight_starts[p] on, and their columns
    # unless there is a weight for every column.
    weights: Floats | None = None
    columns: NDArray[np.int32] | None = None
    weight_starts: Indices | None = None
    weight_counts: Indices | None = None


class _Lot(NamedTuple):
    top: int  # a group
    side: int
    problems: Indices


def packed_features(kernel: Kernel, rows: Rows) -> int:
    return 0 if kernel.stored else rows.n_features


def worker_bytes(group: int, problem: int, n_features: int) -> int:
    """The memory of one thread, for groups and problems of up to so many rows."""
    packed = 2 * group * n_features if is_lazy(group, n_features) else 0
    return 8 * (_WORKER_TILES * group**2 + packed + 2 * min(problem, _LARGEST_BLOCK) ** 2)


def is_lazy(smaller: int, n_features: int) -> bool:
    """Whether the tile across two groups is filled on demand, from the smaller one's rows.

    Such groups are single classes.
    """
    return smaller > GROUP_ROWS and 0 < n_features <= _LAZY_FEATURES


def solve_batch(batch: Batch, options: Options, pool: ThreadPool, dense_weights: bool) -> Results:
    """The bounds are verified, but the caller must judge them."""
    results, edges = _empty_results(batch, dense_weights), batch.edges.tolist()
    lots = _cut_into_lots(batch, pool.size)
    linear, d = batch.kernel.linear, packed_features(batch.kernel, batch.rows)
    sizes = {g: edges[g + 1] - edges[g] for lot in lots for g in lot[:2]}
    tiled = not linear or batch.starts[-1] <= _TILED_LINEAR_ROWS * len(batch.spans)
    threads = min(pool.size, len(lots)) if batch.starts[-1] >= _THREADED_ROWS else 1
    count, shared = 1, list[int]()
    if len(lots) > 1:
        count, shared = _divide_cache(sizes, d, threads, options.cache_bytes, tiled)
    errors = batch.kernel.value_errors(batch.rows, pool)
    goal = {
        "relative": options.share * (MARGIN_TOL if options.tol is None else options.tol),
        "absolute": options.share * options.atol,
        "staked": options.tol is None,
        "warm": batch.warm,
        "polish": options.polish,
        "max_iter": options.max_iter,
        "largest_block": _LARGEST_BLOCK,
        "most_support": most_batched_support(d) if linear else 2**62,
    }
    tiles: dict[int, Floats | None] = dict.fromkeys(shared)
    lanes: dict[ThreadPool, _Lane] = {}

    def solve_lot(lot: _Lot, own: ThreadPool) -> None:
        if (seconds_left := options.deadline - time.monotonic()) <= 0:
            return
        if own not in lanes:
            worker = BatchWorker(batch, results, goal, errors, own, seconds_left)
            lanes[own] = _Lane(worker, batch, edges, tiles, own)
        if tiled:
            lanes[own].run(lot)
        else:
            lanes[own].worker.run_on_rows(lot.problems)

    if count == 1:
        for lot in lots:
            solve_lot(lot, pool)
    else:
        # Shared tiles come first, so that two threads seldom compute the same one.
        first = [_Lot(g, g, np.arange(0)) for g in shared]
        run_side_by_side(solve_lot, first + lots, pool.size, count, pool)
    return results


class _Lane:
    """A thread's worker, with what it holds of the two groups of its latest lot."""

    def __init__(
        self,
        worker: BatchWorker,
        batch: Batch,
        edges: list[int],
        shared: dict[int, Floats | None],
        pool: ThreadPool,
    ) -> None:
        self.worker, self._batch, self._edges = worker, batch, edges
        self._shared, self._pool = shared, pool
        self._features = packed_features(batch.kernel, batch.rows)
        self._tiles: dict[int, Floats] = {}
        self._grams: dict[int, Gram] = {}

    def run(self, lot: _Lot) -> None:
        top, side, problems = lot
        for g in self._tiles.keys() - (top, side):
            del self._tiles[g]
            self._grams.pop(g, None)
        first, second = self._tile(top), self._tile(side)
        if top != side and is_lazy(min(len(first), len(second)), self._features):
            self.worker.run_lazily(problems[0], self._gram(top), first, self._gram(side), second)
        else:
            self.worker.run_on_tiles(problems, self._edges[top], first, self._edges[side], second)

    def _tile(self, g: int) -> Floats:
        if g not in self._tiles:
            if (tile := self._shared.get(g)) is None:
                tile = self.worker.own_tile(self._edges[g], self._edges[g + 1])
            if g in self._shared:
                self._shared[g] = tile
            self._tiles[g] = tile
        return self._tiles[g]

    def _gram(self, g: int) -> Gram:
        """With room to keep the group's rows packed, which `worker_bytes` has counted."""
        if g not in self._grams:
            rows = self._batch.rows.take(np.arange(self._edges[g], self._edges[g + 1]))
            self._grams[g] = TiledGram(self._batch.kernel, rows, self._pool, math.inf)
        return self._grams[g]


def _empty_results(batch: Batch, dense_weights: bool) -> Results:
    count, rows = len(batch.spans), batch.rows
    results = Results(np.full((count, 4), math.nan), np.zeros(count, np.intp))
    if not batch.kernel.linear:
        return results
    results.weight_counts = np.zeros(count, np.intp)
    if dense_weights:
        results.weights = np.zeros((count, rows.n_features))
        results.weight_starts = np.arange(0, results.weights.size, rows.n_features)
        return results
    entries = np.diff(rows.matrix.indptr)[rows.index] + np.count_nonzero(rows.origin)
    before, (first, n_first, second, n_second) = np.append(0, entries.cumsum()), batch.spans.T
    room = before[first + n_first] - before[first] + before[second + n_second] - before[second]
    room = np.minimum(room, rows.n_features)
    results.weight_starts = room.cumsum() - room
    results.weights, results.columns = np.empty(room.sum() + 1), np.empty(room.sum() + 1, np.int32)
    return results


def _cut_into_lots(batch: Batch, threads: int) -> list[_Lot]:
    count, groups = len(batch.spans), len(batch.edges) - 1
    if groups == 1:
        parts = min(threads, count) if batch.starts[-1] >= _THREADED_ROWS else 1
        return [_Lot(0, 0, np.arange(first, count, parts)) for first in range(parts)]
    top, side = batch.edges[1:].searchsorted(batch.spans[:, ::2].T, "right")
    keys = top * groups + side
    order = keys.argsort(kind="stable")
    lots, start = [], 0
    for key, size in enumerate(np.bincount(keys).tolist()):
        if size:
            lots.append(_Lot(key // groups, key % groups, order[start : start + size]))
            start += size
    return lots


def _divide_cache(
    sizes: dict[int, int], n_features: int, threads: int, room: float, tiled: bool
) -> tuple[int, list[int]]:
    """How many lots are solved at once, and the groups whose own tiles are kept."""
    largest = max(sizes.values())
    each = worker_bytes(largest, largest * min(len(sizes), 2), n_features)
    wanted = 8 * sum(size**2 for size in sizes.values()) if tiled else 0
    # Beyond two lanes, a spare thread does better on another lane's tiles than by evicting them.
    count = int(max(min(threads, room / each, max((room - wanted) / each, 2)), 1))
    room, kept = room - count * each, []
    for g in sorted(sizes, reverse=True) if tiled else ():  # The last are fetched most often.
        room -= 8 * sizes[g] ** 2
        if room >= 0:
            kept.append(g)
    return count, kept
