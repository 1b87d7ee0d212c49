"""What the two classifiers share: class weights, and solving a set of two-class problems."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight

from skmeb._data.table import Table
from skmeb._estimators.base import Estimator, polish_if_small
from skmeb._estimators.documentation import document
from skmeb._estimators.hyperplanes import recentre
from skmeb._kernels.kernels import Kernel
from skmeb._problems.margin import Hyperplane, Intercept, MarginProblem
from skmeb._problems.separation import HardMarginProblem
from skmeb._results import NotSeparableError
from skmeb._runtime.resources import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Input, Matrix

# Problems solved side by side each get this share of the cache, whatever the number of threads.
_CACHE_SHARE = 0.25

# The positive class, and the negative one or None for all the others.
BinaryProblem = tuple[int, int | None]


class Fitted(NamedTuple):
    """One hyperplane for each binary problem, and the dual coefficients as (binary, id, value)."""

    planes: list[Hyperplane]
    solutions: list[Solution]
    binary: Indices
    ids: Indices
    coef: Floats


class MarginClassifier(ClassifierMixin, Estimator):
    C: float
    loss: str
    class_weight: Any

    def _last_coefficients(self, last: Any, index: int) -> tuple[Indices, Floats]:
        """The ids and dual coefficients of one binary problem of an earlier fit."""
        raise NotImplementedError

    def _scores(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        """One score for two classes, else one for each class."""
        raise NotImplementedError

    @document
    def fit(self, X: Input, y: Input, sample_weight: Input = None) -> Self:
        """Fit the classifier.

        Parameters
        ----------
        $fit_arguments

        Returns
        -------
        self

        Raises
        ------
        NotSeparableError
            If ``C`` is infinite and two classes cannot be separated.
        """
        return self._fit_whole(X, y, sample_weight)

    def predict(self, X: Input) -> Input:
        """The class with the highest decision value, for each row."""
        return self._query(type(self)._labels, X)

    def _labels(self, matrix: Matrix, pool: ThreadPool) -> Input:
        scores = self._scores(matrix, pool)
        return self.classes_[
            (scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)
        ]

    def _weigh_classes(self, table: Table) -> None:
        self.classes_, totals = table.classes, table.class_totals
        self.class_weight_ = np.ones(len(totals))
        if self.class_weight == "balanced":
            present = totals > 0
            self.class_weight_[present] = totals.sum() / (present.sum() * totals[present])
        elif self.class_weight is not None:
            self.class_weight_ = compute_class_weight(
                dict(self.class_weight), classes=self.classes_, y=self.classes_
            )
        if self.class_weight is not None:
            table.weigh_classes(self.class_weight_)
        self._present = table.class_totals > 0
        if self._present.sum() < 2:
            raise ValueError(
                f"{type(self).__name__} needs at least 2 classes with positive weight, but got "
                f"{self._present.sum()} class."
            )

    def _start(self, last: Any, index: int, table: Table) -> Start | None:
        if last is None or not np.array_equal(last.classes_, self.classes_):
            return None
        ids, coef = table.merge_coefficients(*self._last_coefficients(last, index))
        if self.C == math.inf:
            coef = coef / (abs(coef).sum() or 1)
        elif last._fitted_C < math.inf:
            coef = coef * (self.C / last._fitted_C)
        return Start(ids, coef, recentre(last, index, table))

    def _solve_binary_problems(
        self,
        binaries: list[BinaryProblem],
        kernel: Kernel,
        intercept: Intercept,
        table: Table,
        options: Options,
        last: Any,
    ) -> Fitted:
        totals, soft = (
            table.class_totals,
            MarginProblem(kernel, self.C, self.loss != "hinge", intercept),
        )
        if kernel.name != "precomputed":
            table.merge_duplicates()
        polish_if_small(options, table)

        def solve_one(index: int, pool: ThreadPool) -> Solution:
            positive, negative = binaries[index]
            pair, own = table.against(positive, negative, pool), options
            problem: Problem = (
                soft if self.C < math.inf else HardMarginProblem(kernel, intercept, pair)
            )
            if options.verbose and len(binaries) > 1:
                own = dataclasses.replace(options, label=f"{self._name(binaries[index])}: ")
            solution = solve(problem, pair, own, self._start(last, index, table))
            verdict, undecided = solution, solution.bounds.upper == math.inf
            if undecided and solution.status == "stalled" and intercept == "penalised":
                # The same classes are separable with a free intercept, which is better conditioned.
                verdict = solve(HardMarginProblem(kernel, "free", pair), pair, own)
            if verdict.bounds.model is None:
                raise self._not_separable(binaries[index], verdict, kernel, intercept, table)
            return solution

        # A class with no weight loses to any other, which needs no solve.
        weights = [
            (totals[i], totals.sum() - totals[i] if j is None else totals[j]) for i, j in binaries
        ]
        planes = [Hyperplane(float(np.sign(ours - theirs)), None) for ours, theirs in weights]
        order = sorted(
            (k for k, pair in enumerate(weights) if all(pair)), key=lambda k: -sum(weights[k])
        )
        if len(order) > 1 and table.whole:
            options.cache_bytes *= _CACHE_SHARE
            solutions = run_side_by_side(solve_one, order, table.pool.size)
        else:
            solutions = [solve_one(index, table.pool) for index in order]
        for index, solution in zip(order, solutions, strict=True):
            planes[index] = solution.bounds.model
        self._store_progress(solutions)
        self._fitted_C = float(self.C)
        binary = np.repeat(order, [len(solution.support) for solution in solutions])
        entries, ids, coef = table.spread(
            np.concatenate([solution.support for solution in solutions]),
            np.concatenate([s.coef * s.bounds.model.scale for s in solutions]),
            soft.cap if self.C < math.inf else math.inf,
        )
        return Fitted(planes, solutions, binary[entries], ids, coef)

    def _name(self, binary: BinaryProblem) -> str:
        positive, negative = binary
        other = "the rest" if negative is None else f"class {self.classes_[negative]}"
        return f"class {self.classes_[positive]} against {other}"

    def _not_separable(
        self,
        binary: BinaryProblem,
        solution: Solution,
        kernel: Kernel,
        intercept: Intercept,
        table: Table,
    ) -> NotSeparableError:
        weights = 2 * solution.coef / abs(solution.coef).sum()
        if kernel.name == "linear" and solution.vectors is not None:
            witness = solution.vectors.gather().T @ np.maximum(weights, 0)
        else:
            witness = np.zeros(table.statistics.n_rows)
            witness[solution.support] = weights
        origin = " through the origin" if intercept == "none" else ""
        return NotSeparableError(
            f"No hyperplane{origin} separates {self._name(binary)}, to float64's precision, so "
            "C=inf has no solution. The error's `witness` shows it. Use a finite C.",
            witness,
        )
