"""A tree of cuts by hyperplanes, whose leaves are the cells."""

import math
from typing import NamedTuple

import numpy as np

from skmeb._cells.cuts import Cut, choose_cut
from skmeb._cells.routing import route
from skmeb._data.rows import Rows
from skmeb._data.table import Chunk
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices

# A cell borrows this share of its own rows from beyond its cuts, which mends most of the damage
# near them. The share is divided among the cuts above a cell. A fixed share at each cut would
# compound, and time would grow faster than the rows.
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
    # Each side also trains on the rows just beyond the threshold, as far as these.
    left_ends: Floats
    right_starts: Floats

    @property
    def n_cells(self) -> int:
        return len(self.children) + 1

    def cells(self, rows: Rows, pool: ThreadPool) -> Indices:
        """The cell that each row belongs to."""
        if self.n_cells == 1:
            return np.zeros(len(rows), np.intp)
        limits, starts = (self.thresholds, self.thresholds), np.arange(len(rows) + 1)
        return route(rows, self.directions, self.children, *limits, starts, pool)

    def members(self, rows: Rows, pool: ThreadPool) -> list[Indices]:
        """For each cell, the ascending positions of the rows that it trains on."""
        if self.n_cells == 1:
            return [np.arange(len(rows))]
        cuts = self.directions, self.children, self.left_ends, self.right_starts
        starts = np.concatenate([[0], route(rows, *cuts, None, pool).cumsum()])
        owners = np.repeat(np.arange(len(rows)), np.diff(starts))
        cells = route(rows, *cuts, starts, pool)
        return [owners[at] for at in by_cell(cells, self.n_cells)]


def by_cell(cells: Indices, count: int) -> list[Indices]:
    """For each of `count` cells, the ascending positions at which `cells` names it."""
    # NumPy sorts small integers in linear time.
    order = cells.astype(np.min_scalar_type(count)).argsort(kind="stable")
    return np.split(order, np.bincount(cells, minlength=count).cumsum()[:-1])


ONE_CELL = Tree(np.empty((0, 1)), np.empty((0, 2), np.intp), *np.empty((3, 0)))


def grow_tree(sample: Chunk, labelled: bool, size: float, overlap: float) -> Tree:
    """Cells that train on up to about `size` of the sample's rows, which are in random order."""
    own = size / (1 + overlap)
    band = (1 + overlap) ** (1 / max(math.log2(len(sample) / own), 1)) - 1
    cuts: list[Cut] = []
    children: list[list[int]] = []
    cells, pending = 0, [(sample, [0], 0)]
    while pending:
        part, parent, side = pending.pop()
        count, least = math.ceil(len(part) / own - _SLACK), max(int(_LEAST_SHARE * own), 1)
        # Each side gets a whole number of cells, so that all end up about equally full.
        divisible = min(count, len(part)) > 1
        cut = choose_cut(part, labelled, count // 2 / count, least, band) if divisible else None
        if cut is None:
            parent[side], cells = ~cells, cells + 1
            continue
        parent[side] = len(cuts)
        cuts.append(cut)
        children.append([0, 0])
        pending += [(part.take(np.flatnonzero(cut.right == k)), children[-1], k) for k in (1, 0)]
    if not cuts:
        return ONE_CELL
    directions, *limits = map(np.array, zip(*(cut[:4] for cut in cuts), strict=True))
    return Tree(directions, np.array(children, np.intp), *limits)
