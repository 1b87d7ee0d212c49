"""Fit all cells: side by side on this machine's threads, or on Dask's workers."""

import math
import threading
import time
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from skmeb._cells.fitting import FittedCell, Recipe, joined, taken
from skmeb._cells.sampling import gathered
from skmeb._cells.tree import Tree
from skmeb._data.table import Chunk, Picked, Table
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options, TimeShares

# Seconds between two lines, at verbose=1.
_REPORT_EVERY = 0.5
# On Dask, a task fits up to this many cells, which bounds its memory. With fewer, the shuffle's
# pieces would be many and small. But there are at least this many tasks, to keep workers busy.
_CELLS_PER_TASK, _LEAST_TASKS = 8, 16
# The share of the time that is left for the fits on Dask. The rest is for the shuffle.
_FIT_SHARE = 0.7


class Reporter:
    def __init__(self, total: int, lanes: int, options: Options) -> None:
        self._total, self._lanes, self._options = total, lanes, options
        self._done, self._work = 0, 0.0
        self._started = self._next = time.monotonic()
        self._lock = threading.Lock()

    def count(self, cells: Collection[FittedCell]) -> None:
        """The time left follows the cells' own times, so a shuffle before them does not count."""
        with self._lock:
            self._done += len(cells)
            self._work += sum(cell.seconds for cell in cells)
            now, left, verbose = time.monotonic(), self._total - self._done, self._options.verbose
            if not verbose or (left and verbose == 1 and now < self._next):
                return
            self._next, spent = now + _REPORT_EVERY, now - self._started
            seconds = self._work / self._done * math.ceil(left / self._lanes)
            seconds = max(min(seconds, self._options.deadline - now), 0)
            print(
                f"{self._done} of {self._total} cells: time {spent:.1f} s, "
                f"about {seconds:.1f} s left",
                flush=True,
            )


def fit_cells(recipe: Recipe, tree: Tree, table: Table, options: Options) -> list[FittedCell]:
    if table.whole is None:
        return _on_dask(recipe, tree, table, options)
    whole, threads = table.whole, table.pool.size
    reporter = Reporter(tree.n_cells, threads, options)
    members = tree.members(whole.rows, table.pool)
    shares = TimeShares(options.deadline)
    results: dict[int, FittedCell] = {}

    def fit(cell: int, pool: ThreadPool) -> FittedCell:
        seconds = max(shares.take(cell) - time.monotonic(), 0)
        fitted = recipe.fit(gathered(whole.take(members[cell])), seconds, pool)
        if cell in results:
            return min(results[cell], fitted, key=lambda each: each.model.certificate_.gap)
        reporter.count([fitted])
        return fitted

    # What time the easy cells leave goes to the hard ones, in further passes.
    waiting = list(range(tree.n_cells))
    while waiting:
        shares.begin(len(waiting), threads)
        results.update(zip(waiting, run_side_by_side(fit, waiting, threads), strict=True))
        cut = [cell for cell in waiting if results[cell].model.certificate_.status == "max_time"]
        waiting = shares.worth_repeating(cut)
    return list(results.values())


class _Sorter:
    """Splits a chunk into a piece for each task. No dataclass: Dask would take it apart."""

    def __init__(self, tree: Tree, tasks: int) -> None:
        self.tree, self.tasks = tree, tasks

    def split(self, chunk: Chunk) -> Iterable[tuple[int, dict[int, Picked]]]:
        members = self.tree.members(chunk.rows, chunk.pool)
        for task in range(self.tasks):
            cells = (cell for cell in range(task, len(members), self.tasks) if len(members[cell]))
            if piece := {cell: chunk.pick(members[cell]) for cell in cells}:
                yield task, piece


class _Fitter:
    """Fits the cells of one task."""

    def __init__(self, recipe: Recipe, seconds: float, threads: int) -> None:
        self.recipe, self.seconds, self.threads = recipe, seconds, threads

    def fit(self, pieces: list[dict[int, Picked]]) -> dict[int, FittedCell]:
        results, started = {}, time.monotonic()
        with ThreadPool(self.threads) as pool:
            for turn, cell in enumerate(sorted(set().union(*pieces)), 1):
                rows = joined([piece.pop(cell) for piece in pieces if cell in piece])
                # Pieces arrive in any order, and a fit's last digits follow the rows' order.
                rows = taken(rows, np.argsort(rows.ids))
                seconds = max(started + turn * self.seconds - time.monotonic(), 0)
                results[cell] = self.recipe.fit(rows, seconds, pool)
        return results


def _on_dask(recipe: Recipe, tree: Tree, table: Any, options: Options) -> list[FittedCell]:
    from skmeb._data.dask_shuffle import count_lanes, regroup

    cells, lanes = tree.n_cells, count_lanes()
    tasks = min(cells, max(math.ceil(cells / _CELLS_PER_TASK), _LEAST_TASKS, 4 * lanes))
    seconds = _FIT_SHARE * (options.deadline - time.monotonic()) / math.ceil(cells / lanes)
    fitter, results = _Fitter(recipe, seconds, table.threads), {}
    reporter = Reporter(cells, lanes, options)

    def receive(fitted: dict[int, FittedCell]) -> None:
        results.update(fitted)
        reporter.count(fitted.values())

    regroup(table, _Sorter(tree, tasks).split, tasks, fitter.fit, receive)
    return [results[cell] for cell in range(cells)]
