"""Data sets: read from ``--data-dir``, or generated in the same shapes."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.datasets import make_classification, make_friedman1
from sklearn.preprocessing import StandardScaler

from benchmarks.harness.settings import Settings

QUICK_ROWS = 500
TEST_ROWS = 5_000  # Resolves an agreement of 99.8%, and keeps libsvm's predictions to seconds.

# Rows, features and classes (0 for regression).
SHAPES = {
    "adult": (32_561, 105, 2),
    "ann_thyroid": (7_200, 21, 3),
    "california": (20_433, 8, 0),
    "churn": (5_000, 71, 2),
    "covtype": (92_962, 54, 7),
    "covtype_full": (581_012, 54, 7),
    "cpu_act": (8_192, 21, 0),
    "elevators": (16_599, 18, 0),
    "fashion": (70_000, 784, 10),
    "house_16h": (22_784, 16, 0),
    "ijcnn1": (49_990, 22, 2),
    "isolet": (1_560, 617, 26),
    "letter": (20_000, 16, 26),
    "magic": (19_020, 10, 2),
    "mfeat_fourier": (2_000, 76, 10),
    "page_blocks": (5_473, 10, 5),
    "pol": (15_000, 48, 0),
    "pumadyn32nm": (8_192, 32, 0),
    "segment": (2_310, 19, 7),
    "shuttle": (58_000, 9, 7),
    "skin": (245_057, 3, 2),
    "sleep": (105_908, 13, 5),
    "sms_spam": (5_574, 8_713, 2),
    "w8a": (49_749, 300, 2),
    "weather_aus": (223_975, 29, 2),
    "wind": (6_574, 14, 0),
    "wine_white": (4_893, 11, 0),
}
# Rows, features and anomalies.
ANOMALY_SHAPES = {
    "ad_annthyroid": (7_200, 6, 534),
    "ad_breastw": (683, 9, 239),
    "ad_cardio": (1_831, 21, 176),
    "ad_cover": (286_048, 10, 2_747),
    "ad_ionosphere": (351, 32, 126),
    "ad_mammography": (11_183, 6, 260),
    "ad_musk": (3_062, 166, 97),
    "ad_optdigits": (5_216, 64, 150),
    "ad_pendigits": (6_870, 16, 156),
    "ad_satimage-2": (5_803, 36, 71),
    "ad_shuttle": (49_097, 9, 3_511),
    "ad_thyroid": (3_772, 6, 93),
    "ad_wine": (129, 13, 10),
}


class Split(NamedTuple):
    X: Any
    y: np.ndarray
    X_test: Any
    y_test: np.ndarray


def gaussian(n: int, d: int, seed: int = 0, dtype: Any = np.float64) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((n, d), dtype=dtype)


def noisy_halfspace(X: Any) -> np.ndarray:
    """Labels from a random hyperplane, with classes that overlap."""
    rng = np.random.default_rng(1)
    side = X @ rng.standard_normal(X.shape[1]).astype(X.dtype)
    return (side + 0.2 * side.std() * rng.standard_normal(len(side)) > np.median(side)).astype(int)


def checkerboard(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Uniform points on a 4 x 4 board of unit squares, labelled by colour."""
    X = np.random.default_rng(seed).uniform(0, 4, (n, 2))
    return X, X.astype(int).sum(axis=1) % 2


def term_counts(n: int, d: int, per_row: int, skew: float = 1.0) -> tuple[Any, np.ndarray]:
    """Sparse counts and labels. A `skew` above 1 makes the first terms common, as in text."""
    columns = (d * np.random.default_rng(0).random(n * per_row) ** skew).astype(np.int32)
    starts = np.arange(0, n * per_row + 1, per_row, dtype=np.int32)
    X = sparse.csr_matrix((np.ones(n * per_row), columns, starts), shape=(n, d))
    X.sum_duplicates()
    return X, noisy_halfspace(X)


def generate(settings: Settings, name: str) -> tuple[Any, np.ndarray]:
    """A stand-in with the shape and units of the named set."""
    rng = np.random.default_rng(0)
    full, d, k = (SHAPES | ANOMALY_SHAPES)[name]
    n = settings.size(full, QUICK_ROWS)
    if name in ANOMALY_SHAPES:
        y = (np.arange(n) < k * n / full).astype(int)
        centres = 2 * rng.standard_normal((3, d))[rng.integers(3, size=n)]
        return centres + rng.standard_normal((n, d)) * (1 + 1.5 * y[:, None]), y
    if name in ("sms_spam", "w8a"):
        return term_counts(n, d, per_row=14, skew=4)
    if not k:
        X, y = make_friedman1(n, d, noise=2.0, random_state=0)
        return X, y * 15_000
    X, y = make_classification(
        n,
        min(d, 30),
        n_informative=min(d, 12),
        n_redundant=0,
        n_classes=k,
        class_sep=1.5,
        flip_y=0.01 if n < 50_000 else 0.001,
        random_state=0,
    )
    if d > X.shape[1]:
        X = X @ rng.standard_normal((X.shape[1], d)) / 8 + 0.3 * rng.standard_normal((n, d))
    if name == "fashion":
        return np.clip(70 + 80 * X, 0, 255).astype(np.uint8), y
    if name == "adult":
        X[:, :4] *= [10, 1e3, 1e4, 1e5]
    return X, y


def load(settings: Settings, name: str, seed: int = 0) -> tuple[Any, np.ndarray]:
    """The raw rows and labels of a set, shuffled."""
    if settings.data_dir is None:
        X, y = generate(settings, name)
    else:
        path = settings.data_dir / f"{name}.npz"
        if not path.exists():
            raise SystemExit(f"{path} is missing. Omit --data-dir to use generated sets.")
        with np.load(path) as file:
            y = file["y"]
            if "indptr" in file:
                parts = file["data"], file["indices"], file["indptr"]
                X = sparse.csr_matrix(parts, shape=tuple(file["shape"]))
            else:
                X = file["X"]
    order = np.random.default_rng(seed).permutation(len(y))[: settings.size(len(y), QUICK_ROWS)]
    return X[order], y[order]


def split(
    settings: Settings,
    name: str,
    rows: int | None = None,
    *,
    scale: bool = True,
    classes: tuple[int, ...] = (),
) -> Split:
    """Four fifths of a set (at most `rows`) to train on, and held-out rows, in float64.

    Dense sets are standardised, but fashion is divided by 255. California's y is in 100,000s.
    """
    X, y = load(settings, name)
    if classes:
        keep = np.isin(y, classes)
        X, y = X[keep], y[keep]
    if name == "california":
        y = y / 100_000
    cut = len(y) * 4 // 5
    train, test = slice(min(cut, rows or cut)), slice(cut, cut + TEST_ROWS)
    X, X_test = X[train].astype(np.float64), X[test].astype(np.float64)
    if scale and name == "fashion":
        X, X_test = X / 255, X_test / 255
    elif scale and not sparse.issparse(X):
        scaler = StandardScaler().fit(X)
        X, X_test = scaler.transform(X), scaler.transform(X_test)
    return Split(X, y[train], X_test, y[test])


def novelty_split(settings: Settings, name: str) -> Split:
    """Half of the normal rows (at most 2,000) to train on, and all other rows; standardised."""
    X, y = load(settings, name)
    normal = np.flatnonzero(y == 0)
    train = np.zeros(len(y), dtype=bool)
    train[normal[: min(len(normal) // 2, 2_000)]] = True
    X = X.astype(np.float64)
    X = StandardScaler().fit(X[train]).transform(X)
    return Split(X[train], y[train], X[~train], y[~train])


def degenerate_sets(settings: Settings) -> dict[str, tuple[np.ndarray, float]]:
    """Hard cases for the smallest ball, each with its known radius."""
    if settings.data_dir is not None:
        sets = {}
        for path in sorted(settings.data_dir.glob("meb_*.npz")):
            with np.load(path) as file:
                sets[path.stem] = file["X"].astype(np.float64), file["expected_radius"].item()
        return sets
    angles = np.linspace(0, 2 * np.pi, 6_144, endpoint=False)
    sphere = gaussian(10_000, 10)
    return {
        "meb_cocircular": (1e7 * np.column_stack([np.cos(angles), np.sin(angles)]), 1e7),
        "meb_cospherical": (sphere / np.linalg.norm(sphere, axis=1, keepdims=True), 1.0),
        "meb_cube": (np.array(list(itertools.product([0.0, 1.0], repeat=12))), 3**0.5),
        "meb_simplex": (np.eye(15), (14 / 15) ** 0.5),
    }
