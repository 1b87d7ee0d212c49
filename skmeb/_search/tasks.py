"""The unit of a search's work: one fold at one gamma and epsilon, along some values of C."""

import contextlib
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._data.statistics import spaced
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.store import MatrixStore
from skmeb._runtime.threads import ThreadPool
from skmeb._search.calibration import read_outcome
from skmeb._search.grid import Setting
from skmeb._search.metrics import Scored
from skmeb._search.paths import Path
from skmeb._search.sample import Fold, Sample
from skmeb._search.scoring import Scoring
from skmeb._search.subproblems import Model, Outputs, pose
from skmeb._solver.methods.path import Source, Subproblems, Waypoint
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices

# A candidate keeps about this many margins for calibration, which has few parameters to fit.
_KEPT_MARGINS = 2**17
# Posing small problems costs as much as solving them, so folds are kept up to this many variables.
_KEPT_VARIABLES = 2**15


class Task(NamedTuple):
    kernel: Kernel
    fold: int
    candidates: list[Setting]  # by ascending C
    start: Waypoint | None


class Trial(NamedTuple):
    """One candidate on one fold."""

    score: float
    merit: float  # what candidates are compared by: the score, unless wild targets drown it
    influence: NDArray[np.float32] | None  # on the merit; see `metrics`
    margins: NDArray[np.float32] | None  # of the fold's `calibration_rows`
    fit_time: float
    score_time: float
    converged: bool


class Done(NamedTuple):
    trials: list[Trial]  # for the task's first candidates: for all, unless time ran out
    end: Waypoint | None


def calibration_rows(sample: Sample, fold: Fold) -> Indices:
    """Places in `fold.held`. They are sorted by class, so even steps keep the classes' shares."""
    present = np.flatnonzero(fold.held_weights)
    count = _KEPT_MARGINS // (2 * sample.classes * len(sample.folds))
    return present[spaced(len(present), max(count, 4 * sample.classes))]


@dataclass
class Evaluator:
    """All that a task needs. It can be sent to a cluster."""

    sample: Sample
    model: Model
    scoring: Scoring
    options: Options  # with one solve's share of the cache
    capacity: int  # how many whole kernel matrices fit in the rest
    posed: dict[Any, tuple[Subproblems, Outputs]] = field(default_factory=dict)

    def evaluate(
        self, task: Task, store: MatrixStore | None, scorer_lock: Any, pool: ThreadPool
    ) -> Done:
        done = Done([], None)
        if time.monotonic() >= self.options.deadline:
            return done
        fold = self.sample.folds[task.fold]
        problems, outputs = self._pose(task.fold, task.candidates[0].epsilon)
        kept = calibration_rows(self.sample, fold) if self.sample.classes else fold.held[:0]
        Cs = [candidate.C for candidate in task.candidates]
        with store.lend(task.kernel, pool) if store else contextlib.nullcontext() as matrix:
            source = Source(task.kernel, self.sample.rows, matrix, pool)
            steps = Path(self.sample, problems, source, self.options).follow(Cs, task.start)
            for candidate, step in zip(task.candidates, steps, strict=False):
                started = time.perf_counter()
                values = outputs.of(step.values)
                score, influence, outcome = self.score(candidate, fold, values, scorer_lock)
                margins = outcome and outcome.margins.take(kept, axis=2).astype(np.float32)
                merit, influence = self._merit(fold, values) or (score, influence)
                with np.errstate(over="ignore"):
                    influence = None if influence is None else influence.astype(np.float32)
                times = step.seconds, time.perf_counter() - started
                done.trials.append(Trial(score, merit, influence, margins, *times, step.converged))
                done = done._replace(end=step.end)
        return done

    def _pose(self, number: int, epsilon: float | None) -> tuple[Subproblems, Outputs]:
        sample, key = self.sample, (number, epsilon)
        posed = self.posed.get(key) or pose(sample, sample.folds[number], self.model, epsilon)
        if len(posed[0].rows) * len(sample.folds) <= _KEPT_VARIABLES:
            self.posed[key] = posed
        return posed

    def _merit(self, fold: Fold, values: Floats) -> Scored | None:
        if not (self.model.merit and fold.held_weights.any()):
            return None
        assert self.sample.targets is not None
        return self.model.merit(self.sample.targets[fold.held], values[0], fold.held_weights)

    def score(
        self, candidate: Setting, fold: Fold, values: Floats, scorer_lock: Any
    ) -> tuple[float, Any, Any]:
        """The score of held-out values, the rows' influences on it, and a classifier's outcome."""
        sample, scoring = self.sample, self.scoring
        assert sample.targets is not None
        targets = sample.targets[fold.held]
        arguments: tuple[Any, Any] = targets, values[0]
        outcome = None
        if sample.classes:
            outcome = read_outcome(values, sample.classes)
            arguments = targets.astype(np.intp), outcome
        weights = fold.held_weights
        if "sample_weight" in scoring.params and not weights.any():
            return np.nan, None, outcome
        if scoring.metric and (scored := scoring.metric(*arguments, weights)):
            return *scored, outcome
        with scorer_lock:  # A scorer need not be safe in threads.
            return scoring.call_scorer(candidate, fold, targets, values), None, outcome
