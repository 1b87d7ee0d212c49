"""Start a large kernel fit on a sample of its rows, and let the sample grow.

From u = 0 most rows are violators, so no working set can shrink, and each variable moves about
three times at the cost of a whole column. A sample's model is already near the final one. It shows
which of the new rows are far from the margin, and those wait: they get one update, for the net
change, at the end.
"""

import math

import numpy as np

from skmeb._kernels.local_gram import LocalGram
from skmeb._kernels.tiled_gram import TiledGram
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.methods.conditioning import misleads
from skmeb._solver.methods.working_set import WorkingSet
from skmeb._solver.stopping import Progress, StallDetector
from skmeb._types import Floats, Indices

# With fewer rows, the stages' own overhead takes what they save.
_LEAST_ROWS = 2500
# A class of fewer rows than this keeps the support so small that the stages would cost more.
_RARE = 200
# The first sample's rows, and the factor by which it grows. The time hardly depends on the factor.
_FIRST_ROWS, _GROWTH = 800, 1.35
# Its new rows should cost this many cycles, beside which a stage's overhead is small.
_STAGE_WORK = 1e6
# A stage ends at this share of its first gap: the next rows will move its optimum anyway.
_REDUCTION = 0.07
# The rows nearest the margin stay active: this share of the sample, and of its free variables.
_OF_SAMPLE, _OF_FREE = 0.05, 0.7
# Multiples of 2^32 over the golden ratio fall in step with no period of the rows.
_GOLDEN = np.uint32(0x9E3779B9)


def working_set_for(
    dual: Dual, progress: Progress, exact: bool, norms: Floats | None
) -> WorkingSet:
    """Growth pays only where a product with fewer rows costs less, and from a start at 0."""
    computed = isinstance(dual.gram, TiledGram | LocalGram) and dual.gram.value_cost
    grows = computed and len(dual) >= _LEAST_ROWS and not (exact or dual.u.any())
    if grows and min(np.count_nonzero(dual.upper > 0), np.count_nonzero(dual.lower < 0)) >= _RARE:
        return GrowingWorkingSet(dual, progress, exact, norms)
    return WorkingSet(dual, progress, exact, norms)


class _Waiting:
    """Groups of rows whose residuals belong to an earlier point, each with that point."""

    def __init__(self, dual: Dual) -> None:
        self._dual = dual
        self._groups: list[tuple[Indices, Indices, Floats]] = []

    def add(self, rows: Indices) -> None:
        if len(rows):
            support = (self._dual.u != 0).nonzero()[0]
            self._groups.append((rows, support, self._dual.u[support]))

    def update(self) -> None:
        for rows, support, earlier in self._groups:
            change = self._dual.u.copy()
            change[support] -= earlier
            self._dual.follow(self._dual, change, rows)


def _turns(n: int) -> Floats:
    """For each row, the size of the first sample that has it. Each spreads evenly over the rows."""
    return np.arange(n, dtype=np.uint32) * _GOLDEN * (n / 2**32)


def _next_size(seen: int, n: int, row_work: float) -> int:
    size = max(_GROWTH * seen, seen + _STAGE_WORK / row_work)
    return n if size * math.sqrt(_GROWTH) > n else int(size)


class GrowingWorkingSet(WorkingSet):
    """Its first round is the whole growth."""

    _grown = _misled = False

    def advance(self, measure: Measure, goal: float) -> Measure:
        if self._grown:
            return super().advance(measure, goal)
        self._grown = True
        dual, n = self.dual, len(self.dual)
        waiting, turns, active = _Waiting(dual), _turns(n), np.zeros(n, bool)
        seen, size, at = 0, _FIRST_ROWS, np.arange(0)
        kept, least, multiplier = 0, -math.inf, 0.0  # A row with less than that violation waits.
        while seen < n:
            new, seen = (seen <= turns) & (turns < size), size
            dual.follow(dual, dual.u, new.nonzero()[0])
            violations = dual.violations(multiplier)
            if kept < len(at):
                least = min(np.partition(violations[at], -1 - kept)[-1 - kept], 0)
            active |= new
            far = active & (violations < least)
            waiting.add(far.nonzero()[0])
            active ^= far
            part, multiplier = self._solve_roughly(at := active.nonzero()[0])
            support = np.count_nonzero(dual.u != 0)
            if self._pace.handing_over or self._misled or self.progress.exhausted() or not support:
                dual.follow(dual, dual.u, (seen <= turns).nonzero()[0])
                break
            self.progress.foresee((seen / n) ** 2)  # The cost is rows times support rows.
            size = _next_size(seen, n, support * dual.gram.value_cost)
            kept = int(_OF_SAMPLE * seen + _OF_FREE * part.count_free())
        waiting.update()
        return self._recover() if self._misled else dual.measure()

    def _solve_roughly(self, at: Indices) -> tuple[Dual, float]:
        """The dual of these variables once it is roughly solved, and its multiplier."""
        part, stall = self.dual.take(at), StallDetector()
        measure = part.measure()
        goal, size = _REDUCTION * measure.gap, self._pace.size
        while measure.gap > goal and stall.slow < self.patience and not self.progress.exhausted():
            measure = self._round(part, measure, goal)
            stall.observe(measure.value, measure.gap)
            self.dual.put(at, part)
            self._misled = misleads(self.dual, part)  # Only the part's residuals are up to date.
            if self._pace.handing_over or self._misled:
                break
        # A stage says nothing of the next one's pace.
        self._pace.size = max(min(size, self._pace.size), self._pace.least_size)
        self._pace.forget_gap()
        return part, measure.multiplier
