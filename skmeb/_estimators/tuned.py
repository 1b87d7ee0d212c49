"""What the estimators that tune another by cross-validation share."""

import copy
import functools
import math
import time
from collections.abc import Callable
from typing import Any, ClassVar

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._data.matrices import as_weights
from skmeb._data.rows import Rows
from skmeb._data.table import Table
from skmeb._estimators.kernel_model import KernelModel
from skmeb._estimators.parameters import RULES, Rule, either, one_of, sequence_of
from skmeb._estimators.routing import CrossValidated
from skmeb._estimators.validation import is_precomputed
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.named import formula_named
from skmeb._results import Certificate
from skmeb._search.sample import Sample, Split, make_sample
from skmeb._types import Floats, Input

# The refit gets at least this many seconds, so that there is a model.
_LEAST_REFIT_TIME = 0.3


def optional_sequence(rule: Rule) -> Rule:
    return either(one_of(None), sequence_of(rule))


def _is_cv(cv: Any) -> bool:
    if cv is None or type(cv) is int:
        return cv is None or cv >= 2
    return not isinstance(cv, str) and (hasattr(cv, "split") or hasattr(cv, "__iter__"))


@functools.cache
def _parameter_names(kind: Any) -> set[str]:
    return set(kind().get_params())


def kernel_maker(model: KernelModel, table: Table) -> Callable[[Any], Kernel]:
    """The kernel that `model` would choose on this table, for a gamma or None."""

    def make(gamma: Any) -> Kernel:
        model.gamma = "scale" if gamma is None else gamma
        return model._choose_kernel(table)

    return make


def sample_of(
    table: Table, targets: Floats | None, sample_weight: Input, splits: list[Split]
) -> Sample:
    """Unlike the table, it has the rows of weight zero, which a scorer may ask about."""
    assert table.whole
    rows = Rows(table.whole.rows.matrix, table.origin)
    weights, classes = as_weights(sample_weight, len(rows)), len(getattr(table, "classes", ()))
    return make_sample(rows, table.statistics, targets, weights, classes, splits, table.pool)


class Tuned(CrossValidated):
    _tuned: ClassVar[type[KernelModel]]
    _parameter_rules = {
        "gammas": optional_sequence(RULES["gamma"]),
        "cv": Rule(_is_cv, "None, a number of folds (2 or more), a splitter or a list of splits"),
    }

    kernel: str | Callable[..., Any]
    max_time: float | None
    best_estimator_: Any

    @property
    def certificate_(self) -> Certificate:  # type: ignore[override]
        check_is_fitted(self)
        certificate: Certificate = self.best_estimator_.certificate_
        return certificate

    @property
    def _has_gamma(self) -> bool:
        kind = formula_named(self.kernel)
        return kind is not None and not kind.linear

    def _model(self, **chosen: Any) -> Any:
        """An unfitted estimator with the parameters that it shares with this one."""
        kind: Any = self._tuned
        shared = _parameter_names(kind) & vars(self).keys() - {"max_time", "verbose"}
        return self._tuned(**{name: vars(self)[name] for name in shared} | chosen)

    def _refit(
        self, X: Input, y: Input, sample_weight: Input, last: Any, deadline: float, **chosen: Any
    ) -> None:
        """`last` is the earlier fit of this estimator to start from, or None."""
        model = self._model(**chosen)
        if deadline < math.inf:
            model.max_time = max(deadline - time.monotonic(), _LEAST_REFIT_TIME)
        if last is not None:
            model.__dict__ = vars(last.best_estimator_) | vars(model) | {"warm_start": True}
        self.best_estimator_ = model.fit(X, y, sample_weight)
        model.max_time, model.warm_start = None, vars(self)["warm_start"]
        for name in ("n_features_in_", "feature_names_in_", "classes_", "gamma_", "n_iter_"):
            if hasattr(model, name):
                setattr(self, name, getattr(model, name))

    def _best(self) -> Any:
        """The refitted estimator, with this one's threads."""
        check_is_fitted(self)
        if self.best_estimator_.n_jobs == self.n_jobs:
            return self.best_estimator_
        return copy.copy(self.best_estimator_).set_params(n_jobs=self.n_jobs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = is_precomputed(self)
        tags.input_tags.sparse = not is_precomputed(self)
        return tags
