"""The largest values that hold a given weight."""

import math

import numpy as np

from skmeb._types import Floats

# Weights that add up to within this share of the wanted total have reached it.
_SLACK = 1e-13


def level_of(values: Floats, weights: Floats, total: float) -> float:
    """The largest level whose rows, with those above it, weigh `total`. Or else the least value."""
    n, wanted, least = len(values), total * (1 - _SLACK), weights.min()
    count = max(math.ceil(wanted / least), 1) if wanted < least * n else n
    if least == weights.max():
        return float(np.partition(values, n - count)[n - count])
    # Twice the usual number of rows is nearly always enough, and far fewer to sort.
    for size in (min(int(2 * n * min(wanted / weights.sum(), 1)) + 16, count), count):
        order = np.argpartition(values, n - size)[n - size :]
        order = order[np.argsort(-values[order])]
        if (place := np.searchsorted(np.cumsum(weights[order]), wanted)) < size:
            return float(values[order[place]])
    return float(values[order[-1]])


def tail(values: Floats, caps: Floats | None) -> tuple[float, float]:
    """The level above which rows hold less than all the weight, and the most that u.values can be.

    These are the value at risk and the conditional value at risk. With no caps, both are the top.
    """
    if caps is None:
        return (top := float(values.max())), top
    level = level_of(values, caps, 1.0)
    return level, float(level + (caps * np.maximum(values - level, 0)).sum())


def fill_from_top(values: Floats, caps: Floats) -> Floats:
    """Convex weights within the caps, on the rows with the largest values."""
    level = level_of(values, caps, 1.0)
    u, tied = np.where(values > level, caps, 0.0), np.flatnonzero(values == level)
    left = 1 - u.sum() - (np.cumsum(caps[tied]) - caps[tied])
    u[tied] = np.where(left > _SLACK, np.minimum(left, caps[tied]), 0)
    return u
