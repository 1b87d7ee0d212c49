"""AutoSVC."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from skmeb._auto.base import Automatic, Cs_around, Trial, document_automatic
from skmeb._auto.frames import Column
from skmeb._auto.learning import Learned, Task
from skmeb._cells.estimator import Cellwise
from skmeb._cells.fitting import holder_of_support
from skmeb._data.targets import as_labels, encode_labels
from skmeb._estimators.classifier import listed_weights
from skmeb._estimators.svm_cv import CoreVectorSVMCV, _outcome
from skmeb._search.calibration import Calibration, Outcome, calibrate, probabilities
from skmeb._types import EPS, Floats, Input


@document_automatic
class AutoSVC(ClassifierMixin, Automatic):
    """A tuned kernel SVM for a table, with no settings and no preprocessing.

    It learns a rising function of each column, which decides how much the column matters and in
    which part of its range. On those coordinates it tunes and fits one :class:`CoreVectorSVM`
    with the Laplacian kernel and the squared hinge, or one in each cell of a large table.

    Parameters
    ----------
    class_weight : dict or "balanced", default=None
        A factor for the weights of each class. "balanced" gives all classes the same total.
    $auto_parameters

    Attributes
    ----------
    $auto_attributes
    classes_ : ndarray of shape (n_classes,)
        The labels.
    $input_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skmeb import AutoSVC
    >>> model = AutoSVC().fit(*load_wine(return_X_y=True))
    >>> model.best_score_ > 0.95, model.certificate_.status
    (True, 'optimal')
    """

    score = Automatic.score  # The mixin's would ignore `scoring`.

    def __init__(
        self,
        *,
        class_weight: Any = None,
        scoring: str | Callable[..., float] | None = None,
        cv: Any = None,
        max_time: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.class_weight = class_weight
        self.scoring = scoring
        self.cv = cv
        self.max_time = max_time
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _read_task(self, columns: list[Column], y: Input, weights: Floats) -> tuple[Input, Task]:
        labels = as_labels(y, len(weights))
        self.classes_, codes = encode_labels(labels)
        totals = np.bincount(codes, weights)
        factors = np.ones(len(totals))
        if self.class_weight == "balanced":
            factors[totals > 0] = totals[totals > 0].mean() / totals[totals > 0]
        elif self.class_weight is not None:
            factors = listed_weights(self.class_weight, self.classes_)
        if (count := np.count_nonzero(totals * factors)) < 2:
            raise ValueError(
                f"AutoSVC needs at least 2 classes with positive weight, but got {count} class."
            )
        if count == np.count_nonzero(weights):
            raise ValueError(
                f"y has {count} classes in as many rows, so none can be held out. If it is a "
                "quantity, use AutoSVR."
            )
        return labels, Task(columns, codes.astype(np.float64), weights, factors)

    def _search(self, learned: Learned) -> CoreVectorSVMCV:
        # With every row inside the margin, the squared hinge at this C is ridge regression.
        C = 1 / (2 * learned.fit.ridge * learned.weight)
        return CoreVectorSVMCV(
            Cs=Cs_around(C),
            gammas=[1.0],
            kernel="laplacian",
            loss="squared_hinge",
            class_weight=self.class_weight,
            scoring=self.scoring,
        )

    def _conclude(self, task: Task, trials: list[Trial]) -> None:
        """Calibrate anew on the folds, if all were scored or they show the search to be too sure.

        Its held-out rows helped to shape the coordinates, which flatters them on a wide table.
        """
        search = self.best_estimator_
        if isinstance(search, Cellwise) or not trials:
            return
        outcomes = [holder_of_support(t.model)._query(_outcome, t.coordinates) for t in trials]
        winners, scores, margins = zip(*outcomes, strict=True)
        outcome = Outcome(np.concatenate(winners), np.concatenate(scores), np.dstack(margins))
        rows = np.concatenate([trial.rows for trial in trials])
        codes, weights = task.targets[rows].astype(np.intp), task.weights[rows]

        def log_likelihood(calibration: Calibration) -> float:
            right = probabilities(calibration, outcome)[np.arange(len(codes)), codes]
            counts = weights * task.factors[codes] / min(weights.mean(), 1)
            return float((counts * np.log(right + EPS)).sum())

        fresh = calibrate(outcome.margins, codes, weights, class_weight=task.factors)
        # Akaike's rule: the fresh one was fitted to these rows, so it must gain 1 a parameter.
        parameters = len(fresh["slopes"]) + len(fresh["biases"]) - 1
        gain = log_likelihood(fresh) - log_likelihood(search._calibration)
        if len(trials) == search.n_splits_ or gain > parameters:
            search._calibration = fresh

    def decision_function(self, X: Input) -> Input:
        """One value for two classes, positive for ``classes_[1]``; else one for each class."""
        return self._best().decision_function(self._coordinates(X))

    def predict_proba(self, X: Input) -> Input:
        """The probability of each class. The largest is always that of :meth:`predict`."""
        return self._best().predict_proba(self._coordinates(X))

    def predict_log_proba(self, X: Input) -> Input:
        """The logarithm of :meth:`predict_proba`."""
        return self._best().predict_log_proba(self._coordinates(X))
