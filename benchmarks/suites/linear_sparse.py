"""Short sparse rows against `LinearSVC`: many classes of text, and one-hot columns."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.svm import LinearSVC

from benchmarks.harness.data import split
from benchmarks.harness.fits import fitting
from benchmarks.harness.measure import measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio
from benchmarks.harness.settings import Settings
from skmeb import svm

FIT_GOAL, PREDICT_GOAL, HINGE_GOAL = 3, 1.5, 1.5
# Rows, categorical columns, the levels of each, and the labels' noise.
ONE_HOT = {
    "one-hot-150": (30_000, 30, 5, 0.1),
    "one-hot-360": (10_000, 12, 30, 0.5),
    "one-hot-1000": (50_000, 20, 50, 0.05),
    "one-hot-8000": (100_000, 8, 1_000, 0.5),
}
REPEATS = 9  # For calls that take milliseconds.


def topics(n: int, d: int, classes: int, words: int = 20) -> tuple[Any, np.ndarray]:
    """tf-idf of short documents. Words follow Zipf's law, and a third favour the class."""
    rng = np.random.default_rng(0)
    y = rng.integers(classes, size=n)
    documents = np.repeat(np.arange(n), 1 + rng.poisson(words - 1, n))
    columns = (d ** rng.random(len(documents))).astype(np.intp) - 1
    own = rng.random(len(documents)) < 1 / 3
    favourites = rng.integers(d, size=(classes, 300))
    ranks = (300 ** rng.random(own.sum())).astype(np.intp) - 1
    columns[own] = favourites[y[documents[own]], ranks]
    counts = sparse.csr_matrix((np.ones(len(columns)), (documents, columns)), shape=(n, d))
    return TfidfTransformer().fit_transform(counts), y


def one_hot(n: int, columns: int, levels: int, noise: float = 0.5) -> tuple[Any, np.ndarray]:
    """Categories of unequal frequency, and labels from a noisy sum of their effects."""
    rng = np.random.default_rng(0)
    codes = (levels * rng.random((n, columns)) ** 2).astype(np.intp) + levels * np.arange(columns)
    starts = np.arange(0, codes.size + 1, columns)
    X = sparse.csr_matrix((np.ones(codes.size), codes.ravel(), starts), (n, columns * levels))
    values = X @ rng.standard_normal(X.shape[1])
    values += noise * values.std() * rng.standard_normal(n)
    return X, (values > np.median(values)).astype(int)


def certified(model: Any) -> Row:
    """A drop-in has a certificate, but no support."""
    bounds = model.certificate_
    return {"gap": bounds.gap / bounds.upper, "status": bounds.status, "iterations": model.n_iter_}


def many_classes(settings: Settings, report: Report) -> None:
    X, y = topics(settings.size(30_000, 1_200), settings.size(60_000, 2_000), settings.size(150, 9))
    model, peer_model = svm.LinearSVC(), LinearSVC(random_state=0)
    ours = measure(settings, "topics, ours", fitting(model, X, y), certified)
    peer = measure_peer(settings, "topics, LinearSVC", fitting(peer_model, X, y))
    rows = [{"case": "fit", "ours s": ours.seconds, "peer s": peer.seconds} | ours.summary()]
    # The time of a prediction does not depend on how far the weights have converged.
    model.fit(X, y)
    peer_model.set_params(tol=1e9).fit(X, y)
    for count in (1, 100, len(y)):
        name, batch = f"predict {count:,}", X[:count]
        ours = measure(settings, f"{name}, ours", partial(model.predict, batch), repeats=REPEATS)
        call = partial(peer_model.predict, batch)
        peer = measure_peer(settings, f"{name}, LinearSVC", call, repeats=REPEATS)
        rows.append({"case": name, "ours s": ours.seconds, "peer s": peer.seconds})
    rows = [row | {"vs peer": ratio(row["peer s"], row["ours s"])} for row in rows]
    note = "Generated tf-idf, {:,} x {:,}, in {} classes.".format(*X.shape, y.max() + 1)
    report.table("`LinearSVC` on many classes of short text", note, rows)
    report.target("topics: fit vs `LinearSVC`", rows[0]["vs peer"], ">=", FIT_GOAL)
    report.target("topics: predict vs `LinearSVC`", rows[-1]["vs peer"], ">=", PREDICT_GOAL)
    report.target_certified("topics", rows[:1], 1e-4)


def hinge_row(settings: Settings, name: str) -> Row:
    if name in ONE_HOT:
        n, *shape = ONE_HOT[name]
        X, y = one_hot(settings.size(n, 500), *shape)
    else:
        X, y = split(settings, name)[:2]

    def describe(model: Any) -> Row:
        w, b = model.coef_[0], model.intercept_[0]
        slack = np.maximum(0, 1 - np.where(y == model.classes_[1], 1, -1) * (X @ w + b))
        return {"objective": float((w @ w + b * b) / 2 + slack.sum())}

    repeats = {} if name in ONE_HOT else {"repeats": REPEATS}
    fit = fitting(svm.LinearSVC(loss="hinge"), X, y)
    ours = measure(settings, f"{name}, ours", fit, lambda m: describe(m) | certified(m), **repeats)
    fit = fitting(LinearSVC(loss="hinge", random_state=0), X, y)
    peer = measure_peer(settings, f"{name}, LinearSVC", fit, describe, **repeats)
    return (
        {"case": name, "shape": "{:,} x {:,}".format(*X.shape), "ours s": ours.seconds}
        | {"peer s": peer.seconds, "vs peer": ratio(peer.seconds, ours.seconds)}
        | {"objective excess": ours["objective"] / peer["objective"] - 1}
        | ours.summary()
    )


def run(settings: Settings, report: Report) -> None:
    if settings.wants("topics"):
        many_classes(settings, report)
    rows = [hinge_row(settings, name) for name in settings.select(["sms_spam", *ONE_HOT])]
    note = "Both at their defaults, so the peer may stop at its 1,000 iterations, unconverged."
    report.table('Short sparse rows against `LinearSVC(loss="hinge")`', note, rows, ["vs peer"])
    for column, relation, goal in (("vs peer", ">=", HINGE_GOAL), ("objective excess", "<=", 1e-4)):
        values = {row["case"]: row[column] for row in rows}
        report.target_each(f"Short sparse rows, {column}", values, relation, goal)
    report.target_certified("Short sparse rows", rows, 1e-4)
