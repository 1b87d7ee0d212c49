"""The search: score the grid round by round, and grow it while its best value is on an edge."""

import copy
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from skmeb._kernels.kernels import Kernel
from skmeb._search.grid import Grid, Setting
from skmeb._search.progress import Reporter
from skmeb._search.race import Scoreboard
from skmeb._search.runners import SOLVES_ON_ROWS, ClusterRunner, LocalRunner, is_on_cluster
from skmeb._search.sample import Sample
from skmeb._search.scoring import Scoring
from skmeb._search.subproblems import Model
from skmeb._search.tasks import Done, Evaluator, Task
from skmeb._solver.methods.path import Waypoint
from skmeb._solver.plan import stored_matrices
from skmeb._solver.stopping import Options

# Shares of the cache: for whole kernel matrices, and for the points at which paths were left.
_MATRIX_SHARE, _WAYPOINT_SHARE = 0.8, 0.05
# The grid stops growing when that has raised the best score by less than this share of it.
_LEAST_GAIN = 1e-4
# By default a fold's gap is this many times a fit's, in a full search and in a race. Mean scores
# then lie within about 0.001 and 0.002 of those of exact fits.
_LOOSENESS, _RACE_LOOSENESS = 10, 30
# In a sample this small one row moves a score by more than that, and precision costs little.
_SMALL_ROWS = 1000


class Search:
    def __init__(
        self,
        sample: Sample,
        model: Model,
        scoring: Scoring,
        grid: Grid,
        make_kernel: Callable[[Any], Kernel],
        options: Options,
    ) -> None:
        self.sample, self.scoring, self.grid, self.options = sample, scoring, grid, options
        self.board, self.timed_out = Scoreboard(len(sample.folds)), False
        self._kernel = make_kernel  # It gives one object for one gamma.
        self._first = grid.candidates()
        self._waypoints: dict[tuple[Any, ...], Waypoint] = {}
        self._reporter = Reporter(self.board, options.verbose, options.deadline)

        cache = min(options.cache_bytes, 2.0**62)
        kernel = self._kernel(grid.middle().gamma)
        capacity = stored_matrices(kernel, len(sample.ids), sample.classes, _MATRIX_SHARE * cache)
        share = cache * (1 - _WAYPOINT_SHARE - _MATRIX_SHARE * bool(capacity)) / SOLVES_ON_ROWS
        own = dataclasses.replace(options, cache_bytes=share, verbose=0, solver="auto")
        self.evaluator = Evaluator(sample, model, scoring, own, capacity)

    def on(self, sample: Sample) -> "Search":
        """The same search from its start, on other rows."""
        model, grid = self.evaluator.model, copy.deepcopy(self.grid)
        return Search(sample, model, self.scoring, grid, self._kernel, self.options)

    @property
    def has_scored_all(self) -> bool:
        """Whether every candidate of the first grid has a fold's score."""
        return all(self.board.trials[candidate] for candidate in self._first)

    def run(self, race: bool, threads: int) -> None:
        evaluator, small = self.evaluator, len(self.sample.ids) <= _SMALL_ROWS
        if self.options.tol is None and not small:
            evaluator.options.share = _RACE_LOOSENESS if race else _LOOSENESS
            evaluator.options.atol = self.options.atol / evaluator.options.share
        runner = ClusterRunner(evaluator) if is_on_cluster() else LocalRunner(evaluator, threads)
        last = -math.inf
        while True:
            candidates = self.grid.candidates()
            while pending := self.board.pending(candidates, race):
                receive = functools.partial(self._receive, candidates, pending)
                runner.run(self._tasks(pending), receive)
                if any(len(self.board.trials[c]) < folds.stop for c, folds in pending.items()):
                    self.timed_out = True
                    break
            standings = self.board.standings(candidates)
            score = standings.means[standings.best]
            if self.timed_out or math.isnan(score) or score - last < _LEAST_GAIN * abs(score):
                break
            tied = np.flatnonzero(standings.means == score)
            if not self.grid.grow([candidates[k] for k in tied]):
                break
            last = score
        self._waypoints.clear()
        self._reporter.report(candidates, [])

    def _tasks(self, pending: dict[Setting, range]) -> list[Task]:
        """Those of one gamma are adjacent. Costly ones come first, so that threads end together."""
        paths: dict[tuple[Any, ...], list[Setting]] = defaultdict(list)
        costs: dict[Any, float] = defaultdict(float)
        slowest: dict[Any, float] = defaultdict(float)
        for candidate, trials in self.board.trials.items():
            for trial in trials.values():
                slowest[candidate.gamma] = max(slowest[candidate.gamma], trial.fit_time)
        for candidate, folds in pending.items():
            times = [trial.fit_time for trial in self.board.trials[candidate].values()]
            each = sum(times) / len(times) if times else slowest[candidate.gamma]
            costs[candidate.gamma] += len(folds) * each
            for fold in folds:
                paths[candidate.gamma, candidate.epsilon, fold].append(candidate)
        # Against a deadline, one fold of every candidate is worth more than all folds of a few.
        hurried = self.options.deadline < math.inf
        # Before any is timed, a large gamma is the costliest, and the middle is the likeliest.
        first = len(costs) // 2 if hurried else len(costs)
        ranks = {g: (-cost, abs(k - first), k) for k, (g, cost) in enumerate(costs.items())}
        tasks = []
        for key in sorted(paths, key=lambda key: (hurried * key[2], ranks[key[0]], key[2])):
            along, start = sorted(paths[key], key=lambda c: c.C), self._waypoints.pop(key, None)
            start = start if start and start.C < along[0].C else None
            tasks.append(Task(self._kernel(key[0]), key[2], along, start))
        return tasks

    def _receive(
        self, candidates: list[Setting], pending: dict[Setting, range], task: Task, done: Done
    ) -> None:
        for candidate, trial in zip(task.candidates, done.trials, strict=False):
            self.board.trials[candidate][task.fold] = trial
        # The test is on the size of the grid, since the order of arrival depends on the threads.
        paths = len({candidate[1:] for candidate in candidates}) * self.board.folds
        room = _WAYPOINT_SHARE * self.options.cache_bytes
        if done.end and paths * done.end.coef.nbytes <= room:
            self._waypoints[candidate.gamma, candidate.epsilon, task.fold] = done.end
        self._reporter.report(candidates, list(pending))
