"""Fits that a grid search is made of: many classes, and few rows."""

from typing import Any

import numpy as np
from sklearn import datasets
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC

from benchmarks.harness.data import gaussian, load
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import measure, measure_peer, repeats_for
from benchmarks.harness.report import Report, Row, ratio
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVM, MaxMarginCoreset

BUNDLED = ("iris", "wine", "breast_cancer")
# The set, the kernel, C, and the least speed-up over SVC.
AGAINST_SVC = {
    f"{name}-{kernel}": (name, kernel, C, goal)
    for name, kernels, C, goal in [
        ("300_classes", ("rbf", "linear"), 1.0, 2.0),
        ("isolet", ("rbf",), 10.0, 4.0),
        ("digits", ("rbf", "linear"), 1.0, 4.0),
        *((name, ("rbf", "linear"), 1.0, 1.5) for name in BUNDLED),
    ]
    for kernel in kernels
}
AGAINST_LINEAR_SVC = {
    f"{name}-{loss}": (name, loss) for name in BUNDLED for loss in ("hinge", "squared_hinge")
}


def labelled(settings: Settings, name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "300_classes":
        y = np.repeat(np.arange(settings.size(300, 20)), 10)
        return gaussian(300, 64, seed=1)[y] + gaussian(len(y), 64), y
    if name == "isolet":
        X, y = load(settings, name)
        return X.astype(np.float64), y
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return (X / 16 if name == "digits" else StandardScaler().fit_transform(X)), y


def compare(settings: Settings, case: str, model: Any, peer_call: Any, *data: Any) -> Row:
    repeats = repeats_for(settings, data[0].size)
    ours = measure(settings, f"{case}, ours", fitting(model, *data), certified, repeats=repeats)
    peer = measure_peer(settings, f"{case}, peer", peer_call, repeats=repeats)
    return {
        "case": case,
        "shape": "{:,} x {}".format(*data[0].shape),
        "ours ms": 1e3 * ours.seconds,
        "peer ms": ratio(peer.seconds, 1e-3),
        "vs peer": ratio(peer.seconds, ours.seconds),
    } | ours.summary()


def run(settings: Settings, report: Report) -> None:
    kernel_rows = []
    for case in settings.select(AGAINST_SVC):
        name, kernel, C, goal = AGAINST_SVC[case]
        data = labelled(settings, name)
        peer = fitting(SVC(kernel=kernel, C=C), *data)
        kernel_rows.append(compare(settings, case, CoreVectorSVM(kernel=kernel, C=C), peer, *data))
        report.target(f"{case}: vs SVC", kernel_rows[-1]["vs peer"], ">=", goal)
    note = "Digits are divided by 16. Iris, wine and breast cancer are standardised."
    report.table("CoreVectorSVM against SVC", note, kernel_rows)

    linear_rows = []
    for case in settings.select(AGAINST_LINEAR_SVC):
        name, loss = AGAINST_LINEAR_SVC[case]
        data, model = labelled(settings, name), MaxMarginCoreset(loss=loss, penalize_intercept=True)
        peer = fitting(LinearSVC(loss=loss, random_state=0), *data)
        linear_rows.append(compare(settings, case, model, peer, *data))
        report.target(f"{case}: vs LinearSVC", linear_rows[-1]["vs peer"], ">=", 1.5)
    note = "Both penalise the intercept. LinearSVC keeps its default tolerance and iteration limit."
    report.table("MaxMarginCoreset against LinearSVC", note, linear_rows)
    report.target_certified("Small fits", kernel_rows + linear_rows)
