"""What AutoSVC and AutoSVR share: learn the columns, search, and score on rows that saw neither."""

import copy
import functools
import itertools
import math
import time
import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import Tags, indexable
from sklearn.utils.validation import check_is_fitted

from skmeb._auto.encoding import coordinates, owners
from skmeb._auto.folds import choose_folds
from skmeb._auto.frames import Column, read_columns
from skmeb._auto.importances import SAMPLE_ROWS, importances
from skmeb._auto.learning import Learned, Task, learn
from skmeb._cells.estimator import Cellwise
from skmeb._data.matrices import as_weights
from skmeb._estimators.derived import derived
from skmeb._estimators.documentation import documenting
from skmeb._estimators.margin_search import MarginSearch, _with_weights
from skmeb._estimators.routing import NO_METADATA, CrossValidated, Routed
from skmeb._estimators.validation import require_in_memory
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Split, read_splits
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Input

# The search tries these multiples of the C that matches the learned ridge.
_C_FACTORS = (0.5, 1.5, 4.5)
# More rows than this go into cells of this size. A fold's model only has to give a score, so its
# cells are smaller.
_UNDIVIDED_ROWS, _CELL_ROWS, _FOLD_CELL_ROWS = 16_000, 8_000, 2_000
# The shares of `max_time` by which the learning and the folds' fits should end.
_LEARNED_BY, _FITTED_BY = 0.3, 0.8
# The parameter of a search that lists the values of each of its model's.
_GRIDS = {"C": "Cs", "gamma": "gammas", "epsilon": "epsilons"}

_PARTS = {
    "$auto_parameters": """\
scoring : str or callable, default=None
    As in ``GridSearchCV``, with one metric. None is the score of the search within. A callable
    gets a model of the learned coordinates, and those in place of ``X``.
cv : int, splitter or iterable of splits, default=None
    As in ``GridSearchCV``. Each split learns the columns anew. None is five shuffled folds, of
    which as many are scored as hold 500 rows.
max_time : float, default=None
    Seconds for the whole fit. Each stage ends early if it must, with a warning.
n_jobs : int, default=None
    Threads. None uses as many as BLAS may at that moment, and -1 uses all cores. The result
    does not depend on it.
verbose : int, default=0
    1 prints each stage, and the progress of the search.""",
    "$auto_attributes": """\
best_estimator_ : estimator
    The search that was fitted on the learned coordinates; for a large table, a
    :class:`Cellwise` around it.
best_score_ : float
    The mean score on held-out folds, for each of which the columns were learned without it.
certificate_ : Certificate
    That of ``best_estimator_``. It proves the SVM's fit on the learned coordinates, and not that
    those are the best.""",
}
document_automatic = documenting(_PARTS)


def Cs_around(C: float) -> list[float]:
    return [factor * min(max(C, 1e-99), 1e99) for factor in _C_FACTORS]  # As a search accepts.


class Trial(NamedTuple):
    """A fold's model, and the rows that it has not seen."""

    model: Any
    rows: Indices
    coordinates: Floats
    score: float


class Automatic(CrossValidated):
    _parameter_rules = {name: MarginSearch._all_rules[name] for name in ("scoring", "cv")}

    scoring: Any
    max_time: float | None
    verbose: int

    def _read_task(self, columns: list[Column], y: Input, weights: Floats) -> tuple[Input, Task]:
        """y as an array, and what there is to learn."""
        raise NotImplementedError

    def _search(self, learned: Learned) -> Any:
        """An unfitted search, with a small grid around what the learning found."""
        raise NotImplementedError

    def _scoring(self) -> Any:
        return self.scoring

    def _conclude(self, task: Task, trials: list[Trial]) -> None:
        """Take what else the folds can tell."""

    def fit(
        self, X: Input, y: Input, sample_weight: Input = None, groups: Input = None, **params: Any
    ) -> Self:
        """Learn the columns, tune the SVM, and fit it on all rows.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Numbers, booleans, text and categories, with or without gaps. They are never changed.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, in the fits and in the scores.
        groups : array-like of shape (n_samples,), default=None
            Group labels, for a splitter such as ``GroupKFold``.
        **params : dict
            With metadata routing enabled, metadata that ``cv`` has requested.

        Returns
        -------
        self
        """
        routed = self._route(X, sample_weight, groups, **params)
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        with config_context(enable_metadata_routing=False):
            return self._fit_whole(X, y, sample_weight, routed=routed)

    def _routed_scoring(self) -> None:
        """A scorer gets coordinates in place of the rows, and no metadata."""

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
        routed: Routed = NO_METADATA,
    ) -> None:
        columns = read_columns(self, X)
        n = len(columns[0].values)
        given = as_weights(sample_weight, n)
        weights = np.ones(n) if given is None else given
        if not 0 < weights.sum() < np.inf:
            raise ValueError("sample_weight is zero for every row, or sums to infinity.")
        y, task = self._read_task(columns, y, weights)
        splits, folds = choose_folds(task, self._splits(X, y, routed.splitter), pool)

        self._say(f"learning {len(columns)} columns, on all rows and for {len(folds)} folds")
        parts = [np.arange(n), *(train for train, _ in folds)]
        final, *others = self._learn(task, parts, options, pool)
        self._encodings, matrix = final.encodings, final.coordinates(task)
        self._say(f"searching on {matrix.shape[1]} coordinates")
        search = self._search(final).set_params(cv=splits, n_jobs=self.n_jobs, verbose=self.verbose)
        model = _in_cells_if_large(search, np.count_nonzero(weights), _CELL_ROWS)
        if model is not search:
            # Cellwise searches on cells smaller than the real ones, which favour too low a C. It
            # also draws its own default folds.
            search.set_params(
                Cs=search.Cs and search.Cs[1:], cv=None if self.cv is None else splits
            )
        model.max_time = self._seconds(options, _FITTED_BY)
        self.best_estimator_ = model.fit(matrix, y, given)
        search.cv = None  # The splits would be most of a saved model.

        self._say("scoring the folds")
        judge = functools.partial(self._judge, task, y, given, search, options)
        trials = run_side_by_side(judge, zip(others, folds, strict=False), pool.size)
        scores = [trial.score for trial in trials if math.isfinite(trial.score)]
        self.best_score_ = float(np.mean(scores)) if scores else math.nan
        self._conclude(task, trials)
        self._sample = matrix[np.random.default_rng(0).choice(final.units, SAMPLE_ROWS)]

    def _say(self, stage: str) -> None:
        if self.verbose:
            print(f"{type(self).__name__}: {stage}", flush=True)

    def _splits(self, X: Input, y: Input, params: dict[str, Any]) -> list[Split] | None:
        if self.cv is not None:
            cv = check_cv(self.cv, y, classifier=is_classifier(self))
            return read_splits(cv.split(*indexable(X, y), **params), len(y))
        if params.get("groups") is not None:
            message = "The default folds ignore groups. Pass a splitter such as GroupKFold."
            warnings.warn(message, UserWarning, stacklevel=6)
        return None

    def _learn(
        self, task: Task, parts: list[Indices], options: Options, pool: ThreadPool
    ) -> list[Learned]:
        """Against a deadline, folds after the first are left out once the time is spent."""
        end = options.deadline - (1 - _LEARNED_BY) * (self.max_time or 0)

        def work(place: int, own: ThreadPool) -> Learned | None:
            now, turns = time.monotonic(), math.ceil(min(len(parts) - place, 2) / pool.size)
            if place > 1 and now > end:
                return None
            return learn(task, parts[place], now + (end - now) / turns, own)

        results = run_side_by_side(work, range(len(parts)), pool.size)
        if not all(learned and learned.fit.finished for learned in results):
            message = f"{type(self).__name__} reached max_time while it learned the columns."
            warnings.warn(message, ConvergenceWarning, stacklevel=6)
        return [learned for learned in itertools.takewhile(bool, results) if learned]

    def _seconds(self, options: Options, share: float) -> float | None:
        """What is left until this share of `max_time` has passed."""
        if self.max_time is None:
            return None
        return max(options.deadline - (1 - share) * self.max_time - time.monotonic(), 0)

    def _judge(
        self,
        task: Task,
        y: Input,
        weights: Floats | None,
        final: Any,
        options: Options,
        job: tuple[Learned, Split],
        pool: ThreadPool,
    ) -> Trial:
        """Fit a fold at the place in its own grid that the `final` search chose, and score it."""
        (learned, (train, test)), search = job, self._search(job[0])
        chosen = _at_same_place(self.best_estimator_.best_params_, final, search)
        if self.scoring is None or not is_classifier(self):
            model = search._model(**chosen)
        else:  # Only a search has probabilities, which a scorer may ask for.
            model = search.set_params(**{_GRIDS[name]: [value] for name, value in chosen.items()})
        model = _in_cells_if_large(model, len(train), _FOLD_CELL_ROWS)
        model.set_params(n_jobs=pool.size, max_time=self._seconds(options, 1))
        # The other rows are there with no weight, so that the model has all classes.
        kept = np.zeros(len(y))
        kept[train] = task.weights[train]
        matrix = learned.coordinates(task)
        model.fit(matrix, y, kept)
        score = self._score(
            model, matrix[test], y[test], None if weights is None else weights[test]
        )
        return Trial(model, test, matrix[test], score)

    def _score(self, model: Any, matrix: Floats, y: Input, sample_weight: Input) -> float:
        scorer, weights = _with_weights(
            check_scoring(model, self._scoring()), self.scoring, sample_weight
        )
        with config_context(enable_metadata_routing=False):
            return float(scorer(model, matrix, y, **weights))

    def _coordinates(self, X: Input) -> Floats:
        check_is_fitted(self)
        require_in_memory(X, type(self).__name__)
        return coordinates(self._encodings, read_columns(self, X, self._encodings))

    def _owners(self) -> Indices:
        return owners(self._encodings)

    def _best(self) -> Any:
        """The fitted model within, with this one's threads."""
        check_is_fitted(self)
        model = copy.copy(self.best_estimator_)
        model.n_jobs = self.n_jobs
        return model

    @property
    def certificate_(self) -> Any:  # type: ignore[override]
        check_is_fitted(self)
        return self.best_estimator_.certificate_

    @property
    def feature_importances_(self) -> Floats:
        """How far the output moves when each column takes another row's value. They sum to 1."""
        check_is_fitted(self)
        return np.array(derived(self, (self._sample,), self._importances))

    def _importances(self) -> Floats:
        model = self._best()
        output = model.predict_proba if is_classifier(self) else model.predict
        support = max(
            len(each.best_estimator_.support_) for each in getattr(model, "estimators_", [model])
        )
        return importances(output, self._sample, self._owners(), self.n_features_in_, support)

    def predict(self, X: Input) -> Input:
        """The prediction for each row. Gaps and unseen categories are fine."""
        return self._best().predict(self._coordinates(X))

    def score(self, X: Input, y: Input, sample_weight: Input = None) -> float:
        """The score that the search maximised, on these rows."""
        return self._score(self._best(), self._coordinates(X), y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _at_same_place(chosen: dict[str, Any], search: Any, other: Any) -> dict[str, Any]:
    """The values that lie in the grids of `other` where `chosen` lie in those of `search`.

    Places count from the end, since a search in cells has lost its lowest C.
    """
    result = dict(chosen)
    for name, value in chosen.items():
        if grid := getattr(search, _GRIDS[name]):
            result[name] = getattr(other, _GRIDS[name])[grid.index(value) - len(grid)]
    return result


def _in_cells_if_large(model: Any, rows: int | np.integer, cell_size: int) -> Any:
    return Cellwise(model, cell_size=cell_size) if rows > _UNDIVIDED_ROWS else model
