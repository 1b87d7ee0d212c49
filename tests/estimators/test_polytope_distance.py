"""The distance from a hull to the origin or to another hull."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skmeb import PolytopeDistance, polytope_distance
from tests.support.audit import assert_brackets, assert_distance_certified
from tests.support.datasets import circle, cube_corners, make_data, sphere
from tests.support.oracles import distance_optimum


def clouds(n, d, apart):
    return make_data("enclose", n, d)[0] + apart, make_data("enclose", n + 3, d, seed=1)[0]


@pytest.mark.parametrize("scale", [1, 1e100, 1e-100])
def test_two_segments_are_two_apart(scale):
    X, Y = scale * np.array([(0, -1), (0, 1)]), scale * np.array([(2, 0), (5, 0)])
    result = polytope_distance(X, Y)
    assert isinstance(result, PolytopeDistance)
    assert_allclose(result.distance, 2 * scale, rtol=1e-9)
    assert_allclose([result.weights_x, result.weights_y], [[0.5, 0.5], [1, 0]], atol=1e-9)
    assert_distance_certified(result, X, Y)


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, sparse.csr_matrix])
def test_without_a_second_hull_the_distance_is_to_the_origin(form):
    result = polytope_distance(form(np.eye(9)))
    assert_allclose(result.distance, 1 / 3, rtol=1e-9)
    assert_array_equal(result.point_y, np.zeros(9))
    assert result.weights_y is None
    assert_distance_certified(result, np.eye(9))


@pytest.mark.parametrize("solver", ["auto", "excessive_gap"])
@pytest.mark.parametrize(("n", "d"), [(1, 2), (50, 1), (50, 4), (8, 60)])
def test_distance_matches_clarabel(n, d, solver):
    X, Y = clouds(n, d, 6.0)
    result = polytope_distance(X, Y, solver=solver)
    assert result.certificate.status == "optimal"
    assert_distance_certified(result, X, Y)
    assert_brackets(result.certificate, distance_optimum(X, Y))


def test_witnesses_of_large_hulls_span_an_empty_slab():
    X, Y = clouds(5000, 20, 2.0)
    result = polytope_distance(X, Y)
    normal = (result.point_x - result.point_y) / result.distance
    assert_allclose((X @ normal).min() - (Y @ normal).max(), result.distance, rtol=1e-8)
    assert_distance_certified(result, X, Y)


@pytest.mark.parametrize(
    ("X", "Y"),
    [
        (cube_corners(3), cube_corners(3) + 1),
        (cube_corners(3), cube_corners(3) + [1, 0.3, 0.6]),
        (circle(50), circle(50)),
        (circle(50), circle(7, 0.1)),
        clouds(3000, 10, 0.5),
        (sphere(1000, 8), None),
        (cube_corners(4), None),
    ],
    ids=["corner", "face", "equal", "nested", "overlapping", "around origin", "origin at corner"],
)
def test_touching_or_overlapping_hulls_are_at_distance_zero(X, Y):
    result = polytope_distance(X, Y)
    assert (result.distance, result.certificate.status) == (0, "optimal")
    assert_distance_certified(result, X, Y)


def test_narrow_gap_is_not_taken_for_contact():
    result = polytope_distance(cube_corners(3), cube_corners(3) + [1 + 2.0**-20, 0.3, 0.6])
    assert_allclose(result.distance, 2.0**-20, rtol=1e-8)


def test_cut_short_distance_warns_and_keeps_true_bounds():
    X, Y = clouds(50, 10, 2.0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = polytope_distance(X, Y, solver="excessive_gap", max_iter=2)
    assert_distance_certified(result, X, Y)
    assert_brackets(result.certificate, distance_optimum(X, Y))


@pytest.mark.parametrize(
    ("X", "Y", "cause"),
    [
        ([[0, np.nan]], None, "NaN"),
        ([[0, 1]], [[np.inf, 0]], "inf"),
        (np.empty((0, 2)), None, "0 sample|empty"),
        ([[0, 1]], [[0, 1, 2]], "features|columns"),
    ],
)
def test_bad_points_are_refused_with_the_cause(X, Y, cause):
    with pytest.raises(ValueError, match=cause):
        polytope_distance(X, Y)
