"""Precomputed and callable kernels, and a nearly degenerate OneClassSVM, against scikit-learn."""

from typing import Any

import numpy as np
from sklearn import svm
from sklearn.metrics.pairwise import rbf_kernel

import skmeb.svm
from benchmarks.harness.data import QUICK_ROWS, split
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import measure, measure_peer, repeats_for
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings

# The set, its rows, the classes that are kept, and the target for a precomputed kernel.
CASES = {
    "letter-3000": ("letter", 3_000, (), 2.0),
    "magic-4000": ("magic", 4_000, (), 1.2),
    "six-classes-300": ("letter", 300, tuple(range(6)), 1.2),
}
CALLABLE_GOAL = 1.1
GAMMAS = {"yes-no-auto": 1 / 17, "yes-no-0.01": 0.01}


def compare_kernel(settings: Settings, case: str, form: str) -> Row:
    name, rows, classes, _ = CASES[case]
    X, y, X_test, y_test = split(settings, name, rows, classes=classes)
    repeats, kernel = repeats_for(settings, X.size), rbf_kernel if form == "callable" else form
    if form == "precomputed":
        X, X_test = rbf_kernel(X), rbf_kernel(X_test, X)

    def accuracy(model: Any) -> Row:
        return {"score": model.score(X_test, y_test)}

    fit, peer_fit = (fitting(module.SVC(kernel=kernel), X, y) for module in (skmeb.svm, svm))
    ours = measure(settings, f"{case}, {form}, ours", fit, accuracy, repeats=repeats)
    peer = measure_peer(settings, f"{case}, {form}, SVC", peer_fit, accuracy, repeats=repeats)
    return {
        "case": case,
        "ours ms": 1e3 * ours.seconds,
        "vs SVC": ratio(peer.seconds, ours.seconds),
        "score": score(ours["score"]),
        "SVC score": score(peer["score"]),
    }


def compare_one_class(settings: Settings, case: str) -> Row:
    n, gamma = settings.size(4_000, QUICK_ROWS), GAMMAS[case]
    X, X_test = np.random.default_rng(0).integers(2, size=(2, n, 17)).astype(np.float64)

    def describe(model: Any) -> Row:
        u, losses = model.dual_coef_[0], (-model.decision_function(X)).clip(min=0)
        norm = u @ rbf_kernel(model.support_vectors_, gamma=gamma) @ u
        objective = norm / 2 - u.sum() * model.offset_[0] + losses.sum()
        return {"objective": objective, "flagged": np.mean(model.predict(X_test) < 0)}

    fit, peer_fit = (fitting(m.OneClassSVM(nu=0.1, gamma=gamma), X) for m in (skmeb.svm, svm))
    ours = measure(settings, f"{case}, ours", fit, lambda model: describe(model) | certified(model))
    peer = measure_peer(settings, f"{case}, OneClassSVM", peer_fit, describe)
    return {
        "case": case,
        "ours ms": 1e3 * ours.seconds,
        "vs OneClassSVM": ratio(peer.seconds, ours.seconds),
        "objective less the peer's": ours["objective"] - peer["objective"],
        "flagged": ours["flagged"],
        "flagged by the peer": peer["flagged"],
        "status": ours["status"],
    }


def run(settings: Settings, report: Report) -> None:
    for form in ("precomputed", "callable"):
        rows = [compare_kernel(settings, case, form) for case in settings.select(CASES)]
        note = f"`SVC` with a {form} RBF kernel. The score is held-out accuracy."
        report.table(form.capitalize(), note, rows, ("vs SVC",))
        for row in rows:
            goal = CALLABLE_GOAL if form == "callable" else CASES[row["case"]][-1]
            report.target(f"{row['case']}, {form}, vs SVC", row["vs SVC"], ">=", goal)
    rows = [compare_one_class(settings, case) for case in settings.select(GAMMAS)]
    note = "`OneClassSVM(nu=0.1)` on 4,000 x 17 random yes/no columns. New rows are flagged."
    report.table("Yes/no rows", note, rows)
    for column, relation, goal in [
        ("vs OneClassSVM", ">=", 1),
        ("objective less the peer's", "<=", 0),
    ]:
        report.target_each(column, {row["case"]: row[column] for row in rows}, relation, goal)
