"""The splits that the search runs on, and those that are scored with warps of their own."""

import functools
import math

import numpy as np

from skmeb._auto.encoding import stack_lines
from skmeb._auto.learning import Task
from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._search.folds import shuffled_splits, splits_of_units
from skmeb._search.sample import Split

# Of the default folds, as many are scored as hold this many rows, which give an accuracy to 0.02.
# The search takes more, since its folds cost less and also calibrate the probabilities.
_SCORED_ROWS, _SEARCHED_ROWS = 500, 3000
# A fold is scored on at most this many rows.
_MOST_HELD_ROWS = 20_000
# Stands for a gap when rows are compared. No column may hold it.
_GAP = -1e301


def choose_folds(
    task: Task, splits: list[Split] | None, pool: ThreadPool
) -> tuple[list[Split], list[Split]]:
    """The search's splits and the scored ones. All of a caller's `splits` serve for both."""
    every = splits or _default_splits(task, pool)
    usable = [
        (train, held[:: math.ceil(len(held) / _MOST_HELD_ROWS)])
        for train, test in every
        if task.can_fit(train) and len(held := test[task.weights[test] > 0])
    ]
    if splits:
        return splits, usable
    return _holding(every, _SEARCHED_ROWS), _holding(usable, _SCORED_ROWS)


def _holding(splits: list[Split], rows: int) -> list[Split]:
    return splits[: np.searchsorted(np.cumsum([len(test) for _, test in splits]), rows) + 1]


def _default_splits(task: Task, pool: ThreadPool) -> list[Split]:
    """The searches' shuffled folds."""
    matrix = stack_lines([column.values for column in task.columns])
    matrix[np.isnan(matrix)], labelled = _GAP, bool(len(task.factors))
    deal = functools.partial(shuffled_splits, stratified=labelled)
    return splits_of_units(Rows(matrix), task.targets, task.weights, labelled, deal, pool)
