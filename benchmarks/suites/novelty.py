"""The soft RBF ball against OneClassSVM: speed and agreement."""

import math
from typing import Any

import numpy as np
from sklearn.svm import OneClassSVM

from benchmarks.harness.data import split
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import MinimumEnclosingBall

LIMIT = 120.0  # Seconds; the peer must finish here, since its predictions are compared.
TIGHT_TOL = 1e-6  # A thousandth of libsvm's default.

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


def run(settings: Settings, report: Report) -> None:
    rows = [speed(settings, report, name) for name in settings.select(CASES)]
    note = (
        "Each name ends in its nu. The timed peer has its defaults. Agreement is with "
        f"`OneClassSVM(tol={TIGHT_TOL:g})`, on held-out rows."
    )
    report.table("Soft RBF ball", note, rows, ["vs OneClassSVM"])
    report.target_mean("Fit vs OneClassSVM", rows, "vs OneClassSVM", 10)
    report.target_certified("Soft RBF ball", rows)
