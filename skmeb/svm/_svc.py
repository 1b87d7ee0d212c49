"""SVC."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.documentation import document
from skmeb._estimators.parameters import FLAG, either, one_of
from skmeb._estimators.scoring import Classifier
from skmeb._estimators.svm import CoreVectorSVM
from skmeb._estimators.svm_cv import calibrate_classifier
from skmeb._estimators.validation import require_in_memory
from skmeb._estimators.votes import count_votes
from skmeb._runtime.threads import ThreadPool
from skmeb._search.calibration import migrate_calibration, probabilities, read_outcome
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Input, Matrix
from skmeb.svm._documentation import document_kernel_class
from skmeb.svm._wrapper import KernelWrapper


def _offers_probabilities(model: Any) -> bool:
    if isinstance(model.probability, str) or not model.probability:
        raise AttributeError("predict_proba and predict_log_proba need probability=True.")
    return True


@document_kernel_class
class SVC(Classifier, KernelWrapper):
    """``sklearn.svm.SVC``, solved as :class:`~skmeb.CoreVectorSVM`.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a unit of loss. ``np.inf`` asks for the hard margin.
    $kernel
    probability : bool, default="deprecated"
        Calibrate ``predict_proba`` on five folds. The default is scikit-learn's word for False;
        skmeb does not deprecate the parameter.
    $tol
    class_weight : dict or "balanced", default=None
        A factor for ``C`` in each class. "balanced" is inverse to the classes' numbers of rows.
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        One decision value for each class, or one for each pair of classes.
    break_ties : bool, default=False
        Give a tied vote to the highest "ovr" decision value, and not to the first class.
    random_state : int, RandomState or None, default=None
        Shuffles the folds of ``probability=True``. Nothing else is random.
    $solver

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    class_weight_ : ndarray of shape (n_classes,)
        The factors that ``class_weight`` stood for.
    n_iter_ : ndarray of shape (n_pairs,)
        Iterations run for each pair of classes.
    $attributes

    Examples
    --------
    >>> from skmeb.svm import SVC
    >>> X, y = [[0, 0], [1, 1], [0, 1], [1, 0]], ["even", "even", "odd", "odd"]
    >>> model = SVC(C=10, random_state=0).fit(X, y)
    >>> model.predict([[0.9, 0.1]]).tolist(), model.certificate_.status
    (['odd'], 'optimal')
    """

    _parameter_rules = {"probability": either(FLAG, one_of("deprecated")), "break_ties": FLAG}

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str | Callable[..., Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        shrinking: bool = True,
        probability: bool | str = "deprecated",
        tol: float = 1e-3,
        cache_size: float = 200,
        class_weight: Any = None,
        verbose: int = False,
        max_iter: int = -1,
        decision_function_shape: str = "ovr",
        break_ties: bool = False,
        random_state: Any = None,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.shrinking = shrinking
        self.probability = probability
        self.tol = tol
        self.cache_size = cache_size
        self.class_weight = class_weight
        self.verbose = verbose
        self.max_iter = max_iter
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.random_state = random_state

    @document
    def fit(self, X: Input, y: Input, sample_weight: Input = None) -> Self:
        """Fit the classifier.

        Parameters
        ----------
        $fit_arguments

        Returns
        -------
        self
        """
        return self._fit_whole(X, y, sample_weight)

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        if self.probability is True:
            require_in_memory(X, "SVC(probability=True)")
        class_weight = self.class_weight
        if class_weight == "balanced" and sample_weight is not None and y is not None:
            # scikit-learn's SVC balances the numbers of rows, whatever their weights.
            labels, counts = np.unique(np.asarray(y), return_counts=True)
            class_weight = dict(
                zip(labels.tolist(), (counts.mean() / counts).tolist(), strict=True)
            )
        model = CoreVectorSVM(C=self.C, class_weight=class_weight, **self._kernel_parameters())
        self._keep(self._fit_native(model, X, y, sample_weight, options, pool), X)
        self.classes_, self.class_weight_ = model.classes_, model.class_weight_
        self.n_iter_: Any = model._iterations.astype(np.int32)
        self._calibration = None
        if self.probability is True:
            self._calibration = calibrate_classifier(model, X, y, sample_weight, self.random_state)

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        super()._migrate(state, saved)
        migrate_calibration(state, saved)

    def _decision_values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        if self.decision_function_shape == "ovo" and len(self.classes_) > 2:
            return self._model._pair_values(matrix, pool)
        return self._model._scores(matrix, pool)

    def decision_function(self, X: Input) -> Input:
        """Decision values.

        With two classes there is one for each row, and positive means ``classes_[1]``. With
        more, "ovo" gives one for each pair of classes, and "ovr" gives each class its votes
        plus a fraction that orders tied classes.
        """
        return self._query(type(self)._decision_values, X)

    def _winners(self, values: Floats) -> Indices:
        """By libsvm's vote, in which a value of exactly 0 counts for the later class of a pair."""
        count = len(self.classes_)
        if count == 2:
            return (values[:, 0] >= 0).astype(np.intp)
        if self.break_ties:
            return count_votes(values, count).argmax(axis=1)
        values = values if values.all() else np.where(values, values, -1)
        return np.asarray(np.rint(count_votes(values, count)).argmax(axis=1))

    def _labels(self, matrix: Matrix, pool: ThreadPool) -> Input:
        winners = [self._winners(values) for values in self._model._pair_blocks(matrix, pool)]
        return self.classes_[np.concatenate(winners)]

    def predict(self, X: Input) -> Input:
        """The class with the most votes, for each row. See ``break_ties``."""
        if self.break_ties and self.decision_function_shape == "ovo":
            check_is_fitted(self)
            raise ValueError(
                "break_ties=True breaks ties by the 'ovr' decision values, so it cannot be used "
                "with decision_function_shape='ovo'. Change one of them."
            )
        return self._query(type(self)._labels, X)

    def _probabilities(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        if self._calibration is None:
            raise NotFittedError("This SVC was fitted without probability=True. Fit it again.")
        blocks = []
        for values in self._model._pair_blocks(matrix, pool):
            outcome = read_outcome(np.ascontiguousarray(values.T), len(self.classes_))
            outcome = outcome._replace(winners=self._winners(values))
            blocks.append(probabilities(self._calibration, outcome))
        return np.concatenate(blocks)

    @available_if(_offers_probabilities)
    def predict_proba(self, X: Input) -> Input:
        """Each class's probability, for each row. The largest need not be that of ``predict``."""
        return self._query(type(self)._probabilities, X)

    @available_if(_offers_probabilities)
    def predict_log_proba(self, X: Input) -> Input:
        """The logarithm of :meth:`predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))
