"""LinearSVR."""

from typing import Any

import numpy as np
import sklearn.svm

from skmeb._estimators.base import polish_if_small
from skmeb._estimators.parameters import one_of
from skmeb._estimators.scoring import Regressor
from skmeb._estimators.validation import read_table
from skmeb._kernels.dot_product import LINEAR
from skmeb._problems.regression import RegressionProblem
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.loss import insensitive
from skmeb._solver.problem import Intercept
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix
from skmeb.svm._base import FINITE_C, shell_of
from skmeb.svm._hyperplane import LinearDropIn

_Original: Any = shell_of(sklearn.svm.LinearSVR)


class LinearSVR(Regressor, LinearDropIn, _Original):
    """``sklearn.svm.LinearSVR``: linear regression with a tube, and a penalised intercept.

    It minimises ``(|w|**2 + (b / intercept_scaling)**2) / 2 + C * sum(weight * loss)``.

    Parameters
    ----------
    epsilon : float, default=0.0
        Errors up to this size cost nothing.
    tol : float, default=1e-4
        The default stands for skmeb's default duality gap, and other values scale that gap.
    C : float, default=1.0
        The cost of a unit of loss.
    loss : {"epsilon_insensitive", "squared_epsilon_insensitive"}, default="epsilon_insensitive"
        ``max(0, abs(y - f(x)) - epsilon)``, or its square.
    fit_intercept : bool, default=True
        With False, the hyperplane passes through the origin.
    intercept_scaling : float, default=1
        The intercept is the weight of a constant feature with this value, and is penalised as
        such. A value other than 1 costs a copy of ``X``.
    dual : "auto" or bool, default="auto"
        Has no effect. In scikit-learn it changes the method, and not the model.
    verbose : int, default=0
        Print the gap while solving.
    random_state : int, RandomState or None, default=None
        Has no effect, since nothing is random.
    max_iter : int, default=1000
        Most iterations for one solve: Newton steps, sweeps or blocks.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The weights.
    intercept_ : ndarray of shape (1,), or float
        The intercept; 0.0 with ``fit_intercept=False``.
    certificate_ : Certificate
        Bounds on the optimal objective, and the status of the fit.
    n_iter_ : int
        Iterations run.
    n_features_in_ : int
        Number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` was a frame with string column names.

    Examples
    --------
    >>> from skmeb.svm import LinearSVR
    >>> model = LinearSVR(C=100).fit([[0], [1], [2]], [1, 3, 5])
    >>> model.predict([[3]]).round(9).tolist(), model.certificate_.status
    ([7.0], 'optimal')
    """

    _parameter_rules = {
        "C": FINITE_C,
        "loss": one_of("epsilon_insensitive", "squared_epsilon_insensitive"),
    }

    def __init__(
        self,
        *,
        epsilon: float = 0.0,
        tol: float = 1e-4,
        C: float = 1.0,
        loss: str = "epsilon_insensitive",
        fit_intercept: bool = True,
        intercept_scaling: float = 1.0,
        dual: bool | str = "auto",
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int = 1000,
    ) -> None:
        self.epsilon = epsilon
        self.tol = tol
        self.C = C
        self.loss = loss
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.dual = dual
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
        names = None
        if self._scaled:
            X = self._with_constant_feature(X)
            names = getattr(self, "feature_names_in_", None)  # Reading the wider X drops them.
        table = read_table(self, X, y, sample_weight, pool, targets="values", centred=False)
        if names is not None:
            self.feature_names_in_ = names
        table.merge_duplicates()
        polish_if_small(options, table)
        loss = insensitive(self.epsilon, squared=self.loss != "epsilon_insensitive")
        intercept: Intercept = "penalised" if self.fit_intercept and not self._scaled else "none"
        solution = solve(RegressionProblem(LINEAR, self.C, loss, intercept, table), table, options)
        plane = solution.bounds.model
        self._store_planes(plane.weights[None], np.array([plane.stored_intercept]))
        self.coef_ = self.coef_[0]
        self._store_progress([solution])
        del self.history_  # As in the other classes of skmeb.svm.

    def _values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        return self._plane_values(matrix, pool)[:, 0]

    def predict(self, X: Input) -> Input:
        """``X @ coef_ + intercept_``."""
        return self._query(type(self)._values, X)
