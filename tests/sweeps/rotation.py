"""Random small problems for `EnclosingPolytope(rotate=True)`, with both bounds checked.

The upper bound is checked in exact arithmetic. The lower one must be below the exact scale of
every placement that a separate search finds: brute force over rotations, then a shrinking cloud.
"""

import itertools
import warnings

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from sklearn.exceptions import ConvergenceWarning

from skmeb import EnclosingPolytope
from tests.support.exact import exact

EPS = np.finfo(float).eps


def matrices(vectors, d):
    """Rotations from rotation vectors. In the plane, only the last entry counts."""
    return Rotation.from_rotvec(vectors * [d - 2, d - 2, 1]).as_matrix()[..., :d, :d]


def random_rotation(rng, d):
    return matrices(rng.uniform(-np.pi, np.pi, 3), d)


def exact_rotation(matrix):
    """A matrix of fractions that is orthogonal to the last bit, and within rounding of this one."""
    d, whole = len(matrix), np.eye(3)
    whole[:d, :d] = matrix
    x, y, z, w = exact(Rotation.from_matrix(whole).as_quat() * [d - 2, d - 2, 1, 1])
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    turn = exact(np.eye(3)) + 2 * (w * skew + skew @ skew) / (w * w + x * x + y * y + z * z)
    return turn[:d, :d]


def exact_scale(X, normals, offsets, centre):
    """Of the shape with these normals, which are fractions, about a centre of fractions."""
    return (((exact(X) - centre) @ normals.T).max(axis=0) / exact(offsets)).max()


class BruteForce:
    """The scale at many rotations at once, as the best of all the dual's vertices."""

    def __init__(self, X, normals, offsets):
        self.X, self.normals, self.offsets, self.d = X, normals, offsets, X.shape[1]
        self.faces, self.local = normals / offsets[:, None], X - X[0]
        system = np.column_stack([self.faces, np.ones(len(normals))])
        bases = np.array(list(itertools.combinations(range(len(normals)), self.d + 1)))
        balanced = system[bases] / abs(system).max(axis=0)
        bases = bases[np.linalg.cond(balanced) < 1e9]
        inverses = np.linalg.inv(system[bases])
        feasible = (inverses[:, -1] > -1e-11).all(axis=1)
        self.bases, self.inverses = bases[feasible], inverses[feasible]
        self.duals = np.zeros((len(self.bases), len(normals)))
        np.put_along_axis(self.duals, self.bases, self.inverses[:, -1], axis=1)

    def tops(self, turns):
        return (self.local @ (turns @ self.faces.T)).max(axis=-2)

    def scales(self, vectors):
        return (self.tops(matrices(vectors, self.d)) @ self.duals.T).max(axis=-1)

    def best_rotation(self, rng, starts=6, cloud=24):
        vectors = Rotation.random(1500, rng).as_rotvec()
        vectors[:, 2] = rng.uniform(-np.pi, np.pi, 1500) if self.d == 2 else vectors[:, 2]
        vectors = vectors[np.argsort(self.scales(vectors))[:starts]]
        for radius in np.geomspace(0.2, 1e-11 if self.d == 2 else 1e-5, 40):
            steps = radius * rng.normal(size=(starts, cloud, 3))
            steps[:, 0] = 0
            trials = vectors[:, None] + steps
            values = self.scales(trials.reshape(-1, 3)).reshape(starts, cloud)
            vectors = trials[np.arange(starts), values.argmin(axis=1)]
        return matrices(vectors[values.min(axis=1).argmin()], self.d)

    def exact_scale(self, turn):
        """Of a placement with this rotation, so no true lower bound is above it."""
        tops = self.tops(turn)
        centres = np.einsum("kij,kj->ki", self.inverses[:, :-1], tops[self.bases])
        centre = centres[(tops - centres @ self.faces.T).max(axis=1).argmin()]
        normals = exact(self.normals) @ exact_rotation(turn).T
        return exact_scale(self.X, normals, self.offsets, exact(self.X[0]) + exact(turn @ centre))


def shape_of(model):
    """The normals and offsets before the turn."""
    shape, d = model.shape, model.n_features_in_
    if isinstance(shape, ConvexHull):
        return shape.equations[:, :-1], -shape.equations[:, -1]
    if isinstance(shape, str):
        normals = EnclosingPolytope(shape=shape).fit(np.zeros((1, d))).normals_
        return normals, np.ones(len(normals))
    return np.asarray(shape[0], dtype=float), np.asarray(shape[1], dtype=float)


def assert_upper_holds(model, X):
    """The returned placement holds every row at `upper`, in exact arithmetic."""
    (normals, offsets), turn, claim = shape_of(model), model.rotation_, model.certificate_
    assert abs(turn @ turn.T - np.eye(len(turn))).max() < 16 * EPS, "rotation_ is not orthogonal"
    assert np.linalg.det(turn) > 0, "rotation_ reflects"
    assert model.scale_ == claim.upper, "scale_ is not the upper bound"
    assert 0 <= claim.lower <= claim.upper, f"the bounds cross: {claim}"
    for turned in (exact(model.normals_), exact(normals) @ exact_rotation(turn).T):
        needed = exact_scale(X, turned, offsets, exact(model.center_))
        assert needed <= claim.upper, f"a row needs a scale of {float(needed)!r}: {claim}"
    assert (model.predict(X) == 1).all(), "a training row is flagged"
    assert (exact(X) @ exact(model.normals_).T <= exact(model.offsets_)).all(), "a row is outside"


def assert_true_certificate(model, X, rng):
    assert_upper_holds(model, X)
    (normals, offsets), claim = shape_of(model), model.certificate_
    search = BruteForce(X, normals, offsets)
    # A finer fit is only a source of rotations here: its placement is measured anew.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        finer = EnclosingPolytope(shape=model.shape, rotate=True, tol=1e-9, max_iter=3000)
        turn = random_rotation(rng, X.shape[1])
        hint = turn.T @ finer.fit((X - X[0]) @ turn.T).rotation_
    for turn in (search.best_rotation(rng), hint):
        found = search.exact_scale(turn)
        assert claim.lower <= found, f"a scale of {float(found)!r} is enough: {claim}"
    if claim.status == "optimal":
        tol, rounding = model.tol, 0.0
        if tol is None:
            tol = 1e-9 if X.shape[1] == 2 else 1e-3
            rounding = abs(search.faces).max() * EPS * (1e4 * np.ptp(X, axis=0) + 8 * abs(X)).max()
        assert claim.gap <= model.atol + tol * claim.upper + rounding, f"a wide gap: {claim}"


def draw_shape(rng, d):
    box, kind = np.vstack([np.eye(d), -np.eye(d)]), rng.integers(9)
    if kind == 8:  # So many faces that the search prices only some of them.
        normals = np.vstack([box, rng.normal(size=(20, d))])
        lengths = np.linalg.norm(normals, axis=1)
        return normals * rng.choice([1, 3], d), lengths * rng.uniform(1, 1.01, len(lengths))
    if kind < 2:
        return ["cube", "simplex"][kind]
    if kind == 2:
        return box, np.tile(rng.choice([1.0, 2, 3], d), 2)
    if kind == 3:  # Thin, askew, and with its origin near a face.
        return box @ random_rotation(rng, d), 10 ** rng.uniform(-4, 0, 2 * d)
    if kind == 4:
        points = rng.normal(size=(rng.integers(d + 1, 8), d))
        return ConvexHull(points - points.mean(axis=0))
    if kind == 5:  # Nearly symmetric, or with faces that repeat or never touch.
        normals = np.vstack([box, box[:1], box[:1] / 2])
        return normals, 1 + 10.0 ** rng.integers(-15, -1) * rng.random(len(normals))
    angles = 2 * np.pi * np.arange(k := rng.integers(3, 8)) / k
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    if d == 3:  # A prism, or a pyramid.
        ring = np.column_stack([ring, np.full(k, 0.0 if kind == 6 else 0.7)])
        ring = np.vstack([ring, [[0, 0, -1]], [[0, 0, 1]][: int(kind == 6)] or np.empty((0, 3))])
    return ring @ random_rotation(rng, d), np.full(len(ring), 10 ** rng.uniform(-3, 3))


def draw_rows(rng, d):
    n, kind = rng.choice([1, 2, 3, 4, 6, 12, 40]), rng.integers(7)
    X = rng.normal(size=(n, d))
    if kind == 0:
        X = rng.integers(-2, 3, (n, d)).astype(float)
    elif kind == 1:
        X /= np.linalg.norm(X, axis=1, keepdims=True)
    elif kind == 2:
        X[:, :2] /= np.linalg.norm(X[:, :2], axis=1, keepdims=True)
    elif kind == 3:
        X[:, rng.integers(1, d) :] = 0
    elif kind == 4:
        X *= 10 ** rng.uniform(-8, 0, d)
    if rng.random() < 0.6:
        X = X @ random_rotation(rng, d)
    if rng.random() < 0.3:
        X = X + 10 ** rng.uniform(0, 12, d)
    return X * rng.choice([1, 1, 1, 1e-60, 1e60])


def check(seed):
    """Fit one random problem. Raises AssertionError if its certificate is false."""
    rng = np.random.default_rng(seed)
    d = rng.integers(2, 4)
    X, shape = draw_rows(rng, d), draw_shape(rng, d)
    budgets = [{}] * 4 + [{"tol": 10 ** rng.uniform(-6, 0)}] * 2
    budgets += [{"max_iter": int(10 ** rng.uniform(0, 2.5))}, {"max_time": 0}]
    budget = budgets[rng.integers(len(budgets))]
    model = EnclosingPolytope(shape=shape, rotate=True, **budget)
    weights = rng.integers(0, 3, len(X)) + (np.arange(len(X)) == 0) * 1.0
    weights = weights if rng.random() < 0.3 else np.ones(len(X))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(X, sample_weight=weights)
    assert weights[model.support_].all(), "support_ holds an absent row"
    assert_true_certificate(model, X[weights > 0], rng)
    status = model.certificate_.status
    return "cut short on request" if status in budget else status
