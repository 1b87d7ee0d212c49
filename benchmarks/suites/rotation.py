"""The turned polytope against a convex hull in the plane, and an unproved oriented box in space."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from benchmarks.harness.fits import certified, fitting
from benchmarks.harness.measure import import_peer, measure, measure_peer
from benchmarks.harness.report import Report, Row, geometric_mean, ratio
from benchmarks.harness.settings import Settings
from skmeb import EnclosingPolytope

MESHES = {"bunny": 35_947, "cow": 2_903, "fandisk": 6_475, "rocker_arm": 10_044, "teapot": 3_644}
BOX = np.vstack([np.eye(3), -np.eye(3)]), np.array([3.0, 2, 1, 3, 2, 1])
SOLIDS = {"cube": "cube", "box": BOX, "simplex": "simplex"}
# The default tolerances.
PLANE_GAP, SPACE_GAP = 1e-9, 1e-3


def ring(angles: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def polygons() -> dict[str, Any]:
    rng = np.random.default_rng(0)
    random = {f"{m}-gon": ConvexHull(ring(rng.uniform(0, 2 * np.pi, m))) for m in (7, 100, 1000)}
    return {"square": "cube", "triangle": "simplex"} | random


def plane_points(name: str, n: int) -> np.ndarray:
    rng = np.random.default_rng(1)
    if name in ("gaussian", "uniform"):
        return rng.standard_normal((n, 2)) if name == "gaussian" else rng.random((n, 2))
    radii = np.sqrt(rng.random((n, 1))) if name == "disc" else 1
    return radii * ring(rng.uniform(0, 2 * np.pi, n))


def mesh(settings: Settings, name: str) -> np.ndarray:
    """The model's vertices, or as many points on a lumpy surface."""
    if settings.data_dir is not None:
        with np.load(settings.data_dir / f"mesh_{name}.npz") as file:
            return np.asarray(file["X"][: settings.size(MESHES[name], 500)])
    rng = np.random.default_rng(MESHES[name])
    X = rng.standard_normal((settings.size(MESHES[name], 500), 3))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    lumps = 1 + 0.1 * np.sin(3 * X @ rng.standard_normal((3, 4))).sum(axis=1, keepdims=True)
    return np.asarray(X * lumps * rng.uniform(1, 3, 3))


def fit(settings: Settings, case: str, X: np.ndarray, shape: Any) -> Row:
    def describe(model: Any) -> Row:
        bounds = {"lower": model.certificate_.lower, "scale": model.scale_}
        return certified(model) | bounds | {"splits": model.n_iter_}

    call = fitting(EnclosingPolytope(shape=shape, rotate=True), X)
    run = measure(settings, f"{case}, ours", call, describe, repeats=3 if len(X) < 1e5 else 1)
    facts = {key: run[key] for key in ("scale", "lower", "splits")}
    return {"case": case, "ours ms": 1e3 * run.seconds} | facts | run.summary()


def in_the_plane(settings: Settings, report: Report) -> None:
    rows, n = [], settings.size(1_000_000, 2_000)
    for name in settings.select(["gaussian", "uniform", "disc", "circle"]):
        X = plane_points(name, n)
        peer = measure_peer(settings, f"{name}, ConvexHull", partial(ConvexHull, X), repeats=1)
        for polygon, shape in polygons().items():
            row = fit(settings, f"{name}, {polygon}", X, shape)
            hull = ratio(peer.seconds, 1e-3)
            rows.append(row | {"ConvexHull ms": hull, "vs hull": ratio(hull, row["ours ms"])})
    note = f"{n:,} points. The n-gons have random vertices on a circle, and no symmetry."
    report.table("Polygons", note, rows, ["vs hull"])
    report.target_certified("plane", rows, PLANE_GAP)
    speed_ups = {row["case"]: row["vs hull"] for row in rows}
    report.target_each("plane: speed over ConvexHull", speed_ups, ">=", 1)


def around_meshes(settings: Settings, report: Report) -> None:
    rows, bounds = [], import_peer(settings, "trimesh.bounds")
    for name in settings.select(MESHES):
        X = mesh(settings, name)
        call = bounds and partial(bounds.oriented_bounds, X)
        peer = 1e3 * measure_peer(settings, f"{name}, trimesh", call, repeats=3).seconds
        for solid, shape in SOLIDS.items():
            row = fit(settings, f"{name}, {solid}", X, shape)
            rows.append(row | {"trimesh ms": peer, "vs trimesh": peer / row["ours ms"]})
    note = (
        "The box is 3 : 2 : 1. `oriented_bounds` seeks a box of small volume, and proves nothing."
    )
    report.table("Meshes", note, rows, ["vs trimesh"])
    report.target_certified("meshes", rows, SPACE_GAP)
    if rows:
        slowdown = 1 / geometric_mean(row["vs trimesh"] for row in rows)
        report.target("meshes: time over trimesh's, geometric mean", slowdown, "<=", 5)


def own_vertices(settings: Settings, report: Report) -> None:
    rng, rows = np.random.default_rng(2), []
    shapes = {
        "own-box": np.array(list(itertools.product((-3.0, 3), (-2, 2), (-1, 1)))),
        "own-polyhedron": rng.standard_normal((30, 3)),
        "own-polygon": rng.standard_normal((30, 2)),
    }
    for name in settings.select(shapes):
        vertices = shapes[name]
        d = vertices.shape[1]
        turn = Rotation.from_rotvec([d - 2, 2 * (d - 2), 1]).as_matrix()[:d, :d]
        row = fit(settings, name, 2.5 * vertices @ turn.T + 10, ConvexHull(vertices))
        rows.append(row | {"error": abs(row["scale"] / 2.5 - 1)})
    report.table("A shape's own vertices", "Turned, shifted and magnified by 2.5.", rows)
    errors = {row["case"]: row["error"] for row in rows}
    report.target_each("own vertices: error of the scale", errors, "<=", 1e-9)


def ties(settings: Settings, report: Report) -> None:
    rng, n, rows = np.random.default_rng(3), settings.size(100_000, 200), []
    sphere = rng.standard_normal((n, 3))
    surfaces = {
        "sphere": sphere / np.linalg.norm(sphere, axis=1, keepdims=True),
        "cylinder": np.column_stack([ring(rng.uniform(0, 2 * np.pi, n)), rng.uniform(-1, 1, n)]),
    }
    for name in settings.select(surfaces):
        rows += [fit(settings, f"{name}, {s}", surfaces[name], SOLIDS[s]) for s in SOLIDS]
    report.table("Ties", f"{n:,} points on a surface of radius 1.", rows)
    report.target_certified("ties", rows, SPACE_GAP)


def run(settings: Settings, report: Report) -> None:
    for part in (in_the_plane, around_meshes, own_vertices, ties):
        part(settings, report)
