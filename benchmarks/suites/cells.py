"""Cellwise against the exact fit, and its growth: in memory, on a memory map and on Dask."""

import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from benchmarks.harness.data import Split, load
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import (
    MB,
    OUR_LIMIT,
    Run,
    best_time,
    measure,
    measure_peer,
    resident,
)
from benchmarks.harness.report import Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from benchmarks.suites.scaling import paged_in
from skmeb import Cellwise, CoreVectorSVM, CoreVectorSVMCV, CoreVectorSVR

NARROW = {"C": 32.0, "gamma": 32.0}
# Each case's set, whether its labels are made binary, and the parameters of both fits.
TABLES = {
    "weather_aus": ("weather_aus", False, {"C": 1.0}),
    "covtype-binary": ("covtype_full", True, NARROW),
    "covtype-7": ("covtype_full", False, NARROW),
}
# Each case's estimator, and whether its rows are a memory map.
GROWTH = {
    "growth-svm": (CoreVectorSVM(), False),
    "growth-svr": (CoreVectorSVR(epsilon=0.3), False),
    "growth-memmap": (CoreVectorSVM(), True),
}
FEATURES, SINGLE_ROWS = 20, 200


def cellwise(settings: Settings, estimator: Any) -> Cellwise:
    return Cellwise(estimator, cell_size=settings.size(16_000, 150))


def whole_split(settings: Settings, name: str, binary: bool) -> Split:
    """All of the last fifth is held out: fewer rows could not resolve 0.002."""
    X, y = load(settings, name)
    y, cut = (y == 1).astype(int) if binary else y, len(y) * 4 // 5
    scaler = (StandardScaler if name == "weather_aus" else MinMaxScaler)().fit(X[:cut])
    X = scaler.transform(X.astype(np.float64))
    return Split(X[:cut], y[:cut], X[cut:], y[cut:])


def predictions(settings: Settings, data: Split, model: Any) -> Row:
    batch, labels = best_time(settings, partial(model.predict, data.X_test))
    rows = data.X_test[:SINGLE_ROWS, None]
    singles, _ = best_time(settings, lambda: [*map(model.predict, rows)], repeats=3)
    return certified(model) | {
        "accuracy": float(np.mean(labels == data.y_test)),
        "batch s": batch.seconds,
        "row µs": 1e6 * singles.seconds / len(rows),
    }


def against_exact(settings: Settings, report: Report) -> None:
    fits, queries, losses = [], [], {}
    for case in settings.select(TABLES):
        name, binary, parameters = TABLES[case]
        data, model = whole_split(settings, name, binary), CoreVectorSVM(**parameters)
        describe = partial(predictions, settings, data)
        ours = measure(settings, case, fitting(cellwise(settings, model), *data[:2]), describe)
        fit = fitting(model, *data[:2])
        exact = measure_peer(settings, f"{case}, exact", fit, describe, limit=OUR_LIMIT, repeats=1)
        losses[case] = exact["accuracy"] - ours["accuracy"]
        fits.append(
            {"case": case, "rows": len(data.y), "cells s": ours.seconds, "exact s": exact.seconds}
            | {"vs exact": ratio(exact.seconds, ours.seconds), "accuracy": score(ours["accuracy"])}
            | {"exact accuracy": score(exact["accuracy"])}
            | ours.summary()
        )
        queries.append({"case": case})
        for kind, column in (("batch s", "batch vs exact"), ("row µs", "row vs exact")):
            queries[-1] |= {kind: ours[kind], f"exact {kind}": exact[kind]}
            queries[-1][column] = exact[kind] / ours[kind]
    note = (
        "RBF kernel. weather_aus is standardised, with C=1. covtype is scaled to [0, 1], with C=32 "
        "and gamma=32. Four fifths of the rows train, and the exact fit runs once."
    )
    report.table("Cells against the exact fit", note, fits, ["vs exact"])
    note = f"A batch is all held-out rows. One row is the mean of {SINGLE_ROWS} calls."
    report.table("Predictions in cells", note, queries)
    report.target_certified("Cells", fits)
    report.target_mean("Fit in cells vs exact", fits, "vs exact", 8)
    report.target_each("Accuracy lost in cells", losses, "<=", 0.002)
    for name, column, goal in (("Batch", "batch vs exact", 10), ("One row", "row vs exact", 3)):
        ratios = {row["case"]: row[column] for row in queries}
        report.target_each(f"{name} in cells vs exact", ratios, ">=", goal)


def tuned(settings: Settings, report: Report) -> None:
    data, rows = whole_split(settings, "covtype_full", True), []
    models = {"tuned": CoreVectorSVMCV(), "defaults": CoreVectorSVM()}
    for name, model in (models | {"C=32, gamma=32": CoreVectorSVM(**NARROW)}).items():
        fit = fitting(cellwise(settings, model), *data[:2])
        run = measure(settings, name, fit, lambda model: {"accuracy": model.score(*data[2:])})
        rows.append({"case": name, "s": run.seconds, "accuracy": run["accuracy"]})
    report.table("A search in cells", "covtype, two classes. The search also calibrates.", rows)
    report.target("tuned: accuracy", rows[0]["accuracy"], ">=", 0.96)
    untuned = min(row["s"] for row in rows[1:])
    report.target("tuned: time over the faster untuned fit's", rows[0]["s"] / untuned, "<", 4)


def noisy_rows(n: int, seed: int = 0) -> np.ndarray:
    """Gaussian features, and in the last column a curved function of five of them with noise."""
    table = np.random.default_rng(seed).standard_normal((n, FEATURES + 1))
    a, b, c, d, e = table[:, :5].T
    table[:, -1] = (np.sin(2 * a) + b * c + d + e / 2 + 0.6 * table[:, -1]) / 2
    return table


def noisy_task(estimator: Any, table: Any) -> tuple[Any, Any]:
    y = table[:, -1]
    return table[:, :-1], y > 0 if isinstance(estimator, CoreVectorSVM) else y


def model_facts(model: Any) -> Row:
    """The digest tells whether two models are the same, to the last bit."""
    digest, size = hashlib.sha256(), model.support_.nbytes
    for cell in model.estimators_:
        size += len(pickle.dumps(cell))
        for part in (cell.support_, cell.dual_coef_, cell.intercept_):
            digest.update(np.ascontiguousarray(part))
    facts = {"cells": len(model.estimators_), "model MB": size / MB, "digest": digest.hexdigest()}
    test = noisy_task(model.estimator, noisy_rows(20_000, seed=10**6))
    return certified(model) | facts | {"score": score(model.score(*test))}


def fit_noisy(settings: Settings, case: str, n: int) -> Run:
    estimator, mapped = GROWTH[case]
    X, y = map(np.ascontiguousarray, noisy_task(estimator, noisy_rows(n)))
    with tempfile.TemporaryDirectory() as folder:
        if mapped:
            np.save(path := Path(folder, "rows.npy"), X)
            X = np.load(path, mmap_mode="r")
        fit = fitting(cellwise(settings, estimator), X, y)
        within = partial(paged_in, X) if mapped else nullcontext
        return measure(settings, f"{case}, n={n}", fit, model_facts, within=within)


def growth(settings: Settings, report: Report) -> dict[str, Run]:
    """Returns each case's larger run."""
    rows, runs, n = [], {}, settings.size(200_000, 300)
    for case in settings.select(GROWTH):
        small, large = (fit_noisy(settings, case, size) for size in (n, 10 * n))
        beyond = [run.memory - run["model MB"] for run in (small, large)]
        runs[case] = large
        rows.append(
            {"case": case, "n": n, "s at n": small.seconds, "s at 10n": large.seconds}
            | {"time growth": large.seconds / small.seconds}
            | large.summary()
            | {key: large[key] for key in ("model MB", "cells", "score")}
            | {"numbers a row": (beyond[1] - beyond[0]) * MB / (8 * 9 * n)}
        )
    note = (
        f'{FEATURES} Gaussian features and a noisy target. "numbers a row" is the memory beyond '
        "the input and the model that each further row adds, in units of 8 bytes."
    )
    report.table("Ten times the rows, in cells", note, rows)
    for column, goal in (("time growth", 13), ("numbers a row", 10)):
        values = {row["case"]: row[column] for row in rows}
        report.target_each(f"Cells: {column}", values, "<=", goal)
    return runs


@contextmanager
def cluster_with_rows(chunks: int, rows: int, held: list[Any]) -> Iterator[None]:
    """Two worker processes on loopback, each with one thread and 3 GB. `held` gets their rows."""
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    local = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="3GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
    with local, Client(local):
        table = da.map_blocks(
            lambda block_id: noisy_rows(rows, block_id[0]),
            chunks=((rows,) * chunks, (FEATURES + 1,)),
            meta=np.empty((0, 0)),
        )
        held.append(table.persist())
        wait(held)
        yield


class Restarter:
    """Stands in for stdout, and ends a worker when a fit first reports its progress.

    The worker's nanny restarts it. `restart_workers` would block the fit until it is back.
    """

    def __init__(self) -> None:
        from distributed import get_client

        self.client, self.done = get_client(), False

    def write(self, text: str) -> None:
        if not self.done:
            self.done = True
            self.client.run(os._exit, 1, workers=[min(self.client.nthreads())], on_error="ignore")

    def flush(self) -> None:
        pass


def on_dask(settings: Settings, report: Report, in_memory: Run | None) -> None:
    from distributed import get_client

    chunks, rows, held = settings.size(100, 4), settings.size(100_000, 1_500), []

    def fit(restart: bool) -> Any:
        model = cellwise(settings, CoreVectorSVM(verbose=int(restart)))
        with redirect_stdout(Restarter()) if restart else nullcontext():  # type: ignore[type-var]
            return model.fit(*noisy_task(model.estimator, held[0]))

    def describe(model: Any) -> Row:
        peaks = {"client MB": resident(), "worker MB": max(get_client().run(resident).values())}
        return peaks | model_facts(model)

    within, runs = partial(cluster_with_rows, chunks, rows, held), {}
    for case in ["dask", *settings.select(["dask-restart"])]:
        call = partial(fit, case == "dask-restart")
        runs[case] = measure(settings, case, call, describe, repeats=1, within=within)
    keys = ("gap", "status", "cells", "model MB", "client MB", "worker MB", "score")
    table = [
        {"case": case, "rows": chunks * rows, "s": run.seconds} | {key: run[key] for key in keys}
        for case, run in runs.items()
    ]
    note = (
        f"The rows of growth-svm, persisted in {chunks} chunks on two workers, each limited to "
        "3 GB. Memory is a process's whole peak, and the client's includes the scheduler."
    )
    report.table("Cells on Dask", note, table)
    report.target_certified("Cells on Dask", table)
    n = settings.size(2_000_000, 3_000)
    local = (in_memory or fit_noisy(settings, "growth-svm", n)).seconds / n
    slowdown = runs["dask"].seconds / (chunks * rows) / local
    report.target("dask: time for each row over that in memory", slowdown, "<=", 2)
    if restarted := runs.get("dask-restart"):
        same = restarted["digest"] == runs["dask"]["digest"] and restarted.seconds > 0
        report.target("dask-restart: the same model, bit for bit", int(same), ">=", 1)


def run(settings: Settings, report: Report) -> None:
    against_exact(settings, report)
    if settings.wants("tuned"):
        tuned(settings, report)
    runs = growth(settings, report)
    if settings.select(["dask", "dask-restart"]):
        on_dask(settings, report, runs.get("growth-svm"))
