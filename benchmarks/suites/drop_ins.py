"""NuSVC, NuSVR and LinearSVR against scikit-learn's classes of the same names."""

import warnings
from typing import Any

import numpy as np
import sklearn.svm
from sklearn.exceptions import ConvergenceWarning

import skmeb.svm
from benchmarks.harness.data import Split, split
from benchmarks.harness.fits import fitting
from benchmarks.harness.measure import measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings

ROWS = 8000
# Each case's class, data and parameters.
CASES: dict[str, tuple[str, str, Row]] = {
    "nu-svc": ("NuSVC", "magic", {}),
    "nu-svc-0.3": ("NuSVC", "magic", {"nu": 0.3}),
    "nu-svr": ("NuSVR", "california", {}),
    "nu-svr-0.1": ("NuSVR", "california", {"nu": 0.1}),
    "linear-svr": ("LinearSVR", "california", {}),
    "linear-svr-squared": ("LinearSVR", "california", {"loss": "squared_epsilon_insensitive"}),
}
# liblinear gets the first of these limits at which its objective is as good as ours.
SWEEPS = [10**power for power in range(1, 7)]
# Objectives that differ by this share are equal: it is our default gap.
EQUAL = 1e-4


def linear_objective(model: Any, data: Split) -> float:
    losses = abs(data.y - model.predict(data.X)) ** (1 + model.loss.startswith("squared"))
    return float((model.coef_ @ model.coef_ + np.sum(model.intercept_**2)) / 2 + losses.sum())


def at_equal_objective(ours: Any, peer: Any, data: Split) -> None:
    goal = (1 + EQUAL) * linear_objective(ours.fit(data.X, data.y), data)
    for sweeps in SWEEPS:
        peer.set_params(max_iter=sweeps, random_state=0).fit(data.X, data.y)
        if linear_objective(peer, data) <= goal:
            return


def compare(settings: Settings, case: str) -> Row:
    name, source, parameters = CASES[case]
    data = split(settings, source, ROWS)
    model, other = (getattr(module, name)(**parameters) for module in (skmeb.svm, sklearn.svm))
    if name == "LinearSVR" and not settings.only_ours:
        at_equal_objective(model, other, data)

    def describe(fitted: Any) -> Row:
        status = fitted.certificate_.status if hasattr(fitted, "certificate_") else None
        return {"score": fitted.score(data.X_test, data.y_test), "status": status}

    ours = measure(settings, f"{case}, ours", fitting(model, data.X, data.y), describe)
    peer = measure_peer(settings, f"{case}, peer", fitting(other, data.X, data.y), describe)
    return {
        "case": case,
        "data": source,
        "ours s": ours.seconds,
        "scikit-learn s": peer.seconds,
        "speed-up": ratio(peer.seconds, ours.seconds),
        "status": ours["status"],
        "score": score(ours["score"]),
        "scikit-learn score": score(peer["score"]),
    }


def run(settings: Settings, report: Report) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Liblinear", ConvergenceWarning)
        rows = [compare(settings, case) for case in settings.select(CASES)]
    note = f"Up to {ROWS:,} rows. liblinear runs until its objective is within {EQUAL:g} of ours."
    report.table("Against scikit-learn", note, rows)
    report.target_each("fit vs scikit-learn", {r["case"]: r["speed-up"] for r in rows}, ">=", 3)
