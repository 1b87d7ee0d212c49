"""enclosing_balls, against closed forms, the single ball and exact arithmetic."""

import dataclasses
import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skmeb import MinimumEnclosingBall, enclosing_balls
from tests.support import exact
from tests.support.datasets import DEGENERATE
from tests.sweeps import shapes as sweep_shapes


def exact_squared_radius(X):
    """The largest circumscribed ball of any subset that has its centre in its hull."""
    rows, best = exact.exact(np.unique(X, axis=0)), Fraction(0)
    for size in range(2, min(len(rows), X.shape[1] + 1) + 1):
        for subset in itertools.combinations(range(len(rows)), size):
            edges = rows[list(subset[1:])] - rows[subset[0]]
            gram = edges @ edges.T
            u = exact.solve(gram, gram.diagonal() / 2)[1]
            if u is not None and u.min() >= 0 and u.sum() <= 1:
                best = max(best, ((u.T @ edges) ** 2).sum())
    return best


def assert_exactly_true(X, groups, balls):
    assert_array_equal(balls.groups, np.unique(groups))
    for k, label in enumerate(balls.groups):
        rows = X[groups == label]
        squares = ((exact.exact(rows) - exact.exact(balls.centers[k])) ** 2).sum(axis=1)
        assert squares.max() <= Fraction(balls.radii[k]) ** 2
        assert Fraction(balls.lower[k]) ** 2 <= exact_squared_radius(rows)
    resolution = np.spacing(abs(balls.centers)).sum(axis=1)
    assert (balls.radii - balls.lower <= 1e-9 * balls.radii + 2 * resolution).all()


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(1, 0), (1, 1e8), (1, 1e12), (1e-200, 0), (1e140, 0), ([1e9, 1e-3], [1.7e12, 0])],
)
def test_bounds_hold_in_exact_arithmetic(scale, offset):
    rng = np.random.default_rng(0)
    X, groups = rng.standard_normal((80, 2)) * scale + offset, rng.integers(0, 20, 80)
    balls = enclosing_balls(X, groups)
    assert balls.status == "optimal"
    assert_exactly_true(X, groups, balls)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(-2, 2)] * 3, st.integers(0, 2)), min_size=1, max_size=12))
def test_lattice_points_with_ties_and_copies(rows):
    X, groups = np.array(rows)[:, :3], np.array(rows)[:, 3]
    assert_exactly_true(X, groups, enclosing_balls(X, groups))


@pytest.mark.parametrize("d", [1, 2, 5, 70])
def test_ragged_shuffled_groups_with_a_huge_one_match_the_single_ball(d):
    rng = np.random.default_rng(d)
    sizes = [1, 2, 3, 300_000 // d, 20, 500, 77]
    groups = rng.permutation(np.repeat(np.arange(7) * 10**12, sizes))
    X = rng.standard_normal((len(groups), d)) + groups[:, None] / 1e11
    balls = enclosing_balls(X, groups)
    for k, label in enumerate(balls.groups):
        rows = X[groups == label]
        assert_allclose(balls.radii[k], MinimumEnclosingBall().fit(rows).radius_, rtol=1e-9)
        assert np.linalg.norm(rows - balls.centers[k], axis=1).max() <= balls.radii[k]
    assert_allclose(balls.lower, balls.radii, rtol=1e-9)


@pytest.mark.parametrize("family", DEGENERATE)
def test_degenerate_group_matches_the_single_ball(family):
    X = DEGENERATE[family][0]()
    balls = enclosing_balls(X, np.zeros(len(X)))
    assert balls.status == "optimal"
    assert_allclose(balls.radii, MinimumEnclosingBall().fit(X).radius_, rtol=2e-9)


def test_radii_match_shapely():
    shapely = pytest.importorskip("shapely")
    X = np.random.default_rng(0).standard_normal((2000, 20, 2))
    radii = enclosing_balls(X.reshape(-1, 2), np.repeat(np.arange(2000), 20)).radii
    assert_allclose(radii, shapely.minimum_bounding_radius(shapely.multipoints(X)), rtol=1e-9)


@pytest.mark.parametrize("convert", [np.asarray, np.float32, np.int16, sparse.csr_array])
def test_result_depends_on_neither_storage_nor_threads(convert):
    rng = np.random.default_rng(0)
    X, groups = np.round(rng.standard_normal((30_000, 3)) * 2), rng.integers(0, 3000, 30_000)
    expected = enclosing_balls(X, groups, n_jobs=1)
    balls = enclosing_balls(convert(X), groups, n_jobs=2)
    assert_array_equal(balls.centers, expected.centers)
    assert_array_equal(balls.radii, expected.radii)


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["b", "a"]),
        np.array(["b", "a"], dtype=object),
        np.array([True, False]),
        np.array([0.5, -np.inf]),
        np.array([127, -128], dtype=np.int8),
        np.array([2**64 - 1, 2**64 - 2], dtype=np.uint64),
        np.array([2**63 - 1, -(2**63)]),
        np.array(["2021", "2020"], dtype="datetime64[D]"),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_come_back_sorted_and_of_their_own_type(labels):
    X = np.tile([[0.0], [0], [2], [8]], (30, 1))
    balls = enclosing_balls(X, np.tile(labels, 60))
    assert_array_equal(balls.groups, labels[::-1], strict=True)
    assert_allclose(balls.radii, [4, 1])


@pytest.mark.parametrize(
    ("X", "groups", "cause"),
    [
        ([[0], [1]], [0], "one label for each row"),
        ([[0], [1]], [[0], [1]], "one label for each row"),
        ([[0], [1]], [0, np.nan], "NaN"),
        ([[0], [1]], ["a", None], "sorted"),
        ([[0], [1]], ["1", 1], "mix of types"),
        ([[0], [1]], ["a", np.nan], "NaN"),
        ([[0], [1]], np.array(["a", np.nan], dtype=object), "NaN"),
        ([[0], [1]], np.ma.array([0, 1], mask=[False, True]), "masked"),
        ([[0], [np.nan]], [0, 1], "NaN"),
        ([[0], [np.inf]], [0, 1], "infinity"),
        (np.empty((0, 2)), [], "0 sample"),
    ],
)
def test_bad_input_is_refused_with_its_cause(X, groups, cause):
    with pytest.raises(ValueError, match=cause):
        enclosing_balls(X, groups)


@pytest.mark.parametrize("scale", [1e-310, 1e-320])
def test_bounds_hold_among_subnormal_numbers(scale):
    X, groups = np.random.default_rng(0).standard_normal((40, 2)) * scale, np.arange(40) % 4
    balls = enclosing_balls(X, groups)
    assert balls.status == "optimal"
    balls = dataclasses.replace(balls, status="stalled")  # The bounds alone: no relative gap fits.
    sweep_shapes.assert_true_balls(X, groups, balls)


def test_exact_oracles_agree():
    for seed in range(10):
        X = np.random.default_rng(seed).integers(-2, 3, (7, 2))
        assert sweep_shapes.exact_squared_radius(X) == exact_squared_radius(X)


@pytest.mark.parametrize("seed", range(10))
def test_bounds_on_raw_columns_hold_exactly(seed):
    assert sweep_shapes.check_balls(seed) == "optimal"


@pytest.mark.parametrize("groups", [[7, 2**63, 2**63 + 1], [0.5, 2**53, 2**53 + 1]], ids=str)
def test_large_integers_in_a_list_stay_distinct_labels(groups):
    balls = enclosing_balls([[0], [10], [5]], groups)
    assert (balls.groups.tolist(), balls.centers.tolist()) == (groups, [[0], [10], [5]])


@pytest.mark.parametrize("last", [("b", 1), ("b",), ("b", (1, 2))])
def test_tuple_is_one_label(last):
    balls = enclosing_balls([[0.0], [5.0], [2.0]], [("a", 1), last, ("a", 1)])
    assert balls.groups.tolist() == [("a", 1), last]
    assert_allclose(balls.radii, [1, 0])


def test_tuple_with_a_missing_part_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        enclosing_balls([[0.0], [5.0]], [("a", float("nan")), ("a", float("nan"))])
