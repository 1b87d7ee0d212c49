"""Growth with the number of rows: in memory, on a memory map and on a local Dask cluster."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.svm import SVC

from benchmarks.harness.data import TEST_ROWS, checkerboard, gaussian, noisy_halfspace
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import MB, Run, measure, measure_peer, resident
from benchmarks.harness.report import AtLeast, Report, Row, ratio, score
from benchmarks.harness.settings import Settings
from skmeb import (
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingHull,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBall,
)

BOARD = {"C": 10.0, "gamma": 2.0}  # A kernel about half a square wide.
BOARD_SIZES = (10_000, 30_000, 100_000, 300_000, 1_000_000)
BOARD_CHUNKS = 8
MEMORY_FLOOR = 1.0  # MB; smaller peaks are the allocator's noise, and their ratio means nothing.

# Each estimator with its usual rows and features.
USUAL = {
    "10x-ball": (MinimumEnclosingBall(), 100_000, 20),
    "10x-soft-ball": (MinimumEnclosingBall(kernel="rbf", nu=0.05), 20_000, 10),
    "10x-polytope": (EnclosingPolytope(shape="simplex"), 100_000, 20),
    "10x-hull": (EnclosingHull(), 10_000, 20),
    "10x-max-margin": (MaxMarginCoreset(), 100_000, 20),
    "10x-svm": (CoreVectorSVM(), 20_000, 10),
    "10x-svr": (CoreVectorSVR(), 10_000, 5),
}
MAPPED = {"memmap-ball": MinimumEnclosingBall(), "memmap-max-margin": MaxMarginCoreset()}


@contextmanager
def cluster() -> Iterator[None]:
    """Two worker processes on loopback, each with one thread and 2 GB."""
    from distributed import Client, LocalCluster

    local = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
    with local, Client(local) as client:
        client.run(resident)  # Each worker imports skmeb now, off the clock.
        yield


def cluster_facts(model: Any) -> Row:
    """The certificate, and the whole peak size of the client and of the workers together."""
    from distributed import get_client

    workers = sum(get_client().run(resident).values())
    return certified(model) | {"client MB": resident(), "workers MB": workers}


def counted_chunk(log: Path, rows: int, block_id: tuple[int, int]) -> np.ndarray:
    """Generate one chunk, and add a byte to `log` to count it."""
    with log.open("ab") as file:
        file.write(b".")
    return gaussian(rows, 20, seed=block_id[0])


def dask_ball(settings: Settings, report: Report) -> None:
    import dask.array as da

    chunks, rows = settings.size(200, 4), settings.size(500_000, 2_000)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "chunks")
        log.touch()
        generate = partial(counted_chunk, log, rows)
        X = da.map_blocks(generate, chunks=((rows,) * chunks, (20,)), meta=np.empty((0, 0)))
        fit = fitting(MinimumEnclosingBall(), X)
        ours = measure(settings, "dask-ball", fit, cluster_facts, repeats=1, within=cluster)
        scans = log.stat().st_size / chunks if ours.seconds > 0 else np.nan
    row = {"case": "dask-ball", "shape": "{:,} x {}".format(*X.shape), "s": ours.seconds}
    row |= {"scans": scans} | {
        key: ours[key] for key in ("gap", "status", "client MB", "workers MB")
    }
    note = (
        "Two workers limited to 2 GB each. Chunks are generated when read, within the time shown; "
        "scans are chunks generated over chunks. Memory is the whole peak size of the processes, "
        "and the client's includes the scheduler."
    )
    report.table("Hard ball on Dask", note, [row])
    report.target_certified("dask-ball", [row], 1e-9)
    report.target("dask-ball: scans", scans, "<=", 5)
    report.target("dask-ball: client MB", ours["client MB"], "<", 500)


def board_in_memory(settings: Settings, report: Report) -> None:
    test = checkerboard(TEST_ROWS, seed=1)

    def describe(model: Any) -> Row:
        return {"score": model.score(*test)}

    def describe_ours(model: Any) -> Row:
        return certified(model) | {"whole": resident()} | describe(model)

    rows, stopped = [], False
    for size in BOARD_SIZES:
        X, y = checkerboard(settings.size(size, size // 500 + 200))
        label = f"checkerboard, n={len(y)}"
        ours = measure(settings, label, fitting(CoreVectorSVM(**BOARD), X, y), describe_ours)
        fit = None if stopped else fitting(SVC(**BOARD), X, y)
        peer = measure_peer(settings, f"{label}, SVC", fit, describe)
        stopped = stopped or isinstance(peer.seconds, AtLeast)
        rows.append(
            {"case": "checkerboard", "rows": len(y), "ours s": ours.seconds}
            | {"SVC s": peer.seconds, "vs SVC": ratio(peer.seconds, ours.seconds)}
            | ours.summary()
            | {"support": ours["support"], "score": score(ours["score"])}
            | {"SVC score": score(peer["score"])}
        )
    note = "A 4 x 4 board of unit squares, C={C:g}, gamma={gamma:g}. `SVC` runs until it times out."
    report.table("Checkerboard in memory", note.format(**BOARD), rows)
    report.target_certified("checkerboard", rows, 1e-4)
    report.target("checkerboard: MB of the whole process, largest n", ours["whole"], "<", 2_000)


def board_on_dask(settings: Settings, report: Report) -> None:
    import dask.array as da

    test = checkerboard(TEST_ROWS, seed=1)

    def describe(model: Any) -> Row:
        return cluster_facts(model) | {"score": score(model.score(*test))}

    rows = []
    for n in (1_000,) if settings.quick else BOARD_SIZES[::2]:
        X, y = checkerboard(n)
        chunk = n // BOARD_CHUNKS
        lazy = da.from_array(X, chunks=(chunk, 2)), da.from_array(y, chunks=chunk)
        fit = fitting(CoreVectorSVM(**BOARD), *lazy)
        label = f"checkerboard-dask, n={n}"
        ours = measure(settings, label, fit, describe, repeats=1, within=cluster)
        keys = ("gap", "status", "client MB", "workers MB", "support", "score")
        row = {"case": "checkerboard-dask", "rows": n, "ours s": ours.seconds}
        rows.append(row | {key: ours[key] for key in keys})
    report.table("Checkerboard on Dask", f"Two workers and {BOARD_CHUNKS} chunks.", rows)
    report.target_certified("checkerboard-dask", rows, 1e-4)
    total = ours["client MB"] + ours["workers MB"]
    report.target("checkerboard-dask: MB of all processes, largest n", total, "<", 2_000)


def fit_at_size(settings: Settings, name: str, n: int) -> Run:
    model, _, d = USUAL[name]
    X, label = gaussian(n, d), f"{name}, n={n}"
    if isinstance(model, EnclosingHull):
        queries = 2 * gaussian(settings.size(100, 5), d, seed=1)
        return measure(settings, label, lambda: model.fit(X).project(queries))
    y = np.sin(X[:, 0]) + X[:, 1] / 2 if isinstance(model, CoreVectorSVR) else noisy_halfspace(X)
    return measure(settings, label, fitting(model, X, y), certified)


def ten_times(settings: Settings, report: Report) -> None:
    rows: list[Row] = []
    for name in settings.select(USUAL):
        n = settings.size(USUAL[name][1], 100)
        small, large = (fit_at_size(settings, name, size) for size in (n, 10 * n))
        support = large.facts.get("support", 1) / small.facts.get("support", 1)
        memory = max(large.memory, MEMORY_FLOOR) / max(small.memory, MEMORY_FLOOR)
        rows.append(
            {"case": name, "n": n, "s at n": small.seconds, "s at 10n": large.seconds}
            | large.summary()
            | {"time growth": large.seconds / small.seconds, "memory growth": memory}
            | {"rows x support growth": 10 * support}
        )
    note = (
        "Generated Gaussian rows. Gap and MB are those at 10n. The hull is timed on a fixed "
        "set of queries, and its support counts as constant."
    )
    report.table("Ten times the rows", note, rows)
    for column in ("time growth", "memory growth"):
        shares = {row["case"]: row[column] / row["rows x support growth"] for row in rows}
        report.target_each(f"{column.capitalize()} over that of rows x support", shares, "<=", 1)


@contextmanager
def paged_in(X: np.ndarray) -> Iterator[None]:
    """Read a memory map once, so that its pages count as input and not as the fit's memory."""
    X.max()
    yield


def memory_map(settings: Settings, report: Report) -> None:
    names = settings.select(MAPPED)
    if not names:
        return
    X = gaussian(settings.size(500_000, 1_000), 200, dtype=np.float32)
    y = noisy_halfspace(X)
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "rows.npy"), X)
        mapped = np.load(path, mmap_mode="r")
        for name in names:
            fit = fitting(MAPPED[name], mapped, y)
            ours = measure(settings, name, fit, certified, within=partial(paged_in, mapped))
            plain = measure(settings, f"{name}, in memory", fitting(MAPPED[name], X, y))
            rows.append(
                {"case": name, "mapped s": ours.seconds, "in memory s": plain.seconds}
                | ours.summary()
                | {"file MB": X.nbytes / MB}
            )
    note = "{:,} x {} in float32, with the file in the page cache.".format(*X.shape)
    report.table("Memory map", note, rows)
    report.target_certified("Memory map", rows)
    shares = {row["case"]: row["MB"] / row["file MB"] for row in rows}
    report.target_each("Memory over the file's size", shares, "<", 0.5)


def run(settings: Settings, report: Report) -> None:
    cases = {
        "dask-ball": dask_ball,
        "checkerboard": board_in_memory,
        "checkerboard-dask": board_on_dask,
    }
    for name in settings.select(cases):
        cases[name](settings, report)
    ten_times(settings, report)
    memory_map(settings, report)
