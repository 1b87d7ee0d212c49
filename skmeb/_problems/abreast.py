"""Classes against the rest on sparse rows, which share their sweeps in groups.

Each class keeps its own problem, tolerance and certificate. One that the shared sweeps do not
finish goes on alone from where they left it.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, Table
from skmeb._problems.margin import MarginProblem
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.certify import certify
from skmeb._solver.core.dual import Dual
from skmeb._solver.families import REST, Margins
from skmeb._solver.methods.linear.basis import mean_squares
from skmeb._solver.methods.linear.class_sweeps import ABREAST, ClassSweeps
from skmeb._solver.methods.linear.sweeps import (
    FIRST_SWEEPS,
    SLOW_PASSES,
    coordinate_sweeps,
    large_columns,
    patient_sweeps,
)
from skmeb._solver.plan import plan
from skmeb._solver.problem import Candidate, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options, Progress
from skmeb._types import Floats, Indices

# With fewer classes than this, two groups would have too few each to gain from sharing.
_LEAST_CLASSES = 6
# Hashed features leave most columns empty. If under this share is used, a copy of the rows without
# the others costs less than a cache line for each.
_USED_SHARE = 0.25
# Sweeps aim at this share of the allowed gap, since a certificate costs more than another sweep.
# They aim lower by the same factor each time that a class fails to get one.
_CAUTION = 0.6
# A class that still fails below this share is held back by something that sweeps cannot see.
_LEAST_CAUTION = 0.1


class Group(NamedTuple):
    indices: list[int]  # of its problems
    rows: Rows
    columns: Indices | None  # those of the table that `rows` has, if it lacks the empty ones


def share_sweeps(task: Margins, table: Table, order: Indices, options: Options) -> list[Group]:
    """These problems in groups, or no groups if they do not suit. Threads have no say in it."""
    suits = task.kernel.linear and task.C < math.inf and task.binaries[0, 1] == REST
    if not (suits and len(order) >= _LEAST_CLASSES and table.whole and table.whole.rows.sparse):
        return []
    if task.start is not None or options.deadline < math.inf or options.polish:
        return []
    problem = MarginProblem(task.kernel, task.C, task.loss, task.intercept, table)
    by_sweeps = plan(problem, table, options)[0] in (coordinate_sweeps, patient_sweeps)
    if not by_sweeps or len(large_columns(table)):
        return []
    # An even number of groups keeps two threads equally busy.
    parts = np.array_split(order, 2 * math.ceil(len(order) / (2 * ABREAST)))
    rows, columns = table.whole.rows, np.flatnonzero(mean_squares(table) > 0)
    if not 0 < len(columns) < _USED_SHARE * rows.n_features:
        return [Group(part.tolist(), rows, None) for part in parts]
    narrow = Rows(rows.matrix[:, columns], rows.origin[columns])
    narrow = narrow if rows.index is None else narrow.of_stored(rows.index)
    return [Group(part.tolist(), narrow, columns) for part in parts]


class _Member:
    """One class of a group."""

    def __init__(
        self, task: Margins, table: Table, label: int, options: Options, pool: ThreadPool
    ) -> None:
        self.table, self.progress = table.against(label, None, pool), Progress(options)
        assert self.table.whole
        self.chunk: Chunk = self.table.whole
        self.problem = MarginProblem(task.kernel, task.C, task.loss, task.intercept, self.table)

    def candidate(self, dual: Dual, u: Floats, w: Floats, intercept: float) -> Candidate:
        """The dual's value stands in for both bounds, which the certifier will compute."""
        at = np.flatnonzero(u != 0)
        coef = u[at]
        if dual.has_total and (total := coef.sum()):
            heavy = coef * total > 0
            coef[heavy] *= -coef[~heavy].sum() / coef[heavy].sum()
        gain, cost = float(abs(coef).sum()), inner(w, w) + dual.bias * intercept**2
        if dual.ridge is not None:
            cost += inner(coef, coef * dual.ridge[at])
        value = max(gain - cost / 2, gain / 2)  # It is at least the second at the optimum.
        bounds = self.problem.primal_bounds(value, value, w, intercept)
        return Candidate("converged", bounds, self.chunk.ids(at), coef, self.chunk.rows.take(at))

    def finish_alone(self, reached: Solution) -> Solution:
        plane, spent = reached.bounds.model, self.progress.n_iter
        start = Start(reached.support, reached.coef, np.append(plane.weights, plane.intercept))
        options = dataclasses.replace(self.progress.options, max_iter=self.progress.iterations_left)
        solution = solve(self.problem, self.table, options, start)
        solution.n_iter += spent
        later = [(spent + k, lower, upper) for k, lower, upper in solution.history]
        solution.history = reached.history + later
        return solution


def solve_abreast(
    task: Margins, table: Table, group: Group, own: Callable[[int], Options], pool: ThreadPool
) -> list[Solution]:
    """The solutions of a group's problems. `own` gives a problem's options."""
    assert table.whole and table.whole.targets is not None
    labels = task.binaries[group.indices, 0].tolist()
    members = [_Member(task, table, task.binaries[i, 0], own(i), pool) for i in group.indices]
    first, max_iter = members[0], members[0].progress.options.max_iter
    dual = first.problem.pose(first.chunk, task.kernel.gram(first.chunk.rows, pool, 0))
    sweeps = ClassSweeps(dual, group.rows, table.whole.targets, labels)

    def point(lane: int) -> tuple[Floats, Floats, float]:
        u, w, intercept = sweeps.point(lane)
        if group.columns is None:
            return u, w, intercept
        whole = np.zeros(first.chunk.rows.n_features)
        whole[group.columns] = w
        return u, whole, intercept

    n_iter = sweeps.run(0.0, math.inf, min(FIRST_SWEEPS, max_iter), math.inf)
    for lane, member in enumerate(members):
        sweeps.aim(lane, member.progress.aim(member.candidate(dual, *point(lane)).bounds))

    found, caution = dict[int, Solution](), 1.0
    while len(found) < len(members):
        caution *= _CAUTION
        n_iter += sweeps.run(caution, SLOW_PASSES - sweeps.passes, max_iter - n_iter, math.inf)
        for lane, member in enumerate(members):
            if lane in found:
                continue
            progress = member.progress
            progress.n_iter, candidate = n_iter, member.candidate(dual, *point(lane))
            solution = certify(member.problem, member.table, candidate, progress)
            ended = solution.status != "stalled"
            progress.record(solution.bounds, len(solution.support), last=ended)
            if ended or sweeps.passes >= SLOW_PASSES or caution < _LEAST_CAUTION:
                found[lane] = solution if ended else member.finish_alone(solution)
            sweeps.aim(lane, math.inf if lane in found else progress.aim(solution.bounds))
    return [found[lane] for lane in range(len(members))]
