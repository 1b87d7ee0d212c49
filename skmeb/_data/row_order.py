"""Notice when a lazy chunk is not what it was, and fit on one whose rows keep no order.

A lazy chunk is computed again for each scan, and a shuffle gives its rows in any order. But the
solver knows a row by its place. A fit first trusts the order, and checks it at each scan. If it
has changed, the fit starts again with every chunk sorted by its rows' hashes.
"""

import contextvars
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Result = TypeVar("Result")

must_sort = contextvars.ContextVar("must_sort", default=False)


class RowsReordered(BaseException):
    """Not an `Exception`, so that code which tolerates a failed fit does not swallow it."""


class Fingerprint(NamedTuple):
    n_rows: int
    contents: int  # of the rows as a multiset
    order: int  # of the rows as a sequence


def fingerprint(hashes: NDArray[np.uint64]) -> Fingerprint:
    places = np.arange(1, 2 * len(hashes), 2, dtype=np.uint64)  # Odd, so that no bit is lost.
    return Fingerprint(len(hashes), int(hashes.sum()), int(hashes @ places))


def in_any_row_order(fit: Callable[[], Result]) -> Result:
    try:
        return fit()
    except RowsReordered:
        pass
    context = contextvars.copy_context()
    context.run(must_sort.set, True)
    return context.run(fit)
