"""What the two supervised searches share: from `fit`'s arguments to a search, and back."""

import copy
import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring, get_scorer, get_scorer_names
from sklearn.model_selection import check_cv
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import process_routing

from skmeb._data.matrices import as_weights, refuse_masked
from skmeb._data.rows import Rows
from skmeb._data.table import Table
from skmeb._estimators.parameters import Rule, number, one_of
from skmeb._estimators.routing import NO_METADATA, Routed
from skmeb._estimators.tuned import Tuned, kernel_maker, optional_sequence, sample_of
from skmeb._kernels.kernels import Kernel
from skmeb._runtime.threads import ThreadPool
from skmeb._search.engine import Search
from skmeb._search.folds import Dealer, shuffled_splits, splits_of_units
from skmeb._search.grid import Axis, C_ladder, Grid, Setting, gamma_ladder
from skmeb._search.metrics import Metric, find_metric
from skmeb._search.results import cv_results, warn_of_shortfalls
from skmeb._search.sample import Sample, read_splits
from skmeb._search.scoring import Scoring, reads_labels_only, takes_weights
from skmeb._search.subproblems import Model
from skmeb._search.thinning import run_in_time
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input

# The search leaves this share of `max_time` to the refit.
_REFIT_SHARE = 1 / 3
# Refits that fall short of their folds are replaced up to this many times.
_MOST_REFITS = 30


class MarginSearch(Tuned):
    _parameter_rules = {
        "Cs": optional_sequence(number(lambda C: 1e-100 <= C <= 1e100, "from 1e-100 to 1e100")),
        "search": one_of("race", "full"),
        "scoring": Rule(
            lambda scoring: (
                scoring is None
                or callable(scoring)
                or (type(scoring) is str and scoring in get_scorer_names())
            ),
            "None, one of sklearn.metrics.get_scorer_names(), or a callable that gives one number",
        ),
    }

    Cs: Any
    gammas: Any
    scoring: Any
    search: str
    degree: int
    coef0: float

    def _read(
        self, model: Any, X: Input, y: Input, sample_weight: Input, pool: ThreadPool
    ) -> tuple[Table, Input, Floats, Model]:
        """The table, y as an array, y as numbers, and what the candidates share."""
        raise NotImplementedError

    def _target_axes(self, shared: Model) -> tuple[float, Axis]:
        """The targets' scale, and the values of epsilon."""
        return 1.0, (None,)

    def _goal(self) -> tuple[Any, Metric | None]:
        """The scoring that is in force, and a quick metric for it that `find_metric` lacks."""
        return self.scoring, None

    def _is_flattered(self, search: Search, best: Setting) -> bool:
        """Whether the refit is worse than its folds. If so, its score has now been lowered."""
        return False

    def _conclude(self, search: Search, best: Setting) -> None:
        """Store what else the estimator takes from its search, after the refit."""

    def fit(
        self, X: Input, y: Input, sample_weight: Input = None, groups: Input = None, **params: Any
    ) -> Self:
        """Search the grid, and refit its best candidate on all rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training rows. They are never changed.
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, in the fits and in the scores.
        groups : array-like of shape (n_samples,), default=None
            Group labels, for a splitter such as ``GroupKFold``.
        **params : dict
            With metadata routing enabled, metadata that ``cv`` or ``scoring`` has requested.

        Returns
        -------
        self
        """
        routed = self._route(X, sample_weight, groups, **params)
        return self._fit_whole(X, y, sample_weight, routed=routed)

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
        budget, deadline = self.max_time or 0.0, options.deadline
        options.deadline -= _REFIT_SHARE * budget
        whole = self._prepare(X, y, sample_weight, routed, options, pool)

        def run(search: Search) -> None:
            search.run(self.search == "race", pool.size)

        def refit(candidate: Setting) -> dict[str, Any]:
            started = time.perf_counter()
            self._refit(X, y, sample_weight, last, deadline, **candidate.params)
            self.refit_time_ = time.perf_counter() - started
            return vars(self).copy()

        search = run_in_time(whole, run)
        refits = {(best := self._best_of(search)): refit(best)}
        while len(refits) < _MOST_REFITS and time.monotonic() < options.deadline:
            if not self._is_flattered(search, best):
                break
            run(search)
            best = self._best_of(search)
            refits[best] = refits.get(best) or refit(best)
        self.__dict__.update(refits[best])
        self._report(search, best, len(whole.sample.ids))
        self._conclude(search, best)

    def _prepare(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        routed: Routed,
        options: Options,
        pool: ThreadPool,
        deal: Dealer | None = None,
    ) -> Search:
        """`deal` replaces the way in which the default folds are drawn."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        reader = self._model()
        table, column, targets, model = self._read(reader, X, y, sample_weight, pool)
        X, y = indexable(X, y if getattr(y, "ndim", 0) == 1 else column)
        weights, labelled = as_weights(sample_weight, len(y)), is_classifier(self)
        if self.cv is None:
            assert table.whole
            if routed.splitter.get("groups") is not None:
                message = "The default folds ignore groups. Pass a splitter such as GroupKFold."
                warnings.warn(message, UserWarning, stacklevel=6)
            deal = deal or functools.partial(shuffled_splits, stratified=labelled)
            rows = Rows(table.whole.rows.matrix)
            splits = splits_of_units(rows, targets, weights, labelled, deal, pool)
        else:
            cv = check_cv(self.cv, column, classifier=labelled)
            splits = read_splits(cv.split(X, y, **routed.splitter), len(y))
        sample = sample_of(table, targets, sample_weight, splits)

        make_kernel = functools.cache(kernel_maker(reader, table))
        scoring = self._scoring(X, y, weights, routed.scorer, table, model)
        model.ranked = labelled and not reads_labels_only(scoring.scorer, self.scoring)
        grid = self._grid(sample, model, make_kernel, pool)
        return Search(sample, model, scoring, grid, make_kernel, options)

    def _scoring(
        self, X: Input, y: Input, weights: Floats | None, params: Any, table: Table, shared: Model
    ) -> Scoring:
        model, labels = self._model(n_jobs=1), getattr(table, "classes", None)
        scoring, metric = self._goal()
        scorer = check_scoring(model, scoring)
        if params is None:
            scorer, params = _with_weights(scorer, scoring, weights)
        metric = metric or find_metric(scoring, labels)
        return Scoring(metric, scorer, params, model, X, y, weights, labels, shared.class_weight)

    def _grid(
        self, sample: Sample, shared: Model, make_kernel: Callable[[Any], Kernel], pool: ThreadPool
    ) -> Grid:
        gammas: Axis = (None,)
        if self._has_gamma:
            name = str(self.kernel)
            gammas = self.gammas or gamma_ladder(name, self.degree, self.coef0, sample)
        spread, epsilons = self._target_axes(shared)
        grid = Grid(self.Cs or (None,), epsilons, gammas)
        kernel = make_kernel(grid.middle().gamma)
        if self.Cs:
            return grid
        ladder = C_ladder(sample, kernel, spread, pool)
        scoring, metric = self._goal()
        is_mean = metric or (scoring and find_metric(scoring, None))
        if is_mean and shared.scale and shared.scale.wild:
            # A mean error gains from every step towards a code, at any cost to the other rows.
            ladder.limits = ladder.limits[0], ladder.rungs[1]
        return grid._replace(C=ladder)

    def _best_of(self, search: Search) -> Setting:
        candidates = search.grid.candidates()
        standings = search.board.standings(candidates)
        if not np.isnan(standings.means[standings.best]):
            return candidates[standings.best]
        if search.timed_out:
            return search.grid.middle()
        raise ValueError(
            f"No candidate of {type(self).__name__} has a finite score on every fold. Check "
            "scoring, and that the folds are large enough for it."
        )

    def _report(self, search: Search, chosen: Setting, rows: int) -> None:
        candidates = search.grid.candidates()
        standings, best = search.board.standings(candidates, "score"), candidates.index(chosen)
        warn_of_shortfalls(type(self).__name__, search, standings, rows)
        self.cv_results_ = cv_results(search.board, candidates, standings)
        self.best_index_, self.best_score_ = best, float(standings.means[best])
        self.best_params_, self.C_, self.n_splits_ = chosen.params, chosen.C, search.board.folds

    def predict(self, X: Input) -> Input:
        """The predictions of ``best_estimator_``."""
        return self._best().predict(X)

    def score(self, X: Input, y: Input, sample_weight: Input = None, **params: Any) -> float:
        """The score that the search maximised, on these rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.
        **params : dict
            With metadata routing enabled, metadata that ``scoring`` has requested.

        Returns
        -------
        float
        """
        if (scoring := self._goal()[0]) is None:
            return float(self._best().score(X, y, sample_weight, **params))
        refuse_masked(y, "y")
        refuse_masked(sample_weight, "sample_weight")
        scorer = get_scorer(scoring)
        if callable(self.scoring) and get_config()["enable_metadata_routing"]:
            params |= {} if sample_weight is None else {"sample_weight": sample_weight}
            params = process_routing(self, "score", **params)["scorer"]["score"]
        else:
            scorer, weights = _with_weights(scorer, scoring, sample_weight)
            params |= weights
        # As on a fold, the scorer sees the model's own attributes, and probabilities too.
        model = copy.copy(self._best())
        for name in ("predict_proba", "predict_log_proba"):
            if hasattr(self, name):
                setattr(model, name, getattr(self, name))
        return float(scorer(model, X, y, **params))


def _with_weights(scorer: Any, scoring: Any, weights: Input) -> tuple[Any, dict[str, Any]]:
    """The scorer and its arguments, where no routing says what they are."""
    if weights is None:
        return scorer, {}
    if scoring is not None and not takes_weights(scorer):
        message = f"The scoring {scoring!r} takes no sample_weight, so its scores ignore them."
        warnings.warn(message, UserWarning, stacklevel=2)
        return scorer, {}
    return scorer, {"sample_weight": weights}
