"""Coordinate sweeps, for linear problems with many features."""

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Table
from skmeb._runtime.inner import inner
from skmeb._solver.core.feasibility import place
from skmeb._solver.methods import handover
from skmeb._solver.methods.linear.basis import Basis, RepairedPoint, dominant_columns, mean_squares
from skmeb._solver.methods.linear.coordinate import Sweeps
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress
from skmeb._types import Indices

# Sweeps before the objective's size is guessed, and then the work between two computed bounds.
FIRST_SWEEPS, _ROUND = 3, 20
# After this much work, each round begins with a push.
SLOW_PASSES = 60
# Over a fit, Newton's Hessians cost about this much times d^3, and this much times d^2. The unit
# is a sweep's work on one entry, and each row costs a sweep `_ROW` more.
_FACTORING, _CLEARING, _ROW = 0.12, 50, 7
# Its scans cost about as much as this many passes of sweeps.
_NEWTON_PASSES = 40
# Under a smaller limit than twice this, a handover would leave the next method too little.
_LEAST_SWEEPS = 200


def _entries(rows: Rows) -> float:
    return float(rows.matrix.nnz / rows.matrix.shape[0] if rows.sparse else rows.n_features)


def large_columns(table: Table) -> Indices:
    """The columns that sweeps single out, of a table in memory."""
    assert table.whole
    return dominant_columns(mean_squares(table), _entries(table.whole.rows))


def coordinate_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    # The next method is left half of the iterations, as liblinear's limit of 1,000 needs.
    last = progress.n_iter + max(progress.iterations_left // 2, _LEAST_SWEEPS)

    def gives_up(passes: float, gap: float, allowed: float) -> bool:
        return progress.n_iter >= last or handover.sweeps_are_slow(passes, gap, allowed)

    return _finish(_Search(problem, table, progress, start), gives_up)


def patient_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    """For a problem that no other method suits: they go on for as long as the gap falls."""
    return _finish(_Search(problem, table, progress, start), handover.sweeps_have_stopped())


def try_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate | None:
    """None unless sweeps look quicker than Newton's method.

    They are where few rows matter, since the others drop out, and where the Hessians are dear.
    """
    search = _Search(problem, table, progress, start)
    rows = search.chunk.rows
    d, n = rows.n_features, len(rows)
    hessians = (_FACTORING * d + _CLEARING) * d * d / (n * (_ROW + _entries(rows)))  # in passes
    crowded = int(np.count_nonzero(search.sweeps.u)) > handover.TRIAL_SUPPORT * n
    if crowded and hessians < _NEWTON_PASSES / 2:
        return _finish(search, lambda *_: True) if progress.exhausted() else None
    # Newton's method is slow wherever sweeps are, hence twice its usual cost. It is also left
    # enough iterations to finish.
    budget = min(2 * (_NEWTON_PASSES + hessians), progress.iterations_left / 2)

    def gives_up(passes: float, gap: float, allowed: float) -> bool:
        out_of_reach = gap * passes**3 > allowed * budget**3  # It falls as the cube of the work.
        return out_of_reach and (crowded or handover.trial_has_failed(passes, gap, allowed))

    found = _finish(search, gives_up)
    return None if found.ending == "stalled" else found


class _Search:
    """Sweeps in the basis that suits the table's columns, past the first few."""

    def __init__(
        self, problem: Problem, table: Table, progress: Progress, start: Start | None
    ) -> None:
        assert table.whole
        self.problem, self.progress, self.chunk = problem, progress, table.whole
        chunk, rows = self.chunk, self.chunk.rows
        dual = problem.pose(chunk, problem.kernel.gram(rows, chunk.pool, 0))
        self.basis = basis = Basis(dual, large_columns(table), 1.0)
        assert basis.rest
        v = np.zeros(len(basis.penalty))
        if start and place(dual, chunk.ids(np.arange(len(chunk))), start.ids, start.coef):
            v = v if start.weights is None else basis.coordinates(start.weights)
        # Turned so that both the penalty and the features' inner products are diagonal.
        penalties, self.turn = np.linalg.eigh(basis.penalty)
        features = np.dot(basis.features, self.turn)
        self.sweeps = Sweeps(dual, basis.rest, features, penalties.clip(min=0), v @ self.turn)
        self._last, self._pushed, self._run = dual.u, dual.u, 0
        self.run(0.0, FIRST_SWEEPS)

    def push(self) -> None:
        """Carry the point on along its last move, as Nesterov's method does.

        At a large C, the coefficients of rows that contradict each other have far to go, and a
        sweep moves them by about one.
        """
        u, dual = self.sweeps.u, self.basis.dual
        move = u - self._last
        self._run = self._run + 1 if inner(u - self._pushed, move) > 0 else 0
        share = self._run / (self._run + 3)
        self._last, self._pushed = u, np.clip(u + share * move, dual.lower, dual.upper)
        self.sweeps.move_to(self._pushed)

    def run(self, goal: float, limit: int) -> None:
        progress = self.progress
        limit = min(limit, progress.iterations_left)
        progress.n_iter += self.sweeps.run(goal, _ROUND, limit, progress.seconds_left)


def _finish(search: _Search, gives_up: handover.GivesUp) -> Candidate:
    problem, progress, basis, sweeps = search.problem, search.progress, search.basis, search.sweeps
    dual, n = basis.dual, len(basis.dual)
    u, w, intercept, upper = sweeps.u, np.zeros(len(sweeps.w)), 0.0, np.inf
    guess = (inner(u, dual.b) - dual.kink * abs(u).sum()) * (0.5 if problem.smooth else 0.7)
    bounds = problem.primal_bounds(0.0, guess, sweeps.w, intercept)
    below, ending, caution = RepairedPoint(np.zeros(n), np.zeros(n), 0.0), None, 1.0
    while not ending:
        if sweeps.passes > SLOW_PASSES:
            search.push()
        search.run(caution * progress.aim(bounds), progress.iterations_left)
        v = search.turn @ sweeps.v
        model, point = basis.model(v, sweeps.w), basis.repair(sweeps.u, v)
        w, intercept, upper = model if model[2] < upper else (w, intercept, upper)
        below = point if point.value > below.value else below
        bounds = problem.primal_bounds(below.value, upper, w, intercept)
        caution *= 0.6 if sweeps.settled else 1
        slow = gives_up(sweeps.passes, bounds.gap, progress.allowed(bounds))
        ending = progress.verdict(bounds, slow or caution < 1e-6)
        progress.record(bounds, int(np.count_nonzero(below.u)), last=bool(ending))
    return below.candidate(ending, bounds, search.chunk)
