"""A search's scores, laid out as the `cv_results_` of GridSearchCV."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from skmeb._search.grid import Candidate
from skmeb._search.race import Scoreboard


def cv_results(board: Scoreboard, candidates: Sequence[Candidate]) -> dict[str, Any]:
    standings, params = board.standings(candidates, "score"), [c.params for c in candidates]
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
    ranks = rankdata(np.where(np.isnan(merits), np.inf, -merits), method="min")
    results["rank_test_score"] = ranks.astype(np.int32)
    return results
