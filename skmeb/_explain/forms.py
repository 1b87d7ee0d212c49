"""What a fitted model computes, in one of the forms whose Shapley values are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._estimators.ball import MinimumEnclosingBall
from skmeb._estimators.kernel_model import KernelModel
from skmeb._explain.products import KernelSum, dense
from skmeb._kernels.named import RADIAL
from skmeb._types import Floats, Indices, Matrix

# Rows of a sum over the columns are made dense this many values at a time.
_CHUNK_VALUES = 2**20


@dataclass
class ColumnSum:
    """intercept + coef @ x, or with a centre, intercept + coef @ (x - centre) ** 2."""

    coef: Floats  # a row for each output
    intercept: Floats
    centre: Floats | None = None

    def explain(
        self, X: Matrix, background: Matrix, owners: Indices, values: Floats, threads: int
    ) -> Floats:
        """As `KernelSum.explain`. Each feature is one column."""
        step = max(_CHUNK_VALUES // self.coef.size, 1)
        starts = range(0, background.shape[0], step)
        total = sum(self._terms(background[at : at + step]).sum(axis=0) for at in starts)
        mean = total / background.shape[0]
        for at in range(0, X.shape[0], step):
            values[at : at + step] += (self._terms(X[at : at + step]) - mean)[
                ..., None
            ] * self.coef.T
        return np.asarray(self.intercept + self.coef @ mean)

    def _terms(self, rows: Matrix) -> Floats:
        return dense(rows) if self.centre is None else (dense(rows) - self.centre) ** 2


def form_of(model: Any) -> KernelSum | ColumnSum:
    """Raises if the model has none."""
    while (inner := vars(model).get("best_estimator_", vars(model).get("_model"))) is not None:
        model = inner
    kernel = model._formula["name"] if isinstance(model, KernelModel) else None
    if kernel in RADIAL:
        return _kernel_sum(model, RADIAL[kernel])
    if kernel not in (None, "linear"):
        raise ValueError(
            f"shapley_values needs a linear, 'rbf' or 'laplacian' kernel, but this model's is "
            f"{kernel!r}, which is neither a sum nor a product over the features. "
            "shap.KernelExplainer can estimate its values."
        )
    if isinstance(model, MinimumEnclosingBall):
        return ColumnSum(np.ones((1, len(model.center_))), np.zeros(1), model.center_)
    if not hasattr(model, "coef_"):
        raise TypeError(
            f"shapley_values explains classifiers, regressors, balls and the detector, and not "
            f"{type(model).__name__}."
        )
    coef = np.atleast_2d(dense(model.coef_))
    return ColumnSum(coef, np.full(len(coef), model.intercept_, dtype=np.float64))


def _kernel_sum(model: Any, power: int) -> KernelSum:
    coef = model._coefficients()
    if isinstance(model, MinimumEnclosingBall):
        # |x - centre|^2 = k(x, x) - 2 x.centre + |centre|^2, and k(x, x) is 1.
        coef, intercept = -2 * coef, np.array([1 + model._norm])
    else:
        intercept = model.intercept_
    return KernelSum(model.support_vectors_, coef, intercept, model._formula["gamma"], power)
