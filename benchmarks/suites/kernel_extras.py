"""Other kernels, badly conditioned fits, a warm-started path and a parallel grid search."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC
from sklearn.utils import gen_batches

from benchmarks.harness.data import Split, split
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import PEER_LIMIT, measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVM

ROUNDING = 1e-8  # Relative slack between two float64 evaluations of one objective.

# The arguments of `split`, and the parameters of both estimators.
CASES: dict[str, tuple[Row, Row]] = {
    "poly": ({"name": "magic"}, {"kernel": "poly"}),
    "laplacian": ({"name": "magic", "rows": 10_000}, {"kernel": "laplacian", "gamma": 0.1}),
    "sparse-rbf": ({"name": "sms_spam"}, {}),
    "adult-unscaled": ({"name": "adult", "scale": False}, {}),
    "magic-c1e4": ({"name": "magic"}, {"C": 1e4}),
}
ILL_CONDITIONED = ("adult-unscaled", "magic-c1e4")


def status_is_true(model: Any, data: Split) -> bool:
    """Whether a binary RBF fit's certificate holds when recomputed from the model alone."""
    coef, vectors = model.dual_coef_[0], model.support_vectors_
    batches = gen_batches(len(data.y), 1_000)
    values = np.concatenate(
        [rbf_kernel(data.X[rows], vectors, gamma=model.gamma_) @ coef for rows in batches]
    )
    half_norm = coef @ values[model.support_] / 2
    margins = np.where(data.y == model.classes_[1], 1, -1) * (values + model.intercept_[0])
    primal = half_norm + model.C * np.maximum(0, 1 - margins).sum()
    dual = np.abs(coef).sum() - half_norm
    bounds, slack = model.certificate_, ROUNDING * primal
    closed = bounds.status != "optimal" or primal - dual <= 1e-4 * primal + slack
    return bool(closed and bounds.lower <= dual + slack and primal <= bounds.upper + slack)


def against_svc(settings: Settings, report: Report, name: str) -> Row:
    source, params = CASES[name]
    data = split(settings, **source)

    def describe(model: Any) -> Row:
        return {"score": model.score(data.X_test, data.y_test)}

    def describe_ours(model: Any) -> Row:
        checked = {"true": int(status_is_true(model, data))} if name in ILL_CONDITIONED else {}
        return describe(model) | certified(model) | checked

    fit = fitting(CoreVectorSVM(**params), data.X, data.y)
    ours = measure(settings, f"{name}, ours", fit, describe_ours)
    if name == "laplacian":
        params = {"kernel": partial(laplacian_kernel, gamma=params["gamma"])}
    fit = fitting(SVC(**params), data.X, data.y)
    # SVC always gets longer than we took, so that "no slower" is decided.
    limit = max(PEER_LIMIT, 1.1 * ours.seconds)
    peer = measure_peer(settings, f"{name}, SVC", fit, describe, limit=limit)
    speedup = ratio(peer.seconds, ours.seconds)
    report.target(f"{name}: fit vs SVC", speedup, ">=", 1)
    if name in ILL_CONDITIONED:
        report.target(f"{name}: status holds when recomputed (1 is yes)", ours["true"], ">=", 1)
    return (
        {"case": name, "data": source["name"], "rows": len(data.y)}
        | {"ours s": ours.seconds, "SVC s": peer.seconds, "vs SVC": speedup}
        | ours.summary()
        | {"SVC MB": peer.memory, "score": score(ours["score"]), "SVC score": score(peer["score"])}
    )


def warm_path(settings: Settings, report: Report) -> None:
    data = split(settings, "magic")

    def path(warm_start: bool) -> list[Row]:
        model = CoreVectorSVM(warm_start=warm_start)
        values = np.logspace(-1, 2, 10)
        return [certified(model.set_params(C=C).fit(data.X, data.y)) for C in values]

    rows: list[Row] = []
    for start in ("cold", "warm"):
        call = partial(path, start == "warm")
        run = measure(settings, f"c-path, {start}", call, lambda fits: max(fits, key=by_gap))
        rows.append({"case": "c-path", "start": start, "s": run.seconds} | run.summary())
    note = "Ten values of C from 0.1 to 100 on magic. The gap is that of the worst fit."
    report.table("A path of C values", note, rows)
    report.target("c-path: cold time over warm", rows[0]["s"] / rows[1]["s"], ">=", 2)
    report.target_certified("c-path", rows, 1e-4)


def by_gap(fit: Row) -> tuple[bool, float]:
    return fit["status"] != "optimal", fit["gap"]


@contextmanager
def closing_workers() -> Iterator[None]:
    """Stop joblib's worker processes on exit; they would idle for minutes."""
    # A forked child runs no exit handlers, so joblib's tracker removes its folder, and says so.
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    try:
        yield
    finally:
        get_reusable_executor().shutdown()


def grid_search(settings: Settings, report: Report) -> None:
    data = split(settings, "magic", 3_000)
    grid = {"C": [1, 10, 100], "gamma": [0.03, 0.1, 0.3]}
    rows: list[Row] = []
    for n_jobs in (1, 2):
        search = GridSearchCV(CoreVectorSVM(), grid, n_jobs=n_jobs, cv=settings.size(5, 2))
        run = measure(
            settings,
            f"grid-search, n_jobs={n_jobs}",
            fitting(search, data.X, data.y),
            lambda fitted: {"score": fitted.score(data.X_test, data.y_test)},
            repeats=settings.size(3, 1),
            within=closing_workers,
        )
        rows.append(
            {"case": "grid-search", "n_jobs": n_jobs, "best s": run.seconds}
            | {"first s": run.first_seconds, "score": score(run["score"])}
        )
    note = (
        f"Nine candidates on {len(data.y):,} rows of magic. The first search also starts joblib's "
        "worker processes; later ones reuse them."
    )
    report.table("GridSearchCV", note, rows)
    speedup = rows[0]["best s"] / rows[1]["best s"]
    report.target("grid-search: best time with n_jobs=1 over n_jobs=2", speedup, ">=", 1)


def run(settings: Settings, report: Report) -> None:
    report.table(
        "Other kernels and ill-conditioned fits",
        "`SVC` has no Laplacian kernel, so it takes `laplacian_kernel` as a callable.",
        [against_svc(settings, report, name) for name in settings.select(CASES)],
    )
    if settings.wants("c-path"):
        warm_path(settings, report)
    if settings.wants("grid-search"):
        grid_search(settings, report)
