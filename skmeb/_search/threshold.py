"""From a detector's ball to the held-out scores that set its threshold."""

import time
from dataclasses import dataclass

import numpy as np

from skmeb._kernels.kernels import Kernel
from skmeb._runtime.threads import ThreadPool
from skmeb._search.folds import FOLDS
from skmeb._search.holdouts import (
    Holdout,
    Portion,
    dealt_holdouts,
    draw_sample,
    given_holdouts,
    thinned,
)
from skmeb._search.novelty import Scorer, score_holdouts
from skmeb._search.repeats import count_draws
from skmeb._search.sample import Sample
from skmeb._solver.stopping import Options
from skmeb._types import Floats

# The rows outside a sample set the threshold alone if they are this many, or as many as the
# sample's. Fewer would give a rough one, so the sample's folds join them.
_ENOUGH_OUTSIDE = 10_000
# More than this many would only add to the fit's time and the model's size.
_MOST_OUTSIDE = 1_000_000
# How far out a row lies is judged from this many others.
_PILOT_ROWS = 2048
# A sample favours the rows in this outer share about alike, and 20 times as much as the innermost.
_OUTERMOST = 0.05


@dataclass
class Division:
    """The rows that the ball is fitted on, and those that are scored without having been."""

    fitted: Portion
    holdouts: list[Holdout]
    outside: Floats  # the weights of the rows that the final ball scores itself
    sampled: bool


def _priorities(sample: Sample, kernel: Kernel, size: int, pool: ThreadPool) -> Floats:
    """How much a sample wants each row. Outlying rows shape the ball, so it wants those most."""
    pilot, rows = thinned(sample.weights, min(size, _PILOT_ROWS)), sample.rows
    at = np.flatnonzero(pilot)
    sums = kernel.expand(rows, rows.take(at), pilot[at, None] / pilot.sum(), pool)[:, 0]
    order = np.argsort(2 * sums - kernel.diagonal(rows, pool), kind="stable")
    farther = np.empty(len(rows))  # the share of the weight that lies farther from the mean
    farther[order] = np.cumsum(sample.weights[order]) / sample.weights.sum()
    return 1 / (farther + _OUTERMOST)


def divide(
    sample: Sample,
    weights: Floats | None,
    size: int,
    shuffled: bool,
    kernel: Kernel,
    pool: ThreadPool,
) -> Division:
    """The ball gets `size` distinct rows at most. Merely `shuffled` folds may be dealt anew."""
    draws = count_draws(sample, weights, featureless=kernel.stored)
    fitted = whole = Portion(sample.weights, draws)
    outside = np.zeros(len(draws))
    if sampled := size < int(np.count_nonzero(draws)):
        fitted, rest = draw_sample(whole, size, _priorities(sample, kernel, size, pool))
        outside = rest if shuffled else outside  # Only the splitter knows which rows are related.
    repeats = len(sample.positions) > np.count_nonzero(draws) or draws.max() > 1
    if not shuffled or not (sampled or repeats):
        holdouts = given_holdouts(sample, weights, whole, fitted)
    elif np.count_nonzero(outside) >= min(_ENOUGH_OUTSIDE, int(np.count_nonzero(fitted.draws))):
        holdouts = []
    else:
        holdouts = dealt_holdouts(fitted, len(sample.folds))
    usable = [each for each in holdouts if each.held.any() and each.train.any()]
    return Division(fitted, usable, outside, sampled)


class HeldOut:
    """Scores of rows that did not vouch for themselves, with the rows' places and weights."""

    def __init__(
        self, scorer: Scorer, division: Division, options: Options, pool: ThreadPool
    ) -> None:
        self._scorer, self._fitted = scorer, division.fitted
        self._options, self._pool, self.converged = options, pool, True
        parts = [self._score_outside(division.outside)]
        parts += self._score(division.holdouts)
        self.places = np.concatenate([np.flatnonzero(held) for held, _ in parts])
        self.weights = np.concatenate([held[held > 0] for held, _ in parts])
        self.scores = np.concatenate([scores for _, scores in parts])

    def _score_outside(self, weights: Floats) -> tuple[Floats, Floats]:
        """Those rows in a random order, for as long as they are of use and there is time."""
        at, scores = np.flatnonzero(weights), np.full(len(weights), np.nan)
        if len(at) > _ENOUGH_OUTSIDE:
            at = np.random.default_rng(0).permutation(at)[:_MOST_OUTSIDE]
        for start in range(0, len(at), _ENOUGH_OUTSIDE):
            part = at[start : start + _ENOUGH_OUTSIDE]
            scores[part] = self._scorer.score(part, self._pool)
            if time.monotonic() > self._options.deadline:
                break
        done = ~np.isnan(scores)
        return weights * done, scores[done]

    def _score(self, holdouts: list[Holdout]) -> list[tuple[Floats, Floats]]:
        results = score_holdouts(self._scorer, holdouts, self._options, self._pool.size)
        self.converged &= all(converged for _, converged in results)
        # A row that recurs is in the training rows too. If a fold's noise put it above its final
        # score, all new rows that equal it could be flagged together.
        ceilings = np.full(len(self._fitted.draws), np.inf)
        seen = np.flatnonzero(sum((each.train > 0) & (each.held > 0) for each in holdouts))
        draws = np.maximum(self._fitted.draws[seen], 2)
        ceilings[seen] = self._scorer.score_less_one_draw(seen, draws, self._pool)
        return [
            (each.held, np.minimum(scores, ceilings[each.held > 0]))
            for each, (scores, _) in zip(holdouts, results, strict=True)
        ]

    def of_every_row(self) -> Floats:
        """A score for each distinct row: its best, if several folds held it out."""
        scores = np.full(len(self._fitted.draws), np.nan)
        np.fmax.at(scores, self.places, self.scores)
        # Rows of the ball that no fold has held out get folds of their own.
        wanted = np.isnan(scores)
        more = [
            Holdout(train, held * wanted) for train, held in dealt_holdouts(self._fitted, FOLDS)
        ]
        for held, found in self._score([each for each in more if each.held.any()]):
            np.fmax.at(scores, np.flatnonzero(held), found)
        rest = np.flatnonzero(np.isnan(scores))
        scores[rest] = self._scorer.score(rest, self._pool)
        return scores
