"""NuSVC."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn.svm
from scipy import sparse
from sklearn.utils import _safe_indexing, check_random_state

from skmeb._data.matrices import as_weights
from skmeb._data.targets import as_labels
from skmeb._estimators.scoring import Classifier
from skmeb._estimators.svm import CoreVectorSVM
from skmeb._estimators.svm_cv import _pair_lines
from skmeb._runtime.threads import ThreadPool
from skmeb._search.calibration import Calibration, calibrate, read_outcome
from skmeb._search.folds import FOLDS
from skmeb._search.sample import dealt_splits
from skmeb._solver.certify import no_better_than
from skmeb._solver.stopping import Options
from skmeb._types import Input
from skmeb.svm._base import NU, shell_of
from skmeb.svm._classifier import NO_PROBABILITY, KernelClassifier
from skmeb.svm._documentation import document_kernel_class
from skmeb.svm._nu_models import NuClassifier, as_public, without_negatives

_Original: Any = shell_of(sklearn.svm.NuSVC)
# The folds of `probability=True` only feed a sigmoid, so their gaps may be this many times wider.
_FOLD_GAP = 10


@document_kernel_class
class NuSVC(Classifier, KernelClassifier, _Original):
    """``sklearn.svm.NuSVC``: an :class:`SVC` whose ``C`` is found from ``nu``, for each pair.

    It minimises ``|w|**2 / 2 - nu * sum(weight) * rho + sum(weight * max(0, rho - y f(x)))``,
    which is at most 0, and ``certificate_`` bounds the sum of that over the pairs of classes. As
    in libsvm, the stored model is ``f / rho``, whose margin is 1.

    Parameters
    ----------
    nu : float, default=0.5
        The largest share of a pair's weight that may break the margin, and the least that is on
        support vectors. It is above 0, and at most twice the lighter class's share. If the
        classes overlap too much for it, the fit warns.
    $kernel
    $probability
    $tol
    class_weight : dict or "balanced", default=None
        A factor for ``C_`` in each class, applied once ``nu`` has chosen it. ``certificate_``
        then bounds the objective of :class:`SVC` with those costs. libsvm ignores this parameter.
    $votes
    $solver

    Attributes
    ----------
    C_ : ndarray of shape (n_pairs,)
        ``1 / rho``: the ``C`` at which :class:`SVC` gives each pair's model. NaN if a class of
        the pair has no weight.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    class_weight_ : ndarray of shape (n_classes,)
        The factors that ``class_weight`` stood for.
    n_iter_ : ndarray of shape (n_pairs,)
        Iterations run for each pair of classes.
    $attributes

    Examples
    --------
    >>> from skmeb.svm import NuSVC
    >>> model = NuSVC(kernel="linear").fit([[-2], [-1], [1], [2]], ["low", "low", "high", "high"])
    >>> model.predict([[0.5]]).tolist(), model.certificate_.status
    (['high'], 'optimal')
    """

    _parameter_rules = {"nu": NU}

    def __init__(
        self,
        *,
        nu: float = 0.5,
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
        self.nu = nu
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

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        super()._fit(X, y, without_negatives(sample_weight), options, pool, last)

    def _native(self, Cs: Any = None, **parameters: Any) -> NuClassifier:
        model = NuClassifier(**self._kernel_parameters() | parameters)
        model.nu, model.Cs = self.nu, Cs
        return model

    def _fit_model(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        class_weight: Any,
        options: Options,
        pool: ThreadPool,
    ) -> CoreVectorSVM:
        model = self._fit_native(self._native(), X, y, sample_weight, options, pool)
        self.C_, status = model.Cs, model.certificate_.status
        if class_weight is not None:
            model = self._native(self.C_, class_weight=class_weight)
            self._fit_native(model, X, y, sample_weight, options, pool)
            # If nu was not met, the fit must say so, however well it then does at that C.
            self.certificate_ = no_better_than(model.certificate_, status)
        public: CoreVectorSVM = as_public(model, CoreVectorSVM)
        return public

    def _calibrate(
        self, X: Input, y: Input, sample_weight: Input, options: Options, pool: ThreadPool
    ) -> Calibration:
        """From folds at each pair's own C. A row is held out by giving it no weight."""
        labels, final = as_labels(y, self.shape_fit_[0]), self._model
        codes, weights = self.classes_.searchsorted(labels), as_weights(sample_weight, len(labels))
        weights = np.ones(len(labels)) if weights is None else weights
        costs, lines = weights * final.class_weight_[codes], []
        folds = dealt_splits(codes, weights, FOLDS, check_random_state(self.random_state))
        rough = dataclasses.replace(options, share=_FOLD_GAP * options.share, verbose=0)
        for _, held in folds:
            model, kept = self._native(self.C_, gamma=final.gamma_), costs.copy()
            kept[held] = 0
            if len(np.unique(codes[kept > 0])) > 1:
                model._fit(X, labels, kept, rough, pool, None)
            else:  # The fold has one class left, so the final model stands in.
                model = final
            rows = X.tocsr() if sparse.issparse(X) else X
            lines.append(model._query(_pair_lines, _safe_indexing(rows, held)))
        at = np.concatenate([held for _, held in folds])
        margins = read_outcome(np.hstack(lines), len(self.classes_)).margins
        return calibrate(margins, codes[at], weights[at], "none")
