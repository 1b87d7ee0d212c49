"""MinimumEnclosingBallCV."""

import copy
import dataclasses
import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, check_cv
from sklearn.utils import indexable
from sklearn.utils.metaestimators import available_if

from skmeb._data.matrices import as_weights, is_dask
from skmeb._data.rows import Rows
from skmeb._data.table import Table
from skmeb._estimators.ball import MinimumEnclosingBall
from skmeb._estimators.documentation import document
from skmeb._estimators.parameters import AMOUNT, Rule, either, number, one_of
from skmeb._estimators.routing import NO_METADATA, Routed
from skmeb._estimators.tuned import Tuned, kernel_maker, optional_sequence, sample_of
from skmeb._estimators.validation import is_precomputed
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.named import FORMULAS, RADIAL
from skmeb._runtime.threads import ThreadPool
from skmeb._search.folds import FOLDS
from skmeb._search.holdouts import thinned
from skmeb._search.novelty import Scorer, estimate_ball, log_scores, relative_scores
from skmeb._search.p_values import ascending, levels, look_up, own_labels, threshold
from skmeb._search.repeats import merge_twins
from skmeb._search.sample import Sample, Split, read_splits
from skmeb._search.thinning import affordable_rows
from skmeb._search.threshold import HeldOut, divide
from skmeb._search.width import choose_gamma
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix

# With max_samples="auto". A fit's time grows with the square of the rows, and its ranking hardly.
_AUTO_SAMPLES = 20_000
# Under `max_time`, the sample is chosen so that its ball takes the first share of the time that is
# left, and the ball is cut short at the second. The folds and their scores need the rest.
_PLANNED_SHARE, _BALL_SHARE = 0.3, 0.5


def _after(share: float, options: Options) -> float:
    """The moment at which this share of the time to the deadline will have passed."""
    now = time.monotonic()
    return now + share * (options.deadline - now)


def _log_scores(ball: MinimumEnclosingBall, matrix: Matrix, pool: ThreadPool) -> Floats:
    queries, kernel = Rows(matrix, ball._origin), ball._fitted_kernel()
    return log_scores(kernel, queries, ball._support_rows(), ball.dual_coef_, ball._norm, pool)


@document
class MinimumEnclosingBallCV(Tuned):
    """A novelty detector that flags a chosen share of new, normal rows.

    It is fitted on normal rows alone. It chooses ``gamma`` from their spacing, fits a
    :class:`MinimumEnclosingBall`, and takes its threshold from the scores of held-out rows.

    The rate holds for new rows that are like the training rows. :meth:`fit_predict` finds the
    outliers among the training rows. :meth:`predict` flags few of those, since the ball has seen
    them, and so the class does not carry scikit-learn's outlier-detector tag.

    Parameters
    ----------
    false_alarm_rate : float, default=0.05
        The share of new, normal rows to flag. It takes ``1 / false_alarm_rate - 1`` rows.
    gammas : sequence of float, default=None
        The values to choose from. For "rbf" and "laplacian", the choice is the one at which a
        typical row's score rests on about ``sqrt(n_samples)`` others, and None allows any.
        "poly" and "sigmoid" take a single value, and None is "scale".
    nu : float, default=0.1
        The largest share of the training weight that may lie outside the ball. It limits the
        pull of odd training rows, and does not set the rate.
    kernel : str or callable, default="rbf"
        "linear", "rbf", "poly", "laplacian", "sigmoid", "precomputed" or a function of two sets
        of rows.
    cv : int, splitter or iterable of splits, default=None
        The folds. A number means shuffled ones with a fixed seed, and None means five.
    max_samples : int, "auto" or None, default="auto"
        Beyond this many distinct rows, the ball is fitted on a sample, and the rows outside it
        give the held-out scores. "auto" is 20,000, and None fits on all rows.
    degree : int, default=3
        Degree of the "poly" kernel.
    coef0 : float, default=0.0
        Constant term of the "poly" and "sigmoid" kernels.
    cache_size : float, default=200
        Megabytes for kernel values.
    tol : float, default=None
        The relative gap of every solve. None is the ball's default, and a looser one for folds.
    atol : float, default=0.0
        The absolute part of that rule.
    max_iter : int, default=1_000_000
        Most iterations for one solve.
    max_time : float, default=None
        Seconds for the whole fit. If they are too few, the ball is fitted on a smaller sample,
        with a warning.
    solver : {"auto", "excessive_gap"}, default="auto"
        The solver of ``best_estimator_``.
    n_jobs : int, default=None
        Threads. None uses as many as BLAS may at that moment, and -1 uses all cores. The result
        does not depend on it.
    warm_start : bool, default=False
        Start from the last ``best_estimator_``.
    verbose : int, default=0
        1 prints the chosen ``gamma``, and the time left after each fold.

    Attributes
    ----------
    best_estimator_ : MinimumEnclosingBall
        The ball of all rows, or of the sample. Its own ``predict`` does not use the threshold.
    gamma_ : float
        The chosen ``gamma``.
    offset_ : float
        The threshold: a row is flagged if its score is lower. It is ``-inf`` with too few rows.
    held_out_scores_ : ndarray of shape (n_held_out,)
        The scores of the distinct held-out rows of each fold, in ascending order.
    held_out_weights_ : ndarray of shape (n_held_out,)
        How many times each counts. A row that several folds hold out counts once in all.
    certificate_ : Certificate
        That of ``best_estimator_``.
    n_iter_ : int
        Its iterations.
    $input_attributes

    Examples
    --------
    >>> from sklearn.datasets import make_circles
    >>> from skmeb import MinimumEnclosingBallCV
    >>> ring, _ = make_circles((499, 0), noise=0.05, random_state=0)
    >>> detector = MinimumEnclosingBallCV().fit(ring)
    >>> detector.predict([[0, 1], [0, 0]]).tolist(), detector.p_values([[0, 0]]).tolist()
    ([1, -1], [0.002])
    """

    _tuned = MinimumEnclosingBall
    _parameter_rules = {
        "false_alarm_rate": number(lambda rate: 0 < rate < 1, "a number between 0 and 1"),
        "gammas": optional_sequence(AMOUNT),
        "max_samples": either(
            one_of("auto", None),
            Rule(lambda size: type(size) is int and size >= 2, "a whole number, 2 or more"),
        ),
    }

    def __init__(
        self,
        *,
        false_alarm_rate: float = 0.05,
        gammas: Input = None,
        nu: float = 0.1,
        kernel: str | Callable[..., Any] = "rbf",
        cv: Any = None,
        max_samples: int | str | None = "auto",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        tol: float | None = None,
        atol: float = 0.0,
        max_iter: int = 1_000_000,
        max_time: float | None = None,
        solver: str = "auto",
        n_jobs: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.gammas = gammas
        self.nu = nu
        self.kernel = kernel
        self.cv = cv
        self.max_samples = max_samples
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
        self.tol = tol
        self.atol = atol
        self.max_iter = max_iter
        self.max_time = max_time
        self.solver = solver
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.verbose = verbose

    def fit(
        self,
        X: Input,
        y: Input = None,
        sample_weight: Input = None,
        groups: Input = None,
        **params: Any,
    ) -> Self:
        """Fit the ball, and set the threshold.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Normal rows. They are never changed.
        y : array-like of shape (n_samples,), default=None
            Only passed on to a splitter such as ``StratifiedKFold``.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, in the ball and in the p-values.
        groups : array-like of shape (n_samples,), default=None
            Group labels, for a splitter such as ``GroupKFold``.
        **params : dict
            With metadata routing enabled, metadata that ``cv`` has requested.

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
        take_labels: Callable[[Input], None] | None = None,
    ) -> None:
        """`take_labels` is given the training rows' own labels, which the model does not keep."""
        reader = self._model()
        centred = reader._may_centre()
        table = reader._read_table(X, None, sample_weight, pool, targets=None, centred=centred)
        splits = self._splits(X, y, table.statistics.n_rows, routed.splitter)
        sample = sample_of(table, None, sample_weight, splits)
        rows = sample.rows.take(np.flatnonzero(sample.weights))
        limit: Any = _AUTO_SAMPLES if self.max_samples == "auto" else self.max_samples
        size = min(limit or len(rows), len(rows))
        gamma = self._choose_gamma(rows, size, table)
        kernel = kernel_maker(reader, table)(gamma)
        if (fewer := self._size_in_time(sample, kernel, size, options, pool)) < size:
            size, gamma = fewer, self._choose_gamma(rows, fewer, table)
            kernel = kernel_maker(reader, table)(gamma)
        if self.verbose:
            print(f"gamma={reader.gamma_:.3g}", flush=True)

        if is_precomputed(self) or reader._caller_rows is not None:
            sample = merge_twins(sample, kernel, pool)
        weights = as_weights(sample_weight, len(sample.positions))
        shuffled = self.cv is None or type(self.cv) is int
        division = divide(sample, weights, size, shuffled, kernel, pool)
        fitted = division.fitted.weights
        if division.sampled:  # Weights of zero leave rows out, and keep the others' numbers.
            shares = (fitted / np.where(fitted > 0, sample.weights, 1))[sample.positions]
            sample_weight, gamma = shares if weights is None else shares * weights, reader.gamma_
        self._refit(X, None, sample_weight, last, _after(_BALL_SHARE, options), gamma=gamma)

        ball = self.best_estimator_
        coef = sample.coefficients(ball.support_, ball.dual_coef_)
        scorer = Scorer(sample, kernel, self.nu, fitted, coef, ball._norm, ball.radius_)
        scorer.prepare(pool)
        self._store_point(scorer, table, reader._caller_rows)
        held_out = HeldOut(scorer, division, options, pool)
        scores = None if take_labels is None else held_out.of_every_row()
        self._set_threshold(held_out)
        if take_labels and scores is not None:
            own = own_labels(scores, sample.weights, self.false_alarm_rate)
            take_labels(own[sample.positions])

    def _size_in_time(
        self, sample: Sample, kernel: Kernel, size: int, options: Options, pool: ThreadPool
    ) -> int:
        """A finished ball of fewer rows keeps the rate, which one that is cut short does not."""
        quiet = dataclasses.replace(options, verbose=0)

        def trial(count: int) -> None:
            estimate_ball(sample, kernel, self.nu, thinned(sample.weights, count), quiet, pool)

        if (fewer := affordable_rows(size, _after(_PLANNED_SHARE, options), trial)) < size:
            message = f"{type(self).__name__} fitted only {fewer} rows, to keep within max_time."
            warnings.warn(message, ConvergenceWarning, stacklevel=6)
        return fewer

    def _store_point(self, scorer: Scorer, table: Table, caller_rows: Input) -> None:
        """Keep the point that scores are measured from, as a ball with that centre."""
        self._point = None
        if scorer.mean is not None:
            self._point = point = copy.copy(self.best_estimator_)
            at = np.flatnonzero(coef := scorer.coef)
            at = at[np.argsort(scorer.sample.ids[at])]
            point._caller_rows, point.dual_coef_, point._norm = caller_rows, coef[at], scorer.norm
            point._store_support(scorer.sample.ids[at], table, [])

    def _scoring_ball(self) -> Any:
        ball = self._best()
        if self._point is None:
            return ball
        same = self._point.n_jobs == self.n_jobs
        return self._point if same else copy.copy(self._point).set_params(n_jobs=self.n_jobs)

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        if saved < 3:
            state["max_samples"] = None
            if "best_estimator_" in state:
                state["_point"] = None

    def _splits(self, X: Input, y: Input, n: int, params: dict[str, Any]) -> list[Split]:
        if n < 2:
            raise ValueError(f"{type(self).__name__} needs 2 rows or more, but got n_samples=1.")
        cv = min(FOLDS, n) if self.cv is None else self.cv
        if type(cv) is int:  # Unshuffled folds of sorted rows would each be unlike the rest.
            folds = KFold(cv, shuffle=True, random_state=0)
            return read_splits(folds.split(np.empty(n), **params), n)
        return read_splits(check_cv(cv).split(*indexable(X, y), **params), n)

    def _choose_gamma(self, rows: Rows, size: int, table: Table) -> float | str:
        if self.kernel in tuple(RADIAL):
            unit = FORMULAS[self.kernel].gamma_unit(table.statistics)
            return choose_gamma(rows, size, str(self.kernel), unit, self.gammas)
        if self._has_gamma and self.gammas and len(self.gammas) > 1:
            raise ValueError(
                f"The {self.kernel} kernel has no width to choose without labels. Pass one value "
                "in gammas, or use kernel='rbf'."
            )
        return self.gammas[0] if self.gammas else "scale"

    def _set_threshold(self, held_out: HeldOut) -> None:
        name, rate = type(self).__name__, self.false_alarm_rate
        scores, weights = ascending(held_out.scores, held_out.weights)
        self.held_out_scores_, self.held_out_weights_ = scores, weights
        self.offset_ = threshold(scores, weights, rate)
        if self.offset_ == -math.inf:
            needed = math.ceil((1 - 1e-12) / rate) - 1
            message = (
                f"false_alarm_rate={rate:g} needs at least {needed} training rows, but {name} held "
                f"out {weights.sum():g} (counted by weight), so it flags nothing."
            )
            warnings.warn(message, UserWarning, stacklevel=6)
        if not held_out.converged:
            message = f"{name} reached max_time or max_iter in a fold, so its threshold is rough."
            warnings.warn(message, ConvergenceWarning, stacklevel=6)

    def score_samples(self, X: Input, *, diagonal: Input = None) -> Input:
        """The higher, the more normal.

        For "rbf" and "laplacian" it is the log of a weighted sum of ``k(x_i, x)``, which keeps its
        order however far ``x`` lies. Otherwise it is ``1 - distance / radius``.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The queries; for a precomputed kernel, their values against the training rows.
        diagonal : array-like of shape (n_samples,), default=None
            k(x, x) of each query, for a precomputed kernel whose diagonal is not constant.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        ball = self._scoring_ball()
        if ball._formula["name"] in RADIAL and diagonal is None:
            return ball._query(_log_scores, X)
        return relative_scores(-ball.score_samples(X, diagonal=diagonal), ball.radius_)

    def p_values(self, X: Input, *, diagonal: Input = None) -> Input:
        """(1 + held-out scores at or below each row's) / (1 + their count).

        For a new, normal row it is about uniform. Arguments as in :meth:`score_samples`.
        """
        scores = self.score_samples(X, diagonal=diagonal)
        find = functools.partial(look_up, self.held_out_scores_, levels(self.held_out_weights_))
        return scores.map_blocks(find, dtype=float) if is_dask(scores) else find(scores)

    def decision_function(self, X: Input, *, diagonal: Input = None) -> Input:
        """``score_samples(X, diagonal=diagonal) - offset_``: negative for a flagged row."""
        return self.score_samples(X, diagonal=diagonal) - self.offset_

    def predict(self, X: Input, *, diagonal: Input = None) -> Input:
        """-1 where :meth:`p_values` is at most ``false_alarm_rate``, and +1 elsewhere."""
        return 2 * (self.score_samples(X, diagonal=diagonal) >= self.offset_) - 1

    def fit_predict(
        self, X: Input, y: Input = None, sample_weight: Input = None, **params: Any
    ) -> Input:
        """Fit, and flag the outliers among the training rows, with arguments as in :meth:`fit`.

        Each row is judged by a ball that was fitted without it, so about ``false_alarm_rate`` of
        them get -1. That differs from ``fit(X).predict(X)``, where a row vouches for itself.
        """
        labels: list[Input] = []
        routed = self._route(X, sample_weight, params.pop("groups", None), **params)
        self._fit_whole(X, y, sample_weight, routed=routed, take_labels=labels.append)
        return labels[0]

    @available_if(lambda self: not is_precomputed(self))
    def score(self, X: Input, y: Input = None, sample_weight: Input = None) -> float:
        """The score of ``best_estimator_``: how well it tells these normal rows from background."""
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self._best().score(X, **weights))
