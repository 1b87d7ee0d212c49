"""The built-in searches against GridSearchCV: speed, agreement, probabilities and memory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC, SVR

from benchmarks.harness.data import Split, split
from benchmarks.harness.fits import fitting
from benchmarks.harness.measure import MB, Run, measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVMCV, CoreVectorSVRCV

CASES = ("magic", "covtype", "letter", "adult", "california")
ROWS, LARGE_ROWS = 3_000, 30_000
SECOND_CORE_ROWS = 3_000, 6_000, 12_000
CS = np.logspace(-1, 3, 9)
GAMMAS = np.logspace(-1.5, 1.5, 7)  # Over the feature count.
PEER_JOBS = 2
LIMIT = 900.0  # Seconds; the peer must finish, since its table is compared.
# A running solve and the scores of its candidates may take this many bytes for each row.
BYTES_PER_ROW = 1_000


def load_case(settings: Settings, name: str) -> Split:
    data = split(settings, name, ROWS)
    if name == "covtype":
        return data._replace(y=data.y == 2, y_test=data.y_test == 2)
    return data


@contextmanager
def running_workers() -> Iterator[None]:
    GridSearchCV(SVC(), {"C": [1, 2]}, n_jobs=PEER_JOBS).fit(np.eye(20), np.arange(20) % 2)
    try:
        yield
    finally:
        get_reusable_executor().shutdown(kill_workers=True)


def table_of(search: Any) -> Row:
    results = search.cv_results_
    scores = [results[f"split{fold}_test_score"] for fold in range(search.n_splits_)]
    facts = {"means": results["mean_test_score"], "best": search.best_index_}
    return facts | {"params": search.best_params_, "fits": int(np.isfinite(scores).sum())}


def compare(settings: Settings, name: str) -> Row:
    data, step = load_case(settings, name), 4 if settings.quick else 1
    Cs, gammas = CS[: 5 if settings.quick else None : step], GAMMAS[::step] / data.X.shape[1]
    labelled = name != "california"

    def loss(model: Any) -> Row:
        if not labelled:
            return {}
        chances = model.predict_proba(data.X_test)
        return {"loss": log_loss(data.y_test, chances, labels=model.classes_)}

    runs = {}
    for search in ("race", "full"):
        model = CoreVectorSVMCV() if labelled else CoreVectorSVRCV(epsilons=[0.1])
        model.set_params(Cs=Cs, gammas=gammas, search=search, cv=5)  # The peer's folds.
        fit = fitting(model, data.X, data.y)
        runs[search] = measure(settings, f"{name}, {search}", fit, lambda m: table_of(m) | loss(m))
    race, full, peer, calibrated = runs["race"], runs["full"], Run(), Run()
    if not settings.only_ours:
        estimator = SVC(break_ties=True) if labelled else SVR()
        grid = GridSearchCV(estimator, {"C": Cs, "gamma": gammas}, n_jobs=PEER_JOBS)
        fit, label = fitting(grid, data.X, data.y), f"{name}, GridSearchCV"
        peer = measure(
            settings, label, fit, table_of, peer_limit=LIMIT, repeats=1, within=running_workers
        )
    regret = difference = math.nan
    if all("means" in run.facts for run in (race, full, peer)):
        regret = float(peer["means"].max() - peer["means"][race["best"]])
        difference = float(abs(peer["means"] - full["means"]).max())
        if labelled:
            model = CalibratedClassifierCV(SVC(**peer["params"]), ensemble=False)
            fit, label = fitting(model, data.X, data.y), f"{name}, calibrated"
            calibrated = measure_peer(settings, label, fit, loss, repeats=1)
    return {
        "case": name,
        "GridSearchCV s": peer.seconds,
        "race s": race.seconds,
        "race vs": ratio(peer.seconds, race.seconds),
        "race fits": race["fits"],
        "regret": regret,
        "full s": full.seconds,
        "full vs": ratio(peer.seconds, full.seconds),
        "difference": difference,
        "log loss": race["loss"],
        "peer log loss": calibrated["loss"],
    }


def large(settings: Settings, report: Report) -> None:
    data, model = split(settings, "ijcnn1", LARGE_ROWS), CoreVectorSVMCV()

    def describe(fitted: Any) -> Row:
        facts = {"accuracy": fitted.score(data.X_test, data.y_test)}
        return table_of(fitted) | facts | {"status": fitted.certificate_.status}

    run = measure(settings, "ijcnn1", fitting(model, data.X, data.y), describe, repeats=1)
    row = {"case": "ijcnn1", "shape": "{:,} x {}".format(*data.X.shape), "ours s": run.seconds}
    row |= {"fits": run["fits"], "test accuracy": score(run["accuracy"]), "status": run["status"]}
    report.table("A large search", "`CoreVectorSVMCV()`.", [row | {"MB": run.memory}])
    allowed = model.cache_size + (data.X.nbytes + BYTES_PER_ROW * len(data.X)) / MB
    report.target("ijcnn1: MB, against the cache, a copy and O(n)", run.memory, "<=", allowed)


def second_core(settings: Settings, report: Report) -> None:
    rows = []
    for size in SECOND_CORE_ROWS[: 1 if settings.quick else None]:
        data, case = split(settings, "weather_aus", size), f"weather_aus, {size:,}"
        fits = {n: fitting(CoreVectorSVMCV(n_jobs=n), data.X, data.y) for n in (1, 2)}
        one, two = (measure(settings, f"{case}, n_jobs={n}", fits[n], table_of) for n in fits)
        row = {"case": case, "one s": one.seconds, "two s": two.seconds}
        rows.append(row | {"gain": ratio(one.seconds, two.seconds)})
    report.table("A search's second core", "`CoreVectorSVMCV()` on one thread and on two.", rows)
    gains = {row["case"]: row["gain"] for row in rows}
    report.target_each("Gain from the second core", gains, ">=", 1.7)


def run(settings: Settings, report: Report) -> None:
    rows = [compare(settings, name) for name in settings.select(CASES)]
    note = (
        f"{ROWS:,} standardised rows, 9 values of C from 0.1 to 1,000, 7 of gamma from 0.03 to 32 "
        "over the feature count, 5 folds, and the refit. The peer is `GridSearchCV` on "
        f"`SVC(break_ties=True)` or `SVR()`, with {PEER_JOBS} workers already running. Regret is "
        "how far the race's choice is from the best in the peer's table, and difference is the "
        "largest between that table and the full search's. The log losses are on held-out rows; "
        "the peer's is of `CalibratedClassifierCV(ensemble=False)` on its best `SVC`."
    )
    report.table("Search", note, rows, ["race vs", "full vs"])

    def column(name: str) -> dict[str, float]:
        return {row["case"]: row[name] for row in rows}

    report.target_mean("Race vs GridSearchCV", rows, "race vs", 40)
    report.target_each("Race vs GridSearchCV", column("race vs"), ">=", 20)
    report.target_each("Race, regret", column("regret"), "<=", 0.003)
    report.target_mean("Full vs GridSearchCV", rows, "full vs", 15)
    report.target_each("Full vs GridSearchCV", column("full vs"), ">=", 15)
    report.target_each("Full, difference", column("difference"), "<=", 0.003)
    losses = {r["case"]: r["log loss"] / r["peer log loss"] for r in rows if r["log loss"] >= 0}
    report.target_each("Log loss over the peer's", losses, "<=", 1.05)
    if settings.wants("ijcnn1"):
        large(settings, report)
    if settings.wants("weather_aus"):
        second_core(settings, report)
