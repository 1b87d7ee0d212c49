"""Coordinate sweeps, for linear problems with many features."""

import numpy as np

from skmeb._data.table import Table
from skmeb._runtime.inner import inner
from skmeb._solver.core.feasibility import place
from skmeb._solver.methods import handover
from skmeb._solver.methods.linear.basis import Basis, RepairedPoint, dominant_columns, mean_squares
from skmeb._solver.methods.linear.coordinate import Sweeps
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress

# Sweeps before the objective's size is guessed, and then the work between two computed bounds.
_FIRST_SWEEPS, _ROUND = 3, 20
# After this much work, each round begins with a push.
_SLOW_PASSES = 60


def coordinate_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    return _finish(_Search(problem, table, progress, start), handover.sweeps_are_slow)


def patient_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    """For a problem that no other method suits: they go on for as long as the gap falls."""
    return _finish(_Search(problem, table, progress, start), handover.sweeps_have_stopped())


def try_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate | None:
    """None unless sweeps are quick, as they are where few rows matter: the others drop out."""
    search = _Search(problem, table, progress, start)
    if np.count_nonzero(search.sweeps.u) > handover.TRIAL_SUPPORT * len(search.chunk):
        return _finish(search, lambda *_: True) if progress.exhausted() else None
    found = _finish(search, handover.trial_has_failed)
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
        entries = rows.matrix.nnz / rows.matrix.shape[0] if rows.sparse else rows.n_features
        self.basis = basis = Basis(dual, dominant_columns(mean_squares(table), entries), 1.0)
        assert basis.rest
        v = np.zeros(len(basis.penalty))
        if start and place(dual, chunk.ids(np.arange(len(chunk))), start.ids, start.coef):
            v = v if start.weights is None else basis.coordinates(start.weights)
        # Turned so that both the penalty and the features' inner products are diagonal.
        penalties, self.turn = np.linalg.eigh(basis.penalty)
        features = np.dot(basis.features, self.turn)
        self.sweeps = Sweeps(dual, basis.rest, features, penalties.clip(min=0), v @ self.turn)
        self._last, self._pushed, self._run = dual.u, dual.u, 0
        self.run(0.0, _FIRST_SWEEPS)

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
    guess = inner(u, dual.b - dual.kink * np.sign(u)) * (0.5 if problem.smooth else 0.7)
    bounds = problem.primal_bounds(0.0, guess, sweeps.w, intercept)
    below, ending, caution = RepairedPoint(np.zeros(n), np.zeros(n), 0.0), None, 1.0
    while not ending:
        if sweeps.passes > _SLOW_PASSES:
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
