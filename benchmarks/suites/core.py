"""How much the excessive-gap steps solve under "auto", and what they cost."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness.baseline import fit_and_call, measure_baseline
from benchmarks.harness.data import gaussian, split
from benchmarks.harness.fits import fitting
from benchmarks.harness.measure import measure
from benchmarks.harness.report import Report, Row, geometric_mean, ratio
from benchmarks.harness.settings import Settings
from skmeb import (
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingHull,
    EnclosingPolytope,
    MinimumEnclosingBall,
    polytope_distance,
)
from skmeb._solver.blocks import block_solver

SHARE, MEAN_RATIO, WORST_RATIO = 0.8, 1.1, 1.3
REPEATS = 5  # Of the kernel fits; the others take milliseconds, and are repeated more.
HARD = "large C"  # Ill-conditioned on purpose, so held to none of the targets.


class Case(NamedTuple):
    problem: str
    subject: Any  # an estimator or a function
    data: Callable[[], tuple[Any, ...]]
    method: str | None = None  # called after the fit, on the last item of the data


def cases(settings: Settings) -> dict[str, Case]:
    def cloud(n: int, d: int, seed: int = 0) -> np.ndarray:
        return gaussian(settings.size(n, 500), d, seed)

    def normal(n: int, d: int) -> Callable[[], tuple[Any, ...]]:
        return lambda: (cloud(n, d),)

    def rows(name: str, n: int | None = None) -> Callable[[], tuple[Any, ...]]:
        return lambda: split(settings, name, n)[:1]

    def labelled(name: str, n: int | None = None) -> Callable[[], tuple[Any, ...]]:
        return lambda: split(settings, name, n)[:2]

    def queries(n: int, d: int) -> Callable[[], tuple[Any, ...]]:
        return lambda: (cloud(n, d), 1.5 * gaussian(20, d, 1))

    def apart(n: int, d: int) -> Callable[[], tuple[Any, ...]]:
        return lambda: (cloud(n, d), cloud(n, d, 1) + 11 / d**0.5)

    ball, polytope = MinimumEnclosingBall, EnclosingPolytope
    faces, squared = (gaussian(60, 10, 3), np.ones(60)), CoreVectorSVM(loss="squared_hinge")
    return {
        "ball-10": Case("hard ball", ball(), normal(5_000, 10)),
        "ball-100": Case("hard ball", ball(), normal(30_000, 100)),
        "soft-20": Case("soft ball", ball(nu=0.1), normal(20_000, 20)),
        "soft-magic": Case("soft ball", ball(nu=0.05), rows("magic")),
        "rbf-magic": Case("RBF ball", ball(kernel="rbf"), rows("magic")),
        "rbf-letter": Case("RBF ball", ball(kernel="rbf", nu=0.1), rows("letter")),
        "simplex": Case("polytope", polytope(shape="simplex"), normal(20_000, 20)),
        "60-faces": Case("polytope", polytope(shape=faces), normal(5_000, 10)),
        "soft-cube": Case("polytope", polytope(shape="cube", nu=0.1), normal(3_000, 5)),
        "hull-8": Case("hull", EnclosingHull(), queries(2_000, 8), "decision_function"),
        "hull-40": Case("hull", EnclosingHull(), queries(5_000, 40), "decision_function"),
        "distance-30": Case("polytope_distance", polytope_distance, apart(5_000, 30)),
        "distance-200": Case("polytope_distance", polytope_distance, apart(5_000, 200)),
        "svm-magic": Case("SVM", CoreVectorSVM(), labelled("magic")),
        "svm-adult": Case("SVM", CoreVectorSVM(), labelled("adult", 10_000)),
        "cvm-magic": Case("Core Vector Machine", squared, labelled("magic", 8_000)),
        "svr-california": Case("SVR", CoreVectorSVR(), labelled("california", 10_000)),
        "svm-magic-c100": Case(HARD, CoreVectorSVM(C=100), labelled("magic", 5_000)),
        "svm-shuttle-c10": Case(HARD, CoreVectorSVM(C=10), labelled("shuttle", 20_000)),
    }


@contextlib.contextmanager
def steps_off() -> Iterator[None]:
    block_solver.allow_gap_steps(False)
    try:
        yield
    finally:
        block_solver.allow_gap_steps(True)


def effort(call: Callable[[], Any]) -> Row:
    """The block solvers' counts for one call. A solver adds its own when it is freed."""
    gc.collect()
    before = block_solver.total_effort()
    call()
    gc.collect()
    return {key: total - before[key] for key, total in block_solver.total_effort().items()}


def measure_case(settings: Settings, name: str, case: Case) -> Row:
    data = case.data()
    if case.method:
        call: Callable[[], Any] = partial(fit_and_call, case.subject.fit, case.method, *data)
    elif hasattr(case.subject, "fit"):
        call = fitting(case.subject, *data)
    else:
        call = partial(case.subject, *data)
    repeats = REPEATS if getattr(case.subject, "kernel", "") == "rbf" else None
    on = measure(settings, name, call, lambda _: effort(call), repeats=repeats)
    off = measure(
        settings, f"{name}, off", call, lambda _: effort(call), repeats=repeats, within=steps_off
    )
    old = measure_baseline(settings, name, case.subject, *data, repeats=repeats, method=case.method)
    return {
        "case": name,
        "problem": case.problem,
        "blocks": on["blocks"],
        "solved": on["gap_blocks"],
        "steps": on["gap_steps"],
        "pairwise": on["pairwise_steps"],
        "ms": 1e3 * on.seconds,
        "baseline ms": 1e3 * old.seconds,
        "over baseline": ratio(on.seconds, old.seconds),
        "off: blocks": off["blocks"],
        "off: pairwise": off["pairwise_steps"],
        "off: ms": 1e3 * off.seconds,
        "off over on": ratio(off.seconds, on.seconds),
    }


def run(settings: Settings, report: Report) -> None:
    offered = cases(settings)
    rows = [measure_case(settings, name, offered[name]) for name in settings.select(offered)]
    listed = [row for row in rows if row["problem"] != HARD]
    means = ("over baseline", "off over on")
    report.table(
        "Well-conditioned fits",
        '"solved" counts the blocks that excessive-gap steps alone brought to their tolerance, '
        'and "steps" and "pairwise" the steps of each kind. "off" is the same fit with every '
        "block left to finishing steps. The hull's time includes 20 queries.",
        listed,
        means,
    )
    hard = [row for row in rows if row["problem"] == HARD]
    report.table("Ill-conditioned fits", "Finishing steps take over here.", hard, means)

    for problem in dict.fromkeys(row["problem"] for row in listed):
        own = [row for row in listed if row["problem"] == problem]
        share = sum(row["solved"] for row in own) / max(sum(row["blocks"] for row in own), 1)
        report.target(f"Share of blocks solved: {problem}", share, ">=", SHARE)
    ratios = {row["case"]: row["over baseline"] for row in listed}
    if ratios:
        mean = geometric_mean(ratios.values())
        report.target(
            f"Time over baseline, geometric mean of {len(ratios)}", mean, "<=", MEAN_RATIO
        )
    report.target_each("Time over baseline", ratios, "<=", WORST_RATIO)
