"""MinimumEnclosingBall."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.utils import check_array

from skmeb._data.matrices import is_dask
from skmeb._data.rows import Rows
from skmeb._data.scans import squared_distances
from skmeb._data.statistics import Centre
from skmeb._estimators.documentation import document
from skmeb._estimators.enclosing import OUTWARD, Enclosing
from skmeb._estimators.kernel_model import KernelModel
from skmeb._estimators.validation import is_precomputed
from skmeb._problems.ball import BallProblem
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.coreset import require_room
from skmeb._solver.problem import Start
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix


@document
class MinimumEnclosingBall(Enclosing, KernelModel):
    """The smallest ball around the rows, in the input space or in a kernel's feature space.

    It minimises ``R**2 + sum(w * max(0, d**2 - R**2)) / (nu * sum(w))``, where ``d`` is a row's
    distance from the centre. With ``nu > 0`` this is support vector data description.

    The default tolerance is 1e-9 for the hard, linear ball. Otherwise it is 1e-5, of the
    objective or of the spread of the scores, whichever is less.

    Parameters
    ----------
    nu : float, default=0.0
        The largest share of the training weight that may lie outside. 0 encloses every row.
    kernel : str or callable, default="linear"
        "linear", "rbf", "poly", "laplacian", "sigmoid" or "precomputed". A callable takes two
        sets of rows, and returns their kernel matrix.
    $kernel_parameters
    $stopping_parameters
    $fit_parameters

    Attributes
    ----------
    radius_ : float
        The radius, not squared. The certificate bounds the objective, which is squared.
    center_ : ndarray of shape (n_features,)
        The centre, for the linear kernel.
    offset_ : float
        Minus the radius, less a margin for rounding.
    support_ : ndarray of shape (n_support,)
        The rows that hold the ball: at most ``n_features + 1`` for a hard, linear one.
    support_vectors_ : ndarray or sparse matrix of shape (n_support, n_features)
        Those rows. Empty for a precomputed kernel.
    dual_coef_ : ndarray of shape (n_support,)
        The convex weights that make the centre from them.
    gamma_ : float
        The value that ``gamma`` stood for.
    $solver_attributes
    $input_attributes

    Examples
    --------
    >>> from skmeb import MinimumEnclosingBall
    >>> ball = MinimumEnclosingBall().fit([[0, 0], [8, 0], [4, 1]])
    >>> round(ball.radius_, 9), ball.support_.tolist(), ball.certificate_.status
    (4.0, [0, 1], 'optimal')
    >>> ball.predict([[4, 3], [4, 5]]).tolist()
    [1, -1]
    """

    _row_arguments = ("diagonal",)

    def __init__(
        self,
        *,
        nu: float = 0.0,
        kernel: str | Callable[..., Any] = "linear",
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
        self.nu = nu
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
        if (
            self.nu
            and is_dask(X)
            and sample_weight is None
            and hasattr(X, "chunks")
            and X.shape[0] > 0
        ):
            require_room(self.nu * X.shape[0], 0)  # Only a scan shows whether the rows are sparse.
        hard_linear = self.kernel == "linear" and not self.nu
        centre: Centre = "mean" if hard_linear else "median"
        table = self._read_table(
            X, y, sample_weight, pool, targets=None, centred=self._may_centre(), centre=centre
        )
        kernel = self._choose_kernel(table)
        if table.whole is None:
            require_room(self.nu * table.statistics.n_rows, table.statistics.row_size)
        problem = BallProblem(kernel, self.nu, table.statistics.weight)
        start = last and Start(last.support_, last.dual_coef_)
        sphere, coef = self._solve(problem, table, options, start)
        self._store_reference(table.statistics)
        self.dual_coef_, self.radius_, self._norm = coef, sphere.radius, sphere.norm
        margin = OUTWARD * (sphere.radius**2 + abs(sphere.norm))  # The norm of some kernels is < 0.
        self.offset_ = -math.sqrt(sphere.radius**2 + margin)
        if sphere.centre is not None:
            self.center_ = sphere.centre
        self._diagonal = None
        if is_precomputed(self) and table.whole:
            diagonal = kernel.diagonal(table.whole.rows, pool)
            if np.ptp(diagonal) <= OUTWARD / 4 * abs(diagonal).max():
                self._diagonal = float(diagonal.min())

    def _distances(self, matrix: Matrix, pool: ThreadPool, **arguments: Any) -> Floats:
        rows = Rows(matrix, self._origin)
        if self._is_linear:
            return np.sqrt(squared_distances(rows, self.center_ - self._origin, pool))
        diagonal = arguments.get("diagonal")
        if self._formula["name"] != "precomputed":
            diagonal = self._fitted_kernel().diagonal(rows, pool)
        elif diagonal is not None:
            with config_context(assume_finite=False):
                diagonal = check_array(
                    diagonal, ensure_2d=False, dtype=np.float64, input_name="diagonal"
                )
            if diagonal.shape != (len(rows),):
                raise ValueError(
                    f"diagonal has shape {diagonal.shape}, but X has {len(rows)} rows."
                )
        elif (diagonal := self._diagonal) is None:
            raise ValueError(
                "The training kernel's diagonal is not constant, so k(x, x) of the queries is "
                "unknown. Pass it as diagonal=."
            )
        products = self._expand(matrix, None, pool)[:, 0]
        return np.sqrt(np.maximum(diagonal - 2 * products + self._norm, 0))

    def score_samples(self, X: Input, *, diagonal: Input = None) -> Input:
        """Minus each row's distance from the centre: the higher, the more normal.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The queries; for a precomputed kernel, their values against the training rows.
        diagonal : array-like of shape (n_samples,), default=None
            k(x, x) of each query, for a precomputed kernel whose diagonal is not constant.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        if diagonal is not None and not is_precomputed(self):
            raise ValueError("diagonal applies only to kernel='precomputed'.")
        return -self._query(type(self)._distances, X, diagonal=diagonal)

    def decision_function(self, X: Input, *, diagonal: Input = None) -> Input:
        """``score_samples(X, diagonal=diagonal) - offset_``: negative outside the ball."""
        return self.score_samples(X, diagonal=diagonal) - self.offset_

    def predict(self, X: Input, *, diagonal: Input = None) -> Input:
        """+1 inside the ball or on it, and -1 outside. Arguments as in :meth:`score_samples`."""
        return 2 * (self.decision_function(X, diagonal=diagonal) >= 0) - 1

    def fit_predict(self, X: Input, y: Input = None, sample_weight: Input = None) -> Input:
        """Fit, and label the training rows as :meth:`predict` does."""
        self.fit(X, sample_weight=sample_weight)
        return self.predict(
            X, diagonal=np.diagonal(np.asarray(X)) if is_precomputed(self) else None
        )
