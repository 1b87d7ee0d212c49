"""OneClassSVM."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import sklearn.svm
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.documentation import document
from skmeb._estimators.hyperplanes import linear_values
from skmeb._estimators.kernel_model import KernelModel
from skmeb._problems.one_class import OneClassProblem
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.coreset import require_room
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix
from skmeb.svm._base import NU, DropIn, shell_of
from skmeb.svm._documentation import document_kernel_class
from skmeb.svm._layout import as_csr, narrow_indices, read_only, shape_of

_Original: Any = shell_of(sklearn.svm.OneClassSVM)


@document_kernel_class
class OneClassSVM(DropIn, KernelModel, _Original):
    """``sklearn.svm.OneClassSVM``: the half-space that holds the rows, farthest from zero.

    It minimises ``|w|**2 / 2 - nu * sum(weight) * rho + sum(weight * max(0, rho - w @ x))`` in
    the kernel's feature space, which is at most 0.

    Parameters
    ----------
    $kernel
    $tol
    nu : float, default=0.5
        About the largest share of the training weight that may lie outside, above 0 and up to 1.
    $solver

    Attributes
    ----------
    support_ : ndarray of shape (n_support,)
        The indices of the support vectors.
    support_vectors_ : ndarray or sparse matrix of shape (n_support, n_features)
        Those rows. Empty for a precomputed kernel.
    n_support_ : ndarray of shape (1,)
        Their number.
    dual_coef_ : ndarray or sparse matrix of shape (1, n_support)
        Their coefficients, which sum to ``nu * sum(weight)``.
    intercept_ : ndarray of shape (1,)
        ``-rho``.
    offset_ : ndarray of shape (1,)
        ``rho``, so that ``decision_function = score_samples - offset_``.
    gamma_ : float
        The value that ``gamma`` stood for.
    n_iter_ : int
        Iterations run.
    $attributes

    Examples
    --------
    >>> from skmeb.svm import OneClassSVM
    >>> model = OneClassSVM(gamma=1, nu=0.1).fit([[0.0], [0.2], [0.4], [0.6]])
    >>> model.predict([[0.3], [3.0]]).tolist(), model.certificate_.status
    ([1, -1], 'optimal')
    """

    _parameter_rules = {"nu": NU}

    def __init__(
        self,
        *,
        kernel: str | Callable[..., Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        nu: float = 0.5,
        shrinking: bool = True,
        cache_size: float = 200,
        verbose: int = False,
        max_iter: int = -1,
    ) -> None:
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.tol = tol
        self.nu = nu
        self.shrinking = shrinking
        self.cache_size = cache_size
        self.verbose = verbose
        self.max_iter = max_iter

    @document
    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> Self:
        """Find the region of the rows.

        Parameters
        ----------
        $fit_arguments

        Returns
        -------
        self
        """
        return self._fit_whole(X, None, sample_weight)

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        centred = self._may_centre(linear_too=False)
        table = self._read_table(X, None, sample_weight, pool, targets=None, centred=centred)
        if not table.whole:
            require_room(self.nu * table.statistics.n_rows, self.n_features_in_)
        problem = OneClassProblem(self._choose_kernel(table), self.nu, table)
        plane, coef = self._solve(problem, table, options)
        self._lay_out(coef[None], plane.intercept)
        self.shape_fit_ = shape_of(X, self)

    def _lay_out(self, coef: Floats, intercept: float) -> None:
        self.dual_coef_ = coef
        if sparse.issparse(self.support_vectors_) and not callable(self.kernel):
            self.dual_coef_ = as_csr(coef)
        self._normal = coef @ self.support_vectors_ if self._is_linear else None
        self.support_ = narrow_indices(self.support_)
        self.n_support_ = np.array([coef.size], dtype=np.int32)
        self.intercept_, self.offset_ = np.array([intercept]), np.array([-intercept])
        self.fit_status_ = int(self.certificate_.status == "max_iter")

    @property
    def coef_(self) -> Matrix:
        """The weights of the features, for the linear kernel. They are read-only."""
        check_is_fitted(self)
        if self._normal is None:
            raise AttributeError("coef_ needs a fit with kernel='linear'.")
        return read_only(as_csr(self._normal) if sparse.issparse(self.dual_coef_) else self._normal)

    def _coefficients(self) -> Floats:
        coef: Matrix = self.dual_coef_
        return np.asarray(coef.toarray() if sparse.issparse(coef) else coef).T

    def _values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        if self._normal is not None:
            return linear_values(matrix, self._normal, self.intercept_, pool)[:, 0]
        return self._expand(matrix, None, pool)[:, 0] + self.intercept_

    def decision_function(self, X: Input) -> Input:
        """Positive inside the region, and negative outside."""
        return self._query(type(self)._values, X)

    def score_samples(self, X: Input) -> Input:
        """``decision_function(X) + offset_``: the higher, the more normal."""
        return self.decision_function(X) + self.offset_

    def predict(self, X: Input) -> Input:
        """+1 for each row whose decision value is positive, and -1 for the rest."""
        return 2 * (self.decision_function(X) > 0) - 1
