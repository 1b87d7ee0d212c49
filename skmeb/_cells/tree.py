"""A tree of cuts by hyperplanes, whose leaves are the cells."""

import math
from typing import NamedTuple

import numpy as np

from skmeb._cells.cuts import Cut, choose_cut
from skmeb._cells.routing import heights, route
from skmeb._data.rows import Rows
from skmeb._data.table import Chunk
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

# A cell also trains on the nearest rows beyond its cuts, up to this share of its own. That mends
# most of the damage near a cut, and more would cost time without adding accuracy.
OVERLAP = 0.2
# Rows that are over a whole number of cells by this share of one are not worth another cut.
_SLACK = 0.05
# No cut leaves less than this share of a cell on one side: its model would be poor.
_LEAST_SHARE = 0.2


class Tree(NamedTuple):
    """Each field has an entry for each cut. The first is the root; a single cell has none."""

    directions: Floats  # Column j of a row is multiplied by entry j modulo their length.
    children: Indices  # left and right: a cut's number, or ~ of a cell's
    thresholds: Floats  # A row above it belongs to the right.
    reaches: Floats  # left and right: that side borrows the rows less than this far outside it

    @property
    def n_cells(self) -> int:
        return len(self.children) + 1

    def cells(self, rows: Rows, pool: ThreadPool) -> Indices:
        """The cell that each row belongs to."""
        if self.n_cells == 1:
            return np.zeros(len(rows), np.intp)
        cuts = self.directions, self.children, self.thresholds, None
        return route(rows, *cuts, np.arange(len(rows) + 1), pool)

    def members(self, rows: Rows, pool: ThreadPool) -> list[Indices]:
        """For each cell, the ascending positions of the rows that it trains on."""
        if self.n_cells == 1:
            return [np.arange(len(rows))]
        starts = np.concatenate([[0], route(rows, *self, None, pool).cumsum()])
        owners = np.repeat(np.arange(len(rows)), np.diff(starts))
        cells = route(rows, *self, starts, pool)
        return [owners[at] for at in by_cell(cells, self.n_cells)]


def by_cell(cells: Indices, count: int) -> list[Indices]:
    """For each of `count` cells, the ascending positions at which `cells` names it."""
    # NumPy sorts small integers in linear time.
    order = cells.astype(np.min_scalar_type(count)).argsort(kind="stable")
    return np.split(order, np.bincount(cells, minlength=count).cumsum()[:-1])


ONE_CELL = Tree(np.empty((0, 1)), np.empty((0, 2), np.intp), np.empty(0), np.empty((0, 2)))


class _Region(NamedTuple):
    """The rows of the sample that a part of the space owns or borrows."""

    at: Indices
    outside: Floats  # how far each lies beyond the region's cuts; negative for its own
    reach: float

    @property
    def own(self) -> Indices:
        return self.at[self.outside < 0]

    def side(self, offsets: Floats, right: bool, overlap: float) -> "_Region":
        """One side of a cut. The reach follows from a number of rows, so that no cell overflows."""
        outside = np.maximum(self.outside, np.where((offsets > 0) == right, -1, abs(offsets)))
        kept, reach = int(np.count_nonzero(outside < 0) * (1 + overlap)), self.reach
        if kept < len(outside):
            reach = min(np.partition(outside, kept)[kept], reach)
        return _Region(self.at[outside < reach], outside[outside < reach], reach)


def grow_tree(sample: Chunk, labelled: bool, size: float, overlap: float) -> Tree:
    """Cells that train on up to about `size` of the sample's rows, which are in random order."""
    full = size / (1 + overlap)
    cuts: list[Cut] = []
    children: list[list[int]] = []
    reaches: list[list[float]] = []
    everything = _Region(np.arange(len(sample)), np.full(len(sample), -1.0), math.inf)
    cells, pending, least = 0, [(everything, [0], 0)], max(int(_LEAST_SHARE * full), 1)
    while pending:
        region, parent, place = pending.pop()
        own = sample.take(region.own)
        # Each side gets a whole number of cells, so that all end up about equally full.
        count = min(math.ceil(len(own) / full - _SLACK), len(own))
        cut = choose_cut(own, labelled, count // 2 / count, least) if count > 1 else None
        if cut is None:
            parent[place], cells = ~cells, cells + 1
            continue
        offsets = heights(sample.rows.take(region.at), cut.direction) - cut.threshold
        left, right = (region.side(offsets, right, overlap) for right in (False, True))
        parent[place] = len(cuts)
        cuts.append(cut)
        children.append([0, 0])
        reaches.append([left.reach, right.reach])
        pending += [(right, children[-1], 1), (left, children[-1], 0)]
    if not cuts:
        return ONE_CELL
    directions, thresholds = map(np.array, zip(*cuts, strict=True))
    return Tree(directions, np.array(children, np.intp), thresholds, np.array(reaches))
