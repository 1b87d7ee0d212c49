"""One learning problem for each seed, of 1,000 to 8,000 rows, with the faults of real tables.

The held-out rows come from the same source, but their targets have no codes and no heavy tails:
a model is judged on what it should have learned.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

FAULTS = ["codes", "tails", "rare", "sorted", "copies", "clusters", "weights"]
HELD_OUT = 4000


@dataclass
class Dirty:
    task: str  # "classification" or "regression"
    faults: list[str]
    X: np.ndarray  # or a CSR matrix
    y: np.ndarray
    weights: np.ndarray | None
    X_test: np.ndarray
    y_test: np.ndarray

    def __str__(self):
        form = "sparse " if sparse.issparse(self.X) else ""
        classes = f", {self.y.max() + 1} classes" if self.task == "classification" else ""
        return f"{self.task} on {form}{self.X.shape}{classes}: {', '.join(self.faults)}"


def _rows(rng, n, d, faults):
    X = rng.standard_t(3, (n, d)) / 1.7 if "tails" in faults else rng.normal(size=(n, d))
    if "clusters" in faults:
        centres = rng.normal(size=(rng.integers(5, 40), d))
        X = centres[rng.integers(len(centres), size=n)] + 10 ** rng.uniform(-3, -1) * X
    return X


def _signal(rng, X):
    a, b, c = rng.normal(size=(3, X.shape[1])) / np.sqrt(X.shape[1])
    values = X @ a + rng.uniform(0, 1.5) * np.sin(2 * X @ b) + rng.uniform(0, 1) * abs(X @ c)
    return (values - values.mean()) / values.std()


def _labels(rng, values, faults):
    shares = np.ones(rng.choice([2, 2, 2, 3, 5]))
    if "rare" in faults:
        shares[-1] = 10 ** rng.uniform(-2.2, -1.2) * (len(shares) - 1)
    return np.searchsorted(np.quantile(values, shares.cumsum()[:-1] / shares.sum()), values)


def _add_codes(rng, X, y, task):
    """Codes for missing values: in the targets, in a column, or in both of the same rows."""
    missing = rng.random(len(y)) < rng.choice([0.002, 0.05, 0.15, 0.35])
    where = rng.choice(["y", "y", "both", "X"]) if task == "regression" else "X"
    if where != "X":
        y[missing] = rng.choice([-999, 99999, 99999999, 2**31 - 1, 1e20])
    if where != "y":
        X[missing, 0] = rng.choice([-9, -99, 999])


def _weights(rng, n):
    if rng.random() < 0.5:
        return rng.lognormal(0, rng.uniform(0.5, 2), n) * (rng.random(n) > 0.05)
    return np.where(rng.random(n) < 0.003, 10 ** rng.uniform(2, 4), 1.0)


def draw_dirty(seed, task=None, rows=(1000, 8000)):
    rng = np.random.default_rng([19, seed])
    drawn = str(rng.choice(["classification", "regression"]))
    task, n = task or drawn, int(np.exp(rng.uniform(*np.log(rows))))
    faults = sorted(map(str, rng.choice(FAULTS, rng.integers(1, 4), replace=False)))
    X = _rows(rng, n + HELD_OUT, rng.choice([2, 3, 5, 10, 30]), faults)
    is_sparse = X.shape[1] == 30 and rng.random() < 0.5
    if is_sparse:
        X *= 2 * (rng.random(X.shape) < 0.2)
    noise = rng.choice([0.03, 0.1, 0.4, 1.2])
    y = _signal(rng, X) + noise * rng.normal(size=len(X))
    if task == "classification":
        y = _labels(rng, y, faults)
    elif "rare" in faults:  # Most targets are zero, as claims and rainfall are.
        y = (y - np.quantile(y, rng.uniform(0.4, 0.85))).clip(min=0)
    X, y, X_test, y_test = X[:n], y[:n], X[n:], y[n:]

    if "tails" in faults and task == "regression":
        y = y + noise * rng.standard_cauchy(n)
    if "codes" in faults:
        _add_codes(rng, X, y, task)
    if "copies" in faults:
        at = rng.integers(n // rng.choice([2, 5]), size=n)
        X, y = X[at], y[at]
        conflicts = rng.random(n) < rng.choice([0, 0.05])
        y[conflicts] = rng.permutation(y[conflicts])
    if "sorted" in faults:
        order = np.argsort(y if rng.random() < 0.5 else X[:, 0], kind="stable")
        X, y = X[order], y[order]
    weights = _weights(rng, n) if "weights" in faults else None
    if is_sparse:
        X, X_test = sparse.csr_matrix(X), sparse.csr_matrix(X_test)
    return Dirty(task, faults, X, y, weights, X_test, y_test)
