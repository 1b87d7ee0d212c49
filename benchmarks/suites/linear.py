"""Linear classification against libsvm and liblinear, each on its own objective."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.svm import SVC, LinearSVC

from benchmarks.harness.baseline import measure_baseline
from benchmarks.harness.data import Split, split, term_counts
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import MB, measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from benchmarks.peers import linear_peers
from benchmarks.suites import linear_sparse
from skmeb import CoreVectorSVM, MaxMarginCoreset

CASES = ("magic", "adult", "skin", "fashion", "sms_spam")
FASHION_CLASSES = (0, 6)  # T-shirt against shirt, two classes that overlap heavily.


class Contest(NamedTuple):
    peer: Any
    goal: float
    loss: str = "hinge"
    penalize_intercept: bool = True
    rows: int | None = None


CONTESTS = {
    'SVC(kernel="linear")': Contest(
        SVC(kernel="linear"), 15, penalize_intercept=False, rows=20_000
    ),
    'LinearSVC(loss="hinge")': Contest(LinearSVC(loss="hinge", max_iter=10**9, random_state=0), 3),
    "LinearSVC()": Contest(LinearSVC(random_state=0), 1, loss="squared_hinge"),
}


def objective(model: Any, data: Split, contest: Contest) -> float:
    """The primal objective at C = 1, from the model's hyperplane alone."""
    w = np.ravel(model.coef_.toarray() if sparse.issparse(model.coef_) else model.coef_)
    b = model.intercept_[0]
    slack = np.maximum(0, 1 - np.where(data.y == model.classes_[1], 1, -1) * (data.X @ w + b))
    loss = slack.sum() if contest.loss == "hinge" else slack @ slack
    return float((w @ w + contest.penalize_intercept * b**2) / 2 + loss)


def compare(settings: Settings, name: str, title: str) -> Row:
    """One case against one peer."""
    contest = CONTESTS[title]
    data = split(settings, name, contest.rows, classes=FASHION_CLASSES if name == "fashion" else ())

    def describe(model: Any) -> Row:
        quality = model.score(data.X_test, data.y_test)
        return {"objective": objective(model, data, contest), "score": quality}

    def describe_ours(model: Any) -> Row:
        return describe(model) | certified(model)

    model = MaxMarginCoreset(loss=contest.loss, penalize_intercept=contest.penalize_intercept)
    fit = fitting(model, data.X, data.y)
    ours = measure(settings, f"{name}, ours as {title}", fit, describe_ours)
    peer_fit = fitting(contest.peer, data.X, data.y)
    peer = measure_peer(settings, f"{name}, {title}", peer_fit, describe)
    old = measure_baseline(settings, f"{name}, as {title}", model, data.X, data.y)
    row = (
        {"case": name, "shape": "{:,} x {:,}".format(*data.X.shape)}
        | {"ours s": ours.seconds, "peer s": peer.seconds}
        | {"vs peer": ratio(peer.seconds, ours.seconds)}
        | {"vs baseline": ratio(old.seconds, ours.seconds)}
        | {"objective excess": ours["objective"] / peer["objective"] - 1}
        | ours.summary()
        | {"peer MB": peer.memory, "score": score(ours["score"])}
        | {"peer score": score(peer["score"])}
    )
    if isinstance(contest.peer, SVC):
        kernel_fit = fitting(CoreVectorSVM(kernel="linear"), data.X, data.y)
        row["CoreVectorSVM s"] = measure(settings, f"{name}, CoreVectorSVM", kernel_fit).seconds
    return row


def wide_sparse(settings: Settings, report: Report) -> None:
    X, y = term_counts(settings.size(100_000, 500), settings.size(1_000_000, 5_000), per_row=50)
    ours = measure(settings, "wide-sparse, ours", fitting(MaxMarginCoreset(), X, y), certified)
    size = (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes) / MB
    row = {"case": "wide-sparse", "shape": "{:,} x {:,}".format(*X.shape), "ours s": ours.seconds}
    rows = [row | ours.summary() | {"input MB": size}]
    report.table("Wide sparse input", "Generated, with 50 non-zeros a row.", rows)
    report.target("wide-sparse: MB with the input", ours.memory + size, "<", 1_000)
    report.target_certified("wide-sparse", rows, 1e-4)


def run(settings: Settings, report: Report) -> None:
    for title, contest in CONTESTS.items():
        rows = [compare(settings, name, title) for name in settings.select(CASES)]
        note = (
            f'`MaxMarginCoreset(loss="{contest.loss}", penalize_intercept='
            f"{contest.penalize_intercept})`. The objective excess is ours over the peer's, less "
            "1: negative is better. It is blank where the peer did not converge in time."
        )
        report.table(f"Against `{title}`", note, rows, ["vs peer"])
        report.target_mean(f"Fit vs `{title}`", rows, "vs peer", contest.goal)
        excess = {row["case"]: row["objective excess"] for row in rows}
        report.target_each(f"Objective excess over `{title}`", excess, "<=", 1e-4)
        if settings.baseline:
            gains = {row["case"]: row["vs baseline"] for row in rows}
            report.target_each(f"Fit as `{title}` vs baseline", gains, ">=", 1)
        report.target_certified(f"As `{title}`", rows, 1e-4)
    if settings.wants("wide-sparse"):
        wide_sparse(settings, report)
    linear_peers.run(settings, report)
    linear_sparse.run(settings, report)
