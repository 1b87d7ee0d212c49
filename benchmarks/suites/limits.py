"""How soon Ctrl-C ends a large fit, and whether memory stays flat over many refits."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.harness.data import gaussian, noisy_halfspace
from benchmarks.harness.fits import fitting
from benchmarks.harness.measure import OUR_LIMIT, Run, clock, isolated, reset_peak
from benchmarks.harness.report import Report, Row
from benchmarks.harness.settings import Settings
from skmeb import CoreVectorSVM, CoreVectorSVR, MaxMarginCoreset, MinimumEnclosingBall

DELAYS = (0.05, 0.3, 1.0)  # Seconds into the fit: during validation, set-up and the main loop.
FLAT_MB = 2.0  # Above the allocator's noise, and below a leak of one vector of n floats a fit.
MODELS = {
    "soft-ball": MinimumEnclosingBall(kernel="rbf", nu=0.1),
    "max-margin": MaxMarginCoreset(),
    "svm": CoreVectorSVM(),
    "svr": CoreVectorSVR(),
}


def interrupt_latency(fit: Callable[[], Any], delay: float) -> Run:
    """Seconds from SIGINT to KeyboardInterrupt; NaN if the fit ends before the signal."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    # Count from when the signal is due: code that holds the GIL delays the timer too.
    due = time.perf_counter() + delay
    try:
        timer.start()
        clock(fit, OUR_LIMIT)
        timer.cancel()
    except KeyboardInterrupt:
        return Run(time.perf_counter() - due)
    return Run()


def refit_growth(fit: Callable[[], Any], refits: int) -> Run:
    """The growth in resident memory over `refits` fits, after a tenth as many to settle."""
    for _ in range(refits // 10):
        fit()
    before = reset_peak()
    seconds, _ = clock(lambda: [fit() for _ in range(refits)], OUR_LIMIT)
    return Run(seconds, memory=reset_peak() - before)


def run(settings: Settings, report: Report) -> None:
    names = settings.select(MODELS)
    if not names:
        return
    X = gaussian(settings.size(1_000_000, 5_000), 50)
    y = noisy_halfspace(X)
    refits, small = settings.size(500, 10), settings.size(600, 100)
    rows: list[Row] = []
    for name in names:
        fit = fitting(MODELS[name], X, y)
        latencies = [
            isolated(settings, f"{name}, Ctrl-C", partial(interrupt_latency, fit, delay)).seconds
            for delay in DELAYS[: settings.size(len(DELAYS), 1)]
        ]
        slowest = max((value for value in latencies if not math.isnan(value)), default=math.nan)
        fit = fitting(MODELS[name], X[:small], y[:small])
        growth = isolated(settings, f"{name}, refits", partial(refit_growth, fit, refits)).memory
        rows.append({"case": name, "Ctrl-C s": slowest, "growth MB": growth})
    note = (
        f"The slowest response to a signal sent {', '.join(map(str, DELAYS))} s into a fit of "
        f"{len(X):,} x 50, and the growth in resident memory over {refits} refits of {small} rows."
    )
    report.table("Interrupts and refits", note, rows)
    for column, goal in (("Ctrl-C s", 0.5), ("growth MB", FLAT_MB)):
        report.target_each(column, {row["case"]: row[column] for row in rows}, "<=", goal)
