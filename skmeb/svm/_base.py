"""What the four classes share: scikit-learn's stopping parameters, in the solver's terms."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from skmeb._estimators.base import Estimator, make_options
from skmeb._estimators.parameters import FLAG, Rule, either, integer, number, one_of
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import Input

# `tol` narrows the default gap by this factor at most. Callers pass 1e-12 to mean "as well as
# you can", and a gap that rounding hides would end in a warning that scikit-learn does not give.
_LEAST_SHARE = 1e-5
# A gap of a tenth of the objective is as rough as a model can be and still mean something.
_MOST_SHARE = 1e3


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
