"""The loop that drives one method on one dual, and the methods that need no working set."""

import abc
import math
from collections.abc import Callable

import numpy as np

from skmeb._data.table import Table
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.excessive_gap import ExcessiveGap
from skmeb._solver.problem import Bounds, Candidate, Ending, Problem, Start
from skmeb._solver.stopping import Progress, StallDetector
from skmeb._types import Floats

# What `plan` lists: a way from a problem to a candidate for the certifier.
Method = Callable[[Problem, Table, Progress, Start | None], Candidate]


class Climber(abc.ABC):
    """Moves a dual's point uphill, a round at a time."""

    # Idle rounds after which the method must try harder or give up.
    patience = 3

    def __init__(self, dual: Dual, progress: Progress) -> None:
        self.dual, self.progress = dual, progress

    @abc.abstractmethod
    def advance(self, measure: Measure, goal: float) -> Measure:
        """One round towards a gap of `goal`, from the point that `measure` describes."""

    def height(self, measure: Measure) -> float:
        """The dual value by which progress is judged."""
        return measure.value

    def error_bound(self) -> Floats | None:
        """How far float32 may have led each residual astray, if they are kept as estimates."""
        return None

    def resume(self) -> None:
        """Called before more rounds, once the certifier has been over the point."""
        self.dual.refresh()

    def escalate(self) -> bool:
        """Called when the method is idle. False if there is nothing left to try."""
        return False


def ascend(problem: Problem, method: Climber) -> tuple[Ending, Bounds, Measure]:
    """Run rounds until the stopping rule ends them."""
    dual, progress, stall = method.dual, method.progress, StallDetector()

    def evaluate(measure: Measure) -> tuple[Measure, Bounds, float]:
        bounds = problem.assess(dual, measure)
        return measure, bounds, bounds.gap

    measure, bounds, gap = evaluate(dual.measure())
    best_gap, best_point = gap, dual.u.copy()
    while True:
        # The problem's gap and the dual's fall together, though not in the same units.
        goal = measure.gap * (progress.aim(bounds) / gap) if 0 < gap < math.inf else 0.0
        measure, bounds, gap = evaluate(method.advance(measure, goal))
        stall.observe(method.height(measure), measure.gap)
        if stall.slow >= method.patience and method.escalate():
            stall = StallDetector()
        stalled = stall.spent(method.patience)
        status = progress.verdict(bounds, stalled)
        if status == "stalled" and not gap <= best_gap:
            # Rounding has led the point astray, so go back to the best one.
            dual.u[:], dual.gram = best_point, dual.gram.precise()
            dual.refresh()
            measure, bounds, gap = evaluate(dual.measure())
        progress.record(bounds, int(np.count_nonzero(dual.u != 0)), last=bool(status))
        if status:
            return status, bounds, measure
        if gap < best_gap:
            best_gap, best_point = gap, dual.u.copy()


class ExcessiveGapAlone(Climber):
    """The adaptive iteration on all rows, restarted whenever the gap has fallen tenfold."""

    # The gap of an accelerated method rises and falls for long stretches.
    patience = 2000
    # Measuring costs more than a step. So a round gains a step for each long run, up to a limit.
    LONG_RUN, ROUND = 1000, 16

    def __init__(self, dual: Dual, progress: Progress) -> None:
        super().__init__(dual, progress)
        scale = dual.gram.matrix(np.array([abs(dual.g).argmax()]))[0, 0] + dual.bias + dual.rho
        self._iteration = ExcessiveGap(dual, scale if scale > 0 else 1.0)
        self._restart_below, self._height = math.inf, -math.inf

    def advance(self, measure: Measure, goal: float) -> Measure:
        dual, iteration = self.dual, self._iteration
        if measure.gap <= self._restart_below:
            if iteration.k:
                iteration.show(primal=False)
                dual.refresh()
            iteration.restart()
            self._restart_below = measure.gap / 10
        for _ in range(min(1 + self.progress.n_iter // self.LONG_RUN, self.ROUND)):
            iteration.step()
            self.progress.n_iter += 1
            if self.progress.exhausted():
                break
        iteration.show(primal=True)
        averaged = dual.measure()
        iteration.show(primal=False)
        latest = dual.measure()
        self._height = latest.value
        if averaged.gap < latest.gap:
            iteration.show(primal=True)
            return averaged
        return latest

    def height(self, measure: Measure) -> float:
        return self._height

    def resume(self) -> None:
        self._restart_below = math.inf
