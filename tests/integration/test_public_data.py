"""Results on public data sets. Each test skips when its file is absent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, OneClassSVM

from skmeb import CoreVectorSVM, CoreVectorSVR, MaxMarginCoreset, MinimumEnclosingBall
from tests.support.audit import assert_certified, fit_to_any_status
from tests.support.datasets import load_public

BALL_SETS = [
    *["almost_cospherical_points_3", "almost_cospherical_points_10", "hurz"],
    *["cocircular_points_large_radius_2", "cocircular_points_small_radius_2"],
    *["random_points_3", "random_points_5", "random_points_10", "longitude_latitude_model_3"],
    *["cube_10", "cube_12", "simplex_10", "simplex_15"],
]


def split(name, standardise=True):
    data = load_public(name)
    X, held_out, y, _ = train_test_split(
        data["X"].astype(float), data["y"], train_size=2500, test_size=2500, random_state=0
    )
    scaler = StandardScaler(with_mean=standardise, with_std=standardise).fit(X)
    return scaler.transform(X), y, scaler.transform(held_out)


@pytest.mark.parametrize("name", BALL_SETS)
def test_hard_case_gives_its_stated_radius_with_every_point_inside(name):
    data = load_public(f"meb_{name}")
    X = data["X"]
    ball = MinimumEnclosingBall().fit(X)
    assert_allclose(ball.radius_, data["expected_radius"], rtol=1e-9)
    assert len(ball.support_) <= X.shape[1] + 1
    assert_certified(ball, X)


def test_ball_of_fashion_is_certified_to_nine_digits():
    X = load_public("fashion")["X"]
    ball = MinimumEnclosingBall().fit(X)
    assert ball.certificate_.gap <= 1e-9 * ball.certificate_.upper
    assert_array_equal(ball.predict(X), 1)
    farthest = max(np.linalg.norm(part - ball.center_, axis=1).max() for part in np.split(X, 70))
    assert_allclose(farthest, ball.radius_, rtol=1e-9)


@pytest.mark.parametrize("name", ["magic", "letter", "adult"])
def test_default_svm_predicts_as_svc_does(name):
    X, y, held_out = split(name)
    ours, peer = CoreVectorSVM().fit(X, y), SVC(break_ties=True).fit(X, y)
    assert ours.certificate_.gap <= 1e-4 * ours.certificate_.upper
    assert np.mean(ours.predict(held_out) == peer.predict(held_out)) >= 0.998


def test_default_svr_predicts_as_scikit_learn_does():
    X, y, held_out = split("california")
    ours, peer = (model.fit(X, y / 1e5) for model in (CoreVectorSVR(), SVR()))
    assert_certified(ours, X, y / 1e5)
    assert abs(ours.predict(held_out) - peer.predict(held_out)).mean() < 5e-3


@pytest.mark.parametrize(
    ("name", "nu"), [("shuttle", 0.05), ("shuttle", 0.5), ("magic", 0.1), ("ad_cover", 0.01)]
)
def test_soft_ball_predicts_as_a_converged_one_class_svm_does(name, nu):
    X, _, held_out = split(name)
    ours, peer = MinimumEnclosingBall(kernel="rbf", nu=nu), OneClassSVM(nu=nu, tol=1e-8)
    assert np.mean(ours.fit(X).predict(held_out) == peer.fit(X).predict(held_out)) >= 0.998


@pytest.mark.parametrize(
    ("model", "name", "standardise"),
    [
        (CoreVectorSVM(), "adult", False),
        (MaxMarginCoreset(), "adult", False),
        (CoreVectorSVM(C=1e4), "magic", True),
    ],
    ids=str,
)
def test_badly_conditioned_fit_ends_with_a_true_status(model, name, standardise):
    X, y, _ = split(name, standardise)
    assert_certified(fit_to_any_status(model, X, y), X, y)


def test_sparse_text_with_empty_rows_is_certified():
    data = load_public("sms_spam")
    X, y = data["X"][3000:5000], data["y"][3000:5000]
    assert_certified(MaxMarginCoreset().fit(X, y), X, y)
