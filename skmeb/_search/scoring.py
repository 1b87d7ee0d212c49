"""Score a fold's held-out values: by a metric of our own, or by any scikit-learn scorer."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.utils import Tags, _safe_indexing, get_tags

from skmeb._search.calibration import Outcome, calibrate, probabilities, read_outcome
from skmeb._search.grid import Setting
from skmeb._search.metrics import Metric
from skmeb._search.sample import Fold
from skmeb._types import Floats, Indices, Input


@dataclass
class Scoring:
    """The caller's own objects are kept for the scorer, which must see them unconverted."""

    metric: Metric | None
    scorer: Callable[..., Any]
    params: dict[str, Any]  # for the scorer; those with an entry for each row are cut to the fold
    estimator: Any  # unfitted, with all parameters but the candidate's
    X: Input
    y: Input
    sample_weight: Floats | None
    labels: Any  # the classes, or None
    class_weight: Floats | None  # a factor for each
    config: dict[str, Any] = field(default_factory=get_config)  # It is local to a thread.

    def rows(self, chosen: Indices, train: Indices) -> Input:
        if get_tags(self.estimator).input_tags.pairwise:
            return np.asarray(self.X)[np.ix_(chosen, train)]
        return _safe_indexing(self.X, chosen)

    def call_scorer(self, candidate: Setting, fold: Fold, targets: Floats, values: Floats) -> float:
        (train, test), n = fold.split, len(self.y)
        params = {
            name: _safe_indexing(value, test) if _has_rows(value, n) else value
            for name, value in self.params.items()
        }
        X = self.rows(test, train)
        kind = FoldRegressor if self.labels is None else FoldClassifier
        model = kind(self, candidate, fold, X, targets, values)
        with config_context(**self.config):
            score = self.scorer(model, X, _safe_indexing(self.y, test), **params)
        if getattr(score, "size", 0) == 1:
            score = score.item()
        if not isinstance(score, Real):
            raise ValueError(f"scoring must return one number, but it returned {score!r}.")
        return float(score)


def takes_weights(scorer: Callable[..., Any]) -> bool:
    # A scorer from make_scorer always has the argument, so the metric inside must be asked.
    function = getattr(scorer, "_score_func", scorer)
    return "sample_weight" in inspect.signature(function).parameters


def reads_labels_only(scorer: Callable[..., Any], scoring: Any) -> bool:
    """False if the scorer may look at decision values or probabilities."""
    return scoring is None or getattr(scorer, "_response_method", None) == "predict"


def _has_rows(value: Any, n: int) -> bool:
    if isinstance(value, list | tuple):
        return len(value) == n
    return tuple(getattr(value, "shape", ()))[:1] == (n,)


class FoldModel:
    """Stands for a candidate that was fitted on a fold's training rows.

    It answers for the held-out rows from the values at hand. A scorer that asks for anything
    else, such as the support vectors or other rows' predictions, gets a real fit.
    """

    def __init__(
        self,
        scoring: Scoring,
        candidate: Setting,
        fold: Fold,
        X: Input,
        targets: Floats,
        values: Floats,
    ) -> None:
        self._scoring, self._candidate, self._fold, self._X = scoring, candidate, fold, X
        self._targets, self._values = targets, values
        self._model: Any = None

    def _unfitted(self) -> Any:
        return clone(self._scoring.estimator).set_params(**self._candidate.params)

    def _fitted(self) -> Any:
        if self._model is None:
            scoring, train = self._scoring, self._fold.split[0]
            weights = None if scoring.sample_weight is None else scoring.sample_weight[train]
            X, y = scoring.rows(train, train), _safe_indexing(scoring.y, train)
            self._model = self._unfitted().fit(X, y, weights)
        return self._model

    def __getattr__(self, name: str) -> Any:
        estimator = None if name.startswith("_") else self._scoring.estimator
        if estimator is None or not (name.endswith("_") or hasattr(type(estimator), name)):
            if estimator is not None and name in (params := self._unfitted().get_params()):
                return params[name]
            raise AttributeError(f"A fold's model has no attribute {name!r}.")
        return getattr(self._fitted(), name)

    def fit(self, X: Input, y: Input, sample_weight: Input = None) -> Any:
        self._model, self._X = self._unfitted().fit(X, y, sample_weight), None
        return self

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self._scoring.estimator)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_clone__(self) -> Any:
        return self._unfitted()

    def score(self, X: Input, y: Input, sample_weight: Input = None) -> Any:
        return type(self._scoring.estimator).score(self, X, y, sample_weight)


class FoldRegressor(FoldModel):
    def predict(self, X: Input) -> Input:
        return self._values[0, self._fold.places] if X is self._X else self._fitted().predict(X)


class FoldClassifier(FoldModel):
    @property
    def classes_(self) -> Any:
        return self._scoring.labels

    def _outcome(self, X: Input) -> Outcome:
        if X is self._X:
            values = self._values[:, self._fold.places]
        else:
            model = self._fitted()
            if len(model.classes_) < len(self.classes_):
                raise ValueError("A fold's training rows lack a class. Use stratified folds.")
            shape, model.decision_function_shape = model.decision_function_shape, "ovo"
            values = np.atleast_2d(model.decision_function(X).T)
            model.decision_function_shape = shape
        return read_outcome(np.ascontiguousarray(values), len(self.classes_))

    def predict(self, X: Input) -> Input:
        if X is not self._X:
            return self._fitted().predict(X)
        return self.classes_[self._outcome(X).winners]

    def decision_function(self, X: Input) -> Input:
        if X is not self._X:
            return self._fitted().decision_function(X)
        if self._scoring.estimator.decision_function_shape == "ovo" and len(self.classes_) > 2:
            return self._values[:, self._fold.places].T.astype(np.float64)
        return self._outcome(X).scores

    def predict_proba(self, X: Input) -> Input:
        """Calibrated on the fold's own held-out rows, which flatters every candidate a little."""
        margins = read_outcome(self._values, len(self.classes_)).margins
        codes, weights = self._targets.astype(np.intp), self._fold.held_weights
        calibration = calibrate(margins, codes, weights, class_weight=self._scoring.class_weight)
        return probabilities(calibration, self._outcome(X))
