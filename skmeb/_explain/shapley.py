"""shapley_values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmeb._cells.estimator import Cellwise
from skmeb._cells.tree import by_cell
from skmeb._data.statistics import check_values
from skmeb._estimators.base import Estimator
from skmeb._estimators.linear import MaxMarginCoreset
from skmeb._estimators.parameters import check_parameters
from skmeb._estimators.validation import read_matrix, require_in_memory
from skmeb._explain.forms import form_of
from skmeb._runtime.cores import count_threads
from skmeb._runtime.memory_limit import require_memory
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices, Input, Matrix
from skmeb.svm import LinearSVC


@dataclass(frozen=True, eq=False)
class ShapleyValues:
    """The result of :func:`shapley_values`.

    Attributes
    ----------
    values : ndarray of shape (n_samples, n_features) or (n_samples, n_features, n_outputs)
        Each feature's share in each row's output. A row's shares sum to its output less its
        base value.
    base_values : ndarray of shape (n_samples,) or (n_samples, n_outputs)
        The mean output over the background. It is the same for all rows, unless the model has
        cells.
    """

    values: Floats
    base_values: Floats


def shapley_values(
    model: Any, X: Input, background: Input, *, n_jobs: int | None = None
) -> ShapleyValues:
    """How much each feature adds to a model's output for each row, exactly.

    These are the interventional Shapley values that ``shap.KernelExplainer`` converges to. They
    explain a regressor's prediction, a classifier's decision values (each pair's, in the "ovo"
    order, where classes are paired), and the squared distance from the centre of a ball or of
    the detector's ball. With cells, they explain the model of the row's own cell.

    Parameters
    ----------
    model : estimator
        A fitted estimator of skmeb or ``skmeb.svm`` that is linear, or whose kernel is "rbf" or
        "laplacian".
    X : array-like, frame or sparse matrix of shape (n_samples, n_features)
        The rows to explain, as ``predict`` takes them.
    background : array-like, frame or sparse matrix of shape (n_background, n_features)
        The rows that stand in for a feature that is left out. About 100 training rows will do.
    n_jobs : int, default=None
        Threads. None takes the model's. The result does not depend on it.

    Returns
    -------
    ShapleyValues

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb import CoreVectorSVR, shapley_values
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> model = CoreVectorSVR(C=10).fit(X, X[:, 0] ** 2)
    >>> result = shapley_values(model, [[2, 1, 1]], X[:100])
    >>> int(result.values[0].argmax())
    0
    >>> np.allclose(result.values.sum(axis=1) + result.base_values, model.predict([[2, 1, 1]]))
    True
    """
    if not isinstance(model, Estimator):
        raise TypeError(
            f"shapley_values explains skmeb's estimators, and not {type(model).__name__}. From a "
            "Pipeline or a GridSearchCV, pass the fitted estimator within, and the rows that it "
            "sees."
        )
    check_is_fitted(model)
    n_jobs = check_parameters("shapley_values", {"n_jobs": n_jobs})["n_jobs"]
    threads = count_threads(n_jobs or model.n_jobs)
    require_in_memory(X, "shapley_values")
    require_in_memory(background, "shapley_values")
    automatic: Any = model if hasattr(model, "_coordinates") else None
    inner = automatic.best_estimator_ if automatic else model
    form_of(inner.estimators_[0] if isinstance(inner, Cellwise) else inner)  # It may refuse.

    def read(rows: Input) -> Matrix:
        matrix = (
            automatic._coordinates(rows) if automatic else read_matrix(model, rows, reset=False)
        )
        check_values(matrix, ThreadPool())
        return matrix

    X = read(X)
    try:
        background = read(background)
    except ValueError as error:
        raise ValueError(f"background must be rows like those of X. {error}") from None
    owners = automatic._owners() if automatic else np.arange(X.shape[1])
    return _explain(inner, X, background, owners, model.n_features_in_, threads)


def _explain(
    model: Any, X: Matrix, background: Matrix, owners: Indices, features: int, threads: int
) -> ShapleyValues:
    """Of checked rows. `owners` is the feature that each of their columns belongs to."""
    n, models = X.shape[0], model.estimators_ if isinstance(model, Cellwise) else [model]
    outputs = len(form_of(models[0]).intercept)
    require_memory(8.0 * n * features * outputs, "The Shapley values", "Explain fewer rows.")
    values, bases = np.zeros((n, features, outputs)), np.empty((n, outputs))
    if len(models) == 1:
        bases[:] = _explain_one(models[0], X, background, owners, values, threads)
    else:
        places = by_cell(model._cells(X, ThreadPool()), len(models))
        for cell, at in zip(models, places, strict=True):
            if len(at):
                own = np.zeros((len(at), features, outputs))
                bases[at] = _explain_one(cell, X[at], background, owners, own, threads)
                values[at] = own
    return ShapleyValues(*((values[:, :, 0], bases[:, 0]) if outputs == 1 else (values, bases)))


def _explain_one(
    model: Any, X: Matrix, background: Matrix, owners: Indices, values: Floats, threads: int
) -> Floats:
    """Fill `values`, and return the base values."""
    bases = form_of(model).explain(X, background, owners, values, threads)
    if (
        isinstance(model, MaxMarginCoreset | LinearSVC)
        and len(bases) > 1
        and not model._present.all()
    ):
        # A class with no weight has no hyperplane. Its value only lies below the others'.
        values[:, :, ~model._present] = 0
        return np.where(model._present, bases, model._scores(X, ThreadPool()))
    return bases
