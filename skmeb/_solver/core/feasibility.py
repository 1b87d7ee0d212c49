"""Turn any coefficients into a feasible point of a dual."""

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._solver.core.dual import Dual
from skmeb._types import Floats, Indices

# A sum that misses its total by less than this share of its terms is left alone.
_ROUNDING = 1e-13
# Enough rows to tell the outlying ones from the rest, at the cost of as many kernel columns.
_PROBE_ROWS = 48


def fill(dual: Dual, priority: Floats) -> None:
    """Raise variables to their upper bounds, highest priority first, until the total is met."""
    missing, best = dual.total - dual.u.sum(), priority.argmax()
    if dual.upper[best] - dual.u[best] >= missing:
        dual.u[best] += missing
        return
    order = np.argsort(-priority)
    reached = np.cumsum((dual.upper - dual.u)[order])
    full = int(np.searchsorted(reached, missing))
    dual.u[order[:full]] = dual.upper[order[:full]]
    if full < len(order):
        last = order[full]
        dual.u[last] = np.clip(dual.u[last] + dual.total - dual.u.sum(), 0, dual.upper[last])


def fill_outlying(dual: Dual, weights: Floats) -> None:
    """From u = 0, fill the rows that are least like a sample."""
    probe = spaced(len(dual), _PROBE_ROWS)
    dual.u[probe] = weights[probe] / weights[probe].sum()
    dual.refresh()
    dual.u[probe] = 0
    fill(dual, dual.g)


def balance(dual: Dual) -> None:
    """Meet the total by shrinking the heavier side towards zero, which every box contains."""
    u = dual.u
    excess = u.sum() - dual.total
    if not dual.has_total or abs(excess) <= _ROUNDING * abs(u).sum():
        return
    if dual.total > 0 > excess:
        fill(dual, u + 0.0)
        return
    heavy = u * excess > 0
    u[heavy] *= (dual.total - u[~heavy].sum()) / u[heavy].sum()


def place(dual: Dual, row_ids: Indices, ids: Indices, coef: Floats) -> bool:
    """Give the rows these coefficients, as far as they can take them. False if none can."""
    by_id = np.argsort(row_ids, kind="stable")
    at = by_id[np.searchsorted(row_ids, ids, sorter=by_id).clip(max=len(row_ids) - 1)]
    known = (row_ids[at] == ids) & np.isfinite(coef)
    # Pushed out by a hair, so that a coefficient that was on its bound lands on it again.
    dual.u[at[known]] = coef[known] * (1 + 1e-15)
    np.clip(dual.u, dual.lower, dual.upper, out=dual.u)
    if not dual.u.any():
        return False
    balance(dual)
    return True
