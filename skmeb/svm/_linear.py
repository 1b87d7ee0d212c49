"""LinearSVC."""

import dataclasses
from typing import Any, Self

import numpy as np
import sklearn.svm
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skmeb._data.matrices import as_weights
from skmeb._data.targets import as_labels
from skmeb._estimators.classifier import highest, listed_weights
from skmeb._estimators.linear import MaxMarginCoreset
from skmeb._estimators.parameters import one_of
from skmeb._estimators.scoring import Classifier
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.certify import sum_certificates
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix
from skmeb.svm._base import shell_of
from skmeb.svm._hyperplane import LinearDropIn
from skmeb.svm._layout import as_csr

_Original: Any = shell_of(sklearn.svm.LinearSVC)


class LinearSVC(Classifier, LinearDropIn, _Original):
    """``sklearn.svm.LinearSVC``, solved as :class:`~skmeb.MaxMarginCoreset`.

    Parameters
    ----------
    penalty : {"l2"}, default="l2"
        "l1" is not supported.
    loss : {"squared_hinge", "hinge"}, default="squared_hinge"
        ``max(0, 1 - y f(x))`` squared, or not.
    dual : "auto" or bool, default="auto"
        Has no effect. In scikit-learn it changes the method, and not the model.
    tol : float, default=1e-4
        The default stands for skmeb's default duality gap, and other values scale that gap.
    C : float, default=1.0
        The cost of a unit of loss.
    multi_class : {"ovr"}, default="ovr"
        One class against the rest. "crammer_singer" is not supported.
    fit_intercept : bool, default=True
        With False, the hyperplane passes through the origin.
    intercept_scaling : float, default=1
        The intercept is the weight of a constant feature with this value, and is penalised as
        such. A value other than 1 costs a copy of ``X``.
    class_weight : dict or "balanced", default=None
        A factor for ``C`` in each class. With more than two classes it applies, as in
        scikit-learn, only while that class stands against the rest.
    verbose : int, default=0
        Print the gap while solving.
    random_state : int, RandomState or None, default=None
        Has no effect, since nothing is random.
    max_iter : int, default=1000
        Most iterations for one solve: Newton steps, sweeps or blocks.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The weights: one row for two classes, else one for each class.
    intercept_ : ndarray of shape (1,) or (n_classes,), or float
        The intercepts; 0.0 with ``fit_intercept=False``.
    classes_ : ndarray of shape (n_classes,)
        The labels. One that has no weight is never predicted.
    certificate_ : Certificate
        Bounds on the optimal objective, summed over the classes, and the status of the fit.
    n_iter_ : int
        The most iterations that any class took.
    n_features_in_ : int
        Number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` was a frame with string column names.

    Examples
    --------
    >>> from skmeb.svm import LinearSVC
    >>> model = LinearSVC().fit([[-1], [1]], ["left", "right"])
    >>> model.coef_.round(9).tolist(), model.certificate_.status
    ([[0.8]], 'optimal')
    """

    _parameter_rules = {
        "penalty": one_of("l1", "l2"),
        "multi_class": one_of("ovr", "crammer_singer"),
    }

    # Which classes had weight in the fit. A model that the caller assembles leaves none out.
    _present: Any = np.ones(0, dtype=bool)

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: bool | str = "auto",
        tol: float = 1e-4,
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int = 1000,
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.dual = dual
        self.tol = tol
        self.C = C
        self.multi_class = multi_class
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.verbose = verbose
        self.random_state = random_state
        self.max_iter = max_iter

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        self._refuse_unsupported()
        if self._scaled:
            X = self._with_constant_feature(X)

        def solve(targets: Input, class_weight: Any) -> MaxMarginCoreset:
            model = MaxMarginCoreset(
                C=self.C,
                loss=self.loss,
                fit_intercept=self.fit_intercept and not self._scaled,
                penalize_intercept=True,
                class_weight=class_weight,
            )
            own = dataclasses.replace(options)
            return self._fit_native(model, X, targets, sample_weight, own, pool)

        if (factors := self._factors_against_the_rest(y, sample_weight)) is None:
            models = [solve(y, self.class_weight)]
            self.classes_, self._present = models[0].classes_, models[0]._present
            self._store(models, np.ones(len(models[0].coef_), dtype=bool))
        else:
            labels, self._present = np.ravel(y), factors > 0
            kept = zip(self.classes_[self._present], factors[self._present].tolist(), strict=True)
            models = [solve(labels == label, {True: factor}) for label, factor in kept]
            self._store(models, self._present)

    def _refuse_unsupported(self) -> None:
        if self.penalty == "l1":
            raise ValueError(
                "penalty='l1' is not supported: skmeb solves the L2 penalty only. Use "
                "sklearn.svm.LinearSVC for an L1 penalty."
            )
        if self.multi_class == "crammer_singer":
            raise ValueError(
                "multi_class='crammer_singer' is not supported: skmeb fits one class against the "
                "rest. Use multi_class='ovr', or sklearn.svm.LinearSVC for Crammer-Singer."
            )

    def _factors_against_the_rest(self, y: Input, sample_weight: Input) -> Floats | None:
        """Each class's factor, if it applies to that class's own problem only, as in liblinear."""
        if self.class_weight is None or y is None:
            return None
        labels = as_labels(y, len(np.asarray(y)))
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) <= 2:
            return None
        totals = np.bincount(codes, as_weights(sample_weight, len(labels)))
        if self.class_weight == "balanced":
            factors = totals.mean() / np.where(totals > 0, totals, np.inf)
        else:
            factors = listed_weights(dict(self.class_weight), self.classes_)
        factors[totals == 0] = 0
        return factors if np.count_nonzero(factors) > 1 else None  # The native fit says why not.

    def _store(self, models: list[MaxMarginCoreset], solved: Any) -> None:
        coef, intercept = models[0].coef_, models[0].intercept_
        if len(models) > 1:
            coef, intercept = np.zeros((len(solved), coef.shape[1])), np.zeros(len(solved))
            coef[solved] = np.vstack([model.coef_ for model in models])
            intercept[solved] = np.concatenate([model.intercept_ for model in models])
        self._store_planes(coef, intercept)
        self.n_iter_ = max(model.n_iter_ for model in models)
        self.certificate_ = sum_certificates([model.certificate_ for model in models])

    def _scores(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        scores = self._plane_values(matrix, pool)
        if not self._present.all():  # A class with no weight is put below all others.
            lowest = scores[:, self._present].min(axis=1, keepdims=True)
            scores[:, ~self._present] = lowest - abs(lowest) - 1
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def decision_function(self, X: Input) -> Input:
        """``X @ coef_.T + intercept_``. For two classes, positive means ``classes_[1]``."""
        return self._query(type(self)._scores, X)

    def _labels(self, matrix: Matrix, pool: ThreadPool) -> Input:
        return self.classes_[highest(self._scores(matrix, pool))]

    def predict(self, X: Input) -> Input:
        """The class with the highest decision value, for each row."""
        return self._query(type(self)._labels, X)

    def sparsify(self) -> Self:
        """Store ``coef_`` as a sparse matrix."""
        check_is_fitted(self)
        self.coef_ = as_csr(self.coef_)
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array, as ``fit`` does."""
        check_is_fitted(self)
        if sparse.issparse(self.coef_):
            self.coef_ = self.coef_.toarray()
        return self
