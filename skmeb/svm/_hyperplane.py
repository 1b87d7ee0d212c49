"""What LinearSVC and LinearSVR share: liblinear's intercept, and weights that a caller may set."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import safe_sparse_dot

from skmeb._data.matrices import is_dask
from skmeb._estimators.hyperplanes import linear_values
from skmeb._estimators.parameters import FLAG, either, integer, number, one_of
from skmeb._estimators.scoring import Regressor
from skmeb._estimators.validation import read_matrix
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Input, Matrix
from skmeb.svm._base import DropIn


class LinearDropIn(DropIn):
    _parameter_rules = {
        "dual": either(one_of("auto"), FLAG),
        "intercept_scaling": number(lambda size: 0 < size < math.inf, "a positive, finite number"),
        "max_iter": integer(0),
    }
    _default_tol = 1e-4

    fit_intercept: bool
    intercept_scaling: float
    coef_: Matrix
    intercept_: Any

    @property
    def _scaled(self) -> bool:
        """Whether the intercept is fitted as the weight of a column that is added to X."""
        return self.fit_intercept and self.intercept_scaling != 1

    def _with_constant_feature(self, X: Input) -> Matrix:
        if is_dask(X):
            raise ValueError("intercept_scaling other than 1 is not supported for Dask input.")
        matrix = read_matrix(self, X, reset=True)
        column = np.full((matrix.shape[0], 1), self.intercept_scaling)
        if sparse.issparse(matrix):
            return sparse.hstack([matrix, sparse.csr_matrix(column)], format="csr")
        return np.hstack([matrix, column])

    def _store_planes(self, coef: Floats, intercept: Floats) -> None:
        self.coef_, self.intercept_ = coef, intercept
        if self._scaled:
            self.intercept_ = self.intercept_scaling * self.coef_[:, -1]
            self.coef_ = self.coef_[:, :-1].copy(order="K")
            self.n_features_in_ = self.coef_.shape[1]
        elif not self.fit_intercept:
            self.intercept_ = 0.0

    def _query(self, method: Callable[..., Any], X: Input, **arguments: Any) -> Any:
        if "n_features_in_" in vars(self) or "coef_" not in vars(self):
            return super()._query(method, X)
        # Not fitted, but given `coef_`, `intercept_` and `classes_`, as scikit-learn allows.
        assembled = copy.copy(self)
        assembled.n_features_in_ = np.shape(self.coef_)[-1]
        return assembled._query(method, X)

    def _plane_values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        """A column for each row of `coef_`."""
        if sparse.issparse(self.coef_):
            products = safe_sparse_dot(matrix, self.coef_.T, dense_output=True)
            return np.asarray(products + self.intercept_)
        coef = np.asarray(self.coef_, dtype=np.float64)
        planes = coef[None] if isinstance(self, Regressor) else coef
        if planes.ndim != 2 or planes.shape[1] != matrix.shape[1]:  # A caller may have set it.
            raise ValueError(f"coef_ has shape {coef.shape}, but X has shape {matrix.shape}.")
        intercept = np.full(len(planes), self.intercept_, dtype=np.float64)
        return linear_values(matrix, planes, intercept, pool)
