"""A kernel class holds a fitted skmeb estimator, and shows its attributes as scikit-learn does."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.validation import is_precomputed
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Input, Matrix
from skmeb.svm._base import DropIn
from skmeb.svm._layout import as_csr, linear_weights, narrow_indices, read_only, shape_of


class KernelWrapper(DropIn):
    """The attributes are read from `_model` and written to it, so they are saved only once."""

    kernel: str | Callable[..., Any]
    gamma: str | float
    degree: int
    coef0: float
    cache_size: float

    def _kernel_parameters(self) -> dict[str, Any]:
        names = ("kernel", "gamma", "degree", "coef0", "cache_size")
        return {name: getattr(self, name) for name in names}

    def _keep(self, model: Any, X: Input) -> None:
        self._model = model
        self._sparse_rows = sparse.issparse(X) and not callable(self.kernel)
        self.shape_fit_ = shape_of(X, model)
        self.fit_status_ = int(self.certificate_.status == "max_iter")

    def _query(self, method: Callable[..., Any], X: Input, **arguments: Any) -> Any:
        if not callable(self._fitted.kernel):
            return super()._query(method, X)
        # A callable kernel's rows may be any objects, which only the model knows how to read.
        return self._model._query(functools.partial(self._answer_with, method), X)

    def _answer_with(
        self, method: Callable[..., Any], model: Any, matrix: Matrix, pool: ThreadPool
    ) -> Any:
        wrapper = copy.copy(self)
        wrapper._model = model
        return method(wrapper, matrix, pool)

    @property
    def _fitted(self) -> Any:
        check_is_fitted(self)  # Its error is an AttributeError too, as `hasattr` needs.
        return self._model

    def _assign(self, name: str, value: Input) -> None:
        value = value if sparse.issparse(value) else np.asarray(value, dtype=np.float64)
        if value.shape != (shape := getattr(self, name).shape):
            raise ValueError(f"{name} must keep its shape {shape}, but got {value.shape}.")
        if math.prod(shape):  # A callable kernel's rows are hidden behind an empty array.
            setattr(self._model, name, value)

    @property
    def support_(self) -> NDArray[np.integer]:
        """The indices of the support vectors."""
        return narrow_indices(self._fitted.support_)

    @property
    def support_vectors_(self) -> Matrix:
        """The support vectors. Empty for a callable or precomputed kernel."""
        model = self._fitted
        if callable(model.kernel) or is_precomputed(model):
            return np.empty((0, 0))
        return as_csr(model.support_vectors_) if self._sparse_rows else model.support_vectors_

    @support_vectors_.setter
    def support_vectors_(self, vectors: Matrix) -> None:
        self._assign("support_vectors_", vectors)

    @property
    def n_support_(self) -> NDArray[np.int32]:
        """The number of support vectors, for each class if there are classes."""
        return self._fitted.n_support_.copy()

    @property
    def dual_coef_(self) -> Matrix:
        """The support vectors' coefficients in the decision function."""
        coef = self._fitted.dual_coef_
        return as_csr(coef) if self._sparse_rows else coef

    @dual_coef_.setter
    def dual_coef_(self, coef: Matrix) -> None:
        self._assign("dual_coef_", coef.toarray() if sparse.issparse(coef) else coef)

    @property
    def intercept_(self) -> Floats:
        """The constants in the decision function."""
        return self._fitted.intercept_

    @intercept_.setter
    def intercept_(self, intercept: Floats) -> None:
        self._assign("intercept_", intercept)

    @property
    def gamma_(self) -> float:
        """The value that ``gamma`` stood for."""
        return self._fitted.gamma_

    @property
    def coef_(self) -> Matrix:
        """The weights of the features, for the linear kernel. They are read-only."""
        if self._fitted.kernel != "linear":
            raise AttributeError(f"coef_ needs kernel='linear', not {self._model.kernel!r}.")
        model = self._model
        return read_only(as_csr(linear_weights(model)) if self._sparse_rows else model.coef_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = is_precomputed(self)
        tags.input_tags.sparse = not is_precomputed(self)
        return tags
