"""CoreVectorSVM."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._estimators.classifier import MarginClassifier
from skmeb._estimators.documentation import document
from skmeb._estimators.kernel_machine import KernelMachine
from skmeb._estimators.layout import lay_out_pairs
from skmeb._estimators.votes import count_votes
from skmeb._problems.binaries import one_vs_one
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix

# Votes are counted for this many pairwise values at a time, to bound their memory.
_VOTE_VALUES = 2**21


@document
class CoreVectorSVM(MarginClassifier, KernelMachine):
    """A kernel support vector classifier, one class against another, laid out as ``SVC``.

    It minimises ``|w|**2 / 2 + C * sum(weight * loss)`` in the kernel's feature space. With the
    defaults this is the model of ``SVC``; with the squared hinge and a penalised intercept, it
    is the Core Vector Machine of Tsang, Kwok and Cheung.

    The default tolerance is 1e-4, and 1e-9 for a hard, linear margin.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a unit of loss. ``np.inf`` asks for the hard margin, and ``fit`` then raises
        :class:`NotSeparableError` if two classes cannot be separated.
    kernel : str or callable, default="rbf"
        "linear", "rbf", "poly", "laplacian", "sigmoid" or "precomputed". A callable takes two
        batches of rows, as they were passed, and returns their kernel matrix.
    $kernel_parameters
    $margin_parameters
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        One decision value for each class, or one for each pair of classes.
    $stopping_parameters
    $fit_parameters

    Attributes
    ----------
    support_ : ndarray of shape (n_support,)
        The rows with a dual coefficient, class by class.
    support_vectors_ : ndarray or sparse matrix of shape (n_support, n_features)
        Those rows. Empty for a precomputed kernel, and for a linear soft margin fitted on Dask.
    n_support_ : ndarray of shape (n_classes,)
        How many belong to each class.
    dual_coef_ : ndarray of shape (n_classes - 1, n_support)
        Each support vector's signed coefficient against each other class.
    intercept_ : ndarray of shape (n_pairs,)
        The intercept for each pair of classes.
    coef_ : ndarray of shape (n_pairs, n_features)
        The weights, for the linear kernel. For wide, sparse rows they are built on each request.
    classes_ : ndarray of shape (n_classes,)
        The labels. One that has no weight is never predicted.
    class_weight_ : ndarray of shape (n_classes,)
        The factors that ``class_weight`` stood for.
    gamma_ : float
        The value that ``gamma`` stood for.
    $solver_attributes
    $input_attributes

    Examples
    --------
    >>> from skmeb import CoreVectorSVM
    >>> X, y = [[0, 0], [1, 1], [0, 1], [1, 0]], ["even", "even", "odd", "odd"]
    >>> model = CoreVectorSVM(C=10).fit(X, y)
    >>> model.predict([[0.9, 0.1]]).tolist(), model.certificate_.status
    (['odd'], 'optimal')
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str | Callable[..., Any] = "rbf",
        gamma: str | float = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        loss: str = "hinge",
        penalize_intercept: bool = False,
        class_weight: Any = None,
        decision_function_shape: str = "ovr",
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
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
        self.loss = loss
        self.penalize_intercept = penalize_intercept
        self.class_weight = class_weight
        self.decision_function_shape = decision_function_shape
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
        centred = self._may_centre(linear_too=not self.penalize_intercept)
        table = self._read_table(X, y, sample_weight, pool, targets="labels", centred=centred)
        self._weigh_classes(table)
        kernel, count = self._choose_kernel(table), len(self.classes_)
        pairs = one_vs_one(count)
        fitted = self._fit_binaries(
            pairs,
            kernel,
            "penalised" if self.penalize_intercept else "free",
            table,
            options,
            last,
            keep_weights=self._keeps_dense_weights(table, len(pairs)),
        )

        support, self.n_support_, self.dual_coef_ = lay_out_pairs(fitted.coefficients, pairs, count)
        self._store_support(support, table, fitted.solutions)
        self.intercept_ = fitted.intercepts
        if self._is_linear:
            self._store_weights(fitted.weights, table)

    def _pair_coefficients(self) -> Matrix:
        """`dual_coef_` with a row for each support vector and a column for each pair."""
        count = len(self.classes_)
        places, other = np.nonzero(self.dual_coef_.T)
        values, own = (
            self.dual_coef_[other, places],
            np.repeat(np.arange(count), self.n_support_)[places],
        )
        other = other + (other >= own)
        i, j = np.minimum(own, other), np.maximum(own, other)
        starts = np.searchsorted(places, np.arange(len(self.support_) + 1))
        return sparse.csr_matrix(
            (values, i * (2 * count - i - 3) // 2 + j - 1, starts),
            shape=(len(self.support_), len(self.intercept_)),
        )

    def _coefficients(self) -> Matrix:
        return super()._coefficients() if len(self.classes_) == 2 else self._pair_coefficients()

    def _sources(self) -> tuple[Any, ...]:
        return *super()._sources(), self.n_support_

    def _pair_values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        return self._decision_values(matrix, pool)

    def _pair_blocks(self, matrix: Matrix, pool: ThreadPool) -> Iterator[Floats]:
        """The pairs' values, for some rows at a time."""
        n, step = matrix.shape[0], max(_VOTE_VALUES // len(self.intercept_), 256)
        for start in range(0, n, step):
            block = matrix if n <= step else matrix[start : start + step]
            yield np.ascontiguousarray(self._pair_values(block, pool))

    def _scores(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        count = len(self.classes_)
        if count == 2:
            return self._pair_values(matrix, pool)[:, 0]
        votes = [count_votes(values, count) for values in self._pair_blocks(matrix, pool)]
        return votes[0] if len(votes) == 1 else np.concatenate(votes)

    def decision_function(self, X: Input) -> Input:
        """Decision values, as ``SVC`` gives them.

        With two classes there is one for each row, and positive means ``classes_[1]``. With
        more, "ovo" gives one for each pair of classes, and "ovr" gives each class its votes
        plus a fraction that breaks ties.
        """
        pairwise = self.decision_function_shape == "ovo" and len(getattr(self, "classes_", ())) > 2
        return self._query(type(self)._pair_values if pairwise else type(self)._scores, X)
