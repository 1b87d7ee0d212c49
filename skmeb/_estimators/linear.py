"""MaxMarginCoreset."""

from typing import Any

import numpy as np
from scipy import sparse

from skmeb._estimators.classifier import MarginClassifier
from skmeb._estimators.documentation import document
from skmeb._estimators.hyperplanes import linear_values
from skmeb._estimators.layout import lay_out_rows
from skmeb._estimators.validation import read_table
from skmeb._kernels.dot_product import LINEAR
from skmeb._kernels.expansion import weights_order
from skmeb._problems.binaries import one_vs_rest
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Intercept
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix


@document
class MaxMarginCoreset(MarginClassifier):
    """A linear classifier of largest margin, soft or hard, one class against the rest.

    It minimises ``|w|**2 / 2 + C * sum(weight * loss)``. With the defaults this is the model of
    ``SVC(kernel="linear")``; with the squared hinge and a penalised intercept, of ``LinearSVC``.

    The default tolerance is 1e-4, and 1e-9 for the hard margin.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a unit of loss. ``np.inf`` asks for the hard margin.
    fit_intercept : bool, default=True
        With False, the hyperplane passes through the origin.
    $margin_parameters
    $stopping_parameters
    $fit_parameters

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The weights: one row for two classes, else one for each class.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    margin_ : float or ndarray of shape (n_classes,)
        ``1 / |w|``.
    support_ : ndarray of shape (n_support,)
        The rows with a dual coefficient. For a hard margin they are a coreset: a fit on them
        alone gives the same hyperplane.
    dual_coef_ : ndarray of shape (len(coef_), n_support)
        Their signed coefficients. Their dual value is the certificate's lower bound, but for
        their rounding, which very large columns magnify.
    classes_ : ndarray of shape (n_classes,)
        The labels. One that has no weight is never predicted.
    class_weight_ : ndarray of shape (n_classes,)
        The factors that ``class_weight`` stood for.
    $solver_attributes
    $input_attributes

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb import MaxMarginCoreset
    >>> X, y = [[0, 0], [0, 2], [0.2, 1], [3, 1]], [0, 0, 1, 1]
    >>> model = MaxMarginCoreset(C=np.inf).fit(X, y)
    >>> round(model.margin_, 9), model.support_.tolist()
    (0.1, [0, 1, 2])
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        fit_intercept: bool = True,
        loss: str = "hinge",
        penalize_intercept: bool = False,
        class_weight: Any = None,
        tol: float | None = None,
        atol: float = 0.0,
        max_iter: int = 1_000_000,
        max_time: float | None = None,
        solver: str = "auto",
        n_jobs: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.C = C
        self.fit_intercept = fit_intercept
        self.loss = loss
        self.penalize_intercept = penalize_intercept
        self.class_weight = class_weight
        self.tol = tol
        self.atol = atol
        self.max_iter = max_iter
        self.max_time = max_time
        self.solver = solver
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.verbose = verbose

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        intercept: Intercept = "penalised" if self.penalize_intercept else "free"
        intercept = intercept if self.fit_intercept else "none"
        table = read_table(
            self, X, y, sample_weight, pool, targets="labels", centred=intercept == "free"
        )
        self._weigh_classes(table)
        count = len(self.classes_)
        binaries = one_vs_rest(count)
        fitted = self._fit_binaries(
            binaries, LINEAR, intercept, table, options, last, keep_weights=True
        )
        assert fitted.weights is not None
        order = weights_order(len(binaries), sparse.issparse(table.statistics.sample))
        self.coef_, self.intercept_ = np.asarray(fitted.weights, order=order), fitted.intercepts
        self.support_, self.dual_coef_ = lay_out_rows(fitted.coefficients, len(binaries))
        with np.errstate(divide="ignore"):
            margins = 1 / np.sqrt(np.einsum("ij,ij->i", self.coef_, self.coef_))
        self.margin_ = float(margins[0]) if count == 2 else margins

    def _scores(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        scores = linear_values(matrix, self.coef_, self.intercept_, pool)
        if not self._present.all():
            lowest = scores[:, self._present].min(axis=1, keepdims=True)
            scores[:, ~self._present] = lowest - abs(lowest) - 1
        return scores[:, 0] if len(self.coef_) == 1 else scores

    def decision_function(self, X: Input) -> Input:
        """``X @ coef_.T + intercept_``. For two classes, positive means ``classes_[1]``."""
        return self._query(type(self)._scores, X)
