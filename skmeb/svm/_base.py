"""What the classes share: scikit-learn's types, and its stopping parameters in the solver's."""

import inspect
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from skmeb._estimators.base import Estimator, make_options
from skmeb._estimators.parameters import FLAG, RULES, Rule, either, integer, number, one_of
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import Input

# `tol` narrows the default gap by this factor at most. Callers pass 1e-12 to mean "as well as
# you can", and a gap that rounding hides would end in a warning that scikit-learn does not give.
_LEAST_SHARE = 1e-5
# A gap of a tenth of the objective is as rough as a model can be and still mean something.
_MOST_SHARE = 1e3

# The rule of the classes that have a `nu`. At 0 no row could be a support vector.
NU = number(lambda nu: 0 < nu <= 1, "a number above 0, and at most 1")
FINITE_C = number(lambda C: RULES["C"].accepts(C) and C < math.inf, "between 1e-100 and 1e100")


class _Absent:
    """Hides an inherited attribute. An instance's own attribute of that name still shows."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type) -> Any:
        raise AttributeError(f"{owner.__name__!r} object has no attribute {self.name!r}")


def shell_of(original: Any) -> Any:
    """A subclass of a class of `sklearn.svm` that keeps its type and tags, and hides the rest.

    Tools that dispatch on the class then take a drop-in, and whatever methods a version of
    scikit-learn has, none can hand skmeb's state to libsvm or liblinear.

    It must be a class's last base, and a mixin its first. A mixin that came in through another
    base would put the shell ahead of that base's own parents, and so hide their attributes too.
    """
    hidden: dict[str, Any] = {}
    for base in original.__mro__:
        if base in BaseEstimator.__mro__ or base.__module__ == BaseEstimator.__module__:
            continue
        for name, value in vars(base).items():
            machinery = name == "_abc_impl" or (name.startswith("__") and not callable(value))
            if not (machinery or name.startswith("__annotate") or name == "__sklearn_tags__"):
                hidden[name] = inspect.getattr_static(BaseEstimator, name, _Absent(name))
    return type(original)(
        f"{original.__name__}Shell", (original,), hidden | {"__module__": __name__}
    )


class DropIn(Estimator):
    _parameter_rules = {
        "tol": number(lambda tol: 0 < tol < math.inf, "a positive, finite number"),
        "max_iter": integer(-1),
        "shrinking": FLAG,
        "random_state": either(
            one_of(None),
            integer(0, 2**32 - 1),
            Rule(lambda state: isinstance(state, np.random.RandomState), "a RandomState"),
        ),
    }
    # The `tol` that stands for skmeb's default gap.
    _default_tol: ClassVar[float] = 1e-3

    # skmeb's other parameters stay at their defaults.
    n_jobs, solver = None, "auto"

    def _options(self, checked: Mapping[str, Any]) -> Options:
        max_iter = Options.max_iter if checked["max_iter"] < 0 else max(checked["max_iter"], 1)
        fixed = {"tol": None, "atol": 0.0, "max_time": None, "solver": self.solver}
        options = make_options({**checked, **fixed, "max_iter": max_iter})
        options.share = min(max(checked["tol"] / self._default_tol, _LEAST_SHARE), _MOST_SHARE)
        return options

    def _fit_native(
        self,
        model: Any,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
    ) -> Any:
        """Fit the skmeb estimator that solves this class's problem, and adopt its record of X."""
        try:
            model._fit(X, y, sample_weight, options, pool, None)
        except ValueError as error:
            # The caller knows this class only.
            error.args = (str(error).replace(type(model).__name__, type(self).__name__),)
            raise
        for name in ("n_features_in_", "feature_names_in_", "certificate_", "n_iter_", "_cause"):
            if hasattr(model, name):
                setattr(self, name, getattr(model, name))
        vars(model).pop("_cause", None)
        return model
