"""What the ellipsoid asks of each chunk: a sample, and the rows that lie farthest out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Picked
from skmeb._geometry.ellipsoid.flat import TRAINING_SHARE
from skmeb._geometry.ellipsoid.forms import squared_gauges
from skmeb._geometry.ellipsoid.region import Region
from skmeb._geometry.ellipsoid.tail import level_of
from skmeb._problems.tails import heaviest_tail
from skmeb._types import Floats, Indices

# If an earlier scan rules out less than this share of the rows, all are read afresh.
_SCREENED_SHARE = 0.75
# With fewer rows than this for each feature, a scan costs less than the test that would spare it.
_SCREENED_ROWS = 300


class FirstScan(NamedTuple):
    picked: Picked
    on_flat: bool
    farthest: float  # the largest squared gauge


def sample(chunk: Chunk, count: int, wanted: Indices) -> Picked:
    at = spaced(len(chunk), count)
    if len(wanted):
        at = np.union1d(at, np.flatnonzero(np.isin(chunk.ids(np.arange(len(chunk))), wanted)))
    return chunk.pick(at)


def _is_new(chunk: Chunk, at: Indices, known: Indices) -> NDArray[np.bool_]:
    """Whether each position's id is missing from the sorted `known`."""
    ids = chunk.ids(at)
    return np.asarray(known.take(np.searchsorted(known, ids), mode="clip") != ids)


def _worst_and_others(at: Indices, values: Floats, count: int) -> Indices:
    """The worst rows are often copies or neighbours of one another, so half are spread out."""
    if len(at) <= count:
        return at
    chosen = np.zeros(len(at), dtype=bool)
    chosen[np.argpartition(values, -count // 2)[-count // 2 :]] = True
    chosen[spaced(len(at), count // 2)] = True
    return at[chosen]


def _read_all(chunk: Chunk, region: Region) -> Floats:
    squares = squared_gauges(chunk.rows, region.centre, region.factor, chunk.pool)
    if len(chunk) > _SCREENED_ROWS * len(region.centre):
        chunk.memo["ellipsoid"] = region, squares
    return squares


def first_scan(chunk: Chunk, region: Region, known: Indices, share: float, count: int) -> FirstScan:
    """Rows off the flat if there are any, else the outer `share` of the weight and `count` rows."""
    flat = region.flat
    if flat.rank < len(flat.point):
        off = flat.across.squares(chunk.rows, flat.point, chunk.pool)
        at = np.flatnonzero(~(off <= TRAINING_SHARE**2))
        if len(at := at[_is_new(chunk, at, known)]):
            return FirstScan(chunk.pick(_worst_and_others(at, off[at], count)), False, 0.0)
    chunk.memo.pop("ellipsoid", None)
    squares = _read_all(chunk, region)
    at = heaviest_tail(squares, chunk.weights, 0, count)
    if share:
        level = level_of(squares, chunk.weights, share * chunk.weights.sum())
        outer = squares >= level
        outer[at] = True
        at = np.flatnonzero(outer)
    return FirstScan(chunk.pick(at[_is_new(chunk, at, known)]), True, float(squares.max()))


def _unscreened(chunk: Chunk, region: Region, floor: float) -> Indices | None:
    """The rows that may reach the squared gauge `floor`, by their gauges in an earlier scan."""
    if "ellipsoid" not in chunk.memo:
        return None
    earlier, squares = chunk.memo["ellipsoid"]
    change = region.factor @ earlier.generators
    stretch = np.sqrt(np.linalg.eigvalsh(change.T @ change)[-1])
    moved = np.linalg.norm(region.factor @ (earlier.centre - region.centre))
    margin = 1 - 1e-6 - 16 * (region.error + earlier.error)
    safe = max(np.sqrt(floor) * margin - moved, 0) / stretch
    doubtful = squares >= safe**2
    if np.count_nonzero(doubtful) <= (1 - _SCREENED_SHARE) * len(chunk):
        return np.flatnonzero(doubtful)
    del chunk.memo["ellipsoid"]
    return None


def outer_rows(
    chunk: Chunk, region: Region, known: Indices, floor: float, count: int, weight: float
) -> Picked:
    """New rows whose squared gauges reach `floor`, with the largest among them.

    With a `weight`, they complete the outermost rows that hold it. Else they are `count` at most.
    """
    at = _unscreened(chunk, region, floor)
    if at is None:
        squares = _read_all(chunk, region)
        at = np.flatnonzero(squares >= floor)
        squares = squares[at]
    else:
        squares = squared_gauges(chunk.rows.take(at), region.centre, region.factor, chunk.pool)
    if weight and len(at):
        floor = max(floor, level_of(squares, chunk.weights[at], weight))
    at, squares = at[squares >= floor], squares[squares >= floor]
    new = _is_new(chunk, at, known)
    return chunk.pick(at[new] if weight else _worst_and_others(at[new], squares[new], count))
