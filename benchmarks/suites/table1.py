"""Table 1 of Saha, Vishwanathan and Zhang: hard balls of Gaussian points."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness.data import gaussian
from benchmarks.harness.measure import OUR_LIMIT, Run, best_time, isolated
from benchmarks.harness.report import Report, Row
from benchmarks.harness.settings import Settings
from benchmarks.peers.baselines import Bounds, badoiu_clarkson, yildirim
from benchmarks.peers.fixed_step import fixed_steps
from skmeb import MinimumEnclosingBall

EPS = 1e-3
SEEDS = 5
PLOT_SHAPE = (5_000, 20)
PLOT_FILE = "table1_gap.png"

# The printed seconds and iterations of A1, A2, BC and the paper's own method.
PRINTED_METHODS = ("A1", "A2", "BC", "Alg. 1")
PRINTED = {
    (500, 10): ((0.06, 0.03, 0.12, 0.04), (168.7, 44.5, 435.5, 44.2)),
    (1_000, 10): ((0.15, 0.03, 0.14, 0.10), (330.7, 41.6, 344.4, 54.5)),
    (5_000, 20): ((1.7, 0.36, 3.11, 1.08), (246.8, 46.0, 464.2, 69.7)),
    (10_000, 20): ((4.46, 0.58, 4.65, 3.40), (319.2, 36.3, 334.4, 105.2)),
    (30_000, 30): ((27.0, 6.45, 24.59, 10.43), (446.4, 103.6, 409.0, 77.8)),
    (50_000, 50): ((71.62, 16.87, 68.78, 18.69), (429.8, 98.4, 415.1, 54.5)),
    (100_000, 100): ((287.99, 77.74, 268.11, 83.18), (451.7, 119.0, 422.6, 63.0)),
}


def until_closed(steps: Callable[[np.ndarray], Bounds], X: np.ndarray) -> np.ndarray:
    """Rows of (iteration, lower, upper), with the best bounds so far, until the rule holds."""
    history, lower, upper = [], -math.inf, math.inf
    for k, (below, above) in enumerate(steps(X), start=1):
        lower, upper = max(lower, below), min(upper, above)
        history.append((k, lower, upper))
        if upper - lower <= EPS * upper:
            break
    return np.array(history)


def fit_history(solver: str, X: np.ndarray) -> np.ndarray:
    return MinimumEnclosingBall(solver=solver, tol=EPS).fit(X).history_


OURS = {solver: partial(fit_history, solver) for solver in ("excessive_gap", "auto")}
METHODS = {
    "A1": partial(until_closed, partial(yildirim, away_steps=False)),
    "A2": partial(until_closed, partial(yildirim, away_steps=True)),
    "BC": partial(until_closed, badoiu_clarkson),
    "fixed L": partial(until_closed, lambda X: fixed_steps(X)[1]),
    **OURS,
}


def average(settings: Settings, method: str, n: int, d: int) -> Run:
    """One method's mean time and iterations over the seeds, and its widest final gap."""
    seconds, ends = [], []
    for seed in range(settings.size(SEEDS, 1)):
        call = partial(METHODS[method], gaussian(n, d, seed))
        run, history = best_time(settings, call, OUR_LIMIT, repeats=3 if method in OURS else 1)
        seconds.append(run.seconds)
        ends.append(history[-1])
    iterations, lower, upper = np.transpose(ends)
    facts = {"iterations": iterations.mean(), "gap": np.max(1 - lower / upper)}
    return Run(float(np.mean(seconds)), facts=facts)


def plot_gaps(settings: Settings, path: Path) -> Run:
    from matplotlib.figure import Figure

    X = gaussian(settings.size(PLOT_SHAPE[0], 200), PLOT_SHAPE[1])
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, method in METHODS.items():
        k, lower, upper = method(X).T
        # A gap closed to rounding would squeeze every other curve into the top of the plot.
        gap = np.maximum(upper - lower, 1e-2 * EPS * upper)
        axes.loglog(np.maximum(k, 1), gap, marker="." if name in OURS else "", label=name)
    k = np.geomspace(1, axes.get_xlim()[1])
    axes.loglog(k, 3 * fixed_steps(X)[0] / ((k + 1) * (k + 2)), "k--", label="bound (21), fixed L")
    axes.axhline(EPS * upper[-1], color="grey", linestyle=":", label="stopping rule")
    title = "Hard ball of {:,} x {} Gaussian points".format(*X.shape)
    axes.set(title=title, xlabel="iteration", ylabel="gap in squared radius")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=120)
    return Run()


def run(settings: Settings, report: Report) -> None:
    iterations: list[Row] = []
    seconds: list[Row] = []
    shares, gaps = {}, {}
    for (n, d), (printed_seconds, printed_iterations) in PRINTED.items():
        if not settings.wants(name := f"{n}x{d}"):
            continue
        runs = {}
        for method in OURS if settings.only_ours else METHODS:
            task = partial(average, settings, method, settings.size(n, 200), d)
            runs[method] = isolated(settings, f"{name}, {method}", task)
        labels = [f"printed {method}" for method in PRINTED_METHODS]
        iterations.append(
            {"case": name}
            | {method: f"{result['iterations']:.1f}" for method, result in runs.items()}
            | dict(zip(labels, map(str, printed_iterations), strict=True))
        )
        seconds.append(
            {"case": name}
            | {method: result.seconds for method, result in runs.items()}
            | dict(zip(labels, map(str, printed_seconds), strict=True))
        )
        shares[name] = runs["excessive_gap"]["iterations"] / printed_iterations[-1]
        gaps[name] = np.max([result["gap"] for result in runs.values()])

    report.table(
        "Iterations",
        f"Means over {settings.size(SEEDS, 1)} seeds. Every method stops when its best bounds on "
        f"the squared radius satisfy `upper - lower <= {EPS:g} * upper`. A1 and A2 are Yıldırım's "
        'algorithms, BC is Bădoiu and Clarkson\'s, and "fixed L" is Algorithm 1 with the true '
        "Lipschitz constant. An iteration of `auto` is a whole block, so its count is not "
        "comparable. The paper takes its A1, A2 and BC figures from Yıldırım's own runs.",
        iterations,
    )
    report.table("Seconds", "The printed times come from other, much older machines.", seconds)
    report.target_each("`excessive_gap` iterations over the paper's", shares, "<=", 0.6)
    report.target_each("Widest final gap of any method", gaps, "<=", EPS)
    if settings.wants("gap-plot"):
        text = "Pass `--output DIR` to draw the plot."
        if settings.output:
            isolated(
                settings, "gap-plot", partial(plot_gaps, settings, settings.output / PLOT_FILE)
            )
            text = (
                f"![Gap against iteration]({PLOT_FILE})\n\n"
                "Gaps below a hundredth of the stopping rule are drawn at that level."
            )
        report.section("Gap against iteration", text)
