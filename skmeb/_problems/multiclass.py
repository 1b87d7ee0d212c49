"""Solve the two-class problems of a classifier: the small ones in a batch, the rest one by one."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._data.table import Table
from skmeb._problems.binaries import (
    REST,
    Classification,
    Coefficients,
    Solved,
    one_vs_one,
    one_vs_rest,
)
from skmeb._problems.margin import MarginProblem
from skmeb._problems.separation import HardMarginProblem
from skmeb._problems.small_binaries import solve_small
from skmeb._results import NotSeparableError
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options, TimeShares
from skmeb._types import Floats, Indices, Matrix

__all__ = [
    "Classification",
    "Earlier",
    "Fitted",
    "one_vs_one",
    "one_vs_rest",
    "solve_binary_problems",
]

# Problems solved side by side each get this share of the cache, whatever the number of threads.
_CACHE_SHARE = 0.25


class Earlier(NamedTuple):
    """Where an earlier fit ended."""

    coefficients: Coefficients  # on the table's own rows, at this fit's C
    weights: Callable[[int], Floats | None]  # of a binary problem, as `Start` has them


class Fitted(NamedTuple):
    """A hyperplane for each binary problem, on the caller's own rows."""

    intercepts: Floats
    weights: Matrix  # of the linear kernel: a row for each problem, in CSR unless kept dense
    coefficients: Coefficients
    iterations: Indices
    solutions: list[Solution]  # whose bounds add up to the classifier's


def solve_binary_problems(
    task: Classification, table: Table, options: Options, earlier: Earlier | None
) -> Fitted:
    binaries, totals = task.binaries, table.class_totals
    ours = totals[binaries[:, 0]]
    theirs = _others(totals) if binaries[0, 1] == REST else totals[binaries[:, 1]]

    def label(index: int) -> str:
        return f"{_name(binaries[index], table)}: " if len(binaries) > 1 else ""

    parts, left = [], np.minimum(ours, theirs).nonzero()[0]
    if table.whole is not None:
        sides, start = (ours[left], theirs[left]), earlier and earlier.coefficients
        if small := solve_small(task, table.whole, left, sides, options, start, label):
            parts.append(small)
            done = len(small.indices) == len(left)
            left = left[:0] if done else np.setdiff1d(left, small.indices, assume_unique=True)
    if len(left):
        left = left[np.argsort(-(ours + theirs)[left], kind="stable")]
        parts.append(_solve_each(task, table, left, options, earlier, label))
    # A class with no weight loses to any other, which needs no solve.
    solved = _joined(parts, np.sign(ours - theirs), task.keep_weights)
    binary, ids, coef = solved.coefficients
    entries, ids, coef = table.spread(
        ids, coef, None if task.squared and task.C < math.inf else task.C
    )
    coefficients = Coefficients(binary[entries], ids, coef)
    return Fitted(
        solved.intercepts, solved.weights, coefficients, solved.iterations, solved.solutions
    )


def _others(totals: Floats) -> Floats:
    """For each class, the weight of the rest. A difference would lose light ones."""
    rest = np.zeros(len(totals))
    rest[1:] = totals[:-1].cumsum()
    rest[:-1] += totals[:0:-1].cumsum()[::-1]
    return rest


def _solve_each(
    task: Classification,
    table: Table,
    order: Indices,
    options: Options,
    earlier: Earlier | None,
    label: Callable[[int], str],
) -> Solved:
    start, weights = _starts(earlier, len(task.binaries), task.C), dict[int, Matrix]()

    def solve_one(index: int, pool: ThreadPool) -> Solution:
        positive, negative = task.binaries[index]
        pair = table.against(positive, None if negative == REST else negative, pool)
        own = dataclasses.replace(options, label=label(index)) if options.verbose else options
        problem: Problem = (
            MarginProblem(task.kernel, task.C, task.squared, task.intercept, pair)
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
        if (w := solution.bounds.model.weights) is not None:
            weights[index] = w if task.keep_weights else sparse.csr_matrix(w[None])
            plane = solution.bounds.model._replace(weights=None)
            solution.bounds = solution.bounds._replace(model=plane)
        return solution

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
    while pending:
        found.update(zip(pending, solve_all(pending), strict=True))
        pending = shares.worth_repeating([i for i in pending if found[i].status == "max_time"])
    solutions = [found[index] for index in order.tolist()]
    rows = [weights[index] for index in order.tolist()] if weights else None
    return Solved(
        order,
        np.array([solution.bounds.model.stored_intercept for solution in solutions]),
        rows and (np.array(rows) if task.keep_weights else sparse.vstack(rows, "csr")),
        Coefficients(
            np.repeat(order, [len(solution.support) for solution in solutions]),
            np.concatenate([solution.support for solution in solutions]),
            np.concatenate([s.coef * s.bounds.model.scale for s in solutions]),
        ),
        np.array([solution.n_iter for solution in solutions]),
        solutions,
    )


def _starts(earlier: Earlier | None, count: int, C: float) -> Callable[[int], Start | None]:
    if earlier is None:
        return lambda index: None
    binary, ids, values = earlier.coefficients
    order = binary.argsort(kind="stable")
    stops = binary[order].searchsorted(np.arange(count + 1))

    def start(index: int) -> Start:
        own = order[stops[index] : stops[index + 1]]
        distinct, places = np.unique(ids[own], return_inverse=True)
        coef = np.bincount(places, values[own]).astype(np.float64)
        if math.inf == C:
            coef /= abs(coef).sum() or 1
        return Start(distinct, coef, earlier.weights(index))

    return start


def _joined(parts: list[Solved], intercepts: Floats, dense: bool) -> Solved:
    """All problems in order. One that is in no part keeps its intercept, and has no weights."""
    count, first = len(intercepts), parts[0]
    if len(first.indices) == count and (first.indices[1:] > first.indices[:-1]).all():
        return first
    indices, iterations = np.concatenate([part.indices for part in parts]), np.zeros(count, np.intp)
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
    task: Classification, binary: Indices, solution: Solution, table: Table
) -> NotSeparableError:
    weights = 2 * solution.coef / abs(solution.coef).sum()
    if task.kernel.name == "linear" and solution.vectors is not None:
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
