"""The ball, polytope, hull and diagonal QP against exact solvers and the cost of one pass."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.harness.data import degenerate_sets, gaussian, load
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import MB, Run, import_peer, measure, measure_peer, repeats_for
from benchmarks.harness.report import Report, Row, ratio
from benchmarks.harness.settings import Settings
from skmeb import EnclosingHull, EnclosingPolytope, MinimumEnclosingBall, solve_diagonal_qp

PASSES = {"ball-float64": 3, "ball-float32": 3, "ball-fashion": 8}
COPY_SHARE = 0.25  # A copy of X, even in half its precision, takes twice this share of its size.
LINEAR_EXPONENT = 1.15  # Allows twice the time a variable over two decades, for cache misses.
MINIBALL_LIMIT = 5.0  # Seconds; its time grows exponentially with the dimension.
CLARABEL_QUERIES = 3  # Each takes about a second.
# Rows, features, and the least speed-up over miniballcpp.
GAUSSIAN_BALLS = {
    f"ball-{n}x{d}": (n, d, 2 if n >= 4_000 else 1)
    for n, d in [(500, 10), (4_000, 2), (4_000, 10), (4_000, 20), (100_000, 20), (1_000_000, 3)]
}


def fit_ball(settings: Settings, name: str, X: np.ndarray) -> Run:
    def describe(model: Any) -> Row:
        return certified(model) | {"radius": float(model.radius_)}

    fit = fitting(MinimumEnclosingBall(), X)
    return measure(settings, f"{name}, ours", fit, describe, repeats=repeats_for(settings, X.size))


def against_one_pass(settings: Settings, report: Report, name: str) -> Row:
    if name == "ball-fashion":
        X = load(settings, "fashion")[0] / 255
    else:
        X = gaussian(settings.size(1_000_000, 2_000), 100, dtype=name.removeprefix("ball-"))
    v = np.ones(X.shape[1], dtype=X.dtype)
    product = measure(settings, f"{name}, X @ v", lambda: X @ v)
    ours = fit_ball(settings, name, X)
    passes = ours.seconds / product.seconds
    report.target(f"{name}: time in passes", passes, "<=", PASSES[name])
    report.target(f"{name}: memory over X's size", ours.memory * MB / X.nbytes, "<", COPY_SHARE)
    return (
        {"case": name, "shape": "{:,} x {}".format(*X.shape), "ours ms": 1e3 * ours.seconds}
        | {"X @ v ms": 1e3 * product.seconds, "passes": passes}
        | ours.summary()
        | {"input MB": X.nbytes / MB}
    )


def against_miniball(settings: Settings, name: str, X: np.ndarray, radius: float | None) -> Row:
    miniball = import_peer(settings, "miniball")
    ours = fit_ball(settings, name, X)
    peer = measure_peer(
        settings,
        f"{name}, miniballcpp",
        miniball and (lambda: miniball.Miniball(X.tolist())),
        lambda ball: {"radius": math.sqrt(ball.squared_radius())},
        limit=MINIBALL_LIMIT,
        repeats=repeats_for(settings, X.size),
    )
    return (
        {"case": name, "shape": "{:,} x {}".format(*X.shape), "ours ms": 1e3 * ours.seconds}
        | {"miniballcpp ms": ratio(peer.seconds, 1e-3)}
        | {"vs miniballcpp": ratio(peer.seconds, ours.seconds)}
        | {"radius error": abs(ours["radius"] / (radius or peer["radius"]) - 1)}
        | ours.summary()
    )


def balls(settings: Settings, report: Report) -> None:
    large = [against_one_pass(settings, report, name) for name in settings.select(PASSES)]
    report.table("Hard ball against one pass", "Input validation is included.", large)

    random = []
    for name in settings.select(GAUSSIAN_BALLS):
        n, d, goal = GAUSSIAN_BALLS[name]
        random.append(against_miniball(settings, name, gaussian(settings.size(n, 500), d), None))
        report.target(f"{name}: vs miniballcpp", random[-1]["vs miniballcpp"], ">=", goal)
    note = (
        "Both start from a NumPy array. miniballcpp's time includes `X.tolist()`, which is faster "
        "than passing it the array. The radius error is relative to miniballcpp's."
    )
    report.table("Hard ball of Gaussian points", note, random, ["vs miniballcpp"])

    sets = degenerate_sets(settings)
    hard = [against_miniball(settings, name, *sets[name]) for name in settings.select(sets)]
    note = "The radius error is relative to the known radius."
    report.table("Hard ball of degenerate sets", note, hard, ["vs miniballcpp"])
    for column, relation, goal in (("vs miniballcpp", ">=", 1), ("radius error", "<=", 1e-9)):
        values = {row["case"]: row[column] for row in hard}
        report.target_each(f"Degenerate sets, {column}", values, relation, goal)
    report.target_certified("Hard ball", large + random + hard, 1e-9)


def polytope(settings: Settings, report: Report) -> None:
    X, normals = gaussian(settings.size(100_000, 1_000), 20), gaussian(200, 20, seed=1)
    (n, d), m = X.shape, len(normals)

    def reduce_and_solve() -> Any:
        reach = (X @ normals.T).max(axis=0)
        constraints = -np.column_stack([normals, np.ones(m)])
        return linprog(np.eye(d + 1)[d], constraints, -reach, bounds=(None, None), method="highs")

    fit = fitting(EnclosingPolytope(shape=(normals, np.ones(m))), X)
    ours = measure(
        settings, "polytope, ours", fit, lambda model: certified(model) | {"scale": model.scale_}
    )
    peer = measure_peer(settings, "polytope, HiGHS", reduce_and_solve, lambda lp: {"scale": lp.fun})
    rows = [
        {"case": "polytope", "shape": f"{n:,} x {d}", "faces": m, "ours ms": 1e3 * ours.seconds}
        | {"peer ms": ratio(peer.seconds, 1e-3), "vs peer": ratio(peer.seconds, ours.seconds)}
        | {"scale error": abs(ours["scale"] / peer["scale"] - 1)}
        | ours.summary()
        | {"peer MB": peer.memory}
    ]
    note = "The peer is the product with the normals, then HiGHS on one constraint a face."
    report.table("Hard polytope", note, rows)
    report.target("polytope: our time over the peer's", ours.seconds / peer.seconds, "<=", 1)
    share = ours.memory * MB / (8 * m * n)
    report.target("polytope: memory over the m x n matrix's size", share, "<", COPY_SHARE)
    report.target_certified("polytope", rows, 1e-9)


def clarabel_projections(clarabel: Any, X: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """For each query q, minimise |r|² over convex weights u with X'u - r = q."""
    n, d = X.shape
    P = sparse.diags(np.r_[np.zeros(n), np.ones(d)], format="csc")
    blocks = [[sparse.csc_matrix(X.T), -sparse.eye(d)], [np.ones((1, n)), None]]
    A = sparse.bmat([*blocks, [-sparse.eye(n), None]], format="csc")
    cones = [clarabel.ZeroConeT(d + 1), clarabel.NonnegativeConeT(n)]
    options = clarabel.DefaultSettings()
    options.verbose = False
    points = []
    for query in queries:
        b = np.r_[query, 1.0, np.zeros(n)]
        solution = clarabel.DefaultSolver(P, np.zeros(n + d), A, b, cones, options).solve()
        points.append(query + solution.x[n:])
    return np.array(points)


def hull(settings: Settings, report: Report) -> None:
    X = gaussian(settings.size(10_000, 200), 50)
    queries = gaussian(settings.size(1_000, 10), 50, seed=1)
    clarabel = import_peer(settings, "clarabel")

    def describe(points: np.ndarray) -> Row:
        return {"points": points[:CLARABEL_QUERIES]}

    ours = measure(
        settings, "hull, ours", lambda: EnclosingHull().fit(X).project(queries), describe
    )
    call = clarabel and partial(clarabel_projections, clarabel, X, queries[:CLARABEL_QUERIES])
    peer = measure_peer(settings, "hull, Clarabel", call, describe)
    peer_seconds = ratio(peer.seconds, CLARABEL_QUERIES / len(queries))
    row: Row = (
        {"case": "hull", "shape": "{:,} x {}".format(*X.shape), "queries": len(queries)}
        | {"ours s": ours.seconds, "Clarabel s": peer_seconds}
        | {"vs Clarabel": ratio(peer_seconds, ours.seconds), "MB": ours.memory}
        | {"largest difference": np.max(np.abs(ours["points"] - peer["points"]))}
    )
    note = f"Clarabel's time is scaled up from the first {CLARABEL_QUERIES} queries."
    report.table("Projection on a hull", note, [row])
    report.target("hull: vs Clarabel", row["vs Clarabel"], ">=", 20)


def diagonal_qp(settings: Settings, report: Report) -> None:
    rng = np.random.default_rng(0)
    rows: list[Row] = []
    for n in (settings.size(100_000, 100) * factor for factor in (1, 10, 100)):
        d, sigma = rng.uniform(0.5, 2, (2, n))
        m, lower, upper = rng.standard_normal(n), np.zeros(n), np.ones(n)
        call = partial(solve_diagonal_qp, d, m, lower, upper, sigma, sigma.sum() / 4)
        ours = measure(settings, f"diagonal-qp, n={n}", call)
        rows.append(
            {"case": "diagonal-qp", "n": n, "ours s": ours.seconds}
            | {"ns a variable": 1e9 * ours.seconds / n, "MB": ours.memory}
        )
    report.table("Diagonal QP", "", rows)
    exponent = math.log(rows[-1]["ours s"] / rows[0]["ours s"], rows[-1]["n"] / rows[0]["n"])
    report.target("diagonal-qp: exponent of time in n", exponent, "<=", LINEAR_EXPONENT)


def run(settings: Settings, report: Report) -> None:
    balls(settings, report)
    for name, case in {"polytope": polytope, "hull": hull, "diagonal-qp": diagonal_qp}.items():
        if settings.wants(name):
            case(settings, report)
