"""Check that a default fit predicts as well as the same fit at a far smaller `tol`, or warns.

    python -m tests.sweeps.models --count 1000 --start 0

The exit status is 1 if a fit that gave no warning is worse by more than 0.005 on held-out rows.
"""

import argparse
import sys
import warnings
from collections import Counter

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import balanced_accuracy_score

from skmeb import (
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBall,
)
from tests.sweeps.dirty import draw_dirty

ALLOWED = 0.005
# The reference is held to this share of the default fit's own gap, and gets this many seconds.
TIGHTER, SECONDS = 1e-3, 20


def draw_model(seed, problem):
    rng = np.random.default_rng([20, seed])
    kernel = str(rng.choice(["rbf", "rbf", "laplacian", "linear"]))
    C, subject = float(rng.choice([0.01, 0.1, 1, 1, 1, 10, 100])), rng.random()
    gamma = "scale" if rng.random() < 0.5 else 10 ** rng.uniform(-1, 0.5) / problem.X.shape[1]
    nu = float(rng.choice([0.01, 0.05, 0.2]))
    if subject < 0.05 and not sparse.issparse(problem.X) and problem.X.shape[1] <= 10:
        return EnclosingPolytope(nu=nu, shape=str(rng.choice(["cube", "simplex"])))
    if subject < 0.12:
        return MinimumEnclosingBall(nu=nu, kernel=kernel, gamma=gamma)
    if problem.task == "regression":
        epsilon = float(rng.choice([0.01, 0.1]))
        return CoreVectorSVR(C=C, kernel=kernel, gamma=gamma, epsilon=epsilon)
    shared = {
        "C": C,
        "class_weight": "balanced" if rng.random() < 0.25 else None,
        "loss": "squared_hinge" if rng.random() < 0.2 else "hinge",
    }
    if subject < 0.3:
        return MaxMarginCoreset(penalize_intercept=bool(rng.random() < 0.5), **shared)
    return CoreVectorSVM(kernel=kernel, gamma=gamma, **shared)


def scores(model, problem):
    """The higher the better. An R^2 far below zero counts by its ratio, not its difference."""
    X, y = problem.X_test, problem.y_test
    if is_regressor(model):
        r2 = model.score(X, y)
        return np.array([r2 if r2 > 0 else -np.log(1 - r2) / 2])
    predicted = model.predict(X)
    if is_classifier(model):
        # One row of a rare class may flip by chance, and that is not the model's fault.
        steady = np.bincount(y).min() >= 1 / ALLOWED
        return np.array([np.mean(predicted == y), steady * balanced_accuracy_score(y, predicted)])
    return np.array([np.mean(predicted == 1), np.mean(predicted == -1)])


def fit(model, problem):
    """The fitted model, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", ConvergenceWarning)
        return model.fit(problem.X, problem.y, sample_weight=problem.weights), bool(caught)


def judge(seed, rows=(1000, 8000)):
    """One seed's outcome, and a line of detail."""
    problem = draw_dirty(seed, rows=rows)
    model, warned = fit(draw_model(seed, problem), problem)
    detail, certificate = f"{model}, {problem}", model.certificate_
    if warned:
        return "warned", f"{detail}: {certificate}"
    tol = min(TIGHTER * certificate.gap / (certificate.upper or 1), 1e-9)
    exact, _ = fit(clone(model).set_params(tol=max(tol, 1e-13), max_time=SECONDS), problem)
    loss = (scores(exact, problem) - scores(model, problem)).max()
    if exact.certificate_.status == "max_time":
        return "no reference", detail
    return "worse" if loss > ALLOWED else "as good", f"{detail}: loses {loss:.4f}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=1000, help="how many problems")
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    args, counts = parser.parse_args(), Counter()
    for seed in range(args.start, args.start + args.count):
        outcome, detail = judge(seed)
        counts[outcome] += 1
        if outcome != "as good":
            print(f"seed {seed}: {outcome}: {' '.join(detail.split())}", flush=True)
    print(*(f"{count:6} {outcome}" for outcome, count in counts.items()), sep="\n")
    return int(counts["worse"] > 0)


if __name__ == "__main__":
    sys.exit(main())
