"""The ellipsoid against Frank-Wolfe and one covariance, and many balls against Shapely."""

import math
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness.data import gaussian, load
from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import MB, import_peer, measure, measure_peer
from benchmarks.harness.report import Report, Row, ratio
from benchmarks.harness.settings import Settings
from skmeb import MinimumEnclosingEllipsoid, enclosing_balls

TOL = 1e-7
FRANK_WOLFE_LIMIT = 60.0  # Seconds; the peer should finish, or the mean is only a bound.
COPY_SHARE = 0.25  # A copy of X, even in half its precision, takes twice this share of its size.
GAUSSIAN = {"30000x30": (30_000, 30), "1000000x10": (1_000_000, 10), "10000x100": (10_000, 100)}
ELLIPSOIDS = [f"ellipsoid-{name}" for name in ("bunny", "magic", "letter", *GAUSSIAN)]
SOFT = [f"soft-{name}" for name in ("magic", "letter", "30000x30", "1000000x10")]
# Groups, rows in each, and features.
BALLS = {
    "balls-plane": (100_000, 20, 2),
    "balls-shuffled": (100_000, 20, 2),
    "balls-ragged": (100_000, 20, 2),
    "balls-3d": (100_000, 20, 3),
    "balls-100d": (1_000, 100, 100),
}


def frank_wolfe(X: np.ndarray, tol: float = TOL) -> float:
    """The mean radius by Frank-Wolfe with away steps, as in Todd and Yildirim.

    It starts from the extreme rows in d orthogonal directions. A step has an exact line search,
    and updates the inverse and every row's gauge by rank one: one product with the rows.
    """
    n, d = X.shape
    centre, unit = X.mean(axis=0), X.std(axis=0)
    Z = np.asfortranarray(np.column_stack([(X - centre) / unit, np.ones(n)]))
    u, edges = np.zeros(n), np.empty((d, 0))
    for k in range(d):
        heights = Z[:, :d] @ np.linalg.qr(edges, mode="complete")[0][:, k]
        top, bottom = heights.argmax(), heights.argmin()
        u[[top, bottom]] += 0.5 / d
        edges = np.column_stack([edges, Z[top, :d] - Z[bottom, :d]])
    support = np.flatnonzero(u)
    inverse = np.linalg.inv((Z[support].T * u[support]) @ Z[support])
    gauges = np.einsum("ij,ij->i", Z @ inverse, Z)  # squared, plus 1
    while gauges[far := gauges.argmax()] - 1 > d * (1 + tol) ** 2:
        near = support[gauges[support].argmin()]
        row = far if gauges[far] + gauges[near] > 2 * (d + 1) else near
        best = (gauges[row] - d - 1) / ((d + 1) * max(gauges[row] - 1, 1e-300))
        step = max(best, -u[row] / (1 - u[row]))
        if not u[row]:
            support = np.append(support, row)
        u[support] *= 1 - step
        u[row] += step
        if step > best:
            u[row], support = 0, support[support != row]
        column, weight = inverse @ Z[row], step / (1 - step + step * gauges[row])
        inverse = (inverse - weight * np.outer(column, column)) / (1 - step)
        products = Z @ column
        products *= products
        products *= weight
        gauges -= products
        gauges *= 1 / (1 - step)
    log_volume = np.log(unit).sum() - np.linalg.slogdet(inverse)[1] / 2
    return math.sqrt(gauges[far] - 1) * math.exp(log_volume / d)


def rows_of(settings: Settings, name: str) -> np.ndarray:
    if name in GAUSSIAN:
        return gaussian(settings.size(GAUSSIAN[name][0], 500), GAUSSIAN[name][1])
    if name != "bunny":
        return load(settings, name)[0].astype(np.float64)
    if settings.data_dir:
        with np.load(settings.data_dir / "mesh_bunny.npz") as file:
            return file["X"][: settings.size(len(file["X"]), 500)]
    X = gaussian(settings.size(35_947, 500), 3)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X * (1 + 0.3 * np.sin(4 * X[:, :1]) * np.cos(3 * X[:, 1:2])) * [3, 2, 1]


def ellipsoid(settings: Settings, report: Report, name: str, nu: float) -> Row:
    X = rows_of(settings, name.split("-")[1])

    def describe(model: Any) -> Row:
        return certified(model) | {"radius": model.radius_}

    fit = fitting(MinimumEnclosingEllipsoid(nu=nu), X)
    ours = measure(settings, f"{name}, ours", fit, describe)
    covariance = measure(settings, f"{name}, np.cov", partial(np.cov, X, rowvar=False))
    peer = measure_peer(
        settings,
        f"{name}, Frank-Wolfe",
        None if nu else partial(frank_wolfe, X),
        lambda radius: {"radius": radius},
        limit=FRANK_WOLFE_LIMIT,
    )
    if name == "ellipsoid-1000000x10":
        report.target(f"{name}: time over np.cov's", ours.seconds / covariance.seconds, "<=", 3)
        report.target(f"{name}: memory over X's size", ours.memory * MB / X.nbytes, "<", COPY_SHARE)
    return (
        {"case": name, "shape": "{:,} x {}".format(*X.shape), "ours ms": 1e3 * ours.seconds}
        | {"np.cov ms": 1e3 * covariance.seconds, "Frank-Wolfe ms": ratio(peer.seconds, 1e-3)}
        | {"vs Frank-Wolfe": ratio(peer.seconds, ours.seconds)}
        | {"radius error": abs(ours["radius"] / peer["radius"] - 1), "support": ours["support"]}
        | ours.summary()
    )


def balls(settings: Settings, name: str) -> Row:
    count, size, d = BALLS[name]
    count = settings.size(count, 50)
    X, groups = gaussian(count * size, d), np.repeat(np.arange(count), size)
    if name == "balls-ragged":  # Half of the rows follow a power law, so a few groups are huge.
        drawn = np.random.default_rng(0).zipf(2, len(X) // 2)
        groups = np.unique(np.r_[-drawn, groups[: len(X) - len(drawn)]], return_inverse=True)[1]
    elif name == "balls-shuffled":
        groups = np.random.default_rng(0).permutation(groups)

    def describe(found: Any) -> Row:
        gap = ((found.radii - found.lower) / np.where(found.radii, found.radii, 1)).max()
        return {"radii": found.radii, "gap": float(gap), "status": found.status}

    ours = measure(settings, f"{name}, ours", partial(enclosing_balls, X, groups), describe)
    call, order = None, np.argsort(groups, kind="stable")
    if d == 2 and (shapely := import_peer(settings, "shapely")):
        # Lines hold the same coordinates as multipoints, and are much cheaper to build.
        repeated = np.repeat(order, 1 + (np.bincount(groups) == 1)[groups[order]])
        lines = shapely.linestrings(X[repeated], indices=groups[repeated])
        call = partial(shapely.minimum_bounding_radius, lines)
    peer = measure_peer(settings, f"{name}, Shapely", call, lambda radii: {"radii": radii})
    errors = abs(ours["radii"] - peer["radii"]) / np.where(ours["radii"], ours["radii"], 1)
    return (
        {"case": name, "shape": "{:,} x {}".format(*X.shape), "groups": int(groups.max()) + 1}
        | {"ours ms": 1e3 * ours.seconds, "Shapely ms": ratio(peer.seconds, 1e-3)}
        | {"vs Shapely": ratio(peer.seconds, ours.seconds), "radius error": float(np.max(errors))}
        | ours.summary()
    )


def run(settings: Settings, report: Report) -> None:
    hard = [ellipsoid(settings, report, name, 0) for name in settings.select(ELLIPSOIDS)]
    note = (
        "Raw columns. Frank-Wolfe is NumPy, with away steps and rank-one updates, and no "
        f"elimination of rows. It stops at the same gap, or after {FRANK_WOLFE_LIMIT:g} s."
    )
    report.table("Hard ellipsoid", note, hard, ["vs Frank-Wolfe"])
    report.target_mean("Ellipsoid vs Frank-Wolfe", hard, "vs Frank-Wolfe", 50)
    soft = [ellipsoid(settings, report, name, 0.05) for name in settings.select(SOFT)]
    report.table("Soft ellipsoid", "`nu=0.05`.", soft)
    report.target_certified("Ellipsoid", hard + soft, TOL)

    many = [balls(settings, name) for name in settings.select(BALLS)]
    note = (
        "Our time includes grouping the rows. Shapely's is `minimum_bounding_radius` alone, on "
        "geometries that were built beforehand."
    )
    report.table("Many balls", note, many)
    for row in many:
        if row["case"] == "balls-plane":
            report.target("balls-plane: vs Shapely", row["vs Shapely"], ">=", 2)
            report.target("balls-plane: radius error", row["radius error"], "<=", 1e-9)
    report.target_certified("Many balls", many, 1e-9)
