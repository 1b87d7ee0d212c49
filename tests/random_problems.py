"""One random problem for each seed, and the verdict of independent checks on its solution."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

import skmeb
from tests import audit, oracles
from tests.datasets import random_shape
from tests.objectives import ROUNDING, kernel_matrix

FAMILIES = ["gaussian", "lattice", "sphere", "flat", "clusters", "mixed scales", "mostly zero"]
SUBJECTS = [
    *["MinimumEnclosingBall", "MaxMarginCoreset", "CoreVectorSVM"] * 2,
    *["CoreVectorSVR", "EnclosingPolytope", "EnclosingHull", "polytope_distance"],
]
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
        words = [self.params.get(key) for key in ("kernel", "loss", "solver")]
        hard = self.params.get("C") == np.inf or self.params.get("nu") == 0
        return " ".join(filter(None, [self.subject, "hard" * hard, *words]))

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


def _draw_kernel(rng, X):
    kernel = _pick(rng, "linear", "rbf", "rbf", "poly", "laplacian")
    if kernel == "poly":
        return {"kernel": kernel, "degree": _pick(rng, 2, 3), "coef0": _pick(rng, 0.0, 1.0)}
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
        "CoreVectorSVM": {**margin, **_draw_kernel(rng, X)},
        "CoreVectorSVR": {"C": C, "epsilon": _pick(rng, 0.0, 0.1, 1.0), **_draw_kernel(rng, X)},
    }
    return own[subject] | stop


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
    decades = 2 if subject.startswith(("Max", "Core")) else 8
    scale, shift = _pick(rng, 1.0, 10 ** rng.uniform(-decades, decades)), _pick(rng, 0, 0, 0, 3, 50)
    X = scale * (unit + shift)
    traits = {"family": family, "repeats": repeats, "scale": scale, "shift": shift}
    problem = Problem(subject, X, traits | {"sparse": bool(rng.random() < 0.2)})
    if subject in ("EnclosingHull", "polytope_distance"):
        other = _draw_rows(rng, family, _pick(rng, 1, 4, 8), d) + _pick(rng, 0, 1, 5)
        problem.y = scale * (other + shift)
        return problem

    problem.params = _draw_params(rng, subject, X)
    signal = unit @ rng.normal(size=d)
    signal = signal / (signal.std() + 1e-3) + _pick(rng, 0, 0.3, 3) * rng.normal(size=n)
    problem.weights = _pick(rng, None, None, rng.integers(0, 4, n) * 1.0, rng.lognormal(0, 2, n))
    if subject == "CoreVectorSVR":
        problem.y = signal
    elif subject.startswith(("Max", "Core")):
        classes = 2 if problem.params["C"] == np.inf else _pick(rng, 2, 2, 3)
        problem.y = np.argsort(np.argsort(signal)) * classes // n
    if problem.weights is not None:
        # Every class, and so every problem, keeps a row with some weight.
        groups = np.zeros(n) if problem.y is None or subject == "CoreVectorSVR" else problem.y
        problem.weights[np.unique(groups, return_index=True)[1]] = 1.0
    return problem


def _check_witness(problem, witness):
    """Assert that the proof of inseparability holds."""
    kept = slice(None) if problem.weights is None else problem.weights > 0
    X, y, params = problem.X[kept], problem.y[kept], problem.params
    if not params.get("fit_intercept", True):
        assert not oracles.is_separable(X, 2.0 * y - 1, False), "separable classes were refused"
    elif params.get("kernel", "linear") == "linear":
        for label in (0, 1):
            apart = oracles.distance_optimum(X[y == label], witness[None])
            assert apart.lower <= 1e-6 * abs(X).max(), f"the witness is outside a hull: {apart}"
    else:
        gamma = params.get("gamma", "scale")
        if gamma == "scale":
            weights = None if problem.weights is None else problem.weights[kept]
            mean = np.average(X.mean(axis=1), weights=weights)
            variance = np.average(np.mean((X - mean) ** 2, axis=1), weights=weights)
            gamma = 1 / (X.shape[1] * variance) if variance else 1.0
        K = kernel_matrix(params["kernel"], X, X, gamma, params.get("degree"), params.get("coef0"))
        signed = witness[kept]
        masses = np.r_[np.bincount(y, signed), np.bincount(y, abs(signed))]
        assert np.allclose(abs(masses), 1) and masses[0] * masses[1] < 0, "witness is not convex"
        assert signed @ K @ signed <= 1e-12 * K.max(), "the witness's two points differ"


def _check_hull(problem, rows):
    hull = skmeb.EnclosingHull().fit(rows)
    queries, unit = problem.y, np.ptp(np.vstack([problem.X, problem.y]))
    distances = -hull.score_samples(queries)
    for query, distance, nearest in zip(queries, distances, hull.project(queries), strict=True):
        lower, upper, rounding = oracles.distance_optimum(problem.X, query[None])
        slack = 1e-8 * unit + rounding
        assert lower - slack <= distance <= upper + slack, f"{distance} not in {lower, upper}"
        assert abs(np.linalg.norm(query - nearest) - distance) <= slack, "wrong projection"
    assert np.all(hull.predict(rows) == 1), "a training row is outside"


def solve_and_check(problem):
    """Return the outcome and the certificate. Raise AssertionError on a false claim."""
    X, y, weights = problem.X, problem.y, problem.weights
    rows = sparse.csr_matrix(X) if problem.traits["sparse"] else X
    if problem.subject == "EnclosingHull":
        _check_hull(problem, rows)
        return "optimal", None
    if problem.subject == "polytope_distance":
        result = skmeb.polytope_distance(rows, y)
        audit.assert_distance_certified(result, X, y)
        rounding = ROUNDING * abs(X).max()
        audit.assert_brackets(result.certificate, oracles.distance_optimum(X, y), rounding)
        return result.certificate.status, result.certificate
    model = getattr(skmeb, problem.subject)(**problem.params)
    try:
        audit.fit_to_any_status(model, rows, y, weights)
    except skmeb.NotSeparableError as error:
        _check_witness(problem, error.witness)
        return "inseparable", None
    audit.assert_certified(model, X, y, weights, oracle=len(X) <= ORACLE_ROWS)
    status = model.certificate_.status
    asked = status == "max_iter" and "max_iter" in problem.params
    return "cut short on request" if asked else status, model.certificate_
