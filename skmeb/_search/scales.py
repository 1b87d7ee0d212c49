"""The scales of a search's targets and columns, which codes for missing values must not set."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._data.statistics import ColumnStatistics
from skmeb._search.sample import Sample
from skmeb._types import Floats

# Values are taken for codes if they lie this many times as far from the middle as all nearer ones.
# The tail of a distribution seldom leaves such a gap.
_GAP = 10
# The gap must lie beyond this share of the distinct values, since the nearest are far apart too.
_NEARER = 0.5
# Beyond it lie at most this many distinct values, or this share of them. More are a real cluster.
_CODES, _STRAYS = 5, 0.02
# Codes are looked for in this many of the widest columns. They count only if they leave less than
# this share of the variance, since a grid soon grows across a smaller error.
_CODED_COLUMNS, _REMAINDER = 8, 0.1


class TargetScale(NamedTuple):
    median: float
    spread: float  # the standard deviation, unless a few outliers make up most of it
    size: float  # the mean distance from the median, or the spread if that is less
    wild: bool  # Codes or a heavy tail make up most of the variance.


def _quantiles(ascending: Floats, weights: Floats, shares: list[float]) -> Floats:
    return ascending[np.searchsorted(weights.cumsum(), weights.sum() * np.array(shares))]


def _are_ordinary(values: Floats) -> NDArray[np.bool_]:
    """False for the values that look like codes."""
    distinct = np.unique(values)
    centre = distinct[(len(distinct) - 1) // 2]
    offsets = np.sort(abs(distinct - centre))[max(int(_NEARER * len(distinct)), 2) :]
    gaps = np.flatnonzero(offsets[1:] > _GAP * offsets[:-1])
    gaps = gaps[len(offsets) - 1 - gaps <= max(_CODES, _STRAYS * len(distinct))]
    return np.asarray(abs(values - centre) <= (offsets[gaps[0]] if len(gaps) else math.inf))


def without_codes(sample: Sample) -> ColumnStatistics:
    """The statistics, less the codes in a few columns if they make up nearly all the variance."""
    statistics = sample.statistics
    variance, present = statistics.variance.copy(), sample.weights > 0
    widest, total = np.argsort(-variance)[:_CODED_COLUMNS], variance.sum()
    if variance[widest].sum() < (1 - _REMAINDER) * total:
        return statistics
    columns = sample.matrix[:, widest][sample.ids[present]]
    columns = columns.toarray() if sparse.issparse(columns) else columns
    for column, values in zip(widest, columns.T.astype(np.float64), strict=True):
        if not (kept := _are_ordinary(values)).all():
            variance[column] = _variance(values[kept], sample.weights[present][kept])
    if not 0 < variance.sum() < _REMAINDER * total:
        return statistics
    return dataclasses.replace(statistics, variance=variance)


def _variance(values: Floats, weights: Floats) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


def target_scale(targets: Floats, weights: Floats) -> TargetScale:
    order = np.argsort(targets)
    order = order[weights[order] > 0]
    tame = order[_are_ordinary(targets[order])]
    targets, weights = targets[tame], weights[tame]
    deviation = math.sqrt(_variance(targets, weights))
    low, median, high = _quantiles(targets, weights, [0.05, 0.5, 0.95])
    spread = float(min(deviation, high - low) or (np.ptp(targets) and deviation) or 1)
    size = min(float(abs(targets - median).mean()), spread) or spread
    wild = len(tame) < len(order) or bool(0 < high - low < deviation)
    return TargetScale(float(median), spread, size, wild)
