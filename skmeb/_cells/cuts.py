"""Where to cut one cell in two.

A kernel model loses by a cut what the rows on its two sides would have told each other. So the
best cut has few rows near it: it crosses the longest axis, or runs through a gap.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._cells.routing import heights
from skmeb._data.rows import Rows
from skmeb._data.scans import combine, moments, products
from skmeb._data.statistics import choose_origin
from skmeb._data.table import Chunk
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats

# Wider rows are folded to this many columns, or the directions would outweigh a sparse model.
_WIDTH = 4096
# An axis is found from this many rows, in this many steps. Any long axis will do.
_AXIS_ROWS, _POWER_STEPS = 1024, 12
# The axis along which the target has no trend is taken if it is this share of the longest. Both
# sides then keep their mix of classes, which on noisy data is both more accurate and faster.
_LONG_ENOUGH = 0.7
# The columns of largest variance that are searched for a gap, such as yes/no columns have.
_GAP_COLUMNS = 3
# A gap is taken if it is this many times as wide as the slab that holds this share of the rows
# on each side of the even cut, and if it leaves this share of the rows on its smaller side.
_WIDE_GAP, _SLAB, _GAP_SHARE = 4.0, 0.05, 0.2


class Cut(NamedTuple):
    direction: Floats
    threshold: float
    left_end: float
    right_start: float
    right: NDArray[np.bool_]  # for each row


class _Line:
    """The rows in order along a direction. Place k lies between the k lowest and the rest."""

    def __init__(self, rows: Rows, direction: Floats) -> None:
        self.direction, self.heights = direction, heights(rows, direction)
        self.ordered = np.sort(self.heights)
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

    def cut(self, place: int, band: float) -> Cut:
        """Each side borrows up to `band` times its own rows. Equal rows go all or none."""
        ordered, n = self.ordered, len(self.ordered)
        below, above = ordered[place - 1], ordered[place]
        threshold = min((below + above) / 2, np.nextafter(above, -np.inf))
        beyond = ordered[min(place + round(band * place), n - 1)]
        before = ordered[max(place - 1 - round(band * (n - place)), 0)]
        left_end = np.nextafter(beyond, -np.inf) if beyond > above else threshold
        right_start = before if before < below else threshold
        return Cut(self.direction, threshold, left_end, right_start, self.heights > threshold)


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


def _axes(part: Chunk, labelled: bool) -> tuple[Floats, Iterator[Floats], Floats]:
    """The axis to cut across, the columns that may have a gap, and a direction with no ties."""
    assert part.targets is not None
    at, pool = np.arange(min(len(part), _AXIS_ROWS)), part.pool
    rows, targets = _centred_and_folded(part.rows.take(at)), part.targets[at]
    mean, squares, _ = moments(rows, None, pool)
    variance = squares - mean * (mean / len(at))
    # A large constant in the heights would round away the differences between rows.
    usable = (squares > 0) | (rows.origin == 0)
    generic = _unit(np.random.default_rng(len(part)).standard_normal(len(mean)) * usable)
    if labelled:
        targets = (targets == np.bincount(targets.astype(np.intp)).argmax()).astype(np.float64)
    trend = _unit(combine(rows, _unit(targets - targets.mean()), pool))
    longest, level = (_longest_axis(rows, generic, barred, pool) for barred in (0 * trend, trend))
    lengths = [products(rows, axis, pool).std() for axis in (longest, level)]
    widest = np.argsort(-variance, kind="stable")[:_GAP_COLUMNS]
    columns = (np.eye(1, len(mean), column)[0] for column in widest)
    return level if lengths[1] >= _LONG_ENOUGH * lengths[0] else longest, columns, generic


def choose_cut(part: Chunk, labelled: bool, share: float, least: int, band: float) -> Cut | None:
    """Leave about `share` of the rows on the left, and at least `least` on each side.

    The rows are in random order. There is no such cut if nearly all of them are equal.
    """
    (axis, columns, generic), n = _axes(part, labelled), len(part)
    line, wanted = _Line(part.rows, axis), int(share * n)
    place = line.nearest_place(wanted)
    balanced = max(int(_GAP_SHARE * n), least)
    lines = [line, *(_Line(part.rows, column) for column in columns)]
    gapped = max(lines, key=lambda each: each.gaps[each.widest_gap(balanced)])
    if gapped.gaps[gap := gapped.widest_gap(balanced)] > _WIDE_GAP * line.slab(place):
        return gapped.cut(gap, 0)
    if min(place, n - place) < balanced:
        other = _Line(part.rows, generic)
        if abs((second := other.nearest_place(wanted)) - wanted) < abs(place - wanted):
            line, place = other, second
    return line.cut(place, band) if min(place, n - place) >= least else None
