"""The scores so far, and which candidates deserve more folds."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._search.grid import Setting
from skmeb._search.tasks import Trial
from skmeb._types import Floats

# A candidate is clearly behind when it trails the leader by this many standard errors.
_CLEARLY = 2.0


class Standings(NamedTuple):
    scores: Floats  # (candidates, folds)
    done: NDArray[np.bool_]
    # The mean score. With folds missing, it is the leader's mean plus the mean difference from
    # the leader on the others, since folds differ more than good candidates do.
    means: Floats
    leader: int  # the best of those with the most folds
    gaps: Floats  # scores less the leader's, or NaN

    @property
    def best(self) -> int:
        return int(np.nanargmax(self.means)) if np.isfinite(self.means).any() else self.leader


def _row_means(values: Floats) -> Floats:
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, values, 0).sum(axis=1) / known.sum(axis=1))


class Scoreboard:
    def __init__(self, folds: int) -> None:
        self.folds = folds
        self.trials: dict[Setting, dict[int, Trial]] = defaultdict(dict)
        # The most that a candidate's mean can be, where its refit has shown the folds to flatter.
        self.ceilings: dict[Setting, float] = {}

    def table(self, candidates: Sequence[Setting], field: str) -> Floats:
        """One figure of each trial, by candidate and fold, and NaN where there was none."""
        lines = [[math.nan] * self.folds for _ in candidates]
        for line, candidate in zip(lines, candidates, strict=True):
            for fold, trial in self.trials[candidate].items():
                line[fold] = getattr(trial, field)
        return np.array(lines, np.float64)

    def standings(self, candidates: Sequence[Setting], field: str = "merit") -> Standings:
        """A fold on which no score is defined is left out. Any other such score fails."""
        scores, done = self.table(candidates, field), self.table(candidates, "fit_time") >= 0
        finite = np.asarray(np.isfinite(scores))
        failed = np.asarray((done & ~finite & finite.any(axis=0)).any(axis=1))
        usable = np.where(finite & ~failed[:, None], scores, np.nan)
        if self.ceilings:
            ceilings = [self.ceilings.get(candidate, np.inf) for candidate in candidates]
            usable -= np.fmax(_row_means(usable) - ceilings, 0)[:, None]
        means, counts = _row_means(usable), np.isfinite(usable).sum(axis=1)
        leader = int(np.lexsort((-means, -counts))[0])
        gaps = usable - usable[leader]
        partial = np.flatnonzero((counts < counts[leader]) & np.isfinite(gaps).any(axis=1))
        means[partial] = means[leader] + _row_means(gaps[partial])
        return Standings(scores, done, means, leader, gaps)

    def contenders(self, candidates: Sequence[Setting]) -> NDArray[np.bool_]:
        """Those that are not clearly behind. A new leader can bring a dropped one back."""
        standings = self.standings(candidates)
        gaps, seen = standings.gaps, np.isfinite(standings.gaps).sum(axis=1)
        mean_gaps, leader = _row_means(gaps), self.trials[candidates[standings.leader]]
        with np.errstate(divide="ignore", invalid="ignore"):
            by_folds = _row_means((gaps - mean_gaps[:, None]) ** 2) / (seen - 1)
        by_rows = np.full(len(candidates), np.nan)
        for k in np.flatnonzero((mean_gaps < 0) & (seen < self.folds)).tolist():
            by_rows[k] = _variance(self.trials[candidates[k]], leader)
        # Without the rows' influences, the few folds of one candidate say too little alone.
        if (known := (seen > 1) & (by_folds > 0)).any():
            typical = np.median(by_folds[known] * seen[known]) / np.maximum(seen, 1)
            by_rows = np.where(np.isnan(by_rows) & (seen > 1), typical, by_rows)
        # Only the folds to come can change the mean.
        errors = np.sqrt(np.fmax(by_rows, by_folds) * (1 - seen / self.folds))
        return np.asarray(~(mean_gaps + _CLEARLY * errors < 0))

    def pending(self, candidates: Sequence[Setting], race: bool) -> dict[Setting, range]:
        """The folds to score next. A race takes 1, 1, 1, then half as many as it has."""
        begun = race and any(self.trials.values())
        alive = self.contenders(candidates) if begun else np.ones(len(candidates), bool)
        pending = {}
        for candidate, contends in zip(candidates, alive, strict=True):
            have = len(self.trials[candidate])
            if contends and have < self.folds:
                step = max((have + 1) // 2, 1) if race else self.folds
                pending[candidate] = range(have, min(have + step, self.folds))
        return pending


def _variance(trials: dict[int, Trial], leader: dict[int, Trial]) -> float:
    """Of the mean difference between two candidates' scores, from the rows' influences."""
    total, count = 0.0, 0
    for fold, trial in trials.items():
        ours, theirs = trial.influence, leader[fold].influence if fold in leader else None
        if ours is not None and theirs is not None:
            total, count = total + np.square(ours - theirs, dtype=np.float64).sum(), count + 1
    return total / count**2 if count else np.nan
