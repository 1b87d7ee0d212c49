"""Linear models: their values, and from `coef_` and `intercept_` back to the solver's rows."""

from typing import Any

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.table import Table
from skmeb._kernels.expansion import linear_products
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix


def recentre(last: Any, index: int, table: Table, level: float = 0.0) -> Floats | None:
    """One of an earlier fit's hyperplanes as the solver holds it, if it suits this table."""
    if not hasattr(last, "coef_") or last.n_features_in_ != len(table.statistics.origin):
        return None
    w = last.coef_[index]
    return np.append(
        w, last.intercept_[index] - level + (0 if table.origin is None else inner(w, table.origin))
    )


def linear_values(matrix: Matrix, coef: Floats, intercept: Floats, pool: ThreadPool) -> Floats:
    values = linear_products(Rows(matrix), coef, pool)
    values += intercept
    return values
