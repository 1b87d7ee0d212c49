"""Membership, distance and projection for a convex hull."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import ConvexHull

from skmeb import EnclosingHull
from tests.support.datasets import DEGENERATE, cube_corners, make_data
from tests.support.oracles import distance_optimum


def test_cross_polytope_in_fifty_dimensions_needs_no_facets():
    hull = EnclosingHull().fit(np.vstack([np.eye(50), -np.eye(50)]))
    queries = np.outer([0.01, 0.02, 0.1], np.ones(50))
    assert_array_equal(hull.predict(queries), [1, 1, -1])
    assert_allclose(-hull.score_samples(queries), [0, 0, 0.08 * np.sqrt(50)], atol=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e100, 0), (1e-100, 0), (1, 1e8)])
def test_query_beyond_a_corner_projects_onto_it(scale, shift):
    hull = EnclosingHull().fit(cube_corners(2) * scale + shift)
    queries = np.array([[4, 5], [0.25, 0.5]]) * scale + shift
    assert_array_equal(hull.predict(queries), [-1, 1])
    assert_allclose(hull.score_samples(queries[:1]), [-5 * scale], rtol=1e-9)
    assert_allclose((hull.project(queries[:1]) - shift) / scale, [[1, 1]], rtol=1e-9)


def test_projection_onto_a_cube_clips():
    queries = make_data("enclose", 300, 9)[0] + 0.5
    projected = EnclosingHull().fit(cube_corners(9)).project(queries)
    assert_allclose(projected, np.clip(queries, 0, 1), atol=1e-8)


def test_membership_matches_qhull():
    X, queries = (make_data("enclose", 400, 3, seed)[0] * (1 + seed) for seed in (0, 1))
    inside = np.all(np.c_[queries, np.ones(400)] @ ConvexHull(X).equations.T <= 0, axis=1)
    assert_array_equal(EnclosingHull().fit(X).predict(queries) == 1, inside)


@pytest.mark.parametrize(("n", "d"), [(1, 3), (80, 1), (80, 5), (10, 40)])
def test_distances_match_clarabel(n, d):
    X, queries = make_data("enclose", n, d)[0], 3 * make_data("enclose", 6, d, seed=1)[0]
    expected = [distance_optimum(X, query[None]).upper for query in queries]
    assert_allclose(-EnclosingHull().fit(X).score_samples(queries), expected, 1e-7, 1e-5)


def test_projections_onto_a_large_hull_are_optimal_and_inside():
    X, queries = make_data("enclose", 5000, 30)[0], 2 * make_data("enclose", 40, 30, seed=1)[0]
    hull = EnclosingHull().fit(X)
    nearest = hull.project(queries)
    away = queries - nearest
    assert_allclose((X @ away.T).max(axis=0), np.sum(nearest * away, axis=1), atol=1e-6)
    assert_allclose(-hull.score_samples(queries), np.linalg.norm(away, axis=1), rtol=1e-9)
    assert_array_equal(hull.predict(nearest), 1)


@pytest.mark.parametrize("family", DEGENERATE)
def test_rows_and_their_midpoints_are_inside_a_degenerate_hull(family):
    X = DEGENERATE[family][0]()
    rows = X[:: len(X) // 10 + 1]
    hull = EnclosingHull().fit(X)
    assert_array_equal(hull.predict(np.vstack([rows, (rows + rows[::-1]) / 2])), 1)
    assert hull.predict(X.max(axis=0, keepdims=True) + 1e-3 * abs(X).max()) == -1


UNITS = {
    "stretched": ([1e4, 1, 1, 1], 0),
    "far stretched": ([1e9, 1, 1, 1], 0),
    "all different": ([1e60, 1e-60, 1, 1e15], 0),
    "milliseconds": ([3e10, 0.01, 1, 1e5], [1.7e12, 0, 0, 0]),
    "a second of milliseconds": ([1e3, 1e3, 1e3, 1e3], [1.7e12, 0, 0, 0]),
    "nanoseconds": ([1e16, 0.01, 1e-6, 1], [1.7e18, 0, 0, 2020]),
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("units", UNITS)
def test_membership_does_not_depend_on_the_units_of_the_columns(units, form):
    rng, (scales, shifts) = np.random.default_rng(0), UNITS[units]
    rows = rng.random((100, 4))
    facets = ConvexHull(rows)
    middles, normals = rows[facets.simplices[:12]].mean(axis=1), facets.equations[:12, :-1]
    queries = np.vstack([middles - 1e-5 * normals, middles, middles + 1e-5 * normals])
    hull, queries = EnclosingHull().fit(form(rows * scales + shifts)), queries * scales + shifts
    assert_array_equal(hull.predict(form(queries)), np.repeat([1, 1, -1], 12))
    assert_array_equal(hull.predict(hull.project(queries)), 1)


@pytest.mark.parametrize("rate", [0.013, 0.01001, -1e-4])
def test_distance_is_measured_in_a_narrow_column_beside_timestamps(rate):
    rows = np.vstack([np.random.default_rng(0).random((200, 2)), cube_corners(2)])
    hull = EnclosingHull().fit(rows * [3e10, 0.01] + [1.7e12, 0])
    query, nearest = [[1.71234e12, rate]], np.clip(rate, 0, 0.01)
    assert hull.predict(query) == -1
    assert_allclose(hull.project(query), [[1.71234e12, nearest]], rtol=1e-12, atol=1e-12)
    assert_allclose(hull.score_samples(query), -abs(rate - nearest), rtol=1e-6)


@pytest.mark.parametrize("scale", [1, 1e12])
def test_constant_column_admits_only_its_value(scale):
    rows = np.column_stack([scale * cube_corners(2), np.zeros(4), np.full(4, 0.3)])
    others = [[0, 0.3], [0, 0.1 + 0.2], [1e-20, 0.3], [0, 0.3 + 1e-9]]
    queries = np.column_stack([np.full((4, 2), scale / 3), others])
    assert_array_equal(EnclosingHull().fit(rows).predict(queries), [1, 1, -1, -1])
