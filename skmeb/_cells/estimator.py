"""Cellwise."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone, is_classifier, is_regressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if

from skmeb._cells.fitting import FittedCell, Recipe, fit_clone, holder_of_support, numbered
from skmeb._cells.queries import ask_cells
from skmeb._cells.running import Reporter, fit_cells
from skmeb._cells.sampling import (
    Census,
    draw_sample,
    gathered,
    pick_all,
    size_in_sample,
    take_census,
)
from skmeb._cells.settings import class_factors, make_recipe, replace_nu
from skmeb._cells.tree import ONE_CELL, OVERLAP, Tree, grow_tree
from skmeb._cells.tuning import tune
from skmeb._data.rows import Rows
from skmeb._data.table import Table
from skmeb._data.targets import as_array
from skmeb._estimators.base import Estimator
from skmeb._estimators.documentation import document
from skmeb._estimators.parameters import Rule, integer
from skmeb._estimators.reporting import worst_cause
from skmeb._estimators.scoring import Classifier, Regressor
from skmeb._estimators.tuned import Tuned
from skmeb._estimators.validation import is_precomputed, read_table
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.certify import sum_certificates
from skmeb._solver.stopping import Options
from skmeb._types import Indices, Input, Matrix

_FROM_A_SEARCH = ("best_params_", "best_score_", "best_index_", "cv_results_")


def _is_wrappable(estimator: Any) -> bool:
    cuts_cells = isinstance(estimator, Cellwise) or hasattr(estimator, "_coordinates")
    return (
        isinstance(estimator, Estimator)
        and not cuts_cells
        and (is_classifier(estimator) or is_regressor(estimator))
    )


def _offered(method: str) -> Callable[[Any], bool]:
    def check(model: Any) -> bool:
        getattr(model.estimators_[0] if "estimators_" in vars(model) else model.estimator, method)
        return True

    return check


@document
class Cellwise(MetaEstimatorMixin, Estimator):
    """Cut the space into cells, and fit a clone of a classifier or regressor in each.

    A kernel fit costs rows times support rows. In cells, time grows only as the rows do, and a
    prediction meets one cell's support. Each cell also trains on the rows just beyond its cuts,
    but a prediction can still jump at a cut.

    Settings that depend on the data, such as ``gamma="scale"`` and balanced class weights, are
    fixed once, on all rows. A search is run once, on a few small cells, whose scores it pools.

    Parameters
    ----------
    estimator : estimator
        A classifier or regressor of skmeb or ``skmeb.svm``, with any kernel but "precomputed".
    cell_size : int, default=16_000
        A cell trains on at most about this many rows. Up to this many in all, the model is the
        estimator's own.
    max_time : float, default=None
        Seconds for the whole fit, which the cells share. None takes the estimator's.
    n_jobs : int, default=None
        Threads, which fit cells side by side. None takes the estimator's, and if that is None
        too, as many as BLAS may use. The result does not depend on it.
    verbose : int, default=0
        1 prints the cells done and the time left twice a second; 2 prints after every cell. 0
        takes the estimator's.

    Attributes
    ----------
    estimators_ : list of estimators
        Each cell's fitted model, in the order of :meth:`apply`. Each has all of ``classes_``,
        and its ``support_`` numbers the rows of ``X``.
    certificate_ : Certificate
        The sum of the cells' bounds, with the worst status. It proves each cell's fit, and says
        nothing of the undivided problem.
    support_ : ndarray of shape (n_support,)
        The rows in the support of any cell, if the estimator keeps one.
    classes_ : ndarray of shape (n_classes,)
        The labels, for a classifier.
    best_params_ : dict
        For a search, its choice. ``best_score_``, ``best_index_`` and ``cv_results_`` are there
        too, and describe the cells that it ran on.
    n_iter_ : int
        The most iterations that any cell took.
    $input_attributes

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb import Cellwise, CoreVectorSVM
    >>> X = np.random.default_rng(0).uniform(-1, 1, (3000, 2))
    >>> model = Cellwise(CoreVectorSVM(C=10), cell_size=1000).fit(X, X[:, 0] * X[:, 1] > 0)
    >>> len(model.estimators_), model.certificate_.status
    (4, 'optimal')
    >>> model.predict([[0.5, 0.5], [0.5, -0.5]]).tolist()
    [True, False]
    """

    _parameter_rules = {
        "estimator": Rule(
            _is_wrappable,
            "one of skmeb's classifiers or regressors, but not Cellwise, AutoSVC or AutoSVR, which "
            "cut their own cells",
        ),
        "cell_size": integer(2),
    }
    solver = "auto"  # For `read_table`. A cell's rows are in one place, so any solver will do.

    def __init__(
        self,
        estimator: Any,
        *,
        cell_size: int = 16_000,
        max_time: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.cell_size = cell_size
        self.max_time = max_time
        self.n_jobs = n_jobs
        self.verbose = verbose

    @document
    def fit(self, X: Input, y: Input, sample_weight: Input = None, groups: Input = None) -> Self:
        """Cut the cells, and fit each.

        Parameters
        ----------
        $fit_arguments
        groups : array-like of shape (n_samples,), default=None
            Group labels, for a search whose ``cv`` is a splitter such as ``GroupKFold``.

        Returns
        -------
        self
        """
        return self._fit_whole(X, y, sample_weight, groups=groups)

    def _checked_parameters(self) -> dict[str, Any]:
        checked = super()._checked_parameters()
        inner = self.estimator._checked_parameters()
        if is_precomputed(self.estimator):
            raise ValueError(
                "Cellwise cuts the space of the features, and kernel='precomputed' has none. Pass "
                "the rows, with a named or a callable kernel."
            )
        inherited = {
            name: inner.get(name) for name in ("max_time", "n_jobs") if checked[name] is None
        }
        return checked | inherited | {"verbose": checked["verbose"] or inner.get("verbose", 0)}

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
        groups: Input = None,
    ) -> None:
        labelled = is_classifier(self)
        if groups is not None and getattr(self.estimator, "cv", None) is None:
            raise ValueError("groups is for a search whose cv is a splitter such as GroupKFold.")
        if isinstance(splits := getattr(self.estimator, "cv", None), Iterator):
            self.estimator = copy.copy(self.estimator).set_params(cv=list(splits))  # To clone it.
        targets: Any = "labels" if labelled else "values"
        table = read_table(self, X, y, sample_weight, pool, targets=targets, centred=False)
        if labelled:
            self._read_classes(table)
        census = take_census(table)
        recipe = make_recipe(self.estimator, table, census)
        if "n_jobs" in vars(recipe.template):
            recipe.template.n_jobs = self.n_jobs
        if census.n_rows <= self.cell_size:
            data = (table.whole.rows.matrix, y, sample_weight) if table.whole else None
            tree, cells = ONE_CELL, [self._fit_undivided(recipe, table, data, groups, options)]
        else:
            tree = self._prepare(recipe, table, census, groups, options)
            cells = fit_cells(recipe, tree, table, options)
        self._store(tree, cells)

    def _read_classes(self, table: Table) -> None:
        self.classes_ = table.classes
        if not (factors := class_factors(self.estimator, table, None)).all():
            table.weigh_classes(np.sign(factors))
        if (count := np.count_nonzero(table.class_totals)) < 2:
            raise ValueError(
                f"Cellwise needs at least 2 classes with positive weight, but got {count} class."
            )

    def _fit_undivided(
        self, recipe: Recipe, table: Table, data: Any, groups: Input, options: Options
    ) -> FittedCell:
        """The estimator's own model. `data` is None on Dask, from where the rows are fetched."""
        template, ids = clone(self.estimator), np.arange(recipe.n_rows)
        reporter = Reporter(1, 1, options)
        if data is None:
            rows = recipe.with_all_classes(gathered(table.assemble(table.map(pick_all))))
            data, ids = recipe.data(rows), rows.ids
            groups = None if groups is None else as_array(groups)[ids]
        if isinstance(template, Tuned):
            own = {"max_time": self.max_time, "n_jobs": self.n_jobs, "verbose": self.verbose}
            model = template.set_params(**own).fit(*data, groups)
        else:
            model = fit_clone(template, data, options.deadline, table.pool)
        reporter.count([cell := numbered(model, ids)])
        return cell

    def _prepare(
        self, recipe: Recipe, table: Table, census: Census, groups: Input, options: Options
    ) -> Tree:
        """Choose the cuts, and settle what takes a fit to settle."""
        sample = draw_sample(table, census.n_rows, self.cell_size)
        replace_nu(recipe, sample, self.cell_size, options.deadline)
        if isinstance(recipe.template, Tuned):
            tune(recipe, table, census, sample, groups, self.cell_size, options)
        size = size_in_sample(self.cell_size, len(sample) / census.n_rows)
        return grow_tree(sample, recipe.classes is not None, size, OVERLAP)

    def _store(self, tree: Tree, cells: list[FittedCell]) -> None:
        self._tree = tree._asdict()
        self.estimators_ = models = [cell.model for cell in cells]
        self.certificate_ = sum_certificates([model.certificate_ for model in models])
        self._cause = worst_cause({cell.cause for cell in cells})
        self.n_iter_ = max(int(np.max(model.n_iter_)) for model in models)
        if supports := [cell.support for cell in cells if cell.support is not None]:
            self.support_ = np.unique(np.concatenate(supports))
        for name in _FROM_A_SEARCH:
            if hasattr(models[0], name):
                setattr(self, name, getattr(models[0], name))

    def _cells(self, matrix: Matrix, pool: ThreadPool) -> Indices:
        return Tree(**self._tree).cells(Rows(matrix), pool)

    def _ask_cells(self, matrix: Matrix, pool: ThreadPool, name: str) -> Any:
        cells = self._cells(matrix, pool)
        return ask_cells(self.estimators_, name, matrix, cells, self.n_jobs, pool.size)

    def _example_row(self) -> Matrix:
        row: Matrix = holder_of_support(self.estimators_[0])._example_row()
        return row

    def apply(self, X: Input) -> Input:
        """Each row's cell, as its place in ``estimators_``."""
        return self._query(type(self)._cells, X)

    def predict(self, X: Input) -> Input:
        """The prediction of each row's cell."""
        return self._query(type(self)._ask_cells, X, name="predict")

    @available_if(_offered("decision_function"))
    def decision_function(self, X: Input) -> Input:
        """The decision values of each row's cell, over all of ``classes_``."""
        return self._query(type(self)._ask_cells, X, name="decision_function")

    @available_if(_offered("predict_proba"))
    def predict_proba(self, X: Input) -> Input:
        """The probability of each of ``classes_``, as the row's cell has calibrated it."""
        return self._query(type(self)._ask_cells, X, name="predict_proba")

    @available_if(_offered("predict_log_proba"))
    def predict_log_proba(self, X: Input) -> Input:
        """The logarithm of :meth:`predict_proba`."""
        return self._query(type(self)._ask_cells, X, name="predict_log_proba")

    def score(self, X: Input, y: Input, sample_weight: Input = None) -> float:
        """The accuracy of a classifier, or the R^2 of a regressor, by weight."""
        kind: Any = Classifier if is_classifier(self) else Regressor
        return float(kind.score(self, X, y, sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if isinstance(self.estimator, Estimator):
            inner = get_tags(self.estimator)
            tags.estimator_type = inner.estimator_type
            tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        return tags
