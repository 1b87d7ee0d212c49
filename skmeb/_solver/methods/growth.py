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
_STAGE_WORK = 2e6
# A stage ends at this share of its first gap: the next rows will move its optimum anyway.
_REDUCTION = 0.12
# The rows nearest the margin stay active: this share of the sample, and of its free variables.
_OF_SAMPLE, _OF_FREE = 0.05, 0.7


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
    """Rows whose residuals belong to an earlier point, with that point."""

    def __init__(self, dual: Dual) -> None:
        self._dual = dual
        self._points = [self._support()]
        self._since = np.zeros(len(dual), dtype=np.intp)  # -1 if the row is up to date

    def add(self, at: Indices) -> None:
        self._since[at] = len(self._points)
        self._points.append(self._support())

    def _support(self) -> tuple[Indices, Floats]:
        at = np.flatnonzero(self._dual.u != 0)
        return at, self._dual.u[at]

    def rows(self) -> Indices:
        return np.flatnonzero(self._since >= 0)

    def update(self, at: Indices) -> None:
        dual, since = self._dual, self._since[at]
        for k in np.flatnonzero(np.bincount(since)):
            (support, earlier), change = self._points[k], dual.u.copy()
            change[support] -= earlier
            if change.any():
                part = dual.take(rows := at[since == k])
                part.follow(dual, change)
                dual.g[rows] = part.g
        self._since[at] = -1


def _violations(dual: Dual, multiplier: float) -> Floats:
    """How much each variable wants to move. Negative for one that rests on a bound."""
    rise, fall = dual.slopes()
    return np.maximum(rise - multiplier, multiplier - fall)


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
        waiting, order = _Waiting(dual), np.random.default_rng(0).permutation(n)
        violations, active, seen = np.zeros(n), order[:0], 0
        least, multiplier = -math.inf, 0.0  # A row with less than this violation waits.
        size = _FIRST_ROWS
        while seen < n:
            new, seen = np.sort(order[seen:size]), size
            waiting.update(new)
            violations[new] = _violations(dual.take(new), multiplier)
            active = np.sort(np.concatenate([active, new]))
            far = violations[active] < least
            waiting.add(active[far])
            active = active[~far]
            part, multiplier = self._solve_roughly(active)
            support = np.count_nonzero(dual.u != 0)
            if self._pace.handing_over or self._misled or self.progress.exhausted() or not support:
                break
            self.progress.foresee((seen / n) ** 2)  # The cost is rows times support rows.
            size = _next_size(seen, n, support * dual.gram.value_cost)
            violations[active] = _violations(part, multiplier)
            kept = int(_OF_SAMPLE * seen + _OF_FREE * part.count_free())
            if kept < len(active):
                least = min(-np.partition(-violations[active], kept)[kept], 0)
        waiting.update(waiting.rows())
        return self._recover() if self._misled else dual.measure()

    def _solve_roughly(self, at: Indices) -> tuple[Dual, float]:
        """The dual of these variables once it is roughly solved, and its multiplier."""
        part, stall = self.dual.take(at), StallDetector()
        measure = part.measure()
        goal, size = _REDUCTION * measure.gap, self._pace.size
        while measure.gap > goal and stall.slow < self.patience and not self.progress.exhausted():
            measure = self._round(part, measure, goal)
            stall.observe(measure.value, measure.gap)
            self._misled = self._is_misled(at, part)
            if self._pace.handing_over or self._misled:
                break
        self.dual.u[at], self.dual.g[at] = part.u, part.g
        # A stage says nothing of the next one's pace.
        self._pace.size = min(size, self._pace.size)
        self._pace.forget_gap()
        return part, measure.multiplier

    def _is_misled(self, at: Indices, part: Dual) -> bool:
        """Whether float32 leads this stage astray. Only its own residuals are up to date."""
        self.dual.u[at] = part.u
        return misleads(self.dual, part)
