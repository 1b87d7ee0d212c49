"""The ellipsoid of least volume, against closed forms, Clarabel and exact arithmetic."""

import itertools
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skmeb import MinimumEnclosingEllipsoid
from skmeb._geometry.ellipsoid import triangles
from tests.integration.test_common_checks import assert_passes_every_check
from tests.support import exact
from tests.support.audit_ellipsoid import conic_optimum
from tests.support.datasets import circle, rotation
from tests.sweeps.shapes import check_ellipsoid


def fit(X, weights=None, **parameters):
    model = MinimumEnclosingEllipsoid(**parameters).fit(X, sample_weight=weights)
    assert model.certificate_.status == "optimal"
    return model


def cloud(n, d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_t(6, (n, d)) @ rng.standard_normal((d, d)) + rng.standard_normal(d)


def form(model, X):
    return np.einsum("ij,jk,ik->i", X - model.center_, model.precision_, X - model.center_)


def assert_exactly_true(model, X, weights):
    """Both bounds hold in rational arithmetic, for the returned weights and the returned model."""
    d, rows, u = X.shape[1], exact.exact(X), exact.exact(model.dual_coef_)
    held = rows[model.support_] - u @ rows[model.support_] / u.sum()
    determinant = exact.solve((held.T * (u / u.sum())) @ held, np.zeros((d, 0)))[0]
    assert Fraction(model.certificate_.lower) ** (2 * d) <= d**d * determinant
    factor = exact.exact(model._factor)
    squares = (((rows - exact.exact(model.center_)) @ factor.T) ** 2).sum(axis=1)
    attained = exact.tail_mean(squares, weights, model.nu) ** d / factor.diagonal().prod() ** 2
    assert attained <= Fraction(model.certificate_.upper) ** (2 * d)
    assert weights[squares > 1].sum() <= model.nu * weights.sum()


@pytest.mark.parametrize("nu", [0, 0.3])
def test_passes_every_common_check(nu):
    assert_passes_every_check(MinimumEnclosingEllipsoid(nu=nu))


@pytest.mark.parametrize("nu", [0, 0.07, 0.5, 1])
@pytest.mark.parametrize(("n", "d"), [(12, 1), (30, 2), (40, 4)])
def test_bounds_bracket_the_conic_optimum(n, d, nu):
    X, weights = cloud(n, d), np.random.default_rng(1).uniform(0.2, 3, n)
    optimum = conic_optimum(X, weights, nu)
    certificate = fit(X, weights, nu=nu).certificate_
    assert_allclose([certificate.lower, certificate.upper], optimum, rtol=1e-6)
    loose = fit(X, weights, nu=nu, tol=0.1).certificate_
    assert loose.lower <= optimum * (1 + 1e-6) and optimum <= loose.upper * (1 + 1e-6)


@pytest.mark.parametrize("nu", [0, 0.1])
@pytest.mark.parametrize(("n", "d"), [(100, 3), (6000, 2), (5000, 12)])
def test_attributes_describe_one_region_and_one_certificate(n, d, nu):
    X, weights = cloud(n, d), np.random.default_rng(1).integers(0, 4, n).astype(float)
    model = fit(X, weights, nu=nu)
    squares, u, certificate = form(model, X), model.dual_coef_, model.certificate_
    assert_allclose(model.score_samples(X), -np.sqrt(squares), rtol=1e-8)
    assert_array_equal(model.predict(X) == 1, squares <= 1)
    assert weights[squares > 1].sum() <= nu * weights.sum()
    assert_allclose(model.axes_ @ model.axes_.T, np.eye(d), atol=1e-12)
    assert_allclose(model.axes_.T / model.radii_**2 @ model.axes_, model.precision_, 1e-8, 1e-12)
    assert_allclose(np.exp(np.log(model.radii_).mean()), model.radius_, rtol=1e-12)
    assert u.min() > 0 and abs(u.sum() - 1) < 1e-12
    assert (u * nu * weights.sum() <= weights[model.support_] * (1 + 1e-12)).all()
    assert_allclose(u @ X[model.support_], model.center_, atol=1e-12)
    covariance = np.cov(X[model.support_].T, aweights=u, ddof=0)
    assert_allclose(certificate.lower, np.linalg.det(d * covariance) ** (0.5 / d), rtol=1e-10)
    worst = exact.tail_mean(squares[weights > 0], weights[weights > 0], nu)
    assert_allclose(certificate.upper, model.radius_ * worst**0.5, rtol=1e-9)
    assert certificate.gap <= 1e-7 * certificate.upper


@pytest.mark.parametrize("nu", [0, 0.2])
@pytest.mark.parametrize("condition", [1e4, 1e8])
@pytest.mark.parametrize("n", [60, 3000])
def test_affine_map_of_the_rows_maps_the_ellipsoid(n, condition, nu):
    X, queries = cloud(n, 5), cloud(50, 5)
    A = rotation(5) * np.geomspace(1, 1 / condition, 5) @ rotation(5).T[::-1]
    plain, mapped = fit(X, nu=nu), fit(X @ A + 1, nu=nu)
    assert mapped.rank_ == 5
    assert_allclose(mapped.radius_, plain.radius_ / condition**0.5, rtol=1e-5 if nu else 3e-7)
    assert_allclose(mapped.score_samples(queries @ A + 1), plain.score_samples(queries), atol=1e-4)
    assert (mapped.predict(X @ A + 1) == -1).mean() <= nu


RAW = {
    "timestamps": lambda X: X * [1e10, 1e-3, 1] + [1.7e12, 0, 0],
    "offset 1e8": lambda X: X + 1e8,
    "offset 1e12": lambda X: X + 1e12,
    "tiny and huge": lambda X: X * [1e-100, 1, 1e100],
    "thin": lambda X: X * [1, 1e-4, 1e-8] @ rotation(3),
    "thinner": lambda X: X * [1, 1, 1e-10] @ rotation(3),
    "one far row": lambda X: np.vstack([X[1:], [1e9, 2e9, -1e9]]),
}


@pytest.mark.parametrize("nu", [0, 0.25])
@pytest.mark.parametrize("name", RAW)
def test_bounds_include_their_rounding(name, nu):
    for seed in range(3):
        X, weights = RAW[name](cloud(25, 3, seed)), np.random.default_rng(seed).uniform(1, 2, 25)
        model = MinimumEnclosingEllipsoid(nu=nu).fit(X, sample_weight=weights)
        assert model.certificate_.status == "optimal"
        assert_exactly_true(model, X, weights)
        assert weights[model.predict(X) == -1].sum() <= nu * weights.sum()
        assert_allclose(np.log(model.radii_).mean(), np.log(model.radius_), atol=1e-5)


CUBE = np.array(list(itertools.product([-1.0, 1.0], repeat=4)))
SPHERE = (lambda X: X / np.linalg.norm(X, axis=1, keepdims=True))(cloud(2000, 3) - 0.5)
KNOWN = {
    "duplicates": (np.repeat(CUBE, 300, axis=0), [2, 2, 2, 2]),
    "circle": (circle(5000), [1, 1]),
    "sphere": (np.vstack([SPHERE, -SPHERE]) * [3, 2, 1], [3, 2, 1]),
    "simplex, n = d": (np.eye(6), [(5 / 6) ** 0.5] * 5),
    "one-hot": (np.eye(40)[np.r_[np.zeros(3000, int), 1:40]], [(39 / 40) ** 0.5] * 39),
    "two rows": (np.array([[0.0, 0, 0, 0], [2, 4, 4, 0]]), [3]),
    "constant columns": (np.c_[circle(7), np.full(7, 1e12), np.zeros(7)], [1, 1]),
    "tilted plane": (np.c_[circle(900) * [5, 2], np.zeros((900, 3))] @ rotation(5) + 1e3, [5, 2]),
    "one row": (np.array([[3.0, 0, -1]]), []),
    "one row repeated": (np.tile([0.1, 7e9], (900, 1)), []),
}


@pytest.mark.parametrize("name", KNOWN)
def test_degenerate_set_gets_its_known_ellipsoid(name):
    X, radii = KNOWN[name]
    model = fit(X)
    assert model.rank_ == len(radii) and model.axes_.shape == (len(radii), X.shape[1])
    assert_allclose(model.radii_, radii, rtol=1e-3)
    radius = np.exp(np.log(radii).mean()) if radii else 0
    assert model.certificate_.lower <= radius * (1 + 1e-12) <= model.radius_ * (1 + 2e-12)
    assert_allclose(model.radius_, radius, rtol=1e-7)
    assert (model.predict(X) == 1).all() and form(model, X).max() <= 1
    assert (fit(X, nu=0.3).predict(X) == -1).mean() <= 0.3


def test_query_off_the_flat_is_outside_in_any_units():
    rng = np.random.default_rng(0)
    X = np.c_[rng.uniform(1.6e12, 1.7e12, 999), rng.uniform(0, 1e-3, 999), np.zeros(999)]
    X = np.c_[X, np.eye(3)[rng.integers(0, 3, 999)]]
    model = fit(X)
    queries = np.tile(X.mean(axis=0), (4, 1))
    queries[[1, 2, 3], [1, 2, 3]] += [3e-3, 1e-30, 1e-7]
    assert model.rank_ == 4 and (model.predict(X) == 1).all()
    assert_array_equal(model.predict(queries), [1, -1, -1, -1])
    assert np.isfinite(model.score_samples(queries * 1e100)).all()


def test_soft_region_survives_most_weight_on_the_centre():
    X = np.vstack([np.zeros((90, 2)), circle(10)])
    model = fit(X, nu=0.5)
    assert np.isfinite(model.precision_).all() and (model.predict(X) == -1).sum() == 10


@pytest.mark.parametrize("nu", [0, 0.05])
@pytest.mark.parametrize("kind", ["frame", "map", "dask", "sparse", "float32", "threads"])
def test_every_form_of_input_gives_the_same_ellipsoid(kind, nu, tmp_path):
    X = np.round(8 * cloud(4000, 4))
    X = np.c_[X[np.argsort(X[:, 0])], np.eye(2)[(np.arange(4000) == 2345).astype(int)]]
    weights = np.arange(4000) % 3.0
    expected, given = fit(X, weights, nu=nu, n_jobs=1), X
    if kind == "frame":
        given = pytest.importorskip("pandas").DataFrame(X, columns=list("abcdef"))
    elif kind == "map":
        np.save(tmp_path / "rows.npy", X)
        given = np.load(tmp_path / "rows.npy", mmap_mode="r")
    elif kind == "dask":
        given = pytest.importorskip("dask.array").from_array(X, chunks=(700, 6))
    elif kind != "threads":
        given = sparse.csr_array(X) if kind == "sparse" else X.astype(np.float32)
    model = pickle.loads(pickle.dumps(fit(given, weights, nu=nu, n_jobs=2)))
    assert model.rank_ == 5
    assert_allclose(model.certificate_.upper, expected.certificate_.upper, rtol=2e-7)
    scores = np.asarray(model.score_samples(given))
    assert_allclose(scores, expected.score_samples(X), rtol=1e-3 if kind == "dask" else 0)


def test_rows_are_not_copied():
    X = np.random.default_rng(0).standard_normal((200_000, 10))
    tracemalloc.start()
    fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4


@pytest.mark.parametrize(
    ("shape", "reason"), [((10**7, 10**6), "matrices"), ((10**9, 4000), "support")]
)
def test_width_that_would_not_fit_is_refused(shape, reason):
    with pytest.raises(MemoryError, match=reason):
        MinimumEnclosingEllipsoid().fit(np.broadcast_to(1.0, shape))


@pytest.mark.parametrize("nu", [0, 0.1])
@pytest.mark.parametrize("budget", [{"max_iter": 1}, {"max_time": 0}])
def test_spent_budget_leaves_true_bounds_and_a_warm_start_goes_on(budget, nu):
    X = cloud(3000, 6)
    best = fit(X, nu=nu).certificate_
    with pytest.warns(ConvergenceWarning):
        model = MinimumEnclosingEllipsoid(nu=nu, warm_start=True, **budget).fit(X)
    assert model.certificate_.status == next(iter(budget))
    assert model.certificate_.lower < best.lower and best.upper < model.certificate_.upper
    assert (model.predict(X) == -1).mean() <= nu
    first = model.set_params(max_iter=10**6, max_time=None).fit(X).n_iter_
    assert model.fit(X).n_iter_ < first
    assert_allclose(model.certificate_.upper, best.upper, rtol=2e-7)
    assert model.fit(cloud(50, 2)).certificate_.status == "optimal"


def test_excessive_gap_steps_alone_find_the_same_ellipsoid():
    X = cloud(60, 3)
    assert_allclose(fit(X, solver="excessive_gap").radius_, fit(X).radius_, rtol=2e-7)


# Flats whose columns differ in units and offsets, where the volume is most sensitive to rounding.
@pytest.mark.parametrize("seed", [82, 117, 128, 141, 199, 215, 234])
def test_bounds_within_a_flat_of_raw_columns_hold_exactly(seed):
    assert check_ellipsoid(seed) == "optimal"


def test_support_of_heavy_tailed_rows_lies_on_the_boundary():
    X = np.exp(6 * np.random.default_rng(0).standard_normal((50_000, 6)))
    model = fit(X)
    assert model.score_samples(X[model.support_]).max() < -0.7


@pytest.mark.parametrize(("m", "d"), [(1, 1), (3, 7), (900, 5), (200, 140)])
def test_triangular_factors_match_lapack_whatever_the_units(m, d):
    matrix, units = np.random.default_rng(0).standard_normal((m, d)), np.geomspace(1e-200, 1e200, d)
    upper = np.linalg.qr(matrix, mode="r")
    assert_allclose(abs(triangles.triangle(matrix * units) / units), abs(upper), atol=1e-11)
    square = upper @ upper.T
    lower = triangles.cholesky(square)
    assert_allclose(lower, np.linalg.cholesky(square), atol=1e-9)
    assert_allclose(triangles.solve_lower(lower, square), lower.T, atol=1e-9)
    assert triangles.cholesky(-square) is None


@pytest.mark.parametrize("nu", [0, 0.2])
@pytest.mark.parametrize(("n", "rank", "d"), [(20, 19, 20_000), (1500, 3, 1000)])
def test_wide_rows_cost_what_their_rank_does(n, rank, d, nu):
    rng = np.random.default_rng(0)
    points, axes = cloud(n, rank), np.linalg.qr(rng.normal(size=(d, rank + 1)))[0].T
    X = points @ axes[:rank] + 100
    tracemalloc.start()
    model = fit(X, nu=nu)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6 and len(pickle.dumps(model)) < 8 * d * (4 * rank + 8)
    narrow, queries = fit(points, nu=nu), 1.1 * points[:20]
    assert_allclose(model.radii_, narrow.radii_, rtol=1e-4)
    scores = model.score_samples(queries @ axes[:rank] + 100)
    assert_allclose(scores, narrow.score_samples(queries), rtol=1e-4)
    assert (model.predict(X) == -1).mean() <= nu
    assert model.predict([model.center_, model.center_ + 1e-6 * axes[rank]]).tolist() == [1, -1]


def test_precision_of_wide_rows_is_built_on_request():
    X = np.random.default_rng(0).normal(size=(6, 200)) * np.logspace(-3, 3, 200)
    model = fit(X)
    assert_allclose(form(model, X), 1, rtol=1e-6)  # A simplex touches its ellipsoid everywhere.
    assert "precision_" not in vars(model) and not hasattr(
        MinimumEnclosingEllipsoid(), "precision_"
    )


def test_dimension_that_one_wide_row_adds_is_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 2)) @ rng.normal(size=(2, 200))
    X[451, 7] += 1
    model = fit(X)
    assert model.rank_ == 3 and (model.predict(X) == 1).all()
