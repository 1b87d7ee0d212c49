"""scikit-learn's classifier and regressor mixins, with a `score` that takes Dask input."""

import copy
from typing import Any

from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score

from skmeb._data.matrices import is_dask, refuse_masked
from skmeb._data.targets import as_array
from skmeb._types import Input


def answers_beside(
    estimator: Any, method: str, X: Input, y: Input, sample_weight: Input
) -> list[Any]:
    """What the method answers for X, with y and the weights: all in memory, row for row."""
    refuse_masked(y, "y")
    refuse_masked(sample_weight, "sample_weight")
    if not is_dask(X):
        columns = (as_array(part) if is_dask(part) else part for part in (y, sample_weight))
        return [getattr(estimator, method)(X), *columns]
    from skmeb._data.dask_queries import gather_answers

    remote = copy.copy(estimator)
    remote.n_jobs = estimator.n_jobs or 1  # The workers' own threads fill their cores.
    return gather_answers(getattr(remote, method), X, y, sample_weight)


class Classifier(ClassifierMixin):
    def score(self, X: Input, y: Input, sample_weight: Input = None) -> float:
        """The share of the rows, by weight, for which :meth:`predict` gives the label in ``y``."""
        predicted, y, weights = answers_beside(self, "predict", X, y, sample_weight)
        return float(accuracy_score(y, predicted, sample_weight=weights))


class Regressor(RegressorMixin):
    def score(self, X: Input, y: Input, sample_weight: Input = None) -> float:
        """The coefficient of determination of :meth:`predict`, by weight. The best is 1."""
        predicted, y, weights = answers_beside(self, "predict", X, y, sample_weight)
        return float(r2_score(y, predicted, sample_weight=weights))
