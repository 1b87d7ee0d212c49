"""A classifier as a set of two-class problems: one against one, or one against the rest."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._data.table import Table
from skmeb._kernels.kernels import Kernel
from skmeb._problems.margin import Hyperplane, Intercept, MarginProblem
from skmeb._problems.separation import HardMarginProblem
from skmeb._results import NotSeparableError
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Matrix

# Problems solved side by side each get this share of the cache, whatever the number of threads.
_CACHE_SHARE = 0.25

# A binary problem is a row (positive class, negative class). This stands for all other classes.
REST = -1


def one_vs_one(count: int) -> Indices:
    """As in SVC: with two classes the second is positive, and with more the first of a pair."""
    if count == 2:
        return np.array([[1, 0]])
    classes = np.arange(count)
    return np.array((classes[:, None] < classes).nonzero()).T


def one_vs_rest(count: int) -> Indices:
    return np.array([(1, 0)] if count == 2 else [(k, REST) for k in range(count)])


class Coefficients(NamedTuple):
    """The dual coefficients of all binary problems, one entry each."""

    binary: Indices
    ids: Indices
    values: Floats


class Fitted(NamedTuple):
    """A hyperplane for each binary problem, on the caller's own rows."""

    intercepts: Floats
    weights: Matrix  # of the linear kernel: a row for each problem, in CSR unless kept dense
    coefficients: Coefficients
    iterations: Indices
    solutions: list[Solution]  # whose bounds add up to the classifier's


@dataclass
class Classification:
    """What the binary problems of one classifier share."""

    binaries: Indices
    kernel: Kernel
    C: float
    squared: bool
    intercept: Intercept
    keep_weights: bool  # of the linear kernel, a dense row for each problem


def solve_binary_problems(
    task: Classification, table: Table, options: Options, start: Callable[[int], Start | None]
) -> Fitted:
    binaries, totals = task.binaries, table.class_totals
    soft = MarginProblem(task.kernel, task.C, task.squared, task.intercept)
    ours = totals[binaries[:, 0]]
    theirs = np.where(binaries[:, 1] == REST, totals.sum() - ours, totals[binaries[:, 1]])
    # A class with no weight loses to any other, which needs no solve.
    intercepts = np.sign(ours - theirs)
    d = len(table.statistics.origin)
    weights = np.zeros((len(binaries), d)) if task.keep_weights else None
    sparse_rows: dict[int, Matrix] = {}

    def solve_one(index: int, pool: ThreadPool) -> Solution:
        positive, negative = binaries[index]
        pair, own = table.against(positive, None if negative == REST else negative, pool), options
        problem: Problem = (
            soft if task.C < math.inf else HardMarginProblem(task.kernel, task.intercept, pair)
        )
        if options.verbose and len(binaries) > 1:
            own = dataclasses.replace(options, label=f"{_name(binaries[index], table)}: ")
        solution = solve(problem, pair, own, start(index))
        verdict, undecided = solution, solution.bounds.upper == math.inf
        if undecided and solution.status == "stalled" and task.intercept == "penalised":
            # The same classes are separable with a free intercept, which is better conditioned.
            verdict = solve(HardMarginProblem(task.kernel, "free", pair), pair, own)
        if verdict.bounds.model is None:
            raise _not_separable(task, binaries[index], verdict, table)
        plane: Hyperplane = solution.bounds.model
        intercepts[index] = plane.intercept
        if plane.weights is not None:
            if table.origin is not None:
                intercepts[index] -= np.einsum("i,i", plane.weights, table.origin)
            if weights is None:
                sparse_rows[index] = sparse.csr_matrix(plane.weights[None])
            else:
                weights[index] = plane.weights
            solution.bounds = solution.bounds._replace(model=plane._replace(weights=None))
        return solution

    order = np.flatnonzero((ours > 0) & (theirs > 0))
    order = order[np.argsort(-(ours + theirs)[order], kind="stable")]
    if len(order) > 1 and table.whole:
        options.cache_bytes *= _CACHE_SHARE
        most = round(1 / _CACHE_SHARE)
        solutions = run_side_by_side(solve_one, order.tolist(), table.pool.size, most)
    else:
        solutions = [solve_one(index, table.pool) for index in order.tolist()]
    binary = np.repeat(order, [len(solution.support) for solution in solutions])
    entries, ids, coef = table.spread(
        np.concatenate([solution.support for solution in solutions]),
        np.concatenate([s.coef * s.bounds.model.scale for s in solutions]),
        soft.cap if task.C < math.inf else math.inf,
    )
    if weights is None and task.kernel.name == "linear":
        empty = sparse.csr_matrix((1, d))
        weights = sparse.vstack([sparse_rows.get(k, empty) for k in range(len(binaries))], "csr")
    iterations = np.zeros(len(binaries), np.intp)
    iterations[order] = [solution.n_iter for solution in solutions]
    coefficients = Coefficients(binary[entries], ids, coef)
    return Fitted(intercepts, weights, coefficients, iterations, solutions)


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
