"""MinimumEnclosingBallCV on hard rows: its rates, its own outliers, and its sample."""

import pickle
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit
from sklearn.preprocessing import StandardScaler

from skmeb import MinimumEnclosingBallCV
from tests.estimators.test_detector import rows


def flags(n, d=17, chance=0.07, seed=0):
    return (np.random.default_rng(seed).random((n, d)) < chance).astype(float)


def assert_uniform(p_values, n, rates=(0.05, 0.2, 0.5, 0.8)):
    """Within 3.5 standard errors, with `n` independent rows behind the threshold."""
    for rate in rates:
        error = np.sqrt(rate * (1 - rate) * (1 / n + 1 / len(p_values)))
        assert abs(np.mean(p_values <= rate) - rate) < 3.5 * error, rate


@pytest.mark.parametrize(
    ("n", "d", "nu"), [(3000, 2, 0.1), (800, 2, 0), (800, 1, 0.1), (1000, 50, 0.1)]
)
def test_p_values_are_uniform_at_every_rate(n, d, nu):
    model = MinimumEnclosingBallCV(nu=nu, false_alarm_rate=0.2).fit(rows(n, d))
    assert_uniform(model.p_values(rows(4000, d, seed=1)), n)
    assert model.p_values(np.zeros((1, d))) > 0.5


@pytest.mark.parametrize(
    ("depots", "n", "spread"), [(5, 3000, 3e-3), (5, 300, 1e-7), (60, 900, 3e-3)]
)
def test_width_follows_tight_clusters(depots, n, spread):
    rng = np.random.default_rng(0)
    centres = rng.uniform(-60, 60, (depots, 2))[rng.integers(depots, size=n + 2000)]
    X, angles = centres + spread * rng.normal(size=centres.shape), rng.uniform(0, 7, 200)
    anomalies = centres[:200] + 6 * spread * np.column_stack([np.cos(angles), np.sin(angles)])
    scale = StandardScaler().fit(X[:n]).transform
    model = MinimumEnclosingBallCV().fit(scale(X[:n]))
    assert (model.predict(scale(anomalies)) == -1).all()
    assert_uniform(model.p_values(scale(X[n:])), n, [0.05])


def test_code_for_a_missing_value_does_not_move_the_width():
    X = rows(300)
    gamma = MinimumEnclosingBallCV().fit(X).gamma_
    X[0, 0] = 99999999
    assert MinimumEnclosingBallCV().fit(X).gamma_ == pytest.approx(gamma, rel=0.3)


@pytest.mark.parametrize("form", ["rows", "twice", "counts", "sparse"])
@pytest.mark.parametrize("nu", [0, 0.1])
def test_discrete_rows_are_flagged_at_the_rate(nu, form):
    X, new, weights = flags(5000), flags(5000, seed=1), None
    X, new = X / X.std(axis=0), new / X.std(axis=0)
    if form == "counts":
        X, weights = np.unique(X, axis=0, return_counts=True)
    X = {"twice": np.tile(X, (2, 1)), "sparse": sparse.csr_matrix(X)}.get(form, X)
    model = MinimumEnclosingBallCV(nu=nu).fit(X, sample_weight=weights)
    assert_uniform(model.p_values(new), 5000, [0.05, 0.2])


@pytest.mark.parametrize(("levels", "columns", "one_hot"), [(5, 3, False), (6, 4, True)])
def test_full_lattice_is_not_taken_for_copies(levels, columns, one_hot):
    X = np.random.default_rng(0).integers(levels, size=(6000, columns))
    X = np.eye(levels)[X].reshape(len(X), -1) if one_hot else X
    p_values = MinimumEnclosingBallCV().fit(X[:3000]).p_values(X[3000:])
    for rate in (0.2, 0.5):  # Equal rows tie, which can only lower the share.
        assert rate / 2 < np.mean(p_values <= rate) < rate + 0.03


def test_few_common_values_are_never_flagged_but_a_new_one_is():
    X = flags(800, 3, 0.5)
    model = MinimumEnclosingBallCV().fit(X)
    assert (model.predict(X) == 1).all() and (model.fit_predict(X) == 1).all()
    assert model.predict([[0.5, 0.5, 0.5]]) == -1


@pytest.mark.parametrize("cv", [None, KFold(5, shuffle=True, random_state=0)])
@pytest.mark.parametrize("most", [2, 5])
def test_copies_do_not_raise_the_false_alarms(most, cv):
    copies = np.random.default_rng(0).integers(1 + (most == 2), most + 1, 500)
    model = MinimumEnclosingBallCV(cv=cv).fit(np.repeat(rows(500, 8), copies, axis=0))
    assert_uniform(model.p_values(rows(3000, 8, seed=1)), 400, [0.05, 0.2])


def test_copies_are_found_through_a_supplied_kernel():
    X, new = np.repeat(rows(250, 8), 2, axis=0), rows(1500, 8, seed=1)
    model = MinimumEnclosingBallCV(kernel="precomputed").fit(rbf_kernel(X, gamma=0.5))
    assert_uniform(model.p_values(rbf_kernel(new, X, gamma=0.5)), 250)

    def kernel(left, right):
        return rbf_kernel([each["x"] for each in left], [each["x"] for each in right], gamma=0.5)

    model = MinimumEnclosingBallCV(kernel=kernel).fit([{"x": x} for x in X])
    assert_uniform(model.p_values([{"x": x} for x in new]), 250)


@pytest.mark.parametrize("max_samples", [None, 200])
def test_weights_set_the_source_that_counts_as_normal(max_samples):
    X = rows(1500, 3)
    weights = np.exp(0.7 * X[:, 0])  # They move a Gaussian's mean by 0.7.
    model = MinimumEnclosingBallCV(max_samples=max_samples).fit(X, sample_weight=weights)
    assert_uniform(model.p_values(rows(3000, 3, seed=1) + [0.7, 0, 0]), 700)


@pytest.mark.parametrize(
    "parameters",
    [{}, {"nu": 0}, {"kernel": "linear"}, {"max_samples": 40}, {"cv": TimeSeriesSplit(3)}],
    ids=str,
)
@pytest.mark.parametrize("copies", [1, 3])
def test_fit_predict_finds_outliers_among_its_own_rows(copies, parameters):
    X = rows(100, 2)
    X[0] = 1000
    X = np.repeat(X, copies, axis=0)
    model = MinimumEnclosingBallCV(**parameters)
    labels = model.fit_predict(X)
    assert (labels[:copies] == -1).all() and 0.02 <= np.mean(labels == -1) <= 0.1
    assert_array_equal(model.held_out_scores_, clone(model).fit(X).held_out_scores_)


def test_fit_predict_labels_rows_of_no_weight():
    X, weights = rows(100, 2), np.r_[0, 0, np.ones(98)]
    X[:2] = [[50, 50], [0, 0]]
    assert MinimumEnclosingBallCV().fit_predict(X, sample_weight=weights)[:2].tolist() == [-1, 1]


@pytest.mark.parametrize("form", ["sorted", "copied", "sparse", "precomputed", "callable"])
def test_sample_fits_the_ball_and_the_rest_set_the_threshold(form):
    X, new = rows(1200, 3), rows(2000, 3, seed=1)
    X, kernel = X[np.argsort(X[:, 0])], "rbf"
    if form == "precomputed":
        X, new, kernel = rbf_kernel(X, gamma=1), rbf_kernel(new, X, gamma=1), form
    kernel = rbf_kernel if form == "callable" else kernel
    given = {"copied": np.repeat(X, 2, axis=0), "sparse": sparse.csr_matrix(X)}.get(form, X)
    model = MinimumEnclosingBallCV(max_samples=200, kernel=kernel).fit(given)
    assert len(model.held_out_scores_) == pytest.approx(1000, abs=2)
    ball = model.best_estimator_
    assert len(ball.support_) <= 200 * given.shape[0] / 1200
    assert_uniform(model.p_values(new), 900)
    if form == "sorted":
        assert_array_equal(ball.support_vectors_, X[ball.support_])


def test_few_rows_outside_the_sample_are_joined_by_its_folds():
    model = MinimumEnclosingBallCV(max_samples=299).fit(rows(300))
    assert model.held_out_weights_.sum() == pytest.approx(300)
    assert_uniform(model.p_values(rows(2000, seed=1)), 300)


def test_sample_keeps_groups_apart():
    groups = np.repeat(np.arange(200), 5)
    X = rows(200, 8)[groups] + 0.01 * rows(1000, 8, seed=1)
    model = MinimumEnclosingBallCV(cv=GroupKFold(), max_samples=300).fit(X, groups=groups)
    assert_uniform(model.p_values(rows(2000, 8, seed=2)), 200, [0.05, 0.2])


def test_rows_within_max_samples_are_all_used():
    X = rows(100)
    scores = [
        MinimumEnclosingBallCV(max_samples=m).fit(X).offset_ for m in (None, "auto", np.int64(100))
    ]
    assert_allclose(scores, scores[0], rtol=0)


@pytest.mark.parametrize("value", [1, 0.5, "all", True])
def test_bad_max_samples_is_refused(value):
    with pytest.raises((ValueError, TypeError), match="max_samples"):
        MinimumEnclosingBallCV(max_samples=value).fit(rows(30))


def test_saved_detector_migrates_to_all_rows():
    model = pickle.loads((Path(__file__).parents[1] / "saved/format-2/ball-cv.pickle").read_bytes())
    assert model.get_params()["max_samples"] is None
    assert model.fit(rows(50)).max_samples is None


def test_max_time_takes_a_smaller_sample_and_keeps_the_rate():
    X, started = rows(40_000, 8), time.process_time()
    with pytest.warns(ConvergenceWarning, match=r"fitted only \d+ rows"):
        model = MinimumEnclosingBallCV(max_samples=None, nu=0.5, max_time=0.1, n_jobs=1).fit(X)
    assert time.process_time() - started < 1.25 * 0.1 + 1
    assert model.certificate_.status == "optimal"
    assert_uniform(model.p_values(rows(2000, 8, seed=1)), 10_000)


def test_time_to_spare_changes_nothing():
    X = rows(2100, 8)
    free, timed = (MinimumEnclosingBallCV(max_time=limit).fit(X) for limit in (None, 600))
    assert free.offset_ == timed.offset_


def test_max_time_cuts_short_the_scoring_of_rows_outside_the_sample():
    model = MinimumEnclosingBallCV(max_samples=50, max_time=1e-9).fit(rows(25_000, 2))
    assert len(model.held_out_scores_) == 10_000
    assert_uniform(model.p_values(rows(2000, 2, seed=1)), 10_000)
