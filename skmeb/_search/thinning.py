"""Against a deadline, search on as many rows as the time allows.

One fold of a large table can take longer than the whole budget. A search on a few thousand of its
rows still finds a good candidate, so that comes first, and its time says how many can follow.
"""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np

from skmeb._data.statistics import spaced
from skmeb._search.engine import Search
from skmeb._search.sample import Fold, Sample

# The first search takes this many rows, if the table has at least `_WORTHWHILE` times as many.
_FIRST_ROWS = 1000
# A further search must have this many times the rows of the last, unless it has them all.
_WORTHWHILE = 2
# A search's time grows about as this power of its rows.
_GROWTH = 1.8
# Searches that cannot reach all rows take this share of the time, since the refit needs it more.
_PARTIAL_SHARE = 0.5
# Each class keeps at least this many rows, so that every fold has some.
_CLASS_ROWS = 20


def _subsample(sample: Sample, size: int) -> Sample:
    """About `size` distinct rows. They are sorted by fold and class, which so keep their shares."""
    kept = np.zeros(len(sample.ids), bool)
    kept[spaced(len(kept), size)] = True
    for code in range(sample.classes):
        own = np.flatnonzero(sample.targets == code)
        if kept[own].sum() < _CLASS_ROWS:
            kept[own[spaced(len(own), _CLASS_ROWS)]] = True
    for fold in sample.folds:
        kept[[fold.train[0], fold.held[0]]] = True
    renumbered = np.where(kept, kept.cumsum() - 1, -1)
    positions = renumbered[sample.positions]

    def thin(fold: Fold) -> Fold:
        train, test = (rows[positions[rows] >= 0] for rows in fold.split)
        trains, holds = kept[fold.train], kept[fold.held]
        held = renumbered[fold.held[holds]]
        return Fold(
            renumbered[fold.train[trains]],
            fold.train_weights[trains],
            held,
            fold.held_weights[holds],
            (train, test),
            np.searchsorted(held, positions[test]),
        )

    assert sample.targets is not None
    return dataclasses.replace(
        sample,
        ids=sample.ids[kept],
        targets=sample.targets[kept],
        weights=sample.weights[kept],
        folds=[thin(fold) for fold in sample.folds],
        positions=positions,
    )


def run_in_time(whole: Search, run: Callable[[Search], None]) -> Search:
    """The search that was run on the most rows: `whole`, unless its deadline rules that out."""
    total, deadline = len(whole.sample.ids), whole.options.deadline
    size = _FIRST_ROWS if deadline < math.inf and total > _WORTHWHILE * _FIRST_ROWS else total
    last: Search | None = None
    horizon = time.monotonic() + _PARTIAL_SHARE * (deadline - time.monotonic())
    while True:
        search = whole if size == total else whole.on(_subsample(whole.sample, size))
        started = time.monotonic()
        run(search)
        if search.timed_out:
            return search if last is None or search.has_scored_all else last
        if search is whole:
            return whole
        now, last = time.monotonic(), search
        seconds = now - started + 1e-9
        if (affordable := _rows_in(deadline - now, size, seconds)) >= total:
            size = total
            continue
        # The estimate is rough, so a step that may come near all rows leaves time for another.
        near = _WORTHWHILE * affordable >= total
        affordable = affordable / 2 if near else _rows_in(horizon - now, size, seconds)
        if affordable >= _WORTHWHILE * size:
            size = int(affordable)
        elif near:
            size = total  # Its first round may still end in time.
        else:
            return search


def affordable_rows(total: int, end: float, trial: Callable[[int], object]) -> int:
    """How many of `total` rows a fit can have and be done by `end`, from timing smaller trials."""
    size = _FIRST_ROWS
    if end == math.inf or total <= _WORTHWHILE * size:
        return total
    while True:
        started = time.monotonic()
        trial(size)
        now = time.monotonic()
        affordable = _rows_in(end - now, size, now - started + 1e-9)
        # A small trial is mostly fixed costs, so it promises too few rows. A larger one may follow.
        size *= _WORTHWHILE
        if affordable >= total or min(affordable, total) < _WORTHWHILE * size:
            return int(np.clip(affordable, _FIRST_ROWS, total))


def _rows_in(seconds: float, rows: int, taken: float) -> float:
    """How many rows a search can have in this time, if so many `rows` have `taken` so long."""
    return float(rows * (max(seconds, 0) / taken) ** (1 / _GROWTH))
