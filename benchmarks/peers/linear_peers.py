"""The hinge loss against the fastest linear solvers, and raw columns."""

import math
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.svm import LinearSVC

from benchmarks.harness.data import split, term_counts
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import import_peer, measure, measure_peer
from benchmarks.harness.report import AtLeast, Report, Row, ratio
from benchmarks.harness.settings import Settings
from skmeb import MaxMarginCoreset

GOAL = 1.5
CLOSE = 1e-4  # A peer counts where its objective is within this share of the optimum.
PEER_SECONDS = 4.0  # Ten times our slowest fit, which is enough to decide a target.
PEERS = {
    "w8a": ("LinearSVC", "liblinear-multicore"),
    "ijcnn1": ("LinearSVC", "rehline"),
    "covtype": ("LinearSVC", "rehline"),
    "sms_spam": ("LinearSVC", "rehline"),
}


def attempts(settings: Settings, peer: str, X: Any, y: np.ndarray) -> Iterator[Callable[[], Any]]:
    """Calls that return a peer's weights: at its default tolerance, then at tighter ones."""
    if peer == "LinearSVC":
        for most in (1000, 100_000):
            model = LinearSVC(loss="hinge", fit_intercept=False, max_iter=most, random_state=0)
            yield lambda model=model: model.fit(X, y).coef_[0]
    elif peer == "rehline" and (rehline := import_peer(settings, "rehline")):
        rows = X.toarray() if sparse.issparse(X) else X
        for most in (1000, 100_000):
            model = rehline.plqERM_Ridge(loss={"name": "svm"}, C=1.0, max_iter=most)
            yield lambda model=model: model.fit(rows, y).coef_
    elif peer == "liblinear-multicore" and (
        api := import_peer(settings, "liblinear.liblinearutil")
    ):
        problem = api.problem(y, sparse.csr_matrix(X))  # Its copy of the rows is off the clock.

        def train(tol: float) -> np.ndarray:
            model = api.train(problem, f"-s 3 -m {len(os.sched_getaffinity(0))} -e {tol} -q")
            w = model.get_labels()[0] * np.array(model.get_decfun()[0])
            return np.pad(w, (0, X.shape[1] - len(w)))

        yield from (partial(train, tol) for tol in (0.1, 0.01, 0.001))


def hinge_row(settings: Settings, name: str) -> Row:
    X, y = split(settings, name)[:2]
    y = np.where(y == np.bincount(y.astype(int) - int(y.min())).argmax() + y.min(), 1.0, -1.0)
    model = MaxMarginCoreset(fit_intercept=False)
    ours = measure(settings, f"{name}, ours", fitting(model, X, y), certified)
    tight = fitting(model.set_params(tol=CLOSE / 100), X, y)
    optimum = measure(
        settings, f"{name}, optimum", tight, lambda m: {"value": m.certificate_.upper}, repeats=1
    )["value"]

    def describe(w: np.ndarray) -> Row:
        return {"excess": (w @ w / 2 + np.maximum(0, 1 - y * (X @ w)).sum()) / optimum - 1}

    row = {"case": name, "shape": "{:,} x {:,}".format(*X.shape), "ours s": ours.seconds}
    times = []
    for peer in PEERS[name]:
        row[f"{peer} s"] = math.nan
        for call in attempts(settings, peer, X, y):
            run = measure_peer(settings, f"{name}, {peer}", call, describe, limit=PEER_SECONDS)
            if isinstance(run.seconds, AtLeast) or run["excess"] <= CLOSE:
                row[f"{peer} s"] = run.seconds
                times.append(run.seconds)
                break
    return row | {"vs faster": ratio(min(times, default=math.nan), ours.seconds)} | ours.summary()


def raw_column(settings: Settings, report: Report) -> None:
    X, y = term_counts(settings.size(10_000, 500), settings.size(5_000, 300), per_row=50, skew=3)
    X = TfidfTransformer().fit_transform(X)
    lengths = np.random.default_rng(0).integers(20, 3000, (len(y), 1))
    rows = []
    for case, matrix in (("tf-idf", X), ("with lengths", sparse.hstack([X, lengths], "csr"))):
        run = measure(settings, case, fitting(MaxMarginCoreset(), matrix, y), certified)
        rows.append({"case": case, "ours s": run.seconds} | run.summary())
    report.table("A raw column", "Generated tf-idf, and the same beside lengths to 3,000.", rows)
    slowdown = ratio(rows[1]["ours s"], rows[0]["ours s"])
    report.target("Time with a raw column, over that without", slowdown, "<=", 5)
    report.target_certified("A raw column", rows, CLOSE)


def run(settings: Settings, report: Report) -> None:
    rows = [hinge_row(settings, name) for name in settings.select(PEERS)]
    note = (
        "The hinge loss with no intercept, the one objective that all these solvers share. A "
        f"peer's time is that of its first setting to come within {CLOSE:g} of the optimum. "
        "covtype is its largest class against the rest."
    )
    report.table("Against the fastest linear solvers", note, rows, ["vs faster"])
    ratios = {row["case"]: row["vs faster"] for row in rows}
    report.target_each("Hinge fit vs the faster peer", ratios, ">=", GOAL)
    report.target_certified("Hinge fits", rows, CLOSE)
    if settings.wants("raw-column"):
        raw_column(settings, report)
