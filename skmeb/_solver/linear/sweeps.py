"""Coordinate sweeps, for linear problems with many features."""

import numpy as np

from skmeb._data.table import Table
from skmeb._runtime import timing
from skmeb._solver.core.feasibility import place
from skmeb._solver.linear.basis import Basis, RepairedPoint, dominant_columns, mean_squares
from skmeb._solver.linear.coordinate import Sweeps
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Progress

# Well-conditioned problems take tens of sweeps. After this many, other methods do better.
_MOST_SWEEPS = 3000
# Sweeps before the objective's size is guessed, and then between two computed bounds.
_FIRST_ROUND, _ROUND = 3, 300


@timing.phase("finishing")
def coordinate_sweeps(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    chunk = table.whole
    assert chunk
    n, rows = len(chunk), chunk.rows
    dual = problem.pose(chunk, problem.kernel.gram(rows, chunk.pool, 0))
    entries = rows.matrix.nnz / rows.matrix.shape[0] if rows.sparse else rows.n_features
    basis = Basis(dual, dominant_columns(mean_squares(table), entries), 1.0)
    assert basis.rest
    v = np.zeros(len(basis.penalty))
    if start and place(dual, chunk.ids(np.arange(n)), start.ids, start.coef):
        v = v if start.weights is None else basis.coordinates(start.weights)
    # Turned so that both the penalty and the features' inner products are diagonal.
    penalties, turn = np.linalg.eigh(basis.penalty)
    sweeps = Sweeps(dual, basis.rest, basis.features @ turn, penalties.clip(min=0), v @ turn)

    def run(goal: float, limit: int) -> None:
        limit = min(limit, progress.iterations_left)
        progress.n_iter += sweeps.run(goal, limit, progress.seconds_left)

    last_sweep = progress.n_iter + _MOST_SWEEPS
    run(0.0, _FIRST_ROUND)
    u, w, intercept, upper = sweeps.u, np.zeros(rows.n_features), 0.0, np.inf
    guess = np.einsum("i,i", u, dual.b - dual.kink * np.sign(u)) * (0.5 if problem.smooth else 0.7)
    bounds = problem.primal_bounds(0.0, float(guess), w, intercept)
    below, ending, caution = RepairedPoint(np.zeros(n), np.zeros(n), 0.0), None, 1.0
    while not ending:
        run(caution * progress.aim(bounds), _ROUND)
        v = turn @ sweeps.v
        model, point = basis.model(v, sweeps.w), basis.repair(sweeps.u, v)
        w, intercept, upper = model if model[2] < upper else (w, intercept, upper)
        below = point if point.value > below.value else below
        bounds, caution = problem.primal_bounds(below.value, upper, w, intercept), caution * 0.6
        ending = progress.verdict(bounds, progress.n_iter >= last_sweep or caution < 1e-6)
        progress.record(bounds, int(np.count_nonzero(below.u)), last=bool(ending))
    return below.candidate(ending, bounds, chunk)
