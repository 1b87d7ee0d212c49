"""`predict` on one row at a time, as a web service calls it, against libsvm."""

from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from benchmarks.harness.data import Split, split
from benchmarks.harness.measure import best_time
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVM

CASES = {"letter": 10.0, "adult": 1.0, "digits": 1.0}  # Each set's C.
QUERIES = 200


def _data(settings: Settings, name: str) -> Split:
    if name != "digits":
        return split(settings, name)
    X, y = load_digits(return_X_y=True)
    return Split(X[QUERIES:], y[QUERIES:], X[:QUERIES], y[:QUERIES])


def _one_by_one(settings: Settings, model: Any, X: np.ndarray) -> tuple[float, np.ndarray]:
    """The microseconds of a call, and the labels."""
    run, labels = best_time(settings, lambda: [model.predict(row[None]) for row in X])
    return 1e6 * run.seconds / len(X), np.concatenate(labels)


def run(settings: Settings, report: Report) -> None:
    rows: list[Row] = []
    for name in settings.select(CASES):
        data = _data(settings, name)
        queries, model = data.X_test[:QUERIES], CoreVectorSVM(C=CASES[name]).fit(data.X, data.y)
        ours, labels = _one_by_one(settings, model, queries)
        theirs, agreement = np.nan, np.nan
        if not settings.only_ours:
            peer = SVC(C=CASES[name], cache_size=1000).fit(data.X, data.y)
            theirs, expected = _one_by_one(settings, peer, queries)
            agreement = np.mean(labels == expected)
        rows.append(
            {"case": name, "support": len(model.support_), "ours µs": ours, "SVC µs": theirs}
            | {"vs SVC": ratio(theirs, ours), "agreement": score(agreement)}
        )
    report.table(
        "Predict one row",
        f"RBF kernel. The mean of {QUERIES} calls, each on a held-out row as a NumPy array.",
        rows,
    )
    report.target_each("One row vs SVC", {row["case"]: row["vs SVC"] for row in rows}, ">=", 1.5)
