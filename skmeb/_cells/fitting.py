"""Fit one cell. The same code runs on this machine's threads and on a cluster's workers."""

import copy
import functools
import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from skmeb._data.rows import Rows
from skmeb._data.statistics import stack
from skmeb._data.table import Picked, join_picked
from skmeb._estimators.svm_cv import _outcome
from skmeb._results import NotSeparableError
from skmeb._runtime.threads import ThreadPool
from skmeb._search.calibration import Calibration, calibrate
from skmeb._search.folds import FOLDS, splits_of_units
from skmeb._search.sample import Split, dealt_splits
from skmeb._solver.problem import Cause
from skmeb._types import Floats, Indices, Input

# The relative gap of the fit whose held-out values calibrate a cell, and which starts the real one.
_ROUGH_TOL = 1e-2
# Folds are held out until they have this many rows in all. In a full cell, one is enough.
_HELD_ROWS = 600


class FittedCell(NamedTuple):
    model: Any
    support: Indices | None  # rows of the caller's X, if the model keeps a support
    cause: Cause | None  # of a status other than "optimal"
    seconds: float = 0.0


def holder_of_support(model: Any) -> Any:
    """The fitted model within a search or a drop-in class, or else the model itself."""
    return getattr(model, "best_estimator_", getattr(model, "_model", model))


def fit_clone(
    template: Any,
    data: tuple[Input, Input, Input],
    deadline: float,
    pool: ThreadPool,
    last: Any = None,
) -> Any:
    """As `fit`, but silent, on these threads, and until this deadline. `last` is a warm start."""
    model = clone(template)
    parameters, checked = vars(model).copy(), model._checked_parameters()
    options = model._options(checked)
    options.deadline, options.verbose = deadline, 0
    vars(model).update(checked)
    model._fit(*data, options, pool, last)
    vars(model).update(parameters)
    return model


def numbered(model: Any, ids: Indices) -> FittedCell:
    """Let the support of a model that was fitted on the rows `ids` number the caller's rows."""
    holder, support = holder_of_support(model), None
    if hasattr(holder, "support_"):
        support = holder.support_ = ids[holder.support_]
    return FittedCell(model, support, vars(model).pop("_cause", None))


def joined(parts: list[Picked]) -> Picked:
    return Picked(*join_picked(parts), stack([part.matrix for part in parts]))


def taken(rows: Picked, at: Indices) -> Picked:
    assert rows.targets is not None
    return Picked(rows.ids[at], rows.targets[at], rows.weights[at], rows.matrix[at])


def default_splits(rows: Picked, labelled: bool, pool: ThreadPool) -> list[Split]:
    """Enough of a search's shuffled folds to judge by. No class is ever held out whole."""
    assert rows.targets is not None
    random = np.random.RandomState(0)
    deal = functools.partial(dealt_splits, sample_weight=None, count=FOLDS, random=random)
    targets, splits = rows.targets, []
    for train, held in splits_of_units(
        Rows(rows.matrix), targets, rows.weights, labelled, deal, pool
    ):
        needed = ~np.isin(targets[held], targets[train]) & (labelled or not len(train))
        if not needed.all():
            splits.append((np.union1d(train, held[needed]), held[~needed]))
    return splits[: math.ceil(_HELD_ROWS * FOLDS / len(targets))]


@dataclass
class Recipe:
    """What all cells share."""

    template: Any  # unfitted, with the settings that depend on the data fixed
    n_rows: int  # of the caller's X
    classes: NDArray[Any] | None = None
    factors: Floats | None = None  # what each class's weights are multiplied by
    examples: Picked | None = None  # a row of each class, in order; no weight if it has none
    search: Any = None  # the fitted search that chose the template, if one did

    def data(self, rows: Picked) -> tuple[Input, Input, Input]:
        """As `fit` takes them."""
        assert rows.targets is not None
        y = rows.targets if self.classes is None else self.classes[rows.targets.astype(np.intp)]
        return rows.matrix, y, None if (rows.weights == 1).all() else rows.weights

    def with_all_classes(self, rows: Picked) -> Picked:
        """A class that the rows lack gets one of no weight, so that all models have one layout.

        A classifier needs two classes with weight. So a cell of one class also trains on a row
        of another, from outside it, which counts no more than the cell's lightest.
        """
        if self.examples is None or self.factors is None or rows.targets is None:
            return rows
        counts = np.bincount(rows.targets.astype(np.intp), minlength=len(self.factors))
        if counts.all():
            return rows
        absent = np.flatnonzero(counts == 0)
        extra = taken(self.examples, absent)
        other, extra.weights = extra.weights.argmax(), np.zeros(len(absent))
        if np.count_nonzero(counts) == 1:
            ratio = self.factors[counts.argmax()] / self.factors[absent[other]]
            extra.weights[other] = rows.weights.min() * min(ratio, 1)
        return joined([rows, extra])

    def fit(self, rows: Picked, seconds: float, pool: ThreadPool) -> FittedCell:
        started, rows = time.monotonic(), self.with_all_classes(rows)
        template, rough = self.template, None
        state: dict[str, Any] = {}
        if hasattr(template, "predict_proba"):  # A drop-in's own five folds would keep no deadline.
            template, state = clone(template).set_params(probability=False), {"probability": True}
        try:
            if hasattr(self.search or self.template, "predict_proba"):
                rough, calibration = self._calibrate(template, rows, started + seconds / 2, pool)
                state["_calibration"] = calibration
            model = fit_clone(template, self.data(rows), started + seconds, pool, rough)
        except NotSeparableError as error:
            if getattr(template, "kernel", "linear") != "linear":
                error.witness = np.bincount(rows.ids, error.witness, self.n_rows).astype(float)
            raise
        cell = numbered(model, rows.ids)
        if self.search is not None:
            state |= {"best_estimator_": model, "n_iter_": model.n_iter_}
            model = copy.copy(self.search)
        vars(model).update(state)
        return cell._replace(model=model, seconds=time.monotonic() - started)

    def _calibrate(
        self, template: Any, rows: Picked, deadline: float, pool: ThreadPool
    ) -> tuple[Any, Calibration]:
        """A rough model without one fold, and a calibration of such models' held-out values.

        Cells differ in their mix of classes and in their noise, so each needs its own.
        """
        assert rows.targets is not None and self.factors is not None
        template = clone(template).set_params(tol=max(template.tol or 0, _ROUGH_TOL))
        present, margins = np.flatnonzero(rows.weights), []
        splits = default_splits(rows, True, pool) or [(present, present)]
        for train, held in splits:
            weights = np.zeros(len(rows.weights))
            weights[train] = rows.weights[train]
            rough = fit_clone(template, (*self.data(rows)[:2], weights), deadline, pool)
            margins.append(_outcome(holder_of_support(rough), rows.matrix[held], pool).margins)
        held = np.concatenate([held for _, held in splits])
        codes = rows.targets[held].astype(np.intp)
        values = np.dstack(margins), codes, rows.weights[held]
        if self.search is None:
            return rough, calibrate(*values, "none")
        # A heavy factor would blow up the small chance that is left for a class not seen here.
        seen = np.bincount(codes, minlength=len(self.factors)) > 0
        factors = np.where(seen, self.factors, self.factors[seen].min())
        return rough, calibrate(*values, "bent", factors)
