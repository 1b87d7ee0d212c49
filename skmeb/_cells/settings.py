"""Fix the settings that depend on the data once, so that all cells pose the same problem."""

from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier

from skmeb._cells.fitting import Recipe, fit_clone
from skmeb._cells.sampling import Census, codes_of, gathered
from skmeb._data.table import Chunk, Table
from skmeb._estimators.classifier import listed_weights
from skmeb._types import Floats
from skmeb.svm import SVC
from skmeb.svm._wrapper import KernelWrapper

# The C that matches a `nu` can fall as the rows grow. So it is found on as many rows as a cell has,
# within these limits.
_PILOT_ROWS = 500, 16_000


def class_factors(estimator: Any, table: Table, census: Census | None) -> Floats:
    """What `class_weight` stands for. Without a census, only its zeros are known."""
    class_weight = getattr(estimator, "class_weight", None)
    if class_weight is None or (class_weight == "balanced" and census is None):
        return np.ones(len(table.classes))
    if class_weight != "balanced":
        return listed_weights(dict(class_weight), table.classes)
    assert census
    # scikit-learn's SVC balances the numbers of rows, whatever their weights.
    totals = census.counts if isinstance(estimator, KernelWrapper) else table.class_totals
    factors, present = np.ones(len(totals)), totals > 0
    factors[present] = totals[present].mean() / totals[present]
    return factors


def _fixed_gamma(gamma: Any, table: Table) -> Any:
    if gamma != "scale":
        return gamma
    variance = table.statistics.overall_variance()
    return 1 / (len(table.statistics.origin) * variance) if variance else 1.0


def make_recipe(estimator: Any, table: Table, census: Census) -> Recipe:
    template = clone(estimator)
    if hasattr(template, "gamma"):
        template.gamma = _fixed_gamma(template.gamma, table)
    if getattr(template, "gammas", None) is not None:
        template.gammas = [_fixed_gamma(gamma, table) for gamma in template.gammas]
    recipe = Recipe(template, table.statistics.n_rows)
    if census.examples is None:
        return recipe
    recipe.classes, recipe.factors = table.classes, class_factors(estimator, table, census)
    if getattr(template, "class_weight", None) is not None:
        template.class_weight = dict(
            zip(table.classes.tolist(), recipe.factors.tolist(), strict=True)
        )
    codes, every = codes_of(census.examples), np.arange(len(table.classes))
    # A class with no weight has no row at hand, so another's stands in.
    at = codes.searchsorted(every).clip(max=len(codes) - 1)
    recipe.examples = gathered(census.examples.take(at))
    recipe.examples.targets = every.astype(np.float64)
    recipe.examples.weights = census.counts.astype(np.float64)
    return recipe


def replace_nu(recipe: Recipe, sample: Chunk, cell_size: int, deadline: float) -> None:
    """Turn a classifier's `nu` into the `C` that gives the same model on a sample.

    `nu` is the share of rows that break the margin. It holds for the whole space, and in a cell
    that one class dominates it cannot be met at all.
    """
    template = recipe.template
    if not (is_classifier(template) and hasattr(template, "nu")):
        return
    rows = gathered(sample.take(np.arange(len(sample))[: np.clip(cell_size, *_PILOT_ROWS)]))
    pilot = fit_clone(template, recipe.data(rows), deadline, sample.pool)
    C = np.nanmax(pilot.C_)
    shared = SVC().get_params().keys() & template.get_params().keys()
    recipe.template = SVC(C=float(C), **{name: getattr(template, name) for name in shared})
