"""What the two classifiers share: class weights, warm starts and labels."""

import math
from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_class_weight

from skmeb._data.table import Table
from skmeb._estimators.base import Estimator, get_ready
from skmeb._estimators.hyperplanes import recentre
from skmeb._estimators.layout import read_pairs, read_rows
from skmeb._estimators.scoring import Classifier
from skmeb._kernels.kernels import Kernel
from skmeb._problems.binaries import Solved
from skmeb._problems.multiclass import solve_binary_problems
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.loss import hinge
from skmeb._solver.families import Coefficients, Margins
from skmeb._solver.problem import Intercept
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Input, Matrix


def listed_weights(class_weight: dict[Any, float], classes: Input) -> Floats:
    """Each class's entry, or 1. scikit-learn's own lookup reads the label "7" as the key 7."""
    labels = classes.tolist()
    if class_weight.keys() <= set(labels) or class_weight.keys() >= set(labels):
        return np.array([class_weight.get(label, 1) for label in labels], dtype=np.float64)
    return np.asarray(compute_class_weight(class_weight, classes=classes, y=classes))


def highest(scores: Floats) -> Indices:
    """Each row's class, from one score for two classes or else one for each class."""
    return (scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)


class MarginClassifier(Classifier, Estimator):
    C: float
    loss: str
    class_weight: Any

    def _scores(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        """One score for two classes, else one for each class."""
        raise NotImplementedError

    def predict(self, X: Input) -> Input:
        """The class with the highest decision value, for each row."""
        return self._query(type(self)._labels, X)

    def _labels(self, matrix: Matrix, pool: ThreadPool) -> Input:
        return self.classes_[highest(self._scores(matrix, pool))]

    def _weigh_classes(self, table: Table) -> None:
        self.classes_, totals = table.classes, table.class_totals
        self.class_weight_ = np.ones(len(totals))
        if self.class_weight == "balanced":
            present = totals > 0
            self.class_weight_[present] = totals.sum() / (present.sum() * totals[present])
        elif self.class_weight is not None:
            self.class_weight_ = listed_weights(dict(self.class_weight), self.classes_)
        if self.class_weight is not None:
            table.weigh_classes(self.class_weight_)
        self._present = table.class_totals > 0
        if np.count_nonzero(self._present) < 2:
            raise ValueError(
                f"{type(self).__name__} needs at least 2 classes with positive weight, but got "
                f"{self._present.sum()} class."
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
        kernel = get_ready(kernel, table, options)
        if last is not None and not np.array_equal(last.classes_, self.classes_):
            last = None
        task = Margins(
            binaries, kernel, float(self.C), hinge(self.loss != "hinge"), intercept, keep_weights,
            table.whole, table.class_totals, last and self._start_from(last, table),
        )  # fmt: skip
        fitted = solve_binary_problems(
            task, table, options, lambda k: recentre(last, k, table) if keep_weights else None
        )
        self._store_progress(fitted.solutions)
        self._fitted_C, self._iterations = float(self.C), fitted.iterations
        return fitted

    def _start_from(self, last: Any, table: Table) -> Coefficients:
        binary, ids, values = (
            read_pairs(last.support_, last.n_support_, last.dual_coef_)
            if hasattr(last, "n_support_")
            else read_rows(last.support_, last.dual_coef_)
        )
        if max(self.C, last._fitted_C) < math.inf:
            values = values * (self.C / last._fitted_C)
        known, ids = table.representatives(ids)
        return Coefficients(binary[known], ids, values[known])
