"""Generated problems, degenerate point sets with known balls, and the optional public data."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

CHECKOUT = Path(__file__).resolve().parents[2]


def make_data(task, n=60, d=4, seed=0, density=1.0):
    """Return X and y for "enclose", "binary", "separable", "multiclass" or "regression"."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < density)
    signal, noise = X.sum(axis=1) / np.sqrt(d * density), rng.normal(size=n)
    if task == "enclose":
        return X, None
    if task == "regression":
        return X, np.sin(2 * signal) + 0.1 * noise
    if task == "separable":
        y = (signal > 0).astype(int)
        return X + 0.2 * (2 * y[:, None] - 1), y
    ranks = np.argsort(np.argsort(signal + 0.4 * noise))
    return X, ranks * {"binary": 2, "multiclass": 3}[task] // n


def make_weights(n, seed=0):
    """Whole-number weights, a quarter of them zero."""
    return np.random.default_rng(seed).integers(0, 4, n).astype(float)


def rotation(d, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(d, d)))[0]


def circle(n, radius=1.0, turn=0.0):
    angles = turn + 2 * np.pi * np.arange(n) / n
    return radius * np.c_[np.cos(angles), np.sin(angles)]


def sphere(n, d, seed=0):
    """Points on the unit sphere in opposite pairs, so that it is their smallest ball."""
    X = np.random.default_rng(seed).normal(size=(n // 2, d))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return np.vstack([X, -X])


def nearly_cospherical(n, d):
    return sphere(n, d) * (1 + 1e-10 * np.random.default_rng(1).random((n, 1)))


def cube_corners(d):
    return np.array(list(itertools.product([0.0, 1.0], repeat=d)))


def embedded(X, d):
    """The same points in a tilted flat of a space of d dimensions."""
    return X @ rotation(d)[: X.shape[1]] + 3.0


def random_shape(m, d, seed=0):
    """Normals and offsets of a bounded shape with m + 2d faces."""
    rng = np.random.default_rng(seed)
    normals = np.vstack([rng.normal(size=(m, d)), np.eye(d), -np.eye(d)])
    return normals, rng.uniform(0.5, 2, len(normals))


# name: (a function that returns the points, the radius of their smallest ball)
DEGENERATE = {
    "triangle": (lambda: circle(3), 1.0),
    "cocircular": (lambda: circle(101, 7.0), 7.0),
    "many cocircular": (lambda: circle(6001, 1e9), 1e9),
    "cospherical": (lambda: sphere(200, 3), 1.0),
    "many cospherical": (lambda: sphere(4000, 10), 1.0),
    "nearly cospherical 3": (lambda: nearly_cospherical(4000, 3), 1.0),
    "nearly cospherical 10": (lambda: nearly_cospherical(4000, 10), 1.0),
    "cube 4": (lambda: cube_corners(4), 1.0),
    "cube 11": (lambda: cube_corners(11), np.sqrt(11) / 2),
    "simplex 15": (lambda: np.eye(15), np.sqrt(14 / 15)),
    "simplex 400": (lambda: np.eye(400), np.sqrt(399 / 400)),
    "collinear": (lambda: embedded(np.linspace(-2, 2, 500)[:, None], 6), 2.0),
    "flat circle": (lambda: embedded(circle(999), 20), 1.0),
    "duplicates": (lambda: np.tile(circle(5), (400, 1)), 1.0),
    "one point repeated": (lambda: np.full((500, 3), 0.1), 0.0),
    "more features than rows": (lambda: embedded(sphere(12, 5), 300), 1.0),
}


def load_public(name):
    """Read a public data set, or skip the test when it is not on this machine."""
    folder = Path(os.environ.get("SKMEB_DATA_DIR", CHECKOUT.parent / "shared" / "data"))
    path = folder / f"{name}.npz"
    if not path.exists():
        pytest.skip(f"{path.name} not found: set SKMEB_DATA_DIR")
    with np.load(path) as archive:
        arrays = dict(archive)
    if "indptr" in arrays:
        parts = arrays["data"].astype(float), arrays["indices"], arrays["indptr"]
        arrays["X"] = sparse.csr_matrix(parts, shape=tuple(arrays["shape"]))
    return arrays
