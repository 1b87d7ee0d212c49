"""From some rows of a table to an encoding of each column."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._auto.descent import Fit, descend
from skmeb._auto.encoding import (
    FOLDS,
    Encoding,
    Parts,
    encode_categories,
    encode_numbers,
    stack,
    weighted_quantiles,
)
from skmeb._auto.frames import Column
from skmeb._auto.warps import Warps
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

# The warps are learned from at most this many rows, and this many values.
_MOST_ROWS, _MOST_VALUES = 40_000, 2**25
# Chance explains up to this many times the repeats that independent columns would give a row.
_BY_CHANCE = 50
# The targets' usual range leaves out the first share at each end. The other two numbers are
# distances beyond it, in such ranges: targets are clipped at the nearer, and left out of the
# learning beyond the farther.
_TAIL, _FENCE, _WILD = 0.05, 1.0, 20.0
# A row counts at most this many times the median, or a few heavy ones would decide every warp.
_HEAVIEST = 20
# With many classes, the shares of this many of the largest are a category's mean targets.
_MEANS = 8
# The shortest coordinates are dropped, as long as they make up less than this share of all.
_NEGLIGIBLE = 0.01


@dataclass
class Task:
    columns: list[Column]
    targets: Floats  # values, or the number of each row's class
    weights: Floats
    factors: Floats  # what each class's weights are multiplied by; empty for regression
    quantile: float = 0.5

    def counting(self, rows: Indices) -> Indices:
        """Those of the rows that have weight."""
        rows = rows[self.weights[rows] > 0]
        return (
            rows[self.factors[self.targets[rows].astype(np.intp)] > 0]
            if len(self.factors)
            else rows
        )

    def can_fit(self, rows: Indices) -> bool:
        targets = self.targets[self.counting(rows)]
        return len(targets) > 1 and not (len(self.factors) and targets.min() == targets.max())


class Learned(NamedTuple):
    encodings: list[Encoding]
    rows: Indices
    units: Indices  # the rows that the warps were learned from
    held_out: dict[int, Floats]  # the rows' own mean targets, for each column of categories
    fit: Fit
    weight: float  # that a row has, on average
    spread: float  # of the targets

    def coordinates(self, task: Task) -> Floats:
        """Those of all rows. Its own rows have them as a fit should see them."""
        parts = [
            Parts(encoding, task.columns[k], self.rows, self.held_out.get(k))
            for k, encoding in enumerate(self.encodings)
            if encoding["warps"]
        ]
        return stack(parts)


def learn(task: Task, rows: Indices, deadline: float, pool: ThreadPool) -> Learned:
    """No other row is looked at."""
    rows = task.counting(rows)
    targets, spread, classes = task.targets[rows], 1.0, len(task.factors)
    if not classes:
        targets, usable = _tame(targets)
        rows, targets = rows[usable], targets[usable]
    at, weights, folds = _draw_units(task, rows)
    if classes:
        largest = np.argsort(-np.bincount(targets.astype(np.intp)), kind="stable")
        lines = 1.0 * (targets == largest[: _MEANS if classes > 2 else 1, None])
        weights = weights * task.factors[targets[at].astype(np.intp)]
    else:
        targets, spread = _standardise(targets, at, weights)
        lines = targets[None]
    weight = float(weights.mean())
    weights = np.maximum(weights / weight, 1e-12)

    encodings: list[Encoding] = []
    held_out, values, sources = {}, [], []
    for k, column in enumerate(task.columns):
        pool.check()
        column = column.take(rows)
        if column.labels is None:
            encoding = encode_numbers(column.take(at), weights)
        else:
            encoding, held_out[k] = encode_categories(column, lines, task.weights[rows], folds)
        encodings.append(encoding | {"warps": []})
        parts = Parts(encoding, column, slice(None), held_out.get(k))
        for part in range(len(parts)):
            if ((line := parts.values(part, at)) != line[0]).any():
                values.append(line)
                sources.append((k, part))
    if not values:  # An SVM needs a coordinate, even if nothing varies.
        encodings[0]["warps"].append((0, np.zeros(1), np.zeros(1)))
        return Learned(encodings, rows, rows[at], held_out, Fit(1.0, 1.0, True), weight, spread)

    warps = Warps(values, weights)
    fit = descend(warps, targets[at], weights, classes, task.quantile, deadline, pool)
    heights, sizes = warps.heights(), warps.spreads(weights)
    order = np.argsort(sizes, kind="stable")
    for kept in np.sort(order[sizes[order].cumsum() >= _NEGLIGIBLE * sizes.sum()]):
        k, part = sources[kept]
        encodings[k]["warps"].append((part, warps.knots[kept], heights[kept]))
    return Learned(encodings, rows, rows[at], held_out, fit, weight, spread)


def _tame(targets: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Ridge regression follows wild targets, so draw them in, and mark those too wild to use.

    The range is that of the distinct values, in which a code for a gap, or a common 0, counts once.
    """
    values = np.unique(targets)
    tail = math.ceil(_TAIL * (len(values) - 1))
    low, high = values[tail], values[-1 - tail]
    if high <= low:
        return targets, np.ones(len(targets), bool)
    usable = abs(targets - targets.clip(low, high)) <= _WILD * (high - low)
    return targets.clip(low - _FENCE * (high - low), high + _FENCE * (high - low)), usable


def _standardise(targets: Floats, at: Indices, weights: Floats) -> tuple[Floats, float]:
    targets = targets - weighted_quantiles(targets[at], weights, 0.5)
    size = float(abs(targets[at]).max()) or 1.0  # Their squares might overflow or vanish.
    deviations = (targets[at] - np.average(targets[at], weights=weights)) / size
    spread = size * (float(np.average(deviations**2, weights=weights)) ** 0.5 or 1.0)
    return targets / spread, spread


def _mixed(keys: Indices, codes: Indices) -> Indices:
    keys = (keys ^ (codes + 1)) * 6364136223846793005  # Knuth's multiplier. It wraps around.
    return np.asarray(keys ^ (keys >> 29))


def _draw_units(task: Task, rows: Indices) -> tuple[Indices, Floats, Indices]:
    """The places in `rows` to learn from, their weights, and a fold for each of `rows`.

    A copy would give its twin away when that is left out, so copies become one row with their
    summed weight. Repeats that chance explains stay apart, since new rows will repeat them too.
    The units come in an order that depends on neither the rows' order nor the columns' units.
    """
    random = np.random.default_rng(0)
    most = min(_MOST_ROWS, _MOST_VALUES // len(task.columns))
    at = np.arange(len(rows)) if len(rows) <= most else random.choice(len(rows), most, False)
    chosen = rows[at]
    keys, ranks = np.zeros(len(at), np.int64), []
    for column in task.columns:
        if (codes := np.unique(column.values[chosen], return_inverse=True)[1]).any():
            keys = _mixed(keys, codes)
            ranks.append(codes)
    paired = _mixed(keys, np.unique(task.targets[chosen], return_inverse=True)[1])
    _, firsts, groups = np.unique(paired, return_index=True, return_inverse=True)
    totals = np.bincount(groups, task.weights[chosen])
    totals = np.minimum(totals, _HEAVIEST * np.median(totals))
    shares, chances = totals / totals.sum(), np.ones(len(totals))
    for codes in ranks:
        chances *= np.bincount(codes[firsts], shares)[codes[firsts]]
    sites = np.unique(keys[firsts], return_inverse=True)[1]
    # Copies share their target, so a row with several targets repeats by chance.
    chances = np.where(np.bincount(sites)[sites] > 1, shares, chances)
    copies = np.minimum(totals, min(_BY_CHANCE * len(totals), most) * chances)
    copies = np.maximum(copies + 1e-6, 1).astype(np.intp)

    shared = random.integers(FOLDS, size=len(totals))[groups]
    folds = random.integers(FOLDS, size=len(rows))
    folds[at] = np.where(copies[groups] == 1, shared, folds[at])
    return np.repeat(at[firsts], copies), np.repeat(totals / copies, copies), folds
