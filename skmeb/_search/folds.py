"""The default folds: shuffled, with the copies of a row held out together.

A copy in the training rows gives its held-out twin away, and a search then rewards memorising.
"""

from collections.abc import Callable

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb._search.repeats import unit_leaders
from skmeb._search.sample import Split
from skmeb._types import Floats, Indices

# As GridSearchCV's default.
FOLDS = 5

# From the targets of some units to splits of those units.
Dealer = Callable[[Floats], list[Split]]


def shuffled_splits(targets: Floats, stratified: bool) -> list[Split]:
    """scikit-learn's shuffled folds with seed 0: five, or as many as a tiny sample allows."""
    most = np.bincount(targets.astype(np.intp)).max() if stratified else len(targets) // 2
    kind = StratifiedKFold if stratified else KFold
    splitter = kind(int(np.clip(most, 2, FOLDS)), shuffle=True, random_state=0)
    return list(splitter.split(targets, targets))


def splits_of_units(
    rows: Rows,
    targets: Floats,
    weights: Floats | None,
    labelled: bool,
    deal: Dealer,
    pool: ThreadPool,
) -> list[Split]:
    """Deal the rows of positive weight, a row and its copies as one unit."""
    present = np.arange(len(rows)) if weights is None else np.flatnonzero(weights)
    targets = targets[present]
    leaders = unit_leaders(rows.take(present), targets, labelled, 2 * FOLDS, pool)
    firsts, units = np.unique(leaders, return_inverse=True)

    def rows_of(chosen: Indices) -> Indices:
        return present[np.bincount(chosen, minlength=len(firsts))[units] > 0]

    return [(rows_of(train), rows_of(test)) for train, test in deal(targets[firsts])]
