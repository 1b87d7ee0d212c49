"""A search's scores, laid out as the `cv_results_` of GridSearchCV, and what they lack."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmeb._search.engine import Search
from skmeb._search.grid import Setting
from skmeb._search.race import Scoreboard, Standings

# From a warning to the line that called `fit`.
_TO_CALLER = 6


def cv_results(
    board: Scoreboard, candidates: Sequence[Setting], standings: Standings
) -> dict[str, Any]:
    params = [candidate.params for candidate in candidates]
    results: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Rows of NaN.
        for field in ("fit_time", "score_time"):
            times = board.table(candidates, field)
            results[f"mean_{field}"] = np.nanmean(times, axis=1)
            results[f"std_{field}"] = np.nanstd(times, axis=1)
        spread = np.nanstd(standings.scores, axis=1)
    for name in params[0]:
        values = [each[name] for each in params]
        dtype = object if any(isinstance(value, str) for value in values) else float
        results[f"param_{name}"] = np.ma.MaskedArray(values, mask=False, dtype=dtype)
    results["params"] = params
    for fold, scores in enumerate(standings.scores.T):
        results[f"split{fold}_test_score"] = scores.copy()
    results["mean_test_score"], results["std_test_score"] = standings.means, spread
    merits = board.standings(candidates).means
    losses = np.where(np.isnan(merits), np.inf, -merits)
    ranks = np.sort(losses).searchsorted(losses) + 1
    results["rank_test_score"] = ranks.astype(np.int32)
    return results


def warn_of_shortfalls(name: str, search: Search, standings: Standings, rows: int) -> None:
    """`rows` counts all distinct rows, of which the search may have had only some."""
    candidates = search.grid.candidates()
    if undefined := int((standings.done & ~np.isfinite(standings.scores)).sum()):
        message = (
            f"{undefined} scores of {name} are not finite. A fold with no finite score is left "
            "out of the means, and any other such score rules its candidate out."
        )
        warnings.warn(message, UserWarning, stacklevel=_TO_CALLER)
    if (used := len(search.sample.ids)) < rows or search.timed_out:
        taken = "the best so far" if standings.done.any() else "the middle of its grid"
        part = f", on folds of {used} of the {rows} distinct rows" if used < rows else ""
        fits = standings.done.sum()
        message = f"{name} reached max_time after {fits} fits{part}, and took {taken}."
        warnings.warn(message, ConvergenceWarning, stacklevel=_TO_CALLER)
    if cut := int((search.board.table(candidates, "converged") == 0).sum()):
        message = f"{cut} fits of {name} reached max_iter, so their scores are rough. Raise it."
        warnings.warn(message, ConvergenceWarning, stacklevel=_TO_CALLER)
