"""The smallest magnification of a fixed shape."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import ConvexHull
from sklearn.exceptions import ConvergenceWarning

from skmeb import EnclosingPolytope
from tests.support.audit import assert_certified, unit_faces
from tests.support.datasets import (
    DEGENERATE,
    circle,
    make_data,
    make_weights,
    random_shape,
    rotation,
)
from tests.support.exact import exact, tail_mean

SQUARE = np.vstack([np.eye(2), -np.eye(2)])


@pytest.mark.parametrize("as_hull", [False, True])
@pytest.mark.parametrize(("turn", "scale"), [(0, 2), (np.pi / 6, 4 / np.sqrt(3))])
def test_hexagon_is_magnified_but_not_rotated(turn, scale, as_hull):
    pair = circle(6, turn=turn + np.pi / 6), np.full(6, np.sqrt(3) / 2)
    shape = ConvexHull(circle(6, turn=turn)) if as_hull else pair
    model = EnclosingPolytope(shape=shape).fit([(-2, 0), (2, 0), (0, 1)])
    assert_allclose(model.scale_, scale, rtol=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e100, 0), (1e-100, 0), (1, 1e8)])
def test_hard_cube_is_centred_on_the_bounding_box(scale, shift):
    X = np.round(make_data("enclose")[0] * [100, 200, 300, 400]) * scale + shift
    cube = EnclosingPolytope().fit(X)
    assert_allclose(cube.scale_, np.ptp(X, axis=0).max() / 2, rtol=1e-9)
    assert_allclose(cube.center_, (X.min(axis=0) + X.max(axis=0)) / 2, 1e-15, 1e-7 * scale)
    assert_array_equal(cube.predict(X), 1)


@pytest.mark.parametrize("d", [1, 2, 7])
def test_simplex_is_regular(d):
    faces = unit_faces(EnclosingPolytope(shape="simplex").fit(make_data("enclose", d=d)[0]))
    gram = faces @ faces.T
    assert_allclose(gram / gram[0, 0], (1 + 1 / d) * np.eye(d + 1) - 1 / d, atol=1e-12)


@pytest.mark.parametrize("nu", [0, 0.13])
@pytest.mark.parametrize(
    ("shape", "d"),
    [
        (random_shape(30, 5), 5),
        (random_shape(1, 1), 1),
        ((SQUARE @ rotation(2), [1, 1e-4, 1, 1e-4]), 2),
        ((np.vstack([SQUARE, SQUARE, 3 * SQUARE]), np.ones(12)), 2),
        (ConvexHull(make_data("enclose", 40, 3)[0]), 3),
    ],
    ids=["random", "interval", "thin", "redundant faces", "hull"],
)
def test_custom_shape_matches_highs(shape, d, nu):
    X, weights = make_data("enclose", 100, d, seed=1)[0], make_weights(100)
    model = EnclosingPolytope(shape=shape, nu=nu).fit(X, sample_weight=weights)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, weights=weights)


@pytest.mark.parametrize(("n", "nu"), [(500, 0), (15, 0.3)])
def test_shape_with_thousands_of_faces_converges(n, nu):
    X, _ = make_data("enclose", n, 6)
    model = EnclosingPolytope(shape=random_shape(3000, 6), nu=nu).fit(X)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X)


@pytest.mark.parametrize("family", ["cocircular", "cube 4", "collinear", "one point repeated"])
@pytest.mark.parametrize("nu", [0, 0.25])
@pytest.mark.parametrize("shape", ["cube", "simplex"])
def test_degenerate_set_matches_highs(shape, nu, family):
    X = DEGENERATE[family][0]()
    assert_certified(EnclosingPolytope(shape=shape, nu=nu).fit(X), X)


@pytest.mark.parametrize("nu", [0, 0.13])
def test_faces_scores_and_support_describe_one_region(nu):
    X, _ = make_data("enclose", 200, 3)
    model = EnclosingPolytope(shape=random_shape(8, 3), nu=nu).fit(X)
    queries = 2 * make_data("enclose", 500, 3, seed=1)[0]
    inside = np.all(queries @ model.normals_.T <= model.offsets_, axis=1)
    assert_array_equal(model.predict(queries) == 1, inside)
    gauges = ((X - model.center_) @ unit_faces(model).T).max(axis=1)
    assert_allclose(model.score_samples(X), -gauges)
    assert_array_equal(model.support_, np.flatnonzero(gauges >= model.scale_ * (1 - 1e-7)))


@pytest.mark.parametrize(("n", "d", "m"), [(1, 2, 7), (67, 3, 17), (4001, 9, 61)])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, np.float32, sparse.csr_matrix])
def test_hard_fit_finds_the_boundary_rows_in_any_form_and_on_any_threads(n, d, m, form):
    X = np.round(8 * make_data("enclose", n, d)[0].clip(min=0))
    normals, offsets = random_shape(m, d)
    one, two = (EnclosingPolytope(shape=(normals, offsets), n_jobs=k).fit(form(X)) for k in (1, 2))
    gauges = ((X - one.center_) @ normals.T / offsets).max(axis=1)
    assert one.certificate_ == two.certificate_
    assert one.scale_ == pytest.approx(gauges.max(), rel=1e-12)
    assert_array_equal(one.support_, np.flatnonzero(gauges >= one.scale_ * (1 - 1e-9)))


def test_tied_centre_is_the_one_nearest_the_bounding_box_midpoint():
    shape = SQUARE, [1, 1, 1, 3]
    model = EnclosingPolytope(shape=shape).fit([(-10, 0), (10, 2), (0, 1.9), (1, 1.8)])
    assert_allclose(model.center_, [0, 1], atol=1e-8)


@pytest.mark.parametrize("nu", [0, 0.1, 0.13])
@pytest.mark.parametrize("shape", ["cube", (SQUARE @ rotation(2), [1, 5, 2, 9])])
def test_tied_centre_ignores_row_order(shape, nu):
    X = make_data("enclose", d=2)[0] * [10, 1]
    first, second = (EnclosingPolytope(shape=shape, nu=nu).fit(rows) for rows in (X, X[::-1]))
    assert_allclose(first.center_, second.center_, atol=1e-7)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((SQUARE[:3], np.ones(3)), "bounded"),
        ((SQUARE[::2], np.ones(2)), "bounded"),
        ((np.empty((0, 2)), np.empty(0)), "empty|bounded|face"),
        ((SQUARE, [1, 1, -2, 1]), "positive|empty"),
        ((SQUARE, [1, 1, 0, 1]), "positive"),
        ((SQUARE, np.ones(3)), "offsets"),
        ((SQUARE * np.nan, np.ones(4)), "NaN|finite"),
        (random_shape(3, 3), "3 .*2 features"),
        (ConvexHull(make_data("enclose", d=3)[0]), "3 .*2 features"),
        ("sphere", "shape"),
    ],
)
def test_unusable_shape_is_refused_with_its_cause(shape, cause):
    with pytest.raises(ValueError, match=cause):
        EnclosingPolytope(shape=shape).fit(circle(5))


def exact_objective(model, X, weights, centre, scale=None):
    """At a centre of fractions, with this scale or else with the best one."""
    faces = exact(model.normals_) / exact(model._shape_offsets)[:, None]
    gauges = ((exact(X) - centre) @ faces.T).max(axis=1)
    if scale is None or not model.nu:
        return tail_mean(gauges, weights, model.nu)
    losses = exact(weights) @ np.maximum(gauges - Fraction(scale), 0)
    return Fraction(scale) + losses / (Fraction(model.nu) * exact(weights).sum())


@pytest.mark.parametrize("nu", [0, 1e-12, 0.13, 1])
@pytest.mark.parametrize("offset", [0, 1e12])
@pytest.mark.parametrize("shape", ["cube", "simplex", "random", "in the columns' units"])
def test_bounds_hold_in_exact_arithmetic_in_mixed_units(shape, offset, nu):
    units, weights = np.array([2.0**-10, 1, 2.0**20]), make_weights(30) + 0.1
    near = np.round(100 * make_data("enclose", 30, 3)[0]) * units
    if shape not in ("cube", "simplex"):
        normals, offsets = random_shape(4, 3)
        shape = normals / (1 if shape == "random" else units), offsets
    X = near + offset
    model, centred = (
        EnclosingPolytope(shape=shape, nu=nu).fit(rows, sample_weight=weights) for rows in (X, near)
    )
    claim = model.certificate_
    assert claim.status == "optimal"
    assert exact_objective(model, X, weights, exact(model.center_), model.scale_) <= claim.upper
    # Near zero the centre is placed to rounding level, so it tests the lower bound sharply.
    assert claim.lower <= exact_objective(model, near, weights, exact(centred.center_))


@pytest.mark.parametrize("nu", [0, 0.25])
@pytest.mark.parametrize("value", [0.0, 0.1, -1e12 / 3])
def test_equal_rows_have_bounds_of_exactly_zero(value, nu):
    claim = EnclosingPolytope(shape="simplex", nu=nu).fit(np.full((7, 3), value)).certificate_
    assert (claim.lower, claim.upper, claim.status) == (0, 0, "optimal")


def test_tolerance_that_float64_cannot_meet_is_blamed_on_rounding():
    X = make_data("enclose", 30, 3)[0] + 1e12
    with pytest.warns(ConvergenceWarning, match="float64 cannot resolve"):
        EnclosingPolytope(shape="simplex", tol=1e-9).fit(X)
