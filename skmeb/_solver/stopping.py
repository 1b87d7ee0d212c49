"""The one stopping rule, with the budgets and the record of a fit."""

import dataclasses
import math
import threading
import time
from dataclasses import dataclass
from typing import Any

from skmeb._solver.problem import Bounds, Ending
from skmeb._types import EPS

# A margin's default gap, as a share of its objective or of its stake, whichever is less. It is
# about what libsvm's default reaches.
MARGIN_TOL = 1e-4
# With tol=None, a fit on up to this many distinct rows is polished: finished to rounding level.
POLISHED_ROWS = 300
# A polished fit goes on until its relative gap is below this, or stops falling.
_POLISHED = 1e-12
# This many slow rounds count as one idle round.
_SLOW_ROUNDS = 20
# The history is thinned to half whenever it passes this many rows.
_HISTORY_ROWS = 1000
# Seconds between two lines of progress.
_REPORT_EVERY = 0.5
# A fit is long, and worth a word of advice, from this many seconds on.
_LONG = 100


@dataclass
class Options:
    tol: float | None = None
    atol: float = 0.0
    max_iter: int = 1_000_000
    deadline: float = math.inf  # on the clock of time.monotonic
    solver: str = "auto"
    verbose: int = 0
    cache_bytes: float = 200e6
    polish: bool = False  # finish to rounding level
    label: str = ""  # starts each line of progress
    share: float = 1.0  # of the allowed gap; less for a solve inside another


class TimeShares:
    """Divides the time to a deadline among solves, so that the first do not take it all."""

    def __init__(self, deadline: float) -> None:
        self._deadline, self._waiting, self._lanes = deadline, 0, 1
        self._given: dict[int, float] = {}
        self._lock = threading.Lock()

    def begin(self, count: int, lanes: int) -> None:
        """So many solves follow, with up to `lanes` running at once."""
        self._waiting, self._lanes = count, lanes

    def _share(self, count: int) -> float:
        return (self._deadline - time.monotonic()) / math.ceil(count / self._lanes)

    def take(self, key: int) -> float:
        """The deadline of the next solve."""
        with self._lock:
            self._given[key] = self._share(self._waiting)
            self._waiting -= 1
        return time.monotonic() + self._given[key]

    def worth_repeating(self, keys: list[int]) -> list[int]:
        """Of solves that ran out of time, those that can now have twice as much."""
        return [key for key in keys if self._share(len(keys)) > 2 * self._given[key] > 0]


class StallDetector:
    """Counts the latest rounds in which the gap did not fall by a tenth.

    They are `slow` while the dual has risen by little beside the gap, and `idle` while it has
    risen by no more than rounding.
    """

    def __init__(self) -> None:
        self._value = self._highest = -math.inf
        self._gap, self.slow, self.idle = math.inf, 0, 0

    def observe(self, value: float, gap: float) -> None:
        rounding, fell = 8 * EPS * abs(value), gap < 0.9 * self._gap
        self.idle = 0 if fell or value > self._highest + rounding else self.idle + 1
        self.slow += 1
        self._highest = max(value, self._highest)
        if fell or value - self._value > max(1e-4 * gap, rounding):
            self._value, self._gap, self.slow = self._highest, min(gap, self._gap), 0

    def spent(self, rounds: int) -> bool:
        return self.idle >= rounds or self.slow >= _SLOW_ROUNDS * rounds


class Progress:
    def __init__(self, options: Options, fixed_loss: float = 0.0) -> None:
        self.options, self.n_iter, self._fixed_loss = options, 0, fixed_loss
        self._foreseen = False
        self.caution = 1.0  # the share of the allowed gap that a search aims at
        self.history: list[tuple[int, float, float]] = []
        self._started = self._next_report = time.monotonic()

    def inner(self, **changes: Any) -> "Progress":
        """A silent progress for a solve inside this one, with what is left of the budgets."""
        left = max(self.iterations_left, 1)
        return Progress(dataclasses.replace(self.options, max_iter=left, verbose=0, **changes))

    @property
    def iterations_left(self) -> int:
        return self.options.max_iter - self.n_iter

    @property
    def seconds_left(self) -> float:
        return self.options.deadline - time.monotonic()

    def exhausted(self) -> Ending | None:
        if self.n_iter >= self.options.max_iter:
            return "max_iter"
        return "max_time" if self.seconds_left <= 0 else None

    def allowed(self, bounds: Bounds) -> float:
        """The gap at which the fit is optimal."""
        options = self.options
        if bounds.upper == math.inf:
            return 0.0
        relative = bounds.default_gap if options.tol is None else options.tol * abs(bounds.upper)
        return options.share * (options.atol + relative)

    def aim(self, bounds: Bounds) -> float:
        """The gap at which the fit stops trying."""
        allowed = self.caution * self.allowed(bounds)
        return min(allowed, _POLISHED * abs(bounds.upper)) if self.options.polish else allowed

    def verdict(self, bounds: Bounds, stalled: bool = False) -> Ending | None:
        """The status to end with, or None to go on."""
        gap = bounds.gap
        if gap <= self.aim(bounds):
            return "converged"
        reason = self.exhausted() or ("stalled" if stalled or math.isnan(gap) else None)
        return "converged" if reason and gap <= self.allowed(bounds) else reason

    def foresee(self, share_done: float) -> None:
        """Tell a verbose fit, once, that it is going to take minutes."""
        spent = time.monotonic() - self._started
        left = spent / share_done - spent
        if self.options.verbose and not self._foreseen and spent > _REPORT_EVERY and left > _LONG:
            self._foreseen = True
            print(
                f"{self.options.label}this exact fit will take about {left / 60:.0f} minutes. "
                "skmeb.Cellwise fits a model of nearly the same accuracy in a time that grows "
                "only in step with the rows.",
                flush=True,
            )

    def record(self, bounds: Bounds, support: int, last: bool = False) -> None:
        if self.history and self.history[-1][0] == self.n_iter:
            self.history.pop()
        if len(self.history) >= _HISTORY_ROWS:
            del self.history[_HISTORY_ROWS // 2 :: 2]
        upper = bounds.upper + self._fixed_loss
        self.history.append((self.n_iter, min(bounds.lower + self._fixed_loss, upper), upper))
        now = time.monotonic()
        if self.options.verbose and (last or now >= self._next_report or self.options.verbose > 1):
            self._next_report = now + _REPORT_EVERY
            print(
                f"{self.options.label}iteration {self.n_iter}: objective {upper:.8g}, "
                f"gap {bounds.gap:.2e}, support {support}, "
                f"time {now - self._started:.2f} s\n",
                end="",
                flush=True,
            )
