"""Recompute in float64 the residuals that can affect the bounds."""

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._solver.core.dual import Dual, Measure
from skmeb._types import Floats

# Rows that need no recomputing but get it all the same, as a test of their error bounds.
_SPOT_CHECKS = 32


def recompute_near_margin(dual: Dual, error_bound: Floats) -> Measure:
    """Recompute the support, and every row that is within its error bound of the margin.

    The other rows add nothing to either bound, and are a large part of the cost. `error_bound`
    is set to 0 for each row that is recomputed. It is tested on those rows, and if it fails on
    one, all rows are recomputed.
    """
    dual.gram = dual.gram.precise()
    measure, wanted = dual.measure(), dual.u != 0
    wanted[spaced(len(dual), _SPOT_CHECKS)] = True
    # At first twice the bound, which allows for the multiplier: it moves with the residuals.
    reach = 2
    while True:
        clear = dual.violations(measure.multiplier) < -reach * error_bound
        at = ((wanted | ~clear) & (error_bound > 0)).nonzero()[0]
        if not len(at):
            return measure
        part = dual.take(at)
        part.refresh(dual)
        if not (abs(part.g - dual.g[at]) <= error_bound[at] / 2).all():
            error_bound[error_bound > 0] = np.inf
        dual.g[at], error_bound[at] = part.g, 0
        measure, reach = dual.measure(), 1
