"""SVR."""

from collections.abc import Callable
from typing import Any, Self

from skmeb._estimators.documentation import document
from skmeb._estimators.scoring import Regressor
from skmeb._estimators.svr import CoreVectorSVR
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix
from skmeb.svm._documentation import document_kernel_class
from skmeb.svm._wrapper import KernelWrapper


@document_kernel_class
class SVR(Regressor, KernelWrapper):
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

    @document
    def fit(self, X: Input, y: Input, sample_weight: Input = None) -> Self:
        """Fit the regressor.

        Parameters
        ----------
        $fit_arguments

        Returns
        -------
        self
        """
        return self._fit_whole(X, y, sample_weight)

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

    def _values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        return self._model._values(matrix, pool)

    def predict(self, X: Input) -> Input:
        """The predicted target of each row."""
        return self._query(type(self)._values, X)
