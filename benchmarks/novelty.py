"""The soft RBF ball against OneClassSVM: speed, agreement, and tuning without labels."""

import math
from typing import Any

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.svm import OneClassSVM

from skmeb import MinimumEnclosingBall

from .data import ANOMALY_SHAPES, novelty_split, split
from .fits import certified, fitting
from .measure import measure, measure_peer
from .report import Report, Row, ratio, score
from .settings import Settings

LIMIT = 120.0  # Seconds; the peer must finish here, since its predictions are compared.
TIGHT_TOL = 1e-6  # A thousandth of libsvm's default.
GAMMAS = np.logspace(-2, 2, 9)  # Over the feature count: two decades each side of "scale".

# The data set, nu, and the most rows to train on.
CASES = {
    "shuttle-0.05": ("shuttle", 0.05, None),
    "shuttle-0.5": ("shuttle", 0.5, None),
    "magic-0.1": ("magic", 0.1, None),
    "cover-0.01": ("ad_cover", 0.01, 100_000),
}


def speed(settings: Settings, report: Report, name: str) -> Row:
    source, nu, rows = CASES[name]
    data = split(settings, source, rows)

    def predictions(model: Any) -> Row:
        return {"labels": model.predict(data.X_test)}

    def describe(model: Any) -> Row:
        flagged = np.mean(model.predict(data.X) == -1)
        return predictions(model) | certified(model) | {"flagged": flagged}

    fit = fitting(MinimumEnclosingBall(kernel="rbf", nu=nu), data.X)
    ours = measure(settings, f"{name}, ours", fit, describe)
    fit = fitting(OneClassSVM(nu=nu), data.X)
    peer = measure_peer(settings, f"{name}, OneClassSVM", fit, limit=LIMIT)
    fit = fitting(OneClassSVM(nu=nu, tol=TIGHT_TOL), data.X)
    tight = measure_peer(settings, f"{name}, tight", fit, predictions, limit=LIMIT, repeats=1)
    compared = "labels" in ours.facts and "labels" in tight.facts
    agreement = np.mean(ours["labels"] == tight["labels"]) if compared else math.nan
    report.target(f"{name}: agreement", agreement, ">=", 0.998)
    report.target(f"{name}: share of training rows flagged", ours["flagged"], "<=", nu)
    return (
        {"case": name, "shape": "{:,} x {}".format(*data.X.shape), "ours s": ours.seconds}
        | {"OneClassSVM s": peer.seconds, "vs OneClassSVM": ratio(peer.seconds, ours.seconds)}
        | ours.summary()
        | {"OneClassSVM MB": peer.memory, "agreement": score(agreement)}
    )


def tuning(settings: Settings, name: str) -> tuple[Row, dict[str, float]]:
    """What the search chose on one set, and each detector's ROC AUC."""
    data = novelty_split(settings, name)

    def auc(model: Any) -> Row:
        return {"auc": roc_auc_score(data.y_test, -model.decision_function(data.X_test))}

    grid = {"gamma": GAMMAS[:: 4 if settings.quick else 1] / data.X.shape[1]}
    search = GridSearchCV(MinimumEnclosingBall(kernel="rbf", nu=0.1), grid, cv=settings.size(5, 2))
    ours = measure(
        settings,
        f"{name}, ours",
        fitting(search, data.X),
        lambda fitted: auc(fitted) | fitted.best_params_,
        repeats=1,
    )
    areas = {"ours": ours["auc"]}
    for peer in (OneClassSVM(nu=0.1), IsolationForest(random_state=0)):
        label, fit = type(peer).__name__, fitting(peer, data.X)
        areas[label] = measure_peer(settings, f"{name}, {label}", fit, auc, repeats=1)["auc"]
    row = {"case": name, "shape": "{:,} x {}".format(*data.X.shape)}
    return row | {"search s": ours.seconds, "gamma": ours["gamma"]}, areas


def run(settings: Settings, report: Report) -> None:
    rows = [speed(settings, report, name) for name in settings.select(CASES)]
    note = (
        "Each name ends in its nu. The timed peer has its defaults. Agreement is with "
        f"`OneClassSVM(tol={TIGHT_TOL:g})`, on held-out rows."
    )
    report.table("Soft RBF ball", note, rows, ["vs OneClassSVM"])
    report.target_mean("Fit vs OneClassSVM", rows, "vs OneClassSVM", 10)
    report.target_certified("Soft RBF ball", rows)

    results = [tuning(settings, name) for name in settings.select(ANOMALY_SHAPES)]
    if not results:
        return
    means = {key: float(np.mean([areas[key] for _, areas in results])) for key in results[0][1]}
    report.table(
        "ROC AUC after tuning without labels",
        "Trained on half of the normal rows (at most 2,000), standardised; tested on all others. "
        '`GridSearchCV` picks gamma for `MinimumEnclosingBall(kernel="rbf", nu=0.1)` from 0.01 to '
        "100 over the feature count. The peers are `OneClassSVM(nu=0.1)` and `IsolationForest()`.",
        [
            row | {key: score(area) for key, area in areas.items()}
            for row, areas in [*results, ({"case": "mean"}, means)]
        ],
    )
    report.target(f"ROC AUC, mean of {len(results)}", means["ours"], ">=", 0.965)
