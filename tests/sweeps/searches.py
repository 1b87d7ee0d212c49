"""Judge the searches' choices on dirty data, against GridSearchCV's.

    python -m tests.sweeps.searches --count 100 --cache /tmp/searches

Both choose on the same training rows, and are scored on clean held-out rows. GridSearchCV takes
its usual shuffled folds, over skmeb's certified estimators and a modest grid. A search fails if it
trails that choice by more than 0.01, unless the two are a near tie, which the training rows could
not have decided. It also fails if it is clearly worse than a constant, or if its `best_score_`
promises a ranking that the returned model does not have.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from joblib import Memory
from scipy import sparse
from sklearn.dummy import DummyRegressor
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold

from skmeb import CoreVectorSVM, CoreVectorSVMCV, CoreVectorSVR, CoreVectorSVRCV
from tests.sweeps.dirty import draw_dirty

ROWS = 1000, 8000
MARGIN = 0.01
# However noisy the folds are, a model that trails by more than this has not lost a near tie.
WIDEST_TIE = 0.1
# `best_score_` of a ranking may exceed the held-out score by this much, and two standard errors.
PROMISE = 0.03
SCORERS = {
    "regression": ["r2", "neg_median_absolute_error", "neg_mean_absolute_error"],
    "binary": ["accuracy", "roc_auc", "average_precision", "roc_auc", "balanced_accuracy"],
    "multiclass": ["accuracy", "f1_macro"],
}


def draw(seed, rows):
    data = draw_dirty(seed, rows=rows)
    kind = "binary" if data.y.max() < 2 else "multiclass"
    kind = data.task if data.task == "regression" else kind
    return data, SCORERS[kind][seed % len(SCORERS[kind])]


def held_out(model, data, scoring):
    """Errors are in units of the held-out targets' deviation, so that 0.01 means something."""
    unit = data.y_test.std() if scoring.startswith("neg_") else 1
    return get_scorer(scoring)(model, data.X_test, data.y_test) / unit


def weights_of(data):
    return {} if data.weights is None else {"sample_weight": data.weights}


def estimator_and_folds(data):
    regression = data.task == "regression"
    cv = (KFold if regression else StratifiedKFold)(5, shuffle=True, random_state=1)
    return CoreVectorSVR if regression else CoreVectorSVM, cv


class Peer(NamedTuple):
    score: float  # on the held-out rows
    params: dict


def grid_search(seed, rows):
    data, scoring = draw(seed, rows)
    variance = (data.X.toarray() if sparse.issparse(data.X) else data.X).var(axis=0).sum()
    grid = {"C": [0.3, 3, 30], "gamma": np.array([0.1, 0.5, 2.5]) / variance}
    kind, cv = estimator_and_folds(data)
    search = GridSearchCV(kind(), grid, scoring=scoring, cv=cv, refit=False)
    results = search.fit(data.X, data.y, **weights_of(data)).cv_results_
    folds = [results[f"split{k}_test_score"] for k in range(5)]
    params = results["params"][np.nanmean(folds, axis=0).argmax()]
    model = kind(**params).fit(data.X, data.y, **weights_of(data))
    return Peer(held_out(model, data, scoring), params)


def tame_scores(data, scoring, params):
    """The scores on GridSearchCV's folds, but for rows whose targets are codes or far outliers.

    Those would drown any difference, so that a ruined model would tie with a good one.
    """
    kind, cv = estimator_and_folds(data)
    tame = (data.y_test.min() <= data.y) & (data.y <= data.y_test.max())
    scores = []
    for train, test in cv.split(data.X, data.y):
        test = test[tame[test]]
        fit, score = ({k: v[at] for k, v in weights_of(data).items()} for at in (train, test))
        model = kind(**params).fit(data.X[train], data.y[train], **fit)
        scores.append(get_scorer(scoring)(model, data.X[test], data.y[test], **score))
    return np.array(scores)


def is_near_tie(data, scoring, ours, theirs):
    gaps = tame_scores(data, scoring, theirs) - tame_scores(data, scoring, ours)
    return np.nanmean(gaps) <= 2 * standard_error(gaps)


def standard_error(folds):
    return np.nanstd(folds, ddof=1) / np.sqrt(np.isfinite(folds).sum())


def judge(seed, rows=ROWS, grid_search=grid_search):
    """A line on one problem, and what is wrong with the search's model."""
    data, scoring = draw(seed, rows)
    kind = CoreVectorSVRCV if data.task == "regression" else CoreVectorSVMCV
    faults, remark = [], ""
    with warnings.catch_warnings(action="ignore"):
        peer, started = grid_search(seed, rows), time.process_time()
        model = kind(scoring=None if scoring in ("r2", "accuracy") else scoring)
        model.fit(data.X, data.y, **weights_of(data))
        seconds, score = time.process_time() - started, held_out(model, data, scoring)
        if not score >= peer.score - MARGIN:
            close = score >= peer.score - WIDEST_TIE
            if close and is_near_tie(data, scoring, model.best_params_, peer.params):
                remark = "; trails by a near tie"
            else:
                faults.append("trails")
    if data.task == "regression":  # Codes can ruin GridSearchCV's choice too.
        constant = DummyRegressor(strategy="median").fit(data.X, data.y, **weights_of(data))
        if score < held_out(constant, data, scoring) - WIDEST_TIE:
            faults.append("is worse than a constant")
    if scoring == "roc_auc":
        folds = [model.cv_results_[f"split{k}_test_score"][model.best_index_] for k in range(5)]
        if model.best_score_ > score + PROMISE + 2 * standard_error(folds):
            faults.append("promises too much")
    chosen = " ".join(f"{name}={value:.2g}" for name, value in model.best_params_.items())
    line = (
        f"{seed}: {data}; {scoring} {score:.3f} against {peer.score:.3f}; "
        f"best_score_ {model.best_score_:.3g}; {chosen}; {seconds:.1f} s{remark}"
    )
    return line, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs="*", help="in place of --first and --count")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--rows", type=int, nargs=2, default=ROWS, metavar=("LEAST", "MOST"))
    parser.add_argument("--cache", help="a folder in which to keep GridSearchCV's results")
    arguments = parser.parse_args()
    peer, failed = Memory(arguments.cache, verbose=0).cache(grid_search), []
    for seed in arguments.seeds or range(arguments.first, arguments.first + arguments.count):
        line, faults = judge(seed, tuple(arguments.rows), peer)
        print(line, *(f"FAILS: {fault}" for fault in faults), flush=True)
        failed += [seed] * bool(faults)
    print(f"{len(failed)} failed: {failed}")
    return bool(failed)


if __name__ == "__main__":
    raise SystemExit(main())
