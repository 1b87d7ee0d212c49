"""Linear models: from centred hyperplanes to `coef_` and `intercept_`, and back."""

from typing import Any

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Table
from skmeb._kernels.expansion import linear_products
from skmeb._problems.margin import Hyperplane
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix


def uncentre(planes: list[Hyperplane], table: Table) -> tuple[Floats, Floats]:
    d = len(table.statistics.origin)
    coef = np.array([np.zeros(d) if plane.weights is None else plane.weights for plane in planes])
    intercept = np.array([plane.intercept for plane in planes], dtype=np.float64)
    return coef, intercept if table.origin is None else intercept - coef @ table.origin


def recentre(last: Any, index: int, table: Table, level: float = 0.0) -> Floats | None:
    """One of an earlier fit's hyperplanes as the solver holds it, if it suits this table."""
    if not hasattr(last, "coef_") or last.n_features_in_ != len(table.statistics.origin):
        return None
    w = last.coef_[index]
    return np.append(
        w, last.intercept_[index] - level + (0 if table.origin is None else w @ table.origin)
    )


def linear_values(matrix: Matrix, coef: Floats, intercept: Floats, pool: ThreadPool) -> Floats:
    values = linear_products(Rows(matrix), coef, pool)
    values += intercept
    return values
