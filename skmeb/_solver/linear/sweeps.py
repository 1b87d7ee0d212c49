"""Coordinate sweeps, for linear problems with many features."""

from skmeb._data.table import Table
from skmeb._runtime import timing
from skmeb._solver.core.dual import Dual, Measure
from skmeb._solver.core.feasibility import balance
from skmeb._solver.linear.coordinate import Sweeps
from skmeb._solver.linear.start import start_from_sample
from skmeb._solver.outer.in_memory import run_to_end, starting_dual
from skmeb._solver.outer.methods import Method
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress


class CoordinateAscent(Method):
    """Sweeps of single steps, for a linear kernel. It gives up early if they are slow."""

    # Well-conditioned problems take tens of sweeps. After this many, blocks do better.
    MOST_SWEEPS = 3000
    # Sweeps in a round, at most.
    ROUND = 200

    def __init__(self, dual: Dual, progress: Progress) -> None:
        super().__init__(dual, progress)
        self._sweeps, self._left = Sweeps(dual), self.MOST_SWEEPS
        self._caution = 1.0

    def advance(self, measure: Measure, goal: float) -> Measure:
        dual, progress = self.dual, self.progress
        limit = max(1, min(self.ROUND, self._left, progress.iterations_left))
        goal = max(goal * self._caution, measure.gap / 1000)
        with timing.phase("finishing"):
            taken = self._sweeps.run(goal, limit, progress.seconds_left)
        progress.n_iter += taken
        self._left -= taken
        self._caution /= 2
        if self._left <= 0:
            self.patience = 0
        dual.u[:] = self._sweeps.u
        balance(dual)
        dual.refresh()
        return dual.measure()


def coordinate_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    assert table.whole
    start = start or start_from_sample(problem, table, progress)
    dual = starting_dual(problem, table.whole, progress, start)
    return run_to_end(problem, table.whole, CoordinateAscent(dual, progress))
