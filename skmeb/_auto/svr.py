"""AutoSVR."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_pinball_score, make_scorer

from skmeb._auto.base import Automatic, Cs_around, document_automatic
from skmeb._auto.frames import Column
from skmeb._auto.learning import Learned, Task
from skmeb._data.targets import as_values
from skmeb._estimators.svr_cv import CoreVectorSVRCV
from skmeb._types import Floats, Input

# The search tries epsilon at these shares of a typical residual.
_EPSILONS = (0.1, 0.5)


@document_automatic
class AutoSVR(RegressorMixin, Automatic):
    """A tuned kernel regressor for a table, with no settings and no preprocessing.

    It learns a rising function of each column, which decides how much the column matters and in
    which part of its range. On those coordinates it tunes and fits one :class:`CoreVectorSVR`
    with the Laplacian kernel, or one in each cell of a large table.

    Parameters
    ----------
    quantile : float, default=0.5
        The quantile of the target to predict, as in :class:`CoreVectorSVR`.
    $auto_parameters

    Attributes
    ----------
    $auto_attributes
    $input_attributes

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from skmeb import AutoSVR
    >>> model = AutoSVR().fit(*make_friedman1(300, random_state=0))
    >>> sorted(model.feature_importances_.argsort()[-5:].tolist())
    [0, 1, 2, 3, 4]
    """

    score = Automatic.score  # The mixin's would ignore `scoring`.

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        scoring: str | Callable[..., float] | None = None,
        cv: Any = None,
        max_time: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.quantile = quantile
        self.scoring = scoring
        self.cv = cv
        self.max_time = max_time
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _read_task(self, columns: list[Column], y: Input, weights: Floats) -> tuple[Input, Task]:
        values = as_values(y, len(weights))
        if (n := np.count_nonzero(weights)) < 3:
            raise ValueError(f"AutoSVR needs 3 rows or more with weight, but got n_samples={n}.")
        return values, Task(columns, values, weights, np.empty(0), self.quantile)

    def _scoring(self) -> Any:
        if self.scoring is None and self.quantile != 0.5:
            return make_scorer(d2_pinball_score, alpha=self.quantile)
        return self.scoring

    def _search(self, learned: Learned) -> CoreVectorSVRCV:
        search = CoreVectorSVRCV(
            gammas=[1.0], kernel="laplacian", quantile=self.quantile, scoring=self.scoring
        )
        # Ridge regression says little of a tail's C, and the default grid minds the coverage.
        if self.quantile == 0.5:
            residual = learned.fit.residual * learned.spread
            # At this C, a dual coefficient is capped where ridge regression's typically lies.
            search.Cs = Cs_around(residual / (learned.fit.ridge * learned.weight))
            search.epsilons = [share * residual for share in _EPSILONS]
        return search
