"""Models for those of a classifier's many problems that the time does not reach.

Each gets the model of a sample of its classes, or else the best constant.
"""

import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._problems.binaries import Solved
from skmeb._solver.certify import status_of, sum_bounds
from skmeb._solver.families import Coefficients, Margins, best_constants
from skmeb._solver.problem import Bounds, Solution
from skmeb._solver.solve import solve_family
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices

# A constant's objective is rounded by less than this share.
_ROUNDING = 1e-11
# The first sample has this many rows of a usual class. It is taken only if that is a small share.
_FIRST_ROWS, _SMALL_SHARE = 8, 0.25
# A sample grows by a factor within these limits, and is planned to take this share of the time.
_GROWTH, _PLANNED = (1.3, 3.0), 0.6
# The first sample may take this many seconds even if the time is up.
_FIRST_SECONDS = 0.4


class Standby(NamedTuple):
    """For each binary problem. One that has no model has an infinite `upper`."""

    lower: Floats
    upper: Floats
    intercepts: Floats
    coefficients: Coefficients


def _sample(family: Margins, share: float) -> Indices:
    """That share of each class, and at least one row, spread evenly over its rows."""
    order, sizes = family.codes.argsort(kind="stable"), family.sizes
    ranks = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return np.sort(order[np.floor(ranks * share) > np.floor((ranks - 1) * share)])


def _fit(family: Margins, share: float, options: Options) -> Standby | None:
    assert family.whole
    whole, count = family.whole, len(family.binaries)
    part = dataclasses.replace(family, whole=whole.take(_sample(family, share)), start=None)
    if not (outcome := solve_family(part, options)):
        return None
    (found, optimal), (lower, upper, intercepts) = outcome, np.full((3, count), math.inf)
    solved = found.members[optimal]
    lower[solved], intercepts[solved] = found.lower[optimal], found.models.intercepts[optimal]
    # There is no time to read the other rows. But |w|^2 / 2 is at most the sample's objective,
    # which limits every value, and so every loss. Doubling it covers all rounding.
    size = family.kernel.value_errors(whole.rows, whole.pool)[0].max()
    residual = 1 + abs(intercepts[solved]) + size * np.sqrt(2 * found.upper[optimal])
    cost = family.C * (family.ours + family.theirs)[solved]
    upper[solved] = found.upper[optimal] + 2 * cost * residual ** (1 + family.loss.squared)
    coefficients = found.models.coefficients(np.where(optimal, found.members, -1))
    return Standby(lower, upper, intercepts, coefficients)


def stand_by(family: Margins, options: Options) -> Standby | None:
    """From the largest sample that the time allows, unless all rows seem to fit in it."""
    if family.kernel.linear or not family.kernel.definite:
        return None
    share, found = _FIRST_ROWS / float(np.median(family.sizes[family.sizes > 0])), None
    while share <= (1 / _GROWTH[0] if found else _SMALL_SHARE):
        started = time.monotonic()
        end = options.deadline if found else max(options.deadline, started + _FIRST_SECONDS)
        larger = _fit(family, share, dataclasses.replace(options, deadline=end))
        now = time.monotonic()
        if not larger or now >= end:
            return found or larger
        # The time grows at most as the square of the rows.
        room = math.sqrt(max(options.deadline - now, 0) / max(now - started, 1e-9))
        found, growth = larger, min(room * math.sqrt(_PLANNED), _GROWTH[1])
        if room * share >= 1 or growth < _GROWTH[0]:
            break
        share *= growth
    return found


def unreached(family: Margins, late: Indices, standby: Standby | None, options: Options) -> Solved:
    sides, nothing = (family.C * family.ours[late], family.C * family.theirs[late]), late[:0]
    intercepts, upper = best_constants(*sides, family.loss, family.intercept)
    lower, upper = np.zeros(len(late)), upper * (1 + _ROUNDING)
    if not family.kernel.definite:
        lower -= math.inf
    coefficients, weights = Coefficients(nothing, nothing, np.empty(0)), None
    if standby:
        has = standby.upper[late] < math.inf
        at, (binary, ids, values) = late[has], standby.coefficients
        lower[has], upper[has] = standby.lower[at], standby.upper[at]
        intercepts[has], used = standby.intercepts[at], np.isin(binary, late)
        coefficients = Coefficients(binary[used], ids[used], values[used])
    if family.kernel.linear:
        assert family.whole
        shape = len(late), family.whole.rows.n_features
        weights = np.zeros(shape) if family.keep_weights else sparse.csr_matrix(shape)
    bounds = Bounds(*sum_bounds(lower.tolist(), upper.tolist()), 0.0, None)
    status, history = status_of(np.zeros(1, bool), options), [(1, bounds.lower, bounds.upper)]
    solution = Solution(nothing, np.empty(0), None, bounds, status, 1, history)
    return Solved(late, intercepts, weights, coefficients, np.ones_like(late), [solution])
