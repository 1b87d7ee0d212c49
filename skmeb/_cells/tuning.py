"""Run a search once for all cells.

A few small cells are put side by side, and each fold lies within one of them. So the search's own
race pools the cells' scores, and its grid grows on their mean.
"""

import math
import time

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import check_cv

from skmeb._cells.fitting import Recipe, default_splits, joined
from skmeb._cells.sampling import Census, codes_of, gathered
from skmeb._cells.tree import Tree, grow_tree
from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Picked, Table
from skmeb._data.targets import as_array
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Split, read_splits
from skmeb._solver.stopping import Options
from skmeb._types import Indices, Input

# The search runs on this many cells, of a size within these limits. They are cut as the real ones
# are, so their rows lie as densely, and that is what the best gamma and C mostly follow.
_PROBES, _PROBE_ROWS = 6, (200, 4000)
# The search's share of `max_time`. It is about its share of a fit that has no limit.
_TIME_SHARE = 0.3


def _pick_cells(chunk: Chunk, tree: Tree, wanted: Indices) -> list[Picked]:
    cells = tree.cells(chunk.rows, chunk.pool)
    return [chunk.pick(np.flatnonzero(cells == cell)) for cell in wanted]


def _probes(table: Table, census: Census, sample: Chunk, size: int) -> list[Picked]:
    """The rows of some cells from all over the tree. One with a single class tells nothing."""
    examples, pool = census.examples, table.pool
    tree = grow_tree(sample, examples is not None, size * len(sample) / census.n_rows, 0)
    useful = np.arange(tree.n_cells)
    if examples is not None:
        seen = np.zeros((tree.n_cells, len(census.counts)), dtype=bool)
        for known in (sample, examples):
            seen[tree.cells(known.rows, pool), codes_of(known)] = True
        useful = np.flatnonzero(seen.sum(axis=1) > 1)
        if not len(useful):  # The cuts alone part the classes.
            return [gathered(examples)]
    wanted = useful[spaced(len(useful), _PROBES) + len(useful) // _PROBES // 2]
    cells = zip(*table.map(_pick_cells, tree, wanted), strict=True)
    chunks = (table.assemble(list(parts)) for parts in cells)
    # Equal rows can make a cell of any size.
    return [gathered(chunk.take(spaced(len(chunk), 2 * size))) for chunk in chunks]


def _splits(recipe: Recipe, rows: Picked, groups: Input, pool: ThreadPool) -> list[Split]:
    """The search's `cv`, within one cell."""
    cv, labelled, n = recipe.template.cv, recipe.classes is not None, len(rows.ids)
    if cv is None:
        return default_splits(rows, labelled, pool)
    if isinstance(cv, list):  # It numbers the caller's rows.
        return [
            (np.flatnonzero(np.isin(rows.ids, train)), np.flatnonzero(np.isin(rows.ids, test)))
            for train, test in cv
        ]
    X, y, _ = recipe.data(rows)
    own = None if groups is None else groups[rows.ids]
    return read_splits(check_cv(cv, y, classifier=labelled).split(X, y, own), n)


def tune(
    recipe: Recipe,
    table: Table,
    census: Census,
    sample: Chunk,
    groups: Input,
    cell_size: int,
    options: Options,
) -> None:
    """Replace the recipe's search by its choice."""
    template, cv = recipe.template, recipe.template.cv
    if groups is not None and len(groups := as_array(groups)) != recipe.n_rows:
        raise ValueError(f"groups has {len(groups)} entries, but X has {recipe.n_rows} rows.")
    if hasattr(cv, "test_fold"):  # PredefinedSplit numbers the caller's rows too.
        template.cv = list(cv.split())
    elif hasattr(cv, "__iter__") and not hasattr(cv, "split"):
        template.cv = read_splits(cv, recipe.n_rows)
    probes = _probes(table, census, sample, int(np.clip(cell_size, *_PROBE_ROWS)))
    starts = np.cumsum([0, *(len(rows.ids) for rows in probes)])
    splits = [
        (start + train, start + test)
        for rows, start in zip(probes, starts, strict=False)
        for train, test in _splits(recipe, rows, groups, table.pool)
        if len(train) and len(test)
    ]
    if not splits:
        raise ValueError(
            "No split of cv has both training and test rows within one cell. Raise cell_size, or "
            "choose other splits."
        )
    template.cv = None
    search, left = clone(template), max(options.deadline - time.monotonic(), 0)
    max_time = None if left == math.inf else _TIME_SHARE * left
    own = {"cv": splits, "max_time": max_time, "verbose": options.verbose}
    search.set_params(**own).fit(*recipe.data(recipe.with_all_classes(joined(probes))))
    search.set_params(**{name: getattr(template, name) for name in own})
    recipe.template = clone(vars(search).pop("best_estimator_"))
    recipe.search = search
