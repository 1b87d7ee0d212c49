"""The methods that the three enclosing estimators share."""

import re
from typing import Any, Self

import numpy as np
import sklearn
from sklearn.metrics import roc_auc_score
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from skmeb._data.matrices import as_weights
from skmeb._data.statistics import ColumnStatistics
from skmeb._estimators.base import Estimator
from skmeb._estimators.documentation import document
from skmeb._estimators.scoring import answers_beside
from skmeb._estimators.validation import is_precomputed
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Input, Matrix

# `score` draws this many reference rows, or fewer if they would hold more than so many values.
_REFERENCE_ROWS, _REFERENCE_VALUES = 2000, 2e7
# Scores closer than this share of the way from the boundary to the farthest reference row are
# tied. Otherwise a very narrow kernel, which puts every new row far outside, would be rewarded
# for the order of scores that differ in their last digits.
_RESOLUTION = 1e-3
# Boundary rows would flip by rounding, so `offset_` lies this share of the size farther out.
OUTWARD = 2.0**-42
# Before 1.9, scikit-learn's scorers and plots take any model that is neither a classifier nor a
# detector for a regressor, and refuse to call its `decision_function`.
_ONLY_DETECTORS_DECIDE = re.match(r"1\.[678]\b", sklearn.__version__) is not None


class Enclosing(Estimator):
    offset_: float

    def _distances(self, matrix: Matrix, pool: ThreadPool, **arguments: Any) -> Floats:
        """Each row's distance, or gauge."""
        raise NotImplementedError

    def _store_reference(self, statistics: ColumnStatistics) -> None:
        self._reference: dict[str, Any] = {
            "mean": statistics.mean,
            "spread": np.sqrt(statistics.variance),
            "seed": 0,
        }

    @document
    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> Self:
        """Enclose the rows.

        Parameters
        ----------
        $fit_arguments

        Returns
        -------
        self
        """
        return self._fit_whole(X, None, sample_weight)

    def fit_predict(self, X: Input, y: Input = None, sample_weight: Input = None) -> Input:
        """Fit, and label the training rows as :meth:`predict` does."""
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def score_samples(self, X: Input) -> Input:
        """Minus each row's distance or gauge: the higher, the more normal."""
        return -self._query(type(self)._distances, X)

    def decision_function(self, X: Input) -> Input:
        """``score_samples(X) - offset_``: negative outside the shape."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Input) -> Input:
        """+1 for each row inside the shape or on its boundary, and -1 for the rest."""
        return 2 * (self.decision_function(X) >= 0) - 1

    @available_if(lambda self: not is_precomputed(self))
    def score(self, X: Input, y: Input = None, sample_weight: Input = None) -> float:
        """How well the model tells normal rows from background, with no labels.

        This is the ROC AUC between ``X`` and a fixed Gaussian sample that has the training rows'
        mean and spread in each feature. It is comparable across shapes and kernels, so that
        ``GridSearchCV`` can choose among them.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            Normal rows that the model was not fitted on.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.

        Returns
        -------
        float
        """
        normal, _, weights = answers_beside(self, "score_samples", X, None, sample_weight)
        if (weights := as_weights(weights, len(normal))) is not None and not weights.any():
            raise ValueError("sample_weight is zero for every row.")
        mean, spread, seed = (self._reference[key] for key in ("mean", "spread", "seed"))
        count = int(np.clip(_REFERENCE_VALUES // len(mean), 2, _REFERENCE_ROWS))
        # RandomState's stream is frozen, so a saved model keeps its score.
        reference = mean + spread * np.random.RandomState(seed).standard_normal((count, len(mean)))
        background = -self._answer(type(self)._distances, reference)
        scores = np.concatenate([normal, background]) - background.min()
        if resolution := _RESOLUTION * abs(background.min() - self.offset_):
            scores = np.round(scores / resolution)
        weights = None if weights is None else np.append(weights, np.ones(count))
        is_normal = np.arange(len(scores)) < len(normal)
        return float(roc_auc_score(is_normal, scores, sample_weight=weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # An outlier detector is expected to flag some training rows, which a hard shape never does.
        # It passes for one only where it must, and only once it is fitted.
        if getattr(self, "nu", 0) or (_ONLY_DETECTORS_DECIDE and hasattr(self, "offset_")):
            tags.estimator_type = "outlier_detector"
        return tags
