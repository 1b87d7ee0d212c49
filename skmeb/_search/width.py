"""The width of a detector's kernel, chosen without labels."""

import functools
import math
import statistics
from collections.abc import Sequence

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.statistics import spaced
from skmeb._search.novelty import DISTANCES, distances_between
from skmeb._types import Floats

# The width is judged on this many rows, from their distances to up to this many others.
_PROBES, _NEIGHBOURS = 48, 4096
# A large fit can afford more probes, up to this many, and its width then varies less by chance.
_MOST_PROBES = 256
# The default gamma is a rung of a ladder with this ratio, through the features' own scale. It is
# first sought within this many rungs of that.
_RATIO, _RUNGS = 2.0**0.25, 64
# Two distances tie if they differ by less than this share of them, as float32's rounding can.
_TIED = 1e-5
# So do those that differ by less than this share of the rows' length, or this share if sparse,
# since the distances of sparse rows come from their squared norms.
_LAST_DIGITS, _SPARSE_DIGITS = 1e-13, 1e-5
# A sample keeps the width of all rows while a score rests on this many of its own.
_ENOUGH = 40
# Kernel values below exp(-40) count as 0.
_FAR = 40.0
# Rows form tight clusters if this many rungs lower the count by less than this factor, although
# it has at least this many rows. Fewer would be too few to judge a row by.
_STRIDE, _LEVEL, _CLUSTER_ROWS = 12, 0.8, 6


def _median(values: Floats) -> float:
    """On a few dozen values, NumPy's own takes ten times as long."""
    return float(statistics.median(values.tolist()))


def _distances(name: str, others: Rows, count: int) -> tuple[Floats, Floats]:
    """From each probe: the distance to its nearest row, and how much farther each row lies."""
    probes = spaced(len(others), count)
    queries, step = others.take(probes).gather(), max(DISTANCES // others.n_features, 64)
    parts = np.split(np.arange(len(others)), range(step, len(others), step))
    distances = np.hstack(
        [distances_between(name, queries, others.take(at).gather()) for at in parts]
    )
    distances[np.arange(len(probes)), probes] = np.inf
    nearest = distances.min(axis=1, keepdims=True)
    distances -= nearest
    digits = _SPARSE_DIGITS if others.sparse else _LAST_DIGITS
    noise = distances_between(name, digits * queries, 0 * queries[:1])
    distances[distances < _TIED * nearest + noise] = 0
    return nearest, distances


def choose_gamma(
    rows: Rows, size: int, name: str, unit: float, gammas: Sequence[float] | None
) -> float:
    """The gamma at which a typical row's score rests on sqrt(n) of the n other rows.

    That is the usual count for nearest neighbours: it grows with n, while its share shrinks. The
    count is Kish's, sum(k)^2 / sum(k^2), which falls from n to 1 as gamma grows. Where rows lie in
    tight clusters that are smaller than that, n is the size of a cluster.

    The ball is fitted on `size` of the rows. If that is few, the width is raised to suit them.
    """
    others = rows.take(spaced(len(rows), _NEIGHBOURS))
    if len(others) < 3:
        return gammas[len(gammas) // 2] if gammas else unit
    nearest, distances = _distances(
        name, others, max(_PROBES, min(len(rows) // _PROBES, _MOST_PROBES))
    )
    thinning, spacing = len(others) / len(rows), _median(nearest[:, 0])

    @functools.cache
    def count(gamma: float) -> float:
        values = np.exp(-np.minimum(max(gamma, 1e-300) * distances, _FAR), dtype=np.float32)
        return _median(values.sum(axis=1) ** 2 / np.einsum("ij,ij->i", values, values))

    def at(rung: int) -> float:
        return unit * _RATIO**rung

    def first_rung(goal: float, low: int) -> int:
        high = max(low + 1, _RUNGS)
        if count(at(high)) > goal:  # Go on to where only the nearest rows and their ties count.
            least = distances.min(where=distances > 0, initial=np.inf)
            if 1e-290 < least < np.inf:
                high = max(high, math.ceil(math.log(_FAR / least / unit, _RATIO)))
        # Ties among the nearest rows, as on a lattice, can keep the count above the goal for ever.
        goal = max(goal, 1.1 * count(at(high)))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if count(at(middle)) > goal else (low, middle)
        return high

    fewest = min(math.sqrt(size), _ENOUGH) * len(rows) / size
    goal = max(thinning * max(math.sqrt(len(rows)), fewest), 2)
    rung = ahead = first_rung(goal, -_RUNGS)
    # Look for a level stretch among the widths that still reach well past a row's nearest.
    while 0 < at(ahead + _STRIDE) * spacing < 1 - _LEVEL:
        before, ahead = count(at(ahead)), ahead + _STRIDE
        if (cluster := count(at(ahead))) < _CLUSTER_ROWS:
            break
        if cluster > _LEVEL * before:
            goal = max(math.sqrt(cluster * thinning), 2)
            rung = first_rung(goal, ahead)
            break
    if gammas:
        return min(gammas, key=lambda gamma: abs(math.log(count(gamma) / goal)))
    return float(f"{at(rung):.10g}")
