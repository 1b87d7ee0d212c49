"""One random problem for each seed, of the kinds that users bring."""

from dataclasses import dataclass, field

import numpy as np

from tests.support.datasets import random_shape
from tests.support.exact_audit import minus_distance

FAMILIES = ["gaussian", "lattice", "sphere", "flat", "clusters", "mixed scales", "mostly zero"]
SUBJECTS = [
    *["MinimumEnclosingBall", "MaxMarginCoreset", "CoreVectorSVM"] * 2,
    *["CoreVectorSVR", "EnclosingPolytope", "EnclosingHull", "polytope_distance"],
    *["CoreVectorSVR", "OneClassSVM"],
]
# Each takes a standard column to one that people have.
RAW_COLUMNS = {
    "year": lambda x: np.round(2010 + 5 * x),
    "date": lambda x: np.round(738000 + 100 * x),
    "seconds": lambda x: np.round(1.7e9 + 3e6 * x),
    "milliseconds": lambda x: np.round(1.7e12 + 3e9 * x),
    "money": lambda x: np.round(np.exp(9 + 1.5 * x.clip(-5, 5)), 2),
    "age": lambda x: np.round(40 + 12 * x),
    "flag": lambda x: 1.0 * (x > 0.5),
    "rate": lambda x: 0.005 + 0.001 * x,
}
# Above this many rows Clarabel is slow, and the recomputed bounds alone are the proof.
ORACLE_ROWS = 150


@dataclass
class Problem:
    subject: str
    X: np.ndarray
    traits: dict
    params: dict = field(default_factory=dict)
    # Targets, or the second point set of a hull problem.
    y: np.ndarray | None = None
    weights: np.ndarray | None = None

    @property
    def kind(self):
        kernel = self.params.get("kernel", "linear")
        hard = self.params.get("C") == np.inf or self.params.get("nu") == 0
        words = [getattr(kernel, "__name__", kernel), hard and "hard", self.params.get("solver")]
        return " ".join(filter(None, [self.subject, *words, self.traits["columns"]]))

    def __str__(self):
        weights = "no weights" if self.weights is None else "weighted"
        return f"{self.subject}({self.params})\non {self.X.shape}, {weights}, {self.traits}"


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _draw_rows(rng, family, n, d):
    X = rng.normal(size=(n, d))
    match family:
        case "lattice":
            return np.round(X)
        case "sphere":
            return X / np.linalg.norm(X, axis=1, keepdims=True)
        case "flat":
            return X[:, : d // 3 + 1] @ rng.normal(size=(d // 3 + 1, d))
        case "clusters":
            return 0.1 * X + rng.normal(size=(3, d))[rng.integers(3, size=n)]
        case "mixed scales":
            return X * 10 ** rng.uniform(-2, 2, d)
        case "mostly zero":
            return X * (rng.random((n, d)) < 0.3)
    return X


def _draw_kernel(rng, X, conditional=True):
    """A conditionally definite kernel needs a dual whose coefficients have a fixed sum."""
    if conditional and rng.random() < 0.1:
        return {"kernel": _pick(rng, minus_distance, "precomputed")}
    kernel = _pick(rng, "linear", "linear", "rbf", "rbf", "poly", "laplacian")
    if kernel == "poly":
        degree, coef0 = int(rng.integers(2, 6)), _pick(rng, 0.0, 1.0)
        gamma = _pick(rng, "scale", "scale", "auto")
        return {"kernel": kernel, "degree": degree, "coef0": coef0, "gamma": gamma}
    spread = X.var(axis=0).sum() if np.ptp(X, axis=0).any() else 1.0
    gamma = 10 ** rng.uniform(-2, 2) / (np.sqrt(spread) if kernel == "laplacian" else spread)
    return {"kernel": kernel, "gamma": _pick(rng, "scale", float(gamma))}


def _draw_params(rng, subject, X):
    stop = _pick(rng, *[{}] * 6, {"tol": 1e-2}, {"tol": 1e-7}, {"max_iter": 2})
    if len(X) <= ORACLE_ROWS and rng.random() < 0.1:
        stop = {"solver": "excessive_gap", "tol": 1e-3, **stop}
    nu, C = _pick(rng, 0.0, 0.0, 0.01, 0.1, 0.5, 1.0), float(10 ** rng.uniform(-3, 3))
    margin = {
        "C": np.inf if len(X) <= ORACLE_ROWS and rng.random() < 0.15 else C,
        "loss": _pick(rng, "hinge", "squared_hinge"),
        "penalize_intercept": _pick(rng, False, True),
        "class_weight": _pick(rng, None, None, "balanced"),
    }
    own = {
        "MinimumEnclosingBall": {"nu": nu, **_draw_kernel(rng, X)},
        "EnclosingPolytope": {
            "nu": nu,
            "shape": _pick(rng, "cube", "simplex", random_shape(5, X.shape[1], rng.integers(99))),
        },
        "MaxMarginCoreset": {"fit_intercept": _pick(rng, True, True, False), **margin},
        "CoreVectorSVM": {**margin, **_draw_kernel(rng, X, not margin["penalize_intercept"])},
        "OneClassSVM": {"nu": nu or 0.3, **_draw_kernel(rng, X, False)},
        "CoreVectorSVR": {"C": C, "epsilon": _pick(rng, 0.0, 0.1, 1.0), **_draw_kernel(rng, X)},
    }
    params = own[subject] | ({} if subject == "OneClassSVM" else stop)
    if rng.random() < 0.2:
        narrow = {float: _pick(rng, np.float32, np.float64), int: np.int64, bool: np.bool_}
        params = {k: narrow[type(v)](v) if type(v) in narrow else v for k, v in params.items()}
    return params


def _draw_units(rng, subject, d):
    """A name, and a function that takes standard rows to the user's units."""
    columns = _pick(rng, "plain", "plain", "raw", "offset")
    if columns == "raw":
        kinds = [_pick(rng, *RAW_COLUMNS.values(), np.positive) for _ in range(d)]
        return columns, lambda X: np.column_stack([f(x) for f, x in zip(kinds, X.T, strict=True)])
    if columns == "offset":
        offsets = np.round(10 ** rng.uniform(2, 12, _pick(rng, 1, d))) * (rng.random(d) < 0.7)
        scale = _pick(rng, 1, 1, 100)
        return columns, lambda X: scale * X + offsets
    decades = 2 if subject.startswith(("Max", "Core", "One")) else 8
    scale, shift = _pick(rng, 1.0, 10 ** rng.uniform(-decades, decades)), _pick(rng, 0, 0, 0, 3, 50)
    return columns, lambda X: scale * (X + shift)


def draw_problem(seed):
    rng = np.random.default_rng(seed)
    subject, family = _pick(rng, *SUBJECTS), _pick(rng, *FAMILIES)
    n, d = int(2 ** rng.uniform(1.6, 7)), _pick(rng, 1, 2, 3, 5, 10, 30)
    has_primal_only = subject in ("EnclosingPolytope", "EnclosingHull", "polytope_distance")
    if not has_primal_only and rng.random() < 0.1:
        n = int(rng.integers(301, 1200))
    unit = _draw_rows(rng, family, n, d)
    if repeats := bool(rng.random() < 0.3):
        unit = unit[rng.integers(n // 2 + 1, size=n)]
    columns, in_units = _draw_units(rng, subject, d)
    X, form = in_units(unit), _pick(rng, *["dense"] * 14, *["sparse"] * 5, "shuffled Dask")
    traits = {"family": family, "repeats": repeats, "columns": columns, "form": form}
    problem = Problem(subject, X, traits)
    if subject in ("EnclosingHull", "polytope_distance"):
        other = _draw_rows(rng, family, _pick(rng, 1, 4, 8), d) + _pick(rng, 0, 1, 5)
        problem.y = in_units(other)
        return problem

    problem.params = _draw_params(rng, subject, X)
    if "solver" in problem.params and (columns != "plain" or problem.params.get("degree")):
        # Alone, a first-order method would spend its million steps on such a problem.
        problem.params.setdefault("max_iter", 500)
    signal = unit @ rng.normal(size=d)
    signal = signal / (signal.std() + 1e-3) + _pick(rng, 0, 0.3, 3) * rng.normal(size=n)
    problem.weights = _pick(rng, None, None, rng.integers(0, 4, n) * 1.0, rng.lognormal(0, 2, n))
    if subject == "CoreVectorSVR":
        problem.y = _pick(rng, signal, signal, np.round(100 + 5 * signal), 2e5 + 1e5 * signal)
    elif subject.startswith(("Max", "Core")):
        classes = 2 if problem.params["C"] == np.inf else _pick(rng, 2, 2, 3)
        problem.y = np.argsort(np.argsort(signal)) * classes // n
    if problem.weights is not None:
        # Every class, and so every problem, keeps a row with some weight.
        groups = np.zeros(n) if problem.y is None or subject == "CoreVectorSVR" else problem.y
        problem.weights[np.unique(groups, return_index=True)[1]] = 1.0
    return problem
