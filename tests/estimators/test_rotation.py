"""The smallest magnification of a shape over all rotations."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import ConvexHull
from sklearn.exceptions import ConvergenceWarning

from skmeb import EnclosingPolytope
from tests.support import oracles
from tests.support.datasets import circle, random_shape, sphere
from tests.sweeps.rotation import (
    assert_true_certificate,
    assert_upper_holds,
    check,
    matrices,
    random_rotation,
    shape_of,
)

TOL = {2: 1e-9, 3: 1e-3}


def box(*half_widths):
    d = len(half_widths)
    return np.vstack([np.eye(d), -np.eye(d)]), np.tile(np.array(half_widths, dtype=float), 2)


def corners(*half_widths):
    return np.array(list(itertools.product(*[(-h, h) for h in half_widths])), dtype=float)


def cloud(n, d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)) * [3, 1, 2][:d] @ random_rotation(rng, d)


def turned(X, seed=0):
    return X @ random_rotation(np.random.default_rng(seed), X.shape[1]).T


def fit(X, shape="cube", **parameters):
    return EnclosingPolytope(shape=shape, rotate=True, **parameters).fit(X)


def assert_scale(model, scale, rtol=1e-12):
    claim = model.certificate_
    assert claim.status == "optimal"
    assert claim.lower <= scale * (1 + 1e-14)
    assert_allclose(model.scale_, scale, rtol=rtol)


@pytest.mark.parametrize("seed", range(25))
def test_random_problem_has_true_bounds(seed):
    check(seed + 1)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("shape", ["cube", "simplex", "random"])
def test_no_rotation_on_which_highs_is_run_beats_the_lower_bound(shape, d):
    X, rng = cloud(30, d), np.random.default_rng(0)
    model = fit(X, random_shape(3, d) if shape == "random" else shape)
    normals, offsets = shape_of(model)

    def highs(turn):
        return oracles.polytope_optimum(X @ turn, normals / offsets[:, None], np.full(30, np.inf))

    assert model.certificate_.gap <= TOL[d] * model.scale_
    assert_allclose(highs(model.rotation_).upper, model.scale_, rtol=1e-9)
    steps = rng.normal(size=(20, 3)) * np.geomspace(1e-4, 10, 20)[:, None]
    for turn in model.rotation_ @ matrices(steps, d):
        assert model.certificate_.lower <= highs(turn).upper * (1 + 1e-9)


@pytest.mark.parametrize(
    "vertices",
    [corners(1, 1), circle(7), cloud(9, 2), corners(1, 1, 1), corners(3, 2, 1), cloud(12, 3)],
    ids=["square", "heptagon", "polygon", "cube", "box", "polyhedron"],
)
def test_turned_copy_of_the_shape_needs_its_own_scale(vertices):
    vertices = vertices - vertices.mean(axis=0)
    hull = ConvexHull(vertices)
    model = fit(2.5 * turned(vertices) + 7, hull)
    assert_scale(model, 2.5)
    assert_array_equal(model.support_, np.sort(hull.vertices))
    placed = model.center_ + model.scale_ * vertices[hull.vertices] @ model.rotation_.T
    assert_allclose(model.score_samples(placed), -2.5)


def test_box_meets_its_own_corners_through_nearly_singular_programmes():
    vertices = turned(corners(3, 2, 1))
    for seed in range(1, 60):
        assert_scale(fit(3 * turned(vertices, seed) + 5, ConvexHull(vertices)), 3, rtol=1e-11)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("offset", [1e-2, 1e-9])
def test_scale_ignores_where_the_shapes_origin_is(offset, d):
    X, (normals, offsets) = cloud(20, d), box(*[1, 2, 3][:d])
    normals = turned(normals)
    moved = offsets - normals @ normals[0] * (1 - offset)
    model = fit(X, (normals, moved), tol=1e-9)
    assert_scale(model, fit(X, (normals, offsets), tol=1e-9).scale_)
    assert_upper_holds(model, X)


@pytest.mark.parametrize("d", [2, 3])
def test_shape_with_many_faces_has_true_bounds(d):
    shape, X = ConvexHull(sphere(30 if d == 2 else 16, d)), cloud(20, d)
    assert_true_certificate(fit(X, shape), X, np.random.default_rng(0))


@pytest.mark.parametrize("d", [2, 3])
def test_shape_is_not_reflected(d):
    vertices = np.vstack([np.zeros(d), np.diag([1.0, 2, 4][:d])])
    shape = ConvexHull(vertices)
    assert_scale(fit(turned(vertices), shape), 1)
    assert fit(turned(vertices * [-1, 1, 1][:d]), shape).certificate_.lower > 1.01


@pytest.mark.parametrize(
    ("X", "shape", "scale"),
    [
        (np.linspace([-1, 0], [1, 0], 3000), "cube", 2**-0.5),
        (np.linspace([-1, 0, 0], [1, 0, 0], 3000), box(3, 2, 1), 14**-0.5),
        (np.linspace([-1, 0, 0], [1, 0, 0], 2), "simplex", 6**-0.5),
        (circle(3), "cube", np.sqrt(3) / 2 * np.cos(np.pi / 12)),
        (corners(1, 1, 1)[[0, 3, 5, 6]], "cube", 1),
        (np.c_[corners(1, 1), np.zeros(4)], "cube", 8**0.5 / 3),
        (corners(1, 1, 1e-6), box(9, 9, 1e-7), 10),
    ],
    ids=["segment", "rod", "edge", "triangle", "tetrahedron", "Prince Rupert's square", "plate"],
)
def test_closed_form(X, shape, scale):
    model = fit(turned(X), shape)
    assert model.certificate_.status == "optimal"
    assert model.certificate_.lower <= scale * (1 + 1e-9)
    assert_allclose(model.scale_, scale, rtol=1e-6)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("n", [1, 3000])
def test_single_point_needs_no_size_and_no_turn(n, d):
    model = fit(np.full((n, d), 0.1), "simplex")
    assert tuple(vars(model.certificate_).values()) == (0, 0, 0, "optimal")
    assert_array_equal(model.center_, 0.1)
    assert_array_equal(model.rotation_, np.eye(d))
    assert len(model.support_) == n


def test_tied_centre_is_in_the_middle_of_the_shapes_own_frame():
    X = turned(np.vstack([corners(2, 1, 0.1), [[1, 0.5, 0.05]]])) + 5
    model = fit(X, box(3, 2, 0.1))
    assert_scale(model, 1)
    assert_allclose(model.center_, 5, atol=1e-9)


@pytest.mark.parametrize(
    ("X", "shape", "least"),
    [
        (circle(20_000), "simplex", 1 - 1e-7),
        (sphere(3000, 3), "cube", 0.99),
        (np.vstack([np.c_[circle(500), np.full(500, z)] for z in (-1, 1)]), box(1, 1, 2), 0.9999),
    ],
    ids=["circle", "sphere", "cylinder"],
)
def test_search_ends_where_many_rotations_tie(X, shape, least):
    claim = fit(turned(X), shape).certificate_
    assert claim.status == "optimal"
    assert least <= claim.upper <= 1 + 1e-12


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("kind", ["normal", "lattice", "flat", "nearly flat", "one far row"])
def test_many_rows_give_the_fit_of_their_hull(kind, d):
    X = cloud(6000, d)
    if kind == "lattice":
        X = X.clip(-2, 2).round()
    elif kind != "normal":
        X[:, -1] *= 1e-11 if kind == "nearly flat" else 0
        X[1, -1] += 5 * (kind == "one far row")
    vertices = ConvexHull(
        X[:, :-1] if kind == "flat" and d == 3 else X, qhull_options="QJ"
    ).vertices
    X = turned(X)
    many, few = (fit(rows, "simplex", tol=1e-9) for rows in (X, X[vertices]))
    assert_allclose(many.scale_, few.scale_, rtol=1e-8)
    gauges = -many.score_samples(X)
    assert gauges.max() <= many.scale_
    assert_array_equal(many.support_, np.flatnonzero(gauges >= many.scale_ * (1 - 1e-9)))


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("form", ["frame", "sparse", "int16", "float32", "fortran", "dask"])
def test_every_form_of_input_gives_the_same_fit(form, d):
    X = (100 * cloud(5000, d)).round()
    if form == "dask":
        rows = pytest.importorskip("dask.array").from_array(X, chunks=((2500, 0, 2499, 1), d))
    else:
        makers = {"frame": pd.DataFrame, "sparse": sparse.csr_array, "fortran": np.asfortranarray}
        rows = makers[form](X) if form in makers else X.astype(form)
    model, plain = fit(rows, tol=1e-9), fit(X, tol=1e-9)
    assert_allclose(model.scale_, plain.scale_, rtol=1e-9)
    assert_array_equal(model.support_, plain.support_)


@pytest.mark.parametrize(("unit", "size"), [(1e-135, 1), (1e145, 1), (1, 1e-200), (1e100, 1e200)])
def test_scale_follows_the_units_of_rows_and_shape(unit, size):
    X, (normals, offsets) = turned(cloud(3000, 3) * [1, 1, 1e-13]), random_shape(3, 3)
    model = fit(X * unit, (normals, offsets * size), tol=1e-9)
    assert_scale(model, fit(X, (normals, offsets), tol=1e-9).scale_ * unit / size)


def test_only_rows_of_positive_weight_count():
    X, weights = cloud(5000, 2), np.arange(5000) % 3
    X[0] = 1e15
    model = EnclosingPolytope(rotate=True).fit(X, sample_weight=weights)
    plain = fit(X[weights > 0])
    assert_scale(model, plain.scale_)
    assert_array_equal(model.support_, np.flatnonzero(weights)[plain.support_])


@pytest.mark.parametrize("d", [2, 3])
def test_far_offset_costs_only_the_centres_resolution(d):
    X = (100 * cloud(20, d)).round()
    near, far = fit(X, "simplex"), fit(X + 1e12, "simplex")
    assert_upper_holds(far, X + 1e12)
    assert far.certificate_.status == "optimal"
    assert far.certificate_.lower <= near.scale_
    assert_allclose(far.scale_, near.scale_, atol=3e-4)
    with pytest.warns(ConvergenceWarning, match="float64 cannot resolve"):
        assert fit(X + 1e12, "simplex", tol=1e-9).certificate_.status == "stalled"


@pytest.mark.parametrize(("budget", "value"), [("max_iter", 1), ("max_iter", 70), ("max_time", 0)])
def test_search_that_is_cut_short_keeps_true_bounds(budget, value):
    X = sphere(40, 3)
    with pytest.warns(ConvergenceWarning, match=budget):
        model = fit(X, "simplex", **{budget: value})
    assert model.certificate_.status == budget
    assert model.n_iter_ == max(value, 1)
    assert model.scale_ <= EnclosingPolytope(shape="simplex").fit(X).scale_ * (1 + 1e-9)
    assert_true_certificate(model, X, np.random.default_rng(0))


def test_max_iter_holds_among_thousands_of_open_cells():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = fit(sphere(3000, 3), box(3, 2, 1), max_iter=9001)
    assert model.n_iter_ == 9001
    assert model.certificate_.lower <= model.scale_ <= 1
    assert (np.diff(model.history_[:, 1]) >= 0).all()


def test_tolerance_of_zero_ends_at_rounding():
    with pytest.warns(ConvergenceWarning, match="stalled"):
        claim = fit(cloud(30, 3), tol=0).certificate_
    assert claim.gap < 1e-12 * claim.upper


def test_warm_start_begins_at_the_last_rotation():
    X = cloud(50, 3)
    model = fit(X, random_shape(4, 3), warm_start=True)
    scale = model.scale_
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=1).fit(X)
    assert_allclose(model.scale_, scale, rtol=1e-12)
    assert model.set_params(shape="cube", max_iter=1000).fit(X[:, :2]).rotation_.shape == (2, 2)


def test_saved_model_keeps_its_rotation():
    model, queries = fit(cloud(30, 3)), cloud(30, 3, seed=1)
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.rotation_, model.rotation_)
    assert_array_equal(loaded.score_samples(queries), model.score_samples(queries))


def test_fixed_shape_has_the_identity():
    assert_array_equal(EnclosingPolytope().fit(np.eye(4)).rotation_, np.eye(4))


@pytest.mark.parametrize(
    ("d", "parameters", "cause"),
    [
        (1, {}, "2 or 3 dimensions.*n_features=1"),
        (4, {}, "2 or 3 dimensions.*n_features=4"),
        (2, {"nu": 0.1}, "nu=0.1"),
        (2, {"rotate": "yes"}, "'rotate'.*True or False"),
    ],
)
def test_unsupported_request_is_refused_with_its_cause(d, parameters, cause):
    with pytest.raises(ValueError, match=cause):
        EnclosingPolytope(**{"rotate": True} | parameters).fit(np.eye(d))
