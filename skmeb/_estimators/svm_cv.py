"""CoreVectorSVMCV."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import _safe_indexing, check_random_state

from skmeb._data.table import Table
from skmeb._data.targets import as_labels
from skmeb._estimators.base import make_options
from skmeb._estimators.margin_search import MarginSearch
from skmeb._estimators.routing import NO_METADATA
from skmeb._estimators.search_documentation import document_search
from skmeb._estimators.svm import CoreVectorSVM
from skmeb._problems.binaries import one_vs_one
from skmeb._runtime.cores import count_threads
from skmeb._runtime.threads import ThreadPool
from skmeb._search.calibration import (
    Calibration,
    Outcome,
    migrate_calibration,
    probabilities,
    read_outcome,
)
from skmeb._search.engine import Search
from skmeb._search.folds import FOLDS
from skmeb._search.grid import Setting
from skmeb._search.refit import Refit
from skmeb._search.sample import dealt_splits
from skmeb._search.subproblems import Model
from skmeb._solver.core.loss import hinge
from skmeb._types import Floats, Input, Matrix

# Probabilities are computed from this many pairwise values at a time, to bound their memory.
_PAIR_VALUES = 2**21


def _pair_lines(model: CoreVectorSVM, matrix: Matrix, pool: ThreadPool) -> Floats:
    return np.ascontiguousarray(model._pair_values(matrix, pool).T)


def _outcome(model: CoreVectorSVM, matrix: Matrix, pool: ThreadPool) -> Outcome:
    return read_outcome(_pair_lines(model, matrix, pool), len(model.classes_))


def _probabilities(
    model: CoreVectorSVM, matrix: Matrix, pool: ThreadPool, calibration: Calibration
) -> Floats:
    result = np.empty((matrix.shape[0], len(model.classes_)))
    step = max(_PAIR_VALUES // len(model.intercept_), 256)
    for start in range(0, len(result), step):
        outcome = _outcome(model, matrix[start : start + step], pool)
        result[start : start + step] = probabilities(calibration, outcome)
    return result


def _refit_of(search: Search, candidate: Setting, model: CoreVectorSVM) -> Refit:
    X = search.scoring.X
    return Refit(search, candidate, lambda at: model._query(_pair_lines, _safe_indexing(X, at)))


@document_search
class CoreVectorSVMCV(ClassifierMixin, MarginSearch):
    """:class:`CoreVectorSVM`, with ``C`` and ``gamma`` chosen by cross-validation.

    It gives what ``GridSearchCV`` would, far sooner: all fits share one matrix of distances, and
    each starts from the last. A default grid grows while its best value is on an edge. The
    held-out decision values also calibrate :meth:`predict_proba`.

    Parameters
    ----------
    Cs : sequence of float, default=None
        Values of ``C``. None starts from 0.32 to 100, half a decade apart, scaled to suit the
        sample weights and the kernel.
    $search_parameters
    $margin_parameters
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        One decision value for each class, or one for each pair of classes.
    $budget_parameters

    Attributes
    ----------
    best_estimator_ : CoreVectorSVM
        The best candidate, fitted on all rows and certified.
    $search_attributes
    classes_ : ndarray of shape (n_classes,)
        The labels.
    $input_attributes

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skmeb import CoreVectorSVMCV
    >>> X, y = load_iris(return_X_y=True)
    >>> model = CoreVectorSVMCV().fit(X, y)
    >>> model.best_score_ > 0.97, model.certificate_.status
    (True, 'optimal')
    >>> model.predict_proba(X[[0, 70]]).round(1)[0].tolist()
    [1.0, 0.0, 0.0]
    """

    _tuned = CoreVectorSVM
    score = MarginSearch.score  # The mixin's would ignore `scoring`.

    def __init__(
        self,
        *,
        Cs: Input = None,
        gammas: Input = None,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        search: str = "race",
        kernel: str | Callable[..., Any] = "rbf",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        loss: str = "hinge",
        penalize_intercept: bool = False,
        class_weight: Any = None,
        decision_function_shape: str = "ovr",
        tol: float | None = None,
        atol: float = 0.0,
        max_iter: int = 1_000_000,
        max_time: float | None = None,
        solver: str = "auto",
        n_jobs: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.Cs = Cs
        self.gammas = gammas
        self.cv = cv
        self.scoring = scoring
        self.search = search
        self.kernel = kernel
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
        self.loss = loss
        self.penalize_intercept = penalize_intercept
        self.class_weight = class_weight
        self.decision_function_shape = decision_function_shape
        self.tol = tol
        self.atol = atol
        self.max_iter = max_iter
        self.max_time = max_time
        self.solver = solver
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.verbose = verbose

    def _read(
        self, model: Any, X: Input, y: Input, sample_weight: Input, pool: ThreadPool
    ) -> tuple[Table, Input, Floats, Model]:
        centred = model._may_centre(linear_too=not self.penalize_intercept)
        table = model._read_table(X, y, sample_weight, pool, targets="labels", centred=centred)
        one_vs_one(len(table.classes))  # It refuses too many classes, before any are split.
        model._weigh_classes(table)
        labels = as_labels(y, table.statistics.n_rows)
        shared = Model(
            loss=functools.partial(hinge, squared=self.loss != "hinge"),
            intercept="penalised" if self.penalize_intercept else "free",
            class_weight=None if self.class_weight is None else model.class_weight_,
            balanced=self.class_weight == "balanced",
        )
        return table, labels, np.searchsorted(table.classes, labels).astype(np.float64), shared

    def _is_flattered(self, search: Search, best: Setting) -> bool:
        return _refit_of(search, best, self.best_estimator_).lower_its_score()

    def _conclude(self, search: Search, best: Setting) -> None:
        model = self.best_estimator_
        # Only under the weights of the fit can the likeliest class be the one that it predicts.
        self._calibration = _refit_of(search, best, model).calibration("bent", model.class_weight_)

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        super()._migrate(state, saved)
        migrate_calibration(state, saved)

    def decision_function(self, X: Input) -> Input:
        """The decision values of ``best_estimator_``."""
        return self._best().decision_function(X)

    def predict_proba(self, X: Input) -> Input:
        """The probability of each class. The largest is always that of :meth:`predict`.

        With ``class_weight``, each class counts as it does in the fit.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The queries.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return self._best()._query(_probabilities, X, calibration=self._calibration)

    def predict_log_proba(self, X: Input) -> Input:
        """The logarithm of :meth:`predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))


def calibrate_classifier(
    model: CoreVectorSVM, X: Input, y: Input, sample_weight: Input, random_state: Any
) -> Calibration:
    """The state that `probabilities` takes, from five shuffled folds at a fitted model's values."""
    labels = as_labels(y, len(y) if hasattr(y, "__len__") else len(np.asarray(y)))
    shared = model.get_params().keys() & {"kernel", "degree", "coef0", "cache_size", "n_jobs"}
    tuner = CoreVectorSVMCV(
        Cs=[model.C],
        gammas=[model.gamma_],
        class_weight=dict(zip(model.classes_.tolist(), model.class_weight_, strict=True)),
        **{name: getattr(model, name) for name in shared},
    )
    tuner.__dict__ |= (checked := tuner._checked_parameters())
    random, options = check_random_state(random_state), make_options(checked)
    deal = functools.partial(dealt_splits, sample_weight=None, count=FOLDS, random=random)
    with ThreadPool(count_threads(tuner.n_jobs)) as pool:
        search = tuner._prepare(X, labels, sample_weight, NO_METADATA, options, pool, deal)
        search.run(False, pool.size)
    refit = _refit_of(search, search.grid.middle(), model)
    return refit.calibration("none", np.ones(len(model.classes_)))
