"""Where to cut one cell in two.

A kernel model loses by a cut what the rows on its two sides would have told each other. So the
best cut has few rows near it: it crosses the longest axis, or runs through a gap. A regression
gains something too, if the cut leaves each side a simpler function to learn.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from skmeb._cells.routing import heights
from skmeb._data.rows import Rows
from skmeb._data.scans import combine, moments, products
from skmeb._data.statistics import choose_origin
from skmeb._data.table import Chunk
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

# Wider rows are folded to this many columns, or the directions would outweigh a sparse model.
_WIDTH = 4096
# An axis is found from this many rows, in this many steps. Any long axis will do.
_AXIS_ROWS, _POWER_STEPS = 1024, 12
# The axis along which the classes have no trend is taken if it is this share of the longest. Both
# sides then keep their mix of classes, which on noisy data is both more accurate and faster.
_LONG_ENOUGH = 0.7
# For a regression, this many columns of largest variance are tried, each in this many bins. The
# evidence that the bins' targets differ is a chi-square, which chance keeps below this limit.
_TRIED_COLUMNS, _BINS, _EVIDENCE = 128, 6, 25.0
# The columns of largest variance that are searched for a gap, such as yes/no columns have.
_GAP_COLUMNS = 3
# A gap is taken if it is this many times as wide as the slab that holds this share of the rows
# on each side of the even cut, and if it leaves this share of the rows on its smaller side.
_WIDE_GAP, _SLAB, _GAP_SHARE = 4.0, 0.05, 0.2


class Cut(NamedTuple):
    direction: Floats
    threshold: float


class _Line:
    """The rows in order along a direction. Place k lies between the k lowest and the rest."""

    def __init__(self, rows: Rows, direction: Floats) -> None:
        self.direction, self.ordered = direction, np.sort(heights(rows, direction))
        self.gaps = np.diff(self.ordered, prepend=self.ordered[0])

    def nearest_place(self, wanted: int) -> int:
        """Equal rows cannot be parted. 0 if all are equal."""
        places = np.flatnonzero(self.gaps)
        return int(places[abs(places - wanted).argmin()]) if len(places) else 0

    def widest_gap(self, least: int) -> int:
        return least + int(self.gaps[least : len(self.gaps) - least + 1].argmax())

    def slab(self, place: int) -> float:
        reach = max(int(_SLAB * len(self.ordered)), 1)
        return float(np.ptp(self.ordered[max(place - reach, 0) : place + reach]))

    def cut(self, place: int) -> Cut:
        below, above = self.ordered[place - 1 : place + 1]
        return Cut(self.direction, min((below + above) / 2, np.nextafter(above, -np.inf)))


def _unit(vector: Floats) -> Floats:
    vector = vector / (abs(vector).max() or 1)  # Its squares might overflow.
    return np.asarray(vector / (inner(vector, vector) ** 0.5 or 1))


def _centred_and_folded(rows: Rows) -> Rows:
    matrix, d = rows.gather(), rows.n_features
    if d > _WIDTH:
        fold = sparse.csr_matrix((np.ones(d), np.arange(d) % _WIDTH, np.arange(d + 1)))
        matrix = sparse.csr_matrix(matrix) @ fold
        matrix.sum_duplicates()
    return Rows(matrix, choose_origin(matrix[:63], "median"))


def _longest_axis(rows: Rows, start: Floats, barred: Floats, pool: ThreadPool) -> Floats:
    """By the power method, among the directions at right angles to `barred`."""
    axis = start
    for _ in range(_POWER_STEPS):
        along = products(rows, _unit(axis - inner(axis, barred) * barred), pool)
        axis = combine(rows, _unit(along - along.mean()), pool)
    return _unit(axis - inner(axis, barred) * barred)


def _level_axis(rows: Rows, codes: Floats, start: Floats, pool: ThreadPool) -> Floats:
    """The longest axis along which the mix of classes has no trend, or else the longest."""
    commonest = (codes == np.bincount(codes.astype(np.intp)).argmax()).astype(np.float64)
    trend = _unit(combine(rows, commonest - commonest.mean(), pool))
    longest, level = (_longest_axis(rows, start, barred, pool) for barred in (0 * trend, trend))
    lengths = [products(rows, axis, pool).std() for axis in (longest, level)]
    return level if lengths[1] >= _LONG_ENOUGH * lengths[0] else longest


def _telling_column(rows: Rows, values: Floats, columns: Indices) -> int | None:
    """The one that says most about the targets, if any says more than chance would."""
    block = rows.matrix[:, columns]
    block = block.toarray() if sparse.issparse(block) else block
    order, n = block.argsort(axis=0, kind="stable"), len(block)
    ordered = np.take_along_axis(block, order, axis=0)
    divisible = ordered[int(_GAP_SHARE * n)] < ordered[int((1 - _GAP_SHARE) * n)]
    # Ranks, so that a few wild targets do not decide.
    ranks = (rankdata(values) - (n + 1) / 2) * 12**0.5 / n
    bins = np.array_split(ranks[order], min(_BINS, n))
    evidence = divisible * sum(each.sum(axis=0) ** 2 / len(each) for each in bins)
    return int(columns[evidence.argmax()]) if evidence.max() > _EVIDENCE else None


def _directions(part: Chunk, labelled: bool) -> tuple[Floats, list[Floats], Floats]:
    """The axis to cut across, the columns that may have a gap, and a direction with no ties."""
    assert part.targets is not None
    at, pool = np.arange(min(len(part), _AXIS_ROWS)), part.pool
    rows, targets = _centred_and_folded(part.rows.take(at)), part.targets[at]
    sums, squares, _ = moments(rows, None, pool)
    widest, d = np.argsort(sums * (sums / len(at)) - squares, kind="stable"), len(sums)
    # A large constant in the heights would round away the differences between rows.
    usable = (squares > 0) | (rows.origin == 0)
    generic = _unit(np.random.default_rng(len(part)).standard_normal(d) * usable)
    if labelled:
        axis = _level_axis(rows, targets, generic, pool)
    elif (column := _telling_column(rows, targets, widest[:_TRIED_COLUMNS])) is not None:
        axis = np.eye(1, d, column)[0]
    else:
        axis = _longest_axis(rows, generic, np.zeros(d), pool)
    return axis, [np.eye(1, d, column)[0] for column in widest[:_GAP_COLUMNS]], generic


def choose_cut(part: Chunk, labelled: bool, share: float, least: int) -> Cut | None:
    """Leave about `share` of the rows on the left, and at least `least` on each side.

    The rows are in random order. There is no such cut if nearly all of them are equal.
    """
    (axis, columns, generic), n = _directions(part, labelled), len(part)
    line, wanted = _Line(part.rows, axis), int(share * n)
    place = line.nearest_place(wanted)
    balanced = max(int(_GAP_SHARE * n), least)
    lines = [line, *(_Line(part.rows, column) for column in columns)]
    gapped = max(lines, key=lambda each: each.gaps[each.widest_gap(balanced)])
    if gapped.gaps[gap := gapped.widest_gap(balanced)] > _WIDE_GAP * line.slab(place):
        return gapped.cut(gap)
    if min(place, n - place) < balanced:
        other = _Line(part.rows, generic)
        if abs((second := other.nearest_place(wanted)) - wanted) < abs(place - wanted):
            line, place = other, second
    return line.cut(place) if min(place, n - place) >= least else None
