"""Ill-conditioned kernel fits: large C, narrow kernels and noiseless targets."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from benchmarks.harness.baseline import measure_baseline
from benchmarks.harness.data import QUICK_ROWS, load
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import Run, measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVM, CoreVectorSVR


class Case(NamedTuple):
    data: str
    rows: int
    parameters: dict[str, Any]


CASES = {
    "magic-c1e4": Case("magic", 19_020, {"C": 1e4}),
    "covtype-c2048": Case("covtype", 20_000, {"C": 2048, "gamma": 2}),
    "covtype-gamma32": Case("covtype", 40_000, {"C": 32, "gamma": 32}),
    "sine": Case("sine", 3_000, {"C": 1e3, "epsilon": 1e-4}),
    "magic-5000-c1e5": Case("magic", 5_000, {"C": 1e5}),
    "california-c1e3": Case("california", 6_000, {"C": 1e3}),
}
REGRESSIONS = ("sine", "california")


def rows_of(settings: Settings, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """covtype comes scaled to [0, 1], and is its commonest class against the rest."""
    n = settings.size(case.rows, QUICK_ROWS)
    if case.data == "sine":
        X = np.linspace(0, 10, n)[:, None]
        return X, np.sin(X[:, 0])
    X, y = load(settings, case.data)
    X, y = X[:n].astype(np.float64), y[:n]
    if case.data == "covtype":
        return X, y == np.bincount(y).argmax()
    return StandardScaler().fit_transform(X), y / 100_000 if case.data == "california" else y


def run(settings: Settings, report: Report) -> None:
    rows: list[Row] = []
    for name in settings.select(CASES):
        case = CASES[name]
        X, y = rows_of(settings, case)
        model = (CoreVectorSVR if case.data in REGRESSIONS else CoreVectorSVM)(**case.parameters)
        ours = measure(settings, f"{name}, ours", fitting(model, X, y), certified)
        old = measure_baseline(settings, name, model, X, y, repeats=1)
        libsvm = Run()  # It takes minutes on the other cases.
        if case.data == "sine":
            libsvm = measure_peer(settings, f"{name}, SVR", fitting(SVR(**case.parameters), X, y))
            report.target("sine vs SVR", ratio(libsvm.seconds, ours.seconds), ">=", 1.5)
        rows.append(
            {"case": name, "shape": f"{len(X):,} x {X.shape[1]}", "ours s": ours.seconds}
            | {"baseline s": old.seconds, "vs baseline": ratio(old.seconds, ours.seconds)}
            | {"SVR s": libsvm.seconds}
            | ours.summary()
        )
    report.table("Fit", "RBF kernel, at the default tolerance.", rows, ("vs baseline",))
    report.target_certified("Hard fits", rows, 1e-4)
