"""Invariances, on small lattice sets where ties and degeneracy are the rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose

from skmeb import EnclosingHull, MinimumEnclosingBall, polytope_distance
from tests.support.audit import assert_certified, assert_distance_certified
from tests.support.catalogue import make
from tests.support.datasets import rotation

shapes = st.tuples(st.integers(2, 14), st.integers(1, 5))
points = arrays(float, shapes, elements=st.integers(-4, 4), fill=st.nothing())
seeds = st.integers(0, 2**16)
scales = st.sampled_from([1e-30, 1e-3, 1.0, 7.0, 1e30])


def similarity(d, seed, scale, rotate=True):
    """A function that rotates, translates and scales points."""
    turn = rotation(d, seed) if rotate else np.eye(d)
    shift = np.random.default_rng(seed).uniform(-100, 100, d)
    return lambda X: scale * (X @ turn + shift)


def objective(name, X, y=None, **params):
    return make(name, **params)[0].fit(X, y).certificate_.upper


@given(points, seeds, scales)
def test_ball_follows_rotation_translation_and_scaling(X, seed, scale):
    move = similarity(X.shape[1], seed, scale)
    plain, moved = MinimumEnclosingBall().fit(X), MinimumEnclosingBall().fit(move(X))
    assert_allclose(moved.radius_ / scale, plain.radius_, rtol=1e-9, atol=1e-11)
    assert_allclose(moved.center_ / scale, move(plain.center_) / scale, atol=1e-6)
    assert len(moved.support_) <= X.shape[1] + 1


@pytest.mark.parametrize("name", ["cube", "simplex", "simplex-soft"])
@given(X=points, seed=seeds, scale=scales)
def test_polytope_follows_translation_and_scaling(name, X, seed, scale):
    move = similarity(X.shape[1], seed, scale, rotate=False)
    assert_allclose(objective(name, move(X)) / scale, objective(name, X), rtol=1e-8, atol=1e-11)


@given(points, seeds, scales)
def test_hull_distances_follow_rotation_translation_and_scaling(X, seed, scale):
    move, query, rest = similarity(X.shape[1], seed, scale), X[:1], X[1:]
    result = polytope_distance(move(query), move(rest))
    assert_distance_certified(result, move(query), move(rest))
    assert_allclose(result.distance / scale, polytope_distance(query, rest).distance, atol=1e-8)
    distance = -EnclosingHull().fit(move(rest)).score_samples(move(query))
    assert_allclose(distance / scale, result.distance / scale, atol=1e-8)


@pytest.mark.parametrize("name", ["ball", "simplex"])
@given(X=points, picks=arrays(int, array_shapes(max_dims=1), elements=st.integers(0, 99)))
def test_duplicate_rows_do_not_move_a_hard_shape(name, X, picks):
    plain, padded = (make(name)[0].fit(rows) for rows in (X, np.vstack([X[picks % len(X)], X])))
    assert_allclose(padded.center_, plain.center_, atol=1e-7)
    assert_allclose(padded.offset_, plain.offset_, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["ball", "ball-rbf-soft", "simplex-soft", "linear", "svm", "svr"])
@given(X=points, seed=seeds)
def test_certified_optimum_ignores_row_order(name, X, seed):
    order, y = np.random.default_rng(seed).permutation(len(X)), np.arange(len(X)) % 2
    model = make(name)[0].fit(X, y)
    assert_certified(model, X, y)
    assert_allclose(objective(name, X[order], y[order]), model.certificate_.upper, 1e-8, 1e-12)


@pytest.mark.parametrize("name", ["linear", "linear-squared", "svm", "svr"])
@given(X=points, seed=seeds)
def test_margin_objective_ignores_rotation_and_translation(name, X, seed):
    move, y = similarity(X.shape[1], seed, 1.0), np.arange(len(X)) % 2
    params = {} if name.startswith("linear") else {"gamma": 0.2}
    assert_allclose(objective(name, move(X), y, **params), objective(name, X, y, **params), 1e-8)
