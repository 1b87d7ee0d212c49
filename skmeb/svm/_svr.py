"""SVR and NuSVR."""

from collections.abc import Callable
from typing import Any

import sklearn.svm

from skmeb._estimators.scoring import Regressor
from skmeb._estimators.svr import CoreVectorSVR
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix
from skmeb.svm._base import FINITE_C, NU, shell_of
from skmeb.svm._documentation import document_kernel_class
from skmeb.svm._nu_models import NuRegressor, as_public, without_negatives
from skmeb.svm._wrapper import KernelWrapper

_OriginalSVR: Any = shell_of(sklearn.svm.SVR)
_OriginalNuSVR: Any = shell_of(sklearn.svm.NuSVR)


class KernelRegressor(KernelWrapper):
    def _values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        return self._model._values(matrix, pool)

    def predict(self, X: Input) -> Input:
        """The predicted target of each row."""
        return self._query(type(self)._values, X)


@document_kernel_class
class SVR(Regressor, KernelRegressor, _OriginalSVR):
    """``sklearn.svm.SVR``, solved as :class:`~skmeb.CoreVectorSVR`.

    Parameters
    ----------
    $kernel
    $tol
    C : float, default=1.0
        The cost of a unit of loss. It must be finite.
    epsilon : float, default=0.1
        Errors up to this size cost nothing.
    $solver

    Attributes
    ----------
    n_iter_ : int
        Iterations run.
    $attributes

    Examples
    --------
    >>> from skmeb.svm import SVR
    >>> model = SVR(kernel="linear", C=100, epsilon=0).fit([[0], [1], [2]], [1, 3, 5])
    >>> model.predict([[3]]).round(9).tolist(), model.certificate_.status
    ([7.0], 'optimal')
    """

    def __init__(
        self,
        *,
        kernel: str | Callable[..., Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        C: float = 1.0,
        epsilon: float = 0.1,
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
        self.C = C
        self.epsilon = epsilon
        self.shrinking = shrinking
        self.cache_size = cache_size
        self.verbose = verbose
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
        model = CoreVectorSVR(C=self.C, epsilon=self.epsilon, **self._kernel_parameters())
        self._keep(self._fit_native(model, X, y, sample_weight, options, pool), X)


@document_kernel_class
class NuSVR(Regressor, KernelRegressor, _OriginalNuSVR):
    """``sklearn.svm.NuSVR``: an :class:`SVR` whose ``epsilon`` is found from ``nu``.

    It minimises ``|w|**2 / 2 + C * sum(weight * (nu * eps + max(0, abs(y - f(x)) - eps)))`` over
    the model and ``eps``, and ``certificate_`` bounds that.

    Parameters
    ----------
    nu : float, default=0.5
        The largest share of the weight that may lie outside the tube, above 0 and up to 1.
    C : float, default=1.0
        The cost of a unit of loss. It must be finite.
    $kernel
    $tol
    $solver

    Attributes
    ----------
    epsilon_ : float
        ``eps``: the ``epsilon`` at which :class:`SVR` gives this model.
    n_iter_ : int
        Iterations run.
    $attributes

    Examples
    --------
    >>> from skmeb.svm import NuSVR
    >>> model = NuSVR(kernel="linear", C=100).fit([[0], [1], [2]], [1, 3, 5])
    >>> model.predict([[3]]).round(9).tolist(), model.certificate_.status
    ([7.0], 'optimal')
    """

    _parameter_rules = {"nu": NU, "C": FINITE_C}

    def __init__(
        self,
        *,
        nu: float = 0.5,
        C: float = 1.0,
        kernel: str | Callable[..., Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        shrinking: bool = True,
        tol: float = 1e-3,
        cache_size: float = 200,
        verbose: int = False,
        max_iter: int = -1,
    ) -> None:
        self.nu = nu
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.shrinking = shrinking
        self.tol = tol
        self.cache_size = cache_size
        self.verbose = verbose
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
        model = NuRegressor(C=self.C, **self._kernel_parameters())
        model.nu, sample_weight = self.nu, without_negatives(sample_weight)
        self._fit_native(model, X, y, sample_weight, options, pool)
        self._keep(as_public(model, CoreVectorSVR), X)
        self.epsilon_ = model.epsilon
