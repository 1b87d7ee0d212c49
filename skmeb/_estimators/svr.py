"""CoreVectorSVR."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from skmeb._estimators.documentation import document
from skmeb._estimators.hyperplanes import recentre
from skmeb._estimators.kernel_machine import KernelMachine
from skmeb._estimators.scoring import Regressor
from skmeb._problems.regression import RegressionProblem
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.loss import insensitive
from skmeb._solver.problem import Start
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix


@document
class CoreVectorSVR(Regressor, KernelMachine):
    """Epsilon-insensitive kernel regression, laid out as ``SVR``.

    It minimises ``|w|**2 / 2 + C * sum(weight * max(0, abs(y - f(x)) - epsilon))`` in the
    kernel's feature space. The default tolerance is 1e-4.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a unit of loss. It must be finite.
    epsilon : float, default=0.1
        Errors up to this size cost nothing.
    quantile : float, default=0.5
        The quantile of the target to predict. Beyond ``epsilon``, each unit by which a target lies
        above the prediction costs ``2 * quantile``, and each unit below ``2 * (1 - quantile)``.
    kernel : str or callable, default="rbf"
        "linear", "rbf", "poly", "laplacian", "sigmoid" or "precomputed". A callable takes two
        batches of rows, as they were passed, and returns their kernel matrix.
    $kernel_parameters
    $stopping_parameters
    $fit_parameters

    Attributes
    ----------
    support_ : ndarray of shape (n_support,)
        The rows with a dual coefficient.
    support_vectors_ : ndarray or sparse matrix of shape (n_support, n_features)
        Those rows. Empty for a precomputed kernel, and for a linear kernel fitted on Dask.
    n_support_ : ndarray of shape (1,)
        Their number.
    dual_coef_ : ndarray of shape (1, n_support)
        Their signed coefficients.
    intercept_ : ndarray of shape (1,)
        The intercept.
    coef_ : ndarray of shape (1, n_features)
        The weights, for the linear kernel. For wide, sparse rows they are built on each request.
    gamma_ : float
        The value that ``gamma`` stood for.
    $solver_attributes
    $input_attributes

    Examples
    --------
    >>> from skmeb import CoreVectorSVR
    >>> model = CoreVectorSVR(kernel="linear", C=100, epsilon=0).fit([[0], [1], [2]], [1, 3, 5])
    >>> model.predict([[3]]).round(9).tolist()
    [7.0]
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        epsilon: float = 0.1,
        quantile: float = 0.5,
        kernel: str | Callable[..., Any] = "rbf",
        gamma: str | float = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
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
        self.epsilon = epsilon
        self.quantile = quantile
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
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
        if self.C == math.inf:
            raise ValueError("The 'C' parameter of CoreVectorSVR must be finite. Got inf.")
        table = self._read_table(
            X, y, sample_weight, pool, targets="values", centred=self._may_centre()
        )
        loss = insensitive(self.epsilon, self.quantile)
        problem = RegressionProblem(self._choose_kernel(table), self.C, loss, "free", table)
        start = last and Start(
            last.support_,
            last.dual_coef_[0] * (self.C / last._fitted_C),
            recentre(last, 0, table, problem.level),
        )
        plane, coef = self._solve(problem, table, options, start)
        self.dual_coef_, self._fitted_C = coef[None], float(self.C)
        self.n_support_ = np.array([len(coef)], dtype=np.int32)
        self.intercept_ = np.array([plane.stored_intercept])
        if self._is_linear:
            self._store_weights(plane.weights[None], table)

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        if saved < 3:
            state["quantile"] = 0.5

    def _values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        return self._decision_values(matrix, pool)[:, 0]

    def predict(self, X: Input) -> Input:
        """The predicted target of each row."""
        return self._query(type(self)._values, X)
