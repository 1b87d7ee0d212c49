"""Random ellipsoids and groups of balls on raw columns, checked in exact arithmetic.

Each check draws a problem from its seed, raises AssertionError on a false certificate, and
returns the status.
"""

from fractions import Fraction

import numpy as np
from scipy import sparse

from skmeb import MinimumEnclosingEllipsoid, enclosing_balls
from tests.support import exact
from tests.support.raw_columns import COLUMNS


def _log_uniform(rng, most):
    return int(np.exp(rng.uniform(0, np.log(most + 1))))


def draw_rows(rng, n, most_features):
    """Raw columns, at times with dependent ones, a thin direction, a far row or copies."""
    d = _log_uniform(rng, most_features)
    kinds = rng.choice(list(COLUMNS), rng.integers(1, 5))
    X = np.column_stack([COLUMNS[kind](rng, n) for kind in rng.choice(kinds, d)])[:, :d] * 1.0
    twist = rng.choice(["none"] * 5 + ["constant", "sum", "units", "thin", "round", "grid", "far"])
    if twist == "constant":
        X = np.c_[X, np.full(n, rng.choice([0, 0.1, 2024, 1e12]))]
    elif twist == "sum":
        X = np.c_[X.round(), X.round() @ rng.integers(-2, 3, d)]
    elif twist == "units":
        X = np.c_[X, X[:, 0] * 1.8 + 32]
    elif twist == "thin":
        turn = np.linalg.qr(rng.standard_normal((d, d)))[0]
        X = rng.standard_normal((n, d)) * np.geomspace(1, 10 ** -rng.uniform(0, 9), d) @ turn
    elif twist == "round":
        X = rng.standard_normal((n, d))
        X = X / np.linalg.norm(X, axis=1, keepdims=True) + rng.choice([0, 1e3, 1e8])
    elif twist == "grid":
        X = rng.integers(0, 3, (n, d)) + rng.choice([0, 2000, 1e12])
    elif twist == "far":
        X[rng.integers(n), rng.random(d) < 0.5] = rng.choice([-999, 0, 1e9])
    return X[rng.integers(n, size=n) % _log_uniform(rng, n)] if rng.random() < 0.2 else X


def _any_storage(rng, X):
    return rng.choice([np.array, np.array, np.asfortranarray, sparse.csr_matrix])(X)


def draw_ellipsoid(seed):
    """An estimator, X and sample weights."""
    rng = np.random.default_rng([seed, 1])
    n = _log_uniform(rng, 40) if rng.random() < 0.3 else int(rng.integers(20, 1200))
    X, weights = draw_rows(rng, n, 8), np.ones(n)
    if rng.random() < 0.4:
        weights = 10 ** rng.uniform(-3, 3, n) * ((rng.random(n) < 0.9) | (np.arange(n) == 0))
    model = MinimumEnclosingEllipsoid(
        nu=rng.choice([0, 0, 0, 0, 0.001, 0.05, 0.1, 0.5, 1]),
        tol=rng.choice([None, None, None, 1e-2]),
        max_iter=rng.choice([10**6] * 9 + [2]),
    )
    return model, X, weights


def _determinant(matrix):
    return exact.solve(matrix, np.zeros((len(matrix), 0)))[0]


def assert_true_ellipsoid(model, X, weights):
    """The dual weights prove the lower bound, and the region that `predict` uses the upper."""
    certificate, rank, nu = model.certificate_, model.rank_, model.nu
    flagged = exact.exact(weights[model.predict(X) == -1]).sum() if nu else 0
    assert flagged <= Fraction(nu * (1 + 1e-12)) * exact.exact(weights).sum(), "too many flagged"
    assert nu or (model.predict(X[weights > 0]) == 1).all(), "a training row is outside"
    u = exact.exact(model.dual_coef_)
    assert u.min() > 0 and weights[model.support_].min() > 0 and abs(u.sum() - 1) < 1e-12
    u /= u.sum()
    shares = exact.exact(weights[model.support_]) / exact.exact(weights).sum()
    excess = max(1, (Fraction(nu) * u / shares).max())
    assert excess < 1 + 1e-11, "a dual weight is above its cap"
    support, X, weights = exact.exact(X[model.support_]), X[weights > 0], weights[weights > 0]
    constant = ~model._factor.any(axis=0)
    assert (np.ptp(X, axis=0) <= 1e-14 * abs(X[0]))[constant].all(), "a column was ignored"
    if not rank:
        assert certificate.upper == 0
        return
    factor = exact.exact(model._factor)
    squares = (((exact.exact(X) - exact.exact(model.center_)) @ factor.T) ** 2).sum(axis=1)
    centred = support - u @ support
    points = centred @ factor.T
    # These span the rows' flat. If rounding has thickened it, they span its least-squares fit.
    span = (centred[:, ~constant].T * u) @ points
    spread = _determinant((points.T * u) @ points)
    volume = _determinant(span.T @ span) / spread**2  # squared, over that of the unit ball
    lower = (rank / Fraction(excess)) ** rank * spread * volume
    assert Fraction(certificate.lower) ** (2 * rank) <= lower, "the lower bound is too high"
    upper = exact.tail_mean(squares, weights, nu) ** rank * volume
    assert upper <= Fraction(certificate.upper) ** (2 * rank), "the upper bound is too low"
    mismatch = exact.log(volume) / (2 * rank) - np.log(model.radius_)
    assert abs(mismatch) <= 1e-9 + certificate.gap / certificate.upper, "radius_ is wrong"


def check_ellipsoid(seed):
    model, X, weights = draw_ellipsoid(seed)
    stored = _any_storage(np.random.default_rng(seed), X)
    model.fit(stored, sample_weight=None if (weights == 1).all() else weights)
    assert_true_ellipsoid(model, X, weights)
    status = model.certificate_.status
    return "cut short on request" if status == "max_iter" and model.max_iter == 2 else status


def _circumcentre(rows):
    """The weights of the rows' circumcentre in their flat, or a flat direction of the weights."""
    for size in range(1, len(rows) + 1):
        edges = rows[1:size] - rows[0]
        gram = edges @ edges.T
        u = exact.solve(gram, gram.diagonal() / 2)[1] if size > 1 else np.empty((0, 1), object)
        if u is None:  # The last row is an affine combination of the others.
            u = exact.solve(gram[:-1, :-1], gram[:-1, -1])[1][:, 0]
            return None, np.r_[u.sum() - 1, -u, 1, [0] * (len(rows) - size)]
    return np.r_[1 - u.sum(), u[:, 0]] * Fraction(1), None


def exact_squared_radius(X):
    """Wolfe's active-set method in rational arithmetic, where it ends at the optimum."""
    rows = exact.exact(np.unique(X, axis=0))
    held, u = np.array([0]), np.array([Fraction(1)])
    while True:
        squares = ((rows - u @ rows[held]) ** 2).sum(axis=1)
        if squares.max() == squares[held[0]]:
            return squares.max()
        held, u = np.append(held, squares.argmax()), np.append(u, Fraction(0))
        while True:
            target, direction = _circumcentre(rows[held])
            if target is not None and target.min() > 0:
                u = target
                break
            direction = direction if target is None else target - u
            u = u + min(-a / b for a, b in zip(u, direction, strict=True) if b < 0) * direction
            held, u = held[u > 0], u[u > 0]


def assert_true_balls(X, groups, balls):
    assert np.array_equal(balls.groups, np.unique(groups))
    for label, centre, lower, radius in zip(
        balls.groups, balls.centers, balls.lower, balls.radii, strict=True
    ):
        rows = X[groups == label]
        farthest = ((exact.exact(rows) - exact.exact(centre)) ** 2).sum(axis=1).max()
        assert farthest <= Fraction(radius) ** 2, f"a row of group {label} is outside"
        assert Fraction(lower) ** 2 <= exact_squared_radius(rows), f"group {label}'s lower bound"
    allowed = 1e-9 * balls.radii + 2 * np.spacing(abs(balls.centers)).sum(axis=1)
    assert balls.status != "optimal" or (balls.radii - balls.lower <= allowed).all()


def check_balls(seed):
    rng = np.random.default_rng([seed, 2])
    n = _log_uniform(rng, 300)
    X = draw_rows(rng, n, 8)
    groups = (_log_uniform(rng, 30) * rng.random(n) ** rng.choice([1, 4])).astype(int)
    groups = [groups, np.sort(groups) * 10**15, groups / 3, groups.astype(str)][rng.integers(4)]
    balls = enclosing_balls(_any_storage(rng, X), groups)
    assert_true_balls(X, groups, balls)
    return balls.status


def check(seed):
    """An ellipsoid for an even seed, and balls for an odd one."""
    return (check_balls if seed % 2 else check_ellipsoid)(seed)
