"""How far a float64 kernel sum can be from its exact value.

Errors are in proportion to the terms of the sum, not to its result, so cancellation shows.
They are estimates: rounding errors of different terms are taken to add as independent ones do,
with a wide margin.
"""

import math

from skmeb._data.rows import Rows
from skmeb._runtime.inner import inner
from skmeb._types import Floats

# Independent errors add up to less than this many times the root of their squares.
_MARGIN = 3


def sum_error(terms: float) -> float:
    """The relative error of a sum of this many rounded terms, in units of EPS."""
    return 1 + math.sqrt(terms) / 4


def term_sizes(terms: Floats) -> tuple[float, float]:
    """What an error common to the terms is multiplied by, and what their own errors are."""
    total = float(terms.sum())
    return total, min(total, _MARGIN * math.sqrt(inner(terms, terms))) if total < 1e150 else total


def usual_entries(rows: Rows) -> float:
    """The terms of a product with a row. A sparse one may be a few times as long as the mean."""
    if not rows.sparse:
        return rows.n_features
    return min(rows.n_features, 16 + 4 * int(rows.matrix.nnz) / max(int(rows.matrix.shape[0]), 1))
