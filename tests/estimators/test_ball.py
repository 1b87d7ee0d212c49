"""The smallest enclosing ball is exact, also on degenerate input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skmeb import MinimumEnclosingBall
from tests.support.audit import assert_certified
from tests.support.datasets import DEGENERATE, circle, make_data

TRIANGLE = [(0.1, 0.2, 0.3), (6.1, 0.2, 0.3), (3.1, 4.2, 0.3)]


@pytest.mark.parametrize("seed", range(10))
def test_repeated_triangle_gives_its_circumcircle_in_any_order(seed):
    ball = MinimumEnclosingBall().fit(np.random.default_rng(seed).permutation(TRIANGLE * 3))
    assert_allclose(ball.center_, [3.1, 1.075, 0.3], rtol=1e-9)
    assert_allclose(ball.radius_, 3.125, rtol=1e-9)


@pytest.mark.parametrize(
    ("X", "center", "radius"),
    [
        (np.c_[circle(12, 1.3), np.full(12, 0.7)], (0, 0, 0.7), 1.3),
        ([(0, 0), (8, 0), (4, 0.1)], (4, 0), 4),
        ([(0, 0), (8, 0), (4, 0.1), (4, 0)], (4, 0), 4),
        ([(0, 0), (8, 0), (4, 0)], (4, 0), 4),
        ([(0, 0), (6e-9, 8e-9)], (3e-9, 4e-9), 5e-9),
        ([(2.5, -1)], (2.5, -1), 0),
    ],
)
def test_ball_of_a_few_points_matches_its_closed_form(X, center, radius):
    ball = MinimumEnclosingBall().fit(X)
    assert_allclose(ball.radius_, radius, rtol=1e-9)
    assert_allclose(ball.center_, center, rtol=0, atol=1e-9 * radius)
    assert_array_equal(ball.predict(X), 1)


def test_interior_points_are_not_support():
    ball = MinimumEnclosingBall().fit([(-5, 0, 0), (5, 0, 0), (0, 1, 0), (0, 0, 1)])
    assert_allclose(ball.radius_, 5, rtol=1e-9)
    assert_array_equal(ball.support_, [0, 1])


@pytest.mark.parametrize("n", [50, 3000])
@pytest.mark.parametrize(("scale", "shift"), [(1e100, 0), (1e-100, 0), (1, 1e8)])
def test_ball_follows_extreme_scales_and_shifts(scale, shift, n):
    # Multiples of 2^-20 survive the shift exactly.
    X = np.round(make_data("enclose", n)[0] * 2**20) / 2**20
    plain, moved = MinimumEnclosingBall().fit(X), MinimumEnclosingBall().fit(X * scale + shift)
    resolution = 4 * np.spacing(shift)
    assert_allclose(moved.radius_ / scale, plain.radius_, rtol=1e-9, atol=resolution)
    assert_allclose((moved.center_ - shift) / scale, plain.center_, atol=1e-8 + resolution)
    assert_array_equal(moved.predict(X * scale + shift), 1)


@pytest.mark.parametrize(("dtype", "top"), [(np.uint8, 256), (np.int32, 2**31), (bool, 2)])
def test_integer_rows_do_not_overflow(dtype, top):
    X = np.random.default_rng(0).integers(0, top, (500, 12))
    stored, plain = (MinimumEnclosingBall().fit(X.astype(kind)) for kind in (dtype, float))
    assert_allclose(stored.radius_, plain.radius_, rtol=1e-9)
    assert_allclose(stored.center_, plain.center_, rtol=1e-7)


def test_sparse_identity_with_int64_indices_gives_the_simplex_ball():
    X = sparse.identity(4, format="csr")
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    ball = MinimumEnclosingBall().fit(X)
    assert_allclose(ball.radius_, np.sqrt(3) / 2, rtol=1e-9)
    assert sparse.issparse(ball.support_vectors_)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("family", DEGENERATE)
def test_degenerate_set_gives_its_known_radius_with_a_minimal_support(family, shuffled):
    points, radius = DEGENERATE[family]
    X = np.random.default_rng(0).permutation(points()) if shuffled else points()
    ball = MinimumEnclosingBall().fit(X)
    assert_allclose(ball.radius_, radius, rtol=1e-9, atol=1e-15)
    assert len(ball.support_) <= X.shape[1] + 1
    assert_certified(ball, X)


@pytest.mark.parametrize(("n", "d"), [(500, 10), (20_000, 2), (5000, 60), (30, 200)])
def test_support_alone_gives_the_same_ball(n, d):
    X, _ = make_data("enclose", n, d)
    ball = MinimumEnclosingBall().fit(X)
    assert len(ball.support_) <= d + 1
    assert_array_equal(ball.support_vectors_, X[ball.support_])
    assert_allclose(ball.dual_coef_ @ ball.support_vectors_, ball.center_, atol=1e-8)
    assert_allclose(MinimumEnclosingBall().fit(X[ball.support_]).radius_, ball.radius_, rtol=1e-9)


@pytest.mark.parametrize(
    ("n", "d", "published"),
    [
        *[(500, 10, 44.2), (1000, 10, 54.5), (5000, 20, 69.7), (10_000, 20, 105.2)],
        *[(30_000, 30, 77.8), (50_000, 50, 54.5), (100_000, 100, 63)],
    ],
)
def test_excessive_gap_takes_at_most_six_tenths_of_the_papers_iterations(n, d, published):
    X = np.random.default_rng(0).normal(size=(n, d))
    # A radius within 1 + 1e-3 of the best, as a relative gap in squared radius.
    ball = MinimumEnclosingBall(solver="excessive_gap", tol=1 - (1 + 1e-3) ** -2).fit(X)
    assert ball.n_iter_ <= 0.6 * published


def test_scores_are_minus_the_distance_and_the_certificate_is_squared():
    X, _ = make_data("enclose")
    ball = MinimumEnclosingBall().fit(X)
    assert_allclose(ball.score_samples(3 * X), -np.linalg.norm(3 * X - ball.center_, axis=1))
    assert_allclose(ball.offset_, -ball.radius_, rtol=1e-9)
    assert_allclose(ball.certificate_.upper, ball.radius_**2, rtol=1e-9)


def test_nu_of_one_centres_the_ball_on_the_weighted_mean():
    X, weights = make_data("enclose")[0], np.arange(1.0, 61)
    ball = MinimumEnclosingBall(nu=1.0).fit(X, sample_weight=weights)
    assert_allclose(ball.center_, np.average(X, axis=0, weights=weights), atol=1e-9)


def test_kernel_ball_has_no_center_even_after_a_linear_fit():
    X, _ = make_data("enclose")
    assert not hasattr(MinimumEnclosingBall().fit(X).set_params(kernel="rbf").fit(X), "center_")
