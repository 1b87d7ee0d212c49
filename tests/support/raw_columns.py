"""Random linear problems on the columns that people have: dates, timestamps, money, one-hot."""

import numpy as np
from scipy import sparse

from skmeb import CoreVectorSVR, MaxMarginCoreset

COLUMNS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "rate": lambda rng, n: rng.uniform(0, 0.01, n),
    "year": lambda rng, n: rng.integers(1990, 2025, n),
    "date": lambda rng, n: 738_000 + rng.integers(0, 10 ** rng.integers(1, 4), n),
    "seconds": lambda rng, n: 1.6e9 + rng.integers(0, 10 ** rng.integers(2, 9), n),
    "milliseconds": lambda rng, n: 1.6e12 + rng.integers(0, 10 ** rng.integers(4, 12), n),
    "money": lambda rng, n: rng.lognormal(rng.uniform(2, 14), rng.uniform(0.3, 2), n).round(2),
    "rare money": lambda rng, n: rng.lognormal(9, 1, n).round(2) * (rng.random(n) < 0.1),
    "offset": lambda rng, n: 10.0 ** rng.integers(3, 13) + rng.standard_normal(n),
    "one-hot": lambda rng, n: np.eye(k := rng.integers(2, 9))[rng.integers(k, size=n)],
}


def draw_rows(rng, most_rows=1200):
    """Rows, and a score that is linear in them, with or without noise."""
    n = int(np.exp(rng.uniform(np.log(3), np.log(most_rows + 1))))
    d = int(np.exp(rng.uniform(0, np.log(31))))
    kinds = rng.choice(list(COLUMNS), rng.integers(1, 6))
    X = np.column_stack([COLUMNS[kind](rng, n) for kind in rng.choice(kinds, d)])[:, :d] * 1.0
    if rng.random() < 0.2:
        X = X[rng.integers(n, size=n)]
    used = (rng.random(d) < 0.6) | (np.arange(d) == 0)
    spread = (X - X[0]).std(axis=0)
    score = (X - X[0]) / np.where(spread > 0, spread, 1) @ (rng.standard_normal(d) * used)
    return X, score + rng.choice([0, 0.1, 1]) * rng.standard_normal(n)


def draw_problem(seed, hard=False, most_rows=1200):
    """An estimator, X, y and sample weights."""
    rng = np.random.default_rng(seed)
    X, score = draw_rows(rng, most_rows)
    weights = 10 ** rng.uniform(-2, 2, len(X)) if rng.random() < 0.3 else None
    X = sparse.csr_matrix(X) if rng.random() < 0.3 else X
    C = np.inf if hard else 10 ** rng.uniform(-3, 3)
    if not hard and rng.random() < 0.3:
        model = CoreVectorSVR(kernel="linear", C=C, epsilon=rng.choice([0, 0.01, 0.1, 1]))
        return model, X, 10 ** rng.uniform(-1, 4) * score + rng.choice([0, 100]), weights
    y = np.argsort(np.argsort(score)) > rng.uniform(0.1, 0.9) * (len(score) - 1)
    model = MaxMarginCoreset(
        C=C,
        loss=rng.choice(["hinge", "squared_hinge"]),
        fit_intercept=rng.random() < 0.75,
        penalize_intercept=rng.random() < 0.4,
    )
    return model, X, y, weights
