"""CoreVectorSVRCV."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_pinball_score, make_scorer

from skmeb._data.matrices import as_weights
from skmeb._data.table import Table
from skmeb._data.targets import as_values
from skmeb._estimators.margin_search import MarginSearch
from skmeb._estimators.parameters import AMOUNT
from skmeb._estimators.search_documentation import document_search
from skmeb._estimators.svr import CoreVectorSVR
from skmeb._estimators.tuned import optional_sequence
from skmeb._runtime.threads import ThreadPool
from skmeb._search.engine import Search
from skmeb._search.grid import Axis, Setting, epsilon_ladder
from skmeb._search.metrics import Metric, d2_pinball, logarithmic_gain, pinball_gain
from skmeb._search.scales import TargetScale, target_scale
from skmeb._search.subproblems import Model
from skmeb._solver.core.loss import insensitive
from skmeb._types import Floats, Input

# Among wild targets, errors count by their size up to about this many spreads, and less beyond.
# A real jump in the targets is seldom larger, so it is still worth fitting.
_LINEAR_SPREADS = 100
# A flexible model of a quantile leaves too many new rows beyond it, at little cost in its own loss.
# So a default grid is judged as for a tail that is half as thick, or thinner by this share at most.
_THINNER = 0.025


@document_search
class CoreVectorSVRCV(RegressorMixin, MarginSearch):
    """:class:`CoreVectorSVR`, with ``C``, ``gamma`` and ``epsilon`` chosen by cross-validation.

    It gives what ``GridSearchCV`` would, far sooner: all fits share one matrix of distances, and
    each starts from the last. A default grid follows the targets' scale, so they need no
    scaling, and it grows while its best value is on an edge.

    Parameters
    ----------
    Cs : sequence of float, default=None
        Values of ``C``. None starts from 0.32 to 100 times the targets' standard deviation, half
        a decade apart, scaled to suit the sample weights and the kernel.
    epsilons : sequence of float, default=None
        Values of ``epsilon``. None starts from 0.032, 0.1 and 0.32 times that deviation. At a
        ``quantile`` other than 0.5 it is 0 alone, since a tube would shift the quantile.
    quantile : float, default=0.5
        The quantile of the target to predict. At any other value than 0.5, the default score is
        the D^2 of the pinball loss. With the default ``Cs`` too, the choice leans towards
        smoother models than that score's best, since they cover new rows better.
    $search_parameters
    $budget_parameters

    Attributes
    ----------
    best_estimator_ : CoreVectorSVR
        The best candidate, fitted on all rows and certified.
    epsilon_ : float
        The chosen ``epsilon``.
    $search_attributes
    $input_attributes

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb import CoreVectorSVRCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-3, 3, (200, 1))
    >>> model = CoreVectorSVRCV().fit(X, 1000 * np.sin(X[:, 0]) + rng.normal(0, 50, 200))
    >>> model.predict([[np.pi / 2]]).round(-2).tolist()
    [1000.0]
    """

    _tuned = CoreVectorSVR
    _parameter_rules = {"epsilons": optional_sequence(AMOUNT)}
    score = MarginSearch.score  # The mixin's would ignore `scoring`.

    def __init__(
        self,
        *,
        Cs: Input = None,
        epsilons: Input = None,
        quantile: float = 0.5,
        gammas: Input = None,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        search: str = "race",
        kernel: str | Callable[..., Any] = "rbf",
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
        self.Cs = Cs
        self.epsilons = epsilons
        self.quantile = quantile
        self.gammas = gammas
        self.cv = cv
        self.scoring = scoring
        self.search = search
        self.kernel = kernel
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

    def _read(
        self, model: Any, X: Input, y: Input, sample_weight: Input, pool: ThreadPool
    ) -> tuple[Table, Input, Floats, Model]:
        centred = model._may_centre()
        table = model._read_table(X, y, sample_weight, pool, targets="values", centred=centred)
        values = as_values(y, table.statistics.n_rows)
        weights = as_weights(sample_weight, len(values))
        scale = target_scale(values, np.ones(len(values)) if weights is None else weights)
        loss = functools.partial(insensitive, quantile=self.quantile)
        return table, values, values, Model(loss, scale=scale, merit=self._merit(scale))

    def _goal(self) -> tuple[Any, Metric | None]:
        if self.scoring is not None or self.quantile == 0.5:
            return self.scoring, None
        scorer = make_scorer(d2_pinball_score, alpha=self.quantile)
        return scorer, functools.partial(d2_pinball, quantile=self.quantile)

    def _merit(self, scale: TargetScale) -> Metric | None:
        """What candidates are compared by, where their score would mislead.

        Wild targets drown the differences between candidates in R^2, or in a sum's rounding.
        """
        if self.scoring not in (None, "neg_mean_absolute_error"):
            return None
        quantile = wanted = 0.5 if self.scoring else self.quantile
        if not self.Cs:
            quantile += np.sign(wanted - 0.5) * min(wanted / 2, (1 - wanted) / 2, _THINNER)
        shared: Any = {"level": scale.median, "quantile": quantile}
        if scale.wild and (not self.Cs or (self.scoring is None and wanted == 0.5)):
            unit = _LINEAR_SPREADS * scale.spread
            return functools.partial(logarithmic_gain, unit=unit, **shared)
        if scale.wild or quantile != wanted:
            return functools.partial(pinball_gain, **shared)
        return None

    def _target_axes(self, shared: Model) -> tuple[float, Axis]:
        assert shared.scale
        spread = shared.scale.spread
        return spread, self.epsilons or (epsilon_ladder(spread) if self.quantile == 0.5 else (0.0,))

    def _conclude(self, search: Search, best: Setting) -> None:
        self.epsilon_ = best.epsilon

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        if saved < 3:
            state["quantile"] = 0.5
