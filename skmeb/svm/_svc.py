"""SVC."""

from collections.abc import Callable
from typing import Any

import sklearn.svm

from skmeb._estimators.scoring import Classifier
from skmeb._estimators.svm import CoreVectorSVM
from skmeb._estimators.svm_cv import calibrate_classifier
from skmeb._runtime.threads import ThreadPool
from skmeb._search.calibration import Calibration
from skmeb._solver.stopping import Options
from skmeb._types import Input
from skmeb.svm._base import shell_of
from skmeb.svm._classifier import NO_PROBABILITY, KernelClassifier
from skmeb.svm._documentation import document_kernel_class

_Original: Any = shell_of(sklearn.svm.SVC)


@document_kernel_class
class SVC(Classifier, KernelClassifier, _Original):
    """``sklearn.svm.SVC``, solved as :class:`~skmeb.CoreVectorSVM`.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a unit of loss. ``np.inf`` asks for the hard margin.
    $kernel
    $probability
    $tol
    class_weight : dict or "balanced", default=None
        A factor for ``C`` in each class. "balanced" is inverse to the classes' numbers of rows.
    $votes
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

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str | Callable[..., Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        shrinking: bool = True,
        probability: bool | str = NO_PROBABILITY,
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

    def _fit_model(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        class_weight: Any,
        options: Options,
        pool: ThreadPool,
    ) -> CoreVectorSVM:
        model = CoreVectorSVM(C=self.C, class_weight=class_weight, **self._kernel_parameters())
        self._fit_native(model, X, y, sample_weight, options, pool)
        return model

    def _calibrate(
        self, X: Input, y: Input, sample_weight: Input, options: Options, pool: ThreadPool
    ) -> Calibration:
        return calibrate_classifier(self._model, X, y, sample_weight, self.random_state)
