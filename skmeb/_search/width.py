"""The width of a detector's kernel, chosen without labels."""

import math
from collections.abc import Sequence

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._search.novelty import DISTANCES, distances_between
from skmeb._search.sample import Sample

# The width is judged on this many rows, from their distances to up to this many others.
_PROBES, _NEIGHBOURS = 48, 4096
# The default gamma lies within this factor of the features' own scale, on a ladder of this ratio.
_REACH, _RATIO = 2.0**16, 2.0**0.25


def choose_gamma(sample: Sample, name: str, unit: float, gammas: Sequence[float] | None) -> float:
    """The gamma at which a typical row's score rests on sqrt(n) of the n other rows.

    That is the usual count for nearest neighbours: it grows with n, while its share shrinks. The
    count is Kish's, sum(k)^2 / sum(k^2), which falls from n to 1 as gamma grows.
    """
    rows, present = sample.rows, np.flatnonzero(sample.weights)
    others = rows.take(present[spaced(len(present), _NEIGHBOURS)])
    if len(others) < 3:
        return gammas[len(gammas) // 2] if gammas else unit
    probes = spaced(len(others), _PROBES)
    queries, step = others.take(probes).gather(), max(DISTANCES // rows.n_features, 64)
    parts = np.split(np.arange(len(others)), range(step, len(others), step))
    distances = np.hstack(
        [distances_between(name, queries, others.take(at).gather()) for at in parts]
    )
    distances[np.arange(len(probes)), probes] = np.inf
    distances -= distances.min(axis=1, keepdims=True)
    goal = max(len(others) / math.sqrt(len(present)), 2)

    def excess(gamma: float) -> float:
        values = np.exp(-np.minimum(max(gamma, 1e-300) * distances, 40), dtype=np.float32)
        counts = values.sum(axis=1) ** 2 / np.einsum("ij,ij->i", values, values)
        return math.log(np.median(counts) / goal)

    if gammas:
        return min(gammas, key=lambda gamma: abs(excess(gamma)))
    # Ties among the nearest rows, as on a lattice, can keep the count above the goal for ever.
    high = round(math.log(_REACH, _RATIO))
    floor, low = max(excess(unit * _RATIO**high) + math.log(1.1), 0), -high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if excess(unit * _RATIO**middle) > floor else (low, middle)
    return float(f"{unit * _RATIO**high:.10g}")
