"""Solve the two-class problems of a classifier: the small ones in a batch, the rest one by one."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from skmeb._data.table import Table
from skmeb._kernels.expansion import weights_order
from skmeb._problems.abreast import Group, share_sweeps, solve_abreast
from skmeb._problems.batched import solve_together
from skmeb._problems.binaries import Solved
from skmeb._problems.margin import MarginProblem
from skmeb._problems.separation import HardMarginProblem
from skmeb._problems.standby import stand_by, unreached
from skmeb._results import NotSeparableError
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.families import REST, Coefficients, Margins
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options, TimeShares
from skmeb._types import Floats, Indices, Matrix

# Problems solved side by side each get this share of the cache, whatever the number of threads.
_CACHE_SHARE = 0.25
# Up to this many problems share `max_time`, and each gets a model however late it is. With more,
# even that would take too long. A sample's models then stand by, and the problems are taken a few
# at a time until the deadline.
_MANY, _AT_A_TIME = 50, 8


# A linear problem's weights at the end of an earlier fit, as `Start` has them, by its index.
EarlierWeights = Callable[[int], Floats | None]


def solve_binary_problems(
    task: Margins, table: Table, options: Options, earlier: EarlierWeights
) -> Solved:
    """All of them in order, with their coefficients on the caller's own rows."""

    def label(index: int) -> str:
        return f"{_name(task.binaries[index], table)}: " if len(task.binaries) > 1 else ""

    parts, left = [], task.members
    hurried = options.deadline < math.inf and len(left) > _MANY and task.C < math.inf and task.whole
    standby = stand_by(task, options) if hurried else None
    if together := solve_together(task, options, label):
        parts.append(together)
        done = len(together.indices) == len(left)
        left = left[:0] if done else np.setdiff1d(left, together.indices, assume_unique=True)
    if len(left):
        left = left[np.argsort(-(task.ours + task.theirs)[left], kind="stable")]
    while len(left):
        if hurried and (standby or len(left) > _MANY) and time.monotonic() >= options.deadline:
            parts.append(unreached(task, left, standby, options))
            break
        some, left = np.split(left, [_AT_A_TIME if standby else len(left)])
        parts.append(_solve_each(task, table, some, options, earlier, label))
    solved = _joined(parts, task)
    binary, ids, coef = solved.coefficients
    caps = task.loss.caps(task.C) if task.C < math.inf else (math.inf, math.inf)
    entries, ids, coef = table.spread(ids, coef, caps)
    return solved._replace(coefficients=Coefficients(binary[entries], ids, coef))


class _Weights:
    """The weights of linear problems, stored as each is solved, so that none is held twice."""

    def __init__(self, task: Margins, table: Table, order: Indices) -> None:
        self._places = {index: place for place, index in enumerate(order.tolist())}
        self._sparse, self._dense = dict[int, Matrix](), None
        if task.keep_weights and task.kernel.linear:
            layout = weights_order(len(order), sparse.issparse(table.statistics.sample))
            self._dense = np.empty((len(order), len(table.statistics.origin)), order=layout)

    def take(self, index: int, solution: Solution) -> Solution:
        """Move the weights, if there are any, out of the solution."""
        if (w := solution.bounds.model.weights) is None:
            return solution
        if self._dense is None:
            self._sparse[index] = sparse.csr_matrix(w[None])
        else:
            self._dense[self._places[index]] = w
        plane = solution.bounds.model._replace(weights=None)
        solution.bounds = solution.bounds._replace(model=plane)
        return solution

    def matrix(self) -> Matrix:
        if self._sparse:
            return sparse.vstack([self._sparse[index] for index in self._places], "csr")
        return self._dense


def _solve_each(
    task: Margins,
    table: Table,
    order: Indices,
    options: Options,
    earlier: EarlierWeights,
    label: Callable[[int], str],
) -> Solved:
    start, weights = _starts(task, earlier), _Weights(task, table, order)

    def labelled(index: int) -> Options:
        return dataclasses.replace(options, label=label(index)) if options.verbose else options

    def solve_group(group: Group, pool: ThreadPool) -> dict[int, Solution]:
        solved = zip(group.indices, solve_abreast(task, table, group, labelled, pool), strict=True)
        return {index: weights.take(index, solution) for index, solution in solved}

    def solve_one(index: int, pool: ThreadPool) -> Solution:
        positive, negative = task.binaries[index]
        pair = table.against(positive, None if negative == REST else negative, pool)
        own = labelled(index)
        problem: Problem = (
            MarginProblem(task.kernel, task.C, task.loss, task.intercept, pair)
            if task.C < math.inf
            else HardMarginProblem(task.kernel, task.intercept, pair)
        )
        if options.deadline < math.inf:
            own = dataclasses.replace(own, deadline=shares.take(index))
        solution = solve(problem, pair, own, start(index))
        verdict, undecided = solution, solution.bounds.upper == math.inf
        if undecided and solution.status == "stalled" and task.intercept == "penalised":
            # The same classes are separable with a free intercept, which is better conditioned.
            verdict = solve(HardMarginProblem(task.kernel, "free", pair), pair, own)
        if verdict.bounds.model is None:
            raise _not_separable(task, task.binaries[index], verdict, table)
        return weights.take(index, solution)

    def solve_all(indices: list[int]) -> list[Solution]:
        shares.begin(len(indices), min(table.pool.size, most))
        if most == 1:
            return [solve_one(index, table.pool) for index in indices]
        return run_side_by_side(solve_one, indices, table.pool.size, most, table.pool)

    most = round(1 / _CACHE_SHARE) if len(order) > 1 and table.whole else 1
    options = dataclasses.replace(options, cache_bytes=options.cache_bytes / most)
    shares, found = TimeShares(options.deadline), dict[int, Solution]()
    # Small problems leave their spare time to those that follow, so under a deadline they go first.
    pending = (order[::-1] if options.deadline < math.inf else order).tolist()
    if groups := share_sweeps(task, table, order, options):
        for part in run_side_by_side(solve_group, groups, table.pool.size, most, table.pool):
            found |= part
        pending = []
    while pending:
        found.update(zip(pending, solve_all(pending), strict=True))
        pending = shares.worth_repeating([i for i in pending if found[i].status == "max_time"])
    solutions = [found[index] for index in order.tolist()]
    return Solved(
        order,
        np.array([solution.bounds.model.stored_intercept for solution in solutions]),
        weights.matrix(),
        Coefficients(
            np.repeat(order, [len(solution.support) for solution in solutions]),
            np.concatenate([solution.support for solution in solutions]),
            np.concatenate([s.coef * s.bounds.model.scale for s in solutions]),
        ),
        np.array([solution.n_iter for solution in solutions]),
        solutions,
    )


def _starts(task: Margins, earlier: EarlierWeights) -> Callable[[int], Start | None]:
    if task.start is None:
        return lambda index: None
    binary, ids, values = task.start
    order = binary.argsort(kind="stable")
    stops = binary[order].searchsorted(np.arange(len(task.binaries) + 1))

    def start(index: int) -> Start:
        own = order[stops[index] : stops[index + 1]]
        distinct, places = np.unique(ids[own], return_inverse=True)
        coef = np.bincount(places, values[own]).astype(np.float64)
        if task.C == math.inf:
            coef /= abs(coef).sum() or 1
        return Start(distinct, coef, earlier(index))

    return start


def _joined(parts: list[Solved], task: Margins) -> Solved:
    """All problems in order. One that is in no part goes to its heavier side, with no weights."""
    count, first, dense = len(task.binaries), parts[0], task.keep_weights
    if len(first.indices) == count and (first.indices[1:] > first.indices[:-1]).all():
        return first
    indices, iterations = np.concatenate([part.indices for part in parts]), np.zeros(count, np.intp)
    intercepts = np.sign(task.ours - task.theirs)
    intercepts[indices] = np.concatenate([part.intercepts for part in parts])
    iterations[indices] = np.concatenate([part.iterations for part in parts])
    weights = None
    if first.weights is not None and dense:
        weights = np.zeros((count, first.weights.shape[1]))
        for part in parts:
            weights[part.indices] = part.weights
    elif first.weights is not None:
        places = np.full(count, len(indices))
        places[indices] = np.arange(len(indices))
        empty = sparse.csr_matrix((1, first.weights.shape[1]))
        weights = sparse.vstack([*(part.weights for part in parts), empty], "csr")[places]
    entries = map(np.concatenate, zip(*(part.coefficients for part in parts), strict=True))
    solutions = [solution for part in parts for solution in part.solutions]
    return Solved(
        np.arange(count), intercepts, weights, Coefficients(*entries), iterations, solutions
    )


def _name(binary: Indices, table: Table) -> str:
    positive, negative = binary
    other = "the rest" if negative == REST else f"class {table.classes[negative]}"
    return f"class {table.classes[positive]} against {other}"


def _not_separable(
    task: Margins, binary: Indices, solution: Solution, table: Table
) -> NotSeparableError:
    weights = 2 * solution.coef / abs(solution.coef).sum()
    if task.kernel.linear and solution.vectors is not None:
        witness = solution.vectors.gather().T @ np.maximum(weights, 0)
    else:
        witness = np.zeros(table.statistics.n_rows)
        witness[solution.support] = weights
    origin = " through the origin" if task.intercept == "none" else ""
    return NotSeparableError(
        f"No hyperplane{origin} separates {_name(binary, table)}, to float64's precision, so "
        "C=inf has no solution. The error's `witness` shows it. Use a finite C.",
        witness,
    )
