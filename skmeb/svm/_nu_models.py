"""CoreVectorSVM and CoreVectorSVR, fitted at the C or the epsilon that a `nu` stands for."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._data.matrices import is_dask
from skmeb._data.table import Table
from skmeb._estimators.base import polish_if_small
from skmeb._estimators.svm import CoreVectorSVM
from skmeb._estimators.svr import CoreVectorSVR
from skmeb._kernels.kernels import Kernel
from skmeb._problems.binaries import Solved
from skmeb._problems.margin import MarginProblem
from skmeb._problems.multiclass import _CACHE_SHARE, _joined, _name
from skmeb._problems.nu import NuMargin, NuRegression
from skmeb._problems.nu_search import solve_nu
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.loss import hinge
from skmeb._solver.families import Coefficients, Margins
from skmeb._solver.problem import Intercept, Problem, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Input

# A `nu` that is feasible but for this share of rounding counts as feasible.
_ROUNDING = 1e-12


def without_negatives(sample_weight: Input) -> Input:
    """libsvm leaves out a row of negative weight. Any other fault is left for the fit to name."""
    if sample_weight is None or is_dask(sample_weight) or np.ma.is_masked(sample_weight):
        return sample_weight
    weights = np.asarray(sample_weight)
    if weights.dtype.kind not in "iuf" or not (weights.size and np.isfinite(weights).all()):
        return sample_weight
    if weights.max() <= 0:
        raise ValueError("Invalid input - all samples have zero or negative weights.")
    if weights.min() >= 0:
        return sample_weight
    warnings.warn("Rows with a negative sample_weight are left out of the fit.", stacklevel=2)
    return weights.clip(min=0)


def as_public(model: Any, public_class: type) -> Any:
    """The fitted model as an instance of its public base, which is all that may be saved."""
    public: Any = object.__new__(public_class)
    public.__dict__ = {key: value for key, value in vars(model).items() if key not in ("nu", "Cs")}
    return public


class NuClassifier(CoreVectorSVM):
    """Each pair of classes has its own C: the one in `Cs`, or else the one that `nu` gives it."""

    nu: float
    Cs: Any = None

    def _weigh_classes(self, table: Table) -> None:
        if np.count_nonzero(table.class_totals) == 1:
            raise ValueError(
                "NuSVC needs at least 2 classes with positive weight, but got 1 class. So the "
                "specified nu is infeasible, as any would be."
            )
        super()._weigh_classes(table)

    def _require_feasible(self, task: Margins, table: Table) -> None:
        ours, theirs = task.ours[task.members], task.theirs[task.members]
        limits = 2 * np.minimum(ours, theirs) / (ours + theirs)
        if self.nu > limits.min() * (1 + _ROUNDING):
            pair = _name(task.binaries[task.members[limits.argmin()]], table)
            raise ValueError(
                f"The specified nu is infeasible: nu={self.nu}, but {pair} allows at most "
                f"{limits.min():.6g}, which is twice the lighter class's share of their weight. "
                "Lower nu, or give that class more sample weight."
            )

    def _fit_binaries(
        self,
        binaries: Indices,
        kernel: Kernel,
        intercept: Intercept,
        table: Table,
        options: Options,
        last: Any,
        keep_weights: bool,
    ) -> Solved:
        if not kernel.stored:
            table.merge_duplicates()
        polish_if_small(options, table)
        totals, Cs = table.class_totals, np.full(len(binaries), math.nan)
        task = Margins(binaries, kernel, 1.0, hinge(), intercept, keep_weights, None, totals, None)
        if self.Cs is None:
            self._require_feasible(task, table)
        most = round(1 / _CACHE_SHARE) if len(task.members) > 1 and table.whole else 1

        def solve_pair(index: int, pool: ThreadPool) -> Solution:
            pair = table.against(binaries[index, 0], binaries[index, 1], pool)
            label = f"{_name(binaries[index], table)}: " * (len(binaries) > 1)
            own = dataclasses.replace(options, label=label, cache_bytes=options.cache_bytes / most)
            if self.Cs is not None:
                Cs[index] = C = float(self.Cs[index])
                return solve(MarginProblem(kernel, C, hinge(), intercept, pair), pair, own)
            light, heavy = sorted(totals[binaries[index]].tolist())
            total = min(self.nu * (light + heavy), 2 * light)
            margin, solution = solve_nu(NuMargin(kernel, total, light + heavy, pair), pair, own)
            Cs[index] = 1 / margin
            return solution

        members = task.members.tolist()
        if most == 1:
            solutions = [solve_pair(index, table.pool) for index in members]
        else:
            solutions = run_side_by_side(solve_pair, members, table.pool.size, most, table.pool)
        fitted = _joined([_gathered(task, solutions, Cs, table)], task)
        self._store_progress(solutions)
        self.Cs, self._iterations = Cs, fitted.iterations
        self.C = self._fitted_C = float(np.median(Cs[task.members]))
        return fitted


def _gathered(task: Margins, solutions: list[Solution], Cs: Floats, table: Table) -> Solved:
    """The members' models, with their coefficients on the caller's own rows."""
    planes, weights = [solution.bounds.model for solution in solutions], None
    if task.kernel.linear and task.keep_weights:
        weights = np.array([plane.weights for plane in planes])
    elif task.kernel.linear:
        weights = sparse.vstack([sparse.csr_matrix(plane.weights[None]) for plane in planes], "csr")
    binary = np.repeat(task.members, [len(solution.support) for solution in solutions])
    ids = np.concatenate([solution.support for solution in solutions])
    coef = np.concatenate([solution.coef for solution in solutions])
    entries, ids, shares = table.spread(ids, coef / Cs[binary], (1.0, 1.0))
    binary = binary[entries]
    intercepts = np.array([plane.stored_intercept for plane in planes])
    coefficients = Coefficients(binary, ids, shares * Cs[binary])
    iterations = np.array([solution.n_iter for solution in solutions])
    return Solved(task.members, intercepts, weights, coefficients, iterations, solutions)


class NuRegressor(CoreVectorSVR):
    nu: float

    def _solve(
        self, problem: Problem, table: Table, options: Options, start: Start | None = None
    ) -> tuple[Any, Floats]:
        if not problem.kernel.stored:
            table.merge_duplicates()
        polish_if_small(options, table)
        nu = NuRegression(problem.kernel, self.C, self.nu, table)
        self.epsilon, solution = solve_nu(nu, table, options)
        _, ids, coef = table.spread(solution.support, solution.coef, problem.caps)
        order = ids.argsort()
        self._store_support(ids[order], table, [solution])
        self._store_progress([solution])
        return solution.bounds.model, coef[order]
