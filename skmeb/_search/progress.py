"""Lines of progress for `verbose`, with an estimate of the time left."""

import time
from collections.abc import Sequence

import numpy as np

from skmeb._search.grid import Setting
from skmeb._search.race import Scoreboard

# Seconds between two lines, at verbose=1.
_REPORT_EVERY = 0.5


def describe(candidate: Setting) -> str:
    return ", ".join(
        f"{name}={value if isinstance(value, str) else format(value, '.3g')}"
        for name, value in candidate.params.items()
    )


class Reporter:
    def __init__(self, board: Scoreboard, verbose: int, deadline: float) -> None:
        self.board, self.verbose, self.deadline = board, verbose, deadline
        self._started = self._next = time.monotonic()

    def report(self, candidates: Sequence[Setting], racing: Sequence[Setting]) -> None:
        """The time left supposes that none of `racing` is dropped, and that the grid is final."""
        now = time.monotonic()
        if not self.verbose or (racing and self.verbose == 1 and now < self._next):
            return
        self._next = now + _REPORT_EVERY
        costs = self.board.table(candidates, "fit_time")
        costs += self.board.table(candidates, "score_time")
        if not (done := costs >= 0).any():
            return
        counts, spent = done.sum(axis=1), np.nansum(costs, axis=1)
        each = np.where(counts, spent / np.maximum(counts, 1), spent.sum() / counts.sum())
        left = (self.board.folds - counts) * [candidate in racing for candidate in candidates]
        # Tasks run side by side, so their seconds are converted at the rate seen so far.
        seconds = (each @ left) * (now - self._started) / (spent.sum() or 1)
        best = self.board.standings(candidates).best
        score = self.board.standings(candidates, "score").means[best]
        print(
            f"{counts.sum()} of {counts.sum() + left.sum()} fits: best score "
            f"{score:.4g} at {describe(candidates[best])}; "
            f"time {now - self._started:.1f} s, "
            f"about {max(min(seconds, self.deadline - now), 0):.1f} s left",
            flush=True,
        )
