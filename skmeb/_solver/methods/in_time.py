"""Keep `max_time`, certifying included, and return the best model that the time allows.

Half way to the optimum, a dual point is a poor model, and checking it against every row can take
longer than finding it did. A finished fit on a sample is a good model, and is still a feasible
point for the whole. So samples of growing size are fitted, and their times foretell the next
one's. All rows are tried once they seem to fit in the time, and the last sample stands by.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmeb._data.table import Chunk, Picked, Table
from skmeb._runtime.threads import OutOfTime
from skmeb._solver.methods.coreset import seed_rows
from skmeb._solver.methods.driver import Method
from skmeb._solver.methods.in_memory import solve_chunk
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress

# The first sample's rows, and the factors by which a sample may grow, the largest first.
_FIRST_ROWS, _FACTORS = 500, np.geomspace(4, 1.2, 12)
# The first sample may take this long even if the time is up. It seldom needs a hundredth of that.
_FIRST_SECONDS = 0.25
# A fit's time grows as a power of its rows, within these limits, and a little faster than it has.
_POWERS, _STEEPER = (1.2, 3.0), 0.15
# A sample is chosen to take this share of the time that is left, since the forecast is rough.
_PLANNED = 0.8
# Certifying may run past the deadline by this share of the budget, and a fit that the deadline
# ends has this share in which to wind up.
_GRACE, _WINDING_UP = 0.15, 0.05
# A fit that is cut short at this relative gap is a better model than a smaller sample's.
_NEARLY_DONE = 0.05
# A sample's optimum is itself an estimate, so it is allowed this many times the gap.
_ROUGH = 10
# Multiples of this fraction spread evenly over sorted or periodic ids.
_GOLDEN = (math.sqrt(5) - 1) / 2


class _Fitted(NamedTuple):
    """A sample's model, and the seconds that it took to find and would take to certify."""

    candidate: Candidate
    rows: float
    seconds: float
    certifying: float
    power: float  # of the rows, as which the seconds grow


def _sample(chunk: Chunk, share: float) -> Picked:
    chosen = chunk.ids(np.arange(len(chunk))) * _GOLDEN % 1 < share
    targets = chunk.targets  # Every sample must have a row, and both classes.
    chosen[0 if targets is None else [targets.argmin(), targets.argmax()]] = True
    return chunk.pick(np.flatnonzero(chosen))


class _Schedule:
    def __init__(self, problem: Problem, table: Table, progress: Progress) -> None:
        self.problem, self.table, self.progress = problem, table, progress
        self.n_iter = 0  # of the samples
        self.n = len(table.whole) if table.whole else table.statistics.n_rows
        self.budget, self.deadline = max(progress.seconds_left, 0), progress.options.deadline

    def end_before(self, certifying: float) -> float:
        """When a search must end, if so many seconds of certifying follow."""
        return self.deadline - max(certifying - _GRACE * self.budget, 0)

    def attempt(self, search: Callable[[], Candidate], end: float) -> Candidate | None:
        """None unless the search ends with a good model, at about `end` or before."""
        self.table.pool.alarm = end + _WINDING_UP * self.budget
        try:
            found = search()
        except OutOfTime:
            return None
        finally:
            self.table.pool.alarm = math.inf
        far = not found.bounds.gap <= _NEARLY_DONE * abs(found.bounds.upper) < math.inf
        return None if found.ending == "max_time" and far else found

    def solve(self, parts: list[Picked], start: Start | None = None, **changes: float) -> Candidate:
        chunk = self.problem.as_sample(self.table.assemble(parts), self.table)
        inner = self.progress.inner(share=_ROUGH * self.progress.options.share)
        inner.options = dataclasses.replace(inner.options, **changes)  # type: ignore[arg-type]
        found = solve_chunk(self.problem, chunk, inner, start)
        self.n_iter += inner.n_iter
        return found

    def fit_sample(self, rows: float, last: _Fitted | None) -> _Fitted | None:
        """The first sample is never given up, so that there is a model."""
        started, parts = time.monotonic(), self.table.map(_sample, rows / self.n)
        if last:
            end = self.end_before(last.certifying * rows / last.rows)
        else:
            end = max(self.deadline, started + _FIRST_SECONDS)
        search = functools.partial(self.solve, parts, deadline=end)
        if not (found := self.attempt(search, end) if last else search()):
            return None
        seconds, power = time.monotonic() - started, _POWERS[1]
        if last:
            seen = math.log(max(seconds / max(last.seconds, 1e-6), 1), rows / last.rows)
            power = float(np.clip(seen + _STEEPER, *_POWERS))
        return _Fitted(found, rows, seconds, self._time_certifying(found), power)

    def _time_certifying(self, found: Candidate) -> float:
        """From the model's values on a few rows."""
        assert found.point and found.vectors is not None
        rows, started = found.point.chunk.rows, time.monotonic()
        rows = rows.take(np.arange(min(len(rows), 2 * _FIRST_ROWS)))
        self.problem.kernel.expand(rows, found.vectors, found.coef[:, None], self.table.pool)
        return (time.monotonic() - started) * self.n / len(rows)

    def next_rows(self, last: _Fitted) -> float | None:
        """The most rows that seem to fit in the time, or None if that is hardly more."""
        now, whole = time.monotonic(), self.n / last.rows
        power = last.power if whole <= _FACTORS[0] else _POWERS[1]
        if now + last.seconds * whole**power < self.end_before(self.certifying_all(last)):
            return self.n
        for factor in _FACTORS[_FACTORS * _FACTORS[-1] < whole]:
            planned = last.seconds * factor**last.power / _PLANNED
            if now + planned < self.end_before(factor * last.certifying):
                return float(factor * last.rows)
        return None

    def certifying_all(self, last: _Fitted) -> float:
        """After a fit on all rows, the certifier looks again at those near the margin alone."""
        near = min(1.5 * len(last.candidate.support) / last.rows, 1) if self.table.whole else 1
        return last.certifying * max(near * self.n / last.rows, 1)

    def fit_all(self, method: Method, start: Start | None, certifying: float) -> Candidate | None:
        progress, options, end = self.progress, self.progress.options, self.end_before(certifying)
        progress.options = dataclasses.replace(options, deadline=end)
        try:
            return self.attempt(lambda: method(self.problem, self.table, progress, start), end)
        finally:
            progress.options = options

    def settle_for(self, found: Candidate) -> Candidate:
        progress = self.progress
        progress.n_iter, progress.history = (
            min(progress.n_iter + self.n_iter, progress.options.max_iter),
            [],
        )
        progress.record(found.bounds, len(found.support))
        found = dataclasses.replace(found, ending="max_time", resume=None)
        return self.problem.from_sample(found, self.table)


def in_time(
    method: Method, problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    """With time to spare, the result is the one that `method` gives with no deadline."""
    schedule = _Schedule(problem, table, progress)
    last = schedule.fit_sample(_FIRST_ROWS, None)
    assert last
    if start:
        # An earlier model stands by in place of a sample's, if there is time to check it thrice.
        one_check = last.certifying * len(start.ids) / max(len(last.candidate.support), 1)
        if 3 * one_check < progress.seconds_left:
            return schedule.fit_all(method, start, 2 * one_check) or schedule.settle_for(
                schedule.solve(table.map(seed_rows, problem, 1, start.ids), start, max_iter=1)
            )
    while rows := schedule.next_rows(last):
        if rows == schedule.n:
            if found := schedule.fit_all(method, None, schedule.certifying_all(last)):
                return found
            break
        if not (larger := schedule.fit_sample(rows, last)):
            break
        last = larger
    return schedule.settle_for(last.candidate)
