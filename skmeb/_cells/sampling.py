"""The rows that the cuts are chosen from. They are the same however a table is chunked."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._cells.tree import by_cell
from skmeb._data.table import Chunk, Picked, Table
from skmeb._types import Indices

# With this many rows of the sample in a cell, its size is known to within about 6%.
_ROWS_PER_CELL = 300
# A sample of fewer rows than this would save nothing worth having.
_LEAST_ROWS = 8000
# Of each class, however rare, this many rows are kept at hand.
_EXAMPLES = 16


class Census(NamedTuple):
    n_rows: int  # of positive weight
    counts: Indices  # of those, in each class
    examples: Chunk | None  # a few rows of each class, class by class, if there are classes


def _keys(ids: Indices) -> NDArray[np.uint64]:
    """A random number for each id, by the mixing function of SplitMix64."""
    keys = (ids.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys


def ids_of(chunk: Chunk) -> Indices:
    return chunk.ids(np.arange(len(chunk)))


def codes_of(chunk: Chunk) -> Indices:
    assert chunk.targets is not None
    return chunk.targets.astype(np.intp)


def _examples(chunk: Chunk, classes: int) -> Indices:
    keys, chosen = _keys(ids_of(chunk)), []
    for at in by_cell(codes_of(chunk), classes):
        at = at[np.argpartition(keys[at], _EXAMPLES)[:_EXAMPLES]] if len(at) > _EXAMPLES else at
        chosen.append(at[keys[at].argsort()])
    return np.concatenate(chosen)


def _count(chunk: Chunk, classes: int) -> tuple[Indices, Picked | None]:
    if not classes:
        return np.array([len(chunk)]), None
    return np.bincount(codes_of(chunk), minlength=classes), chunk.pick(_examples(chunk, classes))


def take_census(table: Table) -> Census:
    classes = len(getattr(table, "classes", ()))
    counts, picked = zip(*table.map(_count, classes), strict=True)
    totals, examples = np.sum(counts, axis=0), None
    if classes:
        pooled = table.assemble(list(picked))
        examples = pooled.take(_examples(pooled, classes))
    return Census(int(totals.sum()), totals, examples)


def _draw(chunk: Chunk, rate: float) -> Picked:
    return chunk.pick(np.flatnonzero(_keys(ids_of(chunk)) <= rate * 2.0**64))


def draw_sample(table: Table, n_rows: int, cell_size: int) -> Chunk:
    """In random order."""
    rate = max(_ROWS_PER_CELL / cell_size, _LEAST_ROWS / n_rows)
    sample = table.assemble(table.map(_draw, rate))
    return sample.take(_keys(ids_of(sample)).argsort())


def size_in_sample(cell_size: int, rate: float) -> float:
    """The most rows of a sample, drawn at this rate, that a cell should have.

    It is one standard error short, so that few cells turn out larger than was asked.
    """
    return cell_size * rate - math.sqrt(cell_size * rate * (1 - rate))


def gathered(chunk: Chunk) -> Picked:
    """A copy of the rows that can be fitted, or sent."""
    return Picked(ids_of(chunk), chunk.targets, np.array(chunk.weights), chunk.rows.gather())


def pick_all(chunk: Chunk) -> Picked:
    return chunk.pick(np.arange(len(chunk)))
