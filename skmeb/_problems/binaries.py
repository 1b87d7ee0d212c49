"""A classifier as a set of two-class problems: one against one, or one against the rest."""

from typing import NamedTuple

import numpy as np

from skmeb._runtime.memory_limit import require_memory
from skmeb._solver.families import REST, Coefficients
from skmeb._solver.problem import Solution
from skmeb._types import Floats, Indices, Matrix

# While a fit runs, each pair of classes takes at least this many bytes.
_PAIR_BYTES = 300


def _require_room(count: int, size: float) -> None:
    advice = "Check that y holds classes, and not ids or the targets of a regression."
    require_memory(size, f"A classifier of {count} classes", advice)


def one_vs_one(count: int) -> Indices:
    """As in SVC: with two classes the second is positive, and with more the first of a pair."""
    if count == 2:
        return np.array([[1, 0]])
    _require_room(count, _PAIR_BYTES * count * (count - 1) / 2)
    classes = np.arange(count)
    return np.array((classes[:, None] < classes).nonzero()).T


def one_vs_rest(count: int) -> Indices:
    _require_room(count, 8 * count**2)  # Each class has a support row, with a value for each class.
    return np.array([(1, 0)] if count == 2 else [(k, REST) for k in range(count)])


class Solved(NamedTuple):
    """A hyperplane for each of some binary problems."""

    indices: Indices
    intercepts: Floats
    weights: Matrix  # of the linear kernel: a row for each, in CSR unless kept dense
    coefficients: Coefficients
    iterations: Indices
    solutions: list[Solution]  # whose bounds add up to these problems'
