"""MinimumEnclosingBallCV: its false alarms, its ranking, and its speed against a grid search."""

import math
from typing import Any

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler
from sklearn.svm import OneClassSVM

from benchmarks.harness.data import ANOMALY_SHAPES, load, novelty_split
from benchmarks.harness.fits import fitting
from benchmarks.harness.measure import measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import MinimumEnclosingBall, MinimumEnclosingBallCV

RATES = (0.01, 0.05, 0.1, 0.2)
GAMMAS = np.logspace(-2, 2, 9)  # Over the feature count: two decades each side of "scale".
NEIGHBOURS = 5
LARGE, SIZES, QUICK_SIZES = "ad_cover", (20_000, 280_000), (500, 7_000)
PEERS = {
    "5 neighbours": NearestNeighbors(n_neighbors=NEIGHBOURS),
    "OneClassSVM": OneClassSVM(nu=0.1),
    "IsolationForest": IsolationForest(random_state=0),
}


def evaluate(settings: Settings, name: str) -> tuple[Row, dict[str, float], dict[float, Row]]:
    """The times on one set, each detector's ROC AUC, and the false alarms at each rate."""
    data = novelty_split(settings, name)
    normal = data.y_test == 0

    def auc(model: Any) -> Row:
        if isinstance(model, NearestNeighbors):
            oddness = model.kneighbors(data.X_test)[0].mean(axis=1)
        else:
            oddness = -model.score_samples(data.X_test)
        return {"auc": roc_auc_score(data.y_test, oddness)}

    def describe(model: Any) -> Row:
        p_values = model.p_values(data.X_test[normal])
        flagged = {f"flagged {rate}": float(np.mean(p_values <= rate)) for rate in RATES}
        return auc(model) | flagged | {"gamma": model.gamma_}

    ours = measure(settings, f"{name}, ours", fitting(MinimumEnclosingBallCV(), data.X), describe)
    grid = {"gamma": GAMMAS[:: 4 if settings.quick else 1] / data.X.shape[1]}
    search = GridSearchCV(MinimumEnclosingBall(kernel="rbf", nu=0.1), grid)
    recipe = measure_peer(settings, f"{name}, GridSearchCV", fitting(search, data.X), auc)
    areas = {"ours": ours["auc"], "GridSearchCV": recipe["auc"]}
    for label, peer in PEERS.items():
        fit = fitting(peer, data.X)
        areas[label] = measure_peer(settings, f"{name}, {label}", fit, auc, repeats=1)["auc"]

    alarms = {}
    for rate in RATES:
        # The threshold's own sampling error counts beside that of the test rows.
        error = math.sqrt(rate * (1 - rate) * (1 / len(data.X) + 1 / normal.sum()))
        share = ours[f"flagged {rate}"]
        alarms[rate] = {"share": share, "errors": (share - rate) / error}
    row = {"case": name, "shape": "{:,} x {}".format(*data.X.shape), "gamma": ours["gamma"]}
    row |= {"ours s": ours.seconds, "GridSearchCV s": recipe.seconds}
    row |= {"vs GridSearchCV": ratio(recipe.seconds, ours.seconds)}
    return row | {f"at {rate}": score(alarms[rate]["share"]) for rate in RATES}, areas, alarms


def run_large(settings: Settings, report: Report) -> None:
    """Fourteen times the rows, where `max_samples` takes over."""
    X, y = load(settings, LARGE)
    normal = np.flatnonzero(y == 0)
    X = StandardScaler().fit(X[normal]).transform(X.astype(np.float64))
    sizes = QUICK_SIZES if settings.quick else SIZES
    most = min(sizes[1], len(normal) * 99 // 100)
    test = np.setdiff1d(np.arange(len(y)), normal[:most])
    model = MinimumEnclosingBallCV(max_samples=sizes[0] if settings.quick else "auto")

    def describe(fitted: Any) -> Row:
        auc = roc_auc_score(y[test], -fitted.score_samples(X[test]))
        return {"auc": auc, "flagged": float(np.mean(fitted.predict(X[normal[most:]]) == -1))}

    def describe_rate(fitted: Any) -> Row:
        return {"flagged": float(np.mean(fitted.predict(X[normal[spare:]]) == -1))}

    counts = min(sizes[0], most), most
    few, many = (
        measure(settings, f"{LARGE}, {n} rows", fitting(model, X[normal[:n]]), describe)
        for n in counts
    )
    # The few thousand normal rows that are left cannot show a rate to within a tenth.
    spare = len(normal) * 85 // 100
    fit = fitting(model, X[normal[:spare]])
    flagged = measure(settings, f"{LARGE}, rate", fit, describe_rate, repeats=1)["flagged"]
    rows = [
        {"rows": f"{n:,}", "ours s": each.seconds}
        | {"ROC AUC": score(each["auc"]), "flagged": score(each["flagged"])}
        for n, each in zip(counts, (few, many), strict=True)
    ]
    note = f"Normal rows of {LARGE}, standardised, at a rate of 0.05; tested on the same others."
    report.table("Many rows", note, rows)
    report.target("Many rows: time over that of few", many.seconds / few.seconds, "<=", 10)
    report.target(f"{spare:,} rows: share flagged, off by", abs(flagged / 0.05 - 1), "<=", 0.1)
    report.target("Many rows: ROC AUC over that of few", many["auc"] - few["auc"], ">=", 0)


def run(settings: Settings, report: Report) -> None:
    results = {name: evaluate(settings, name) for name in settings.select(ANOMALY_SHAPES)}
    if LARGE in results:
        run_large(settings, report)
    if not results:
        return
    rows, areas, alarms = zip(*results.values(), strict=True)
    note = (
        "Trained on half of the normal rows (at most 2,000), standardised; tested on all others. "
        '`GridSearchCV` picks gamma for `MinimumEnclosingBall(kernel="rbf", nu=0.1)` from 0.01 to '
        "100 over the feature count. The last columns are the shares of new normal rows flagged."
    )
    report.table("Fit time and false alarms", note, list(rows), ["vs GridSearchCV"])
    means = {key: float(np.mean([each[key] for each in areas])) for key in areas[0]}
    report.table(
        "ROC AUC",
        f"The peers are that search, the mean distance to {NEIGHBOURS} neighbours, "
        "`OneClassSVM(nu=0.1)` and `IsolationForest()`.",
        [
            {"case": name} | {key: score(area) for key, area in each.items()}
            for name, each in zip([*results, "mean"], [*areas, means], strict=True)
        ],
    )
    for rate in RATES:
        mean = float(np.mean([each[rate]["share"] for each in alarms]))
        report.target(f"Rate {rate}: mean share flagged, off by", abs(mean / rate - 1), "<=", 0.25)
        errors = {name: each[rate]["errors"] for name, each in zip(results, alarms, strict=True)}
        report.target_each(f"Rate {rate}: standard errors above it", errors, "<=", 3)
    report.target(f"ROC AUC, mean of {len(rows)}", means["ours"], ">=", 0.970)
    report.target("ROC AUC of the grid search, mean", means["GridSearchCV"], ">=", 0.965)
    report.target(
        "ROC AUC over that of 5 neighbours", means["ours"] - means["5 neighbours"], ">=", 0
    )
    report.target_mean("Fit vs GridSearchCV", list(rows), "vs GridSearchCV", 5)
