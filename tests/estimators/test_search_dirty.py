"""A search's score, choice and probabilities describe its model on dirty data too."""

import numpy as np
import pytest
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import KFold, cross_val_score

from skmeb import CoreVectorSVMCV, CoreVectorSVR, CoreVectorSVRCV
from skmeb._search.scales import target_scale
from tests.sweeps.dirty import Dirty
from tests.sweeps.searches import is_near_tie, judge


def rare_class(seed, n):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(13000, 2))
    values = X[:, 0] + 1.2 * rng.normal(size=13000)
    y = values > np.quantile(values, 0.98)
    return X[:n], y[:n], X[3000:], y[3000:]


def wave(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 3))
    y = np.sin(2 * X[:, 0]) + X[:, 1] + 0.1 * rng.normal(size=5000)
    return X[:n], y[:n].copy(), X[3000:], y[3000:]


def test_ranking_of_a_rare_class_is_that_of_the_returned_model():
    X, y, X_test, y_test = rare_class(1, 3000)
    model = CoreVectorSVMCV(scoring="roc_auc").fit(X, y)
    area = roc_auc_score(y_test, model.decision_function(X_test))
    assert area >= 0.73 and model.best_score_ < area + 0.05
    assert model.best_score_ == np.nanmax(model.cv_results_["mean_test_score"])


def test_probabilities_of_a_flat_model_keep_to_the_classes_shares():
    X, y, X_test, y_test = rare_class(3, 3000)
    p = CoreVectorSVMCV(Cs=[0.3], gammas=[0.016]).fit(X, y).predict_proba(X_test)[:, 1]
    assert p.mean() == pytest.approx(0.02, abs=0.005)
    assert log_loss(y_test, p) < 1.01 * log_loss(y_test, np.full(len(p), 0.02))


def test_one_wild_target_does_not_spoil_a_median_score():
    X, y, X_test, y_test = wave(700)
    y[0] = 99999999
    model = CoreVectorSVRCV(gammas=[0.3], scoring="neg_median_absolute_error").fit(X, y)
    assert -model.score(X_test, y_test) < 0.085
    assert model.best_score_ == pytest.approx(model.score(X_test, y_test), abs=0.01)


@pytest.mark.parametrize("cache_size", [200, 1], ids=["matrix", "rows"])
@pytest.mark.parametrize("code", [-999, 1e20])
def test_codes_do_not_loosen_the_folds(code, cache_size):
    X, y = wave(1100)[:2]
    y[::7] = code
    shared = {"scoring": "neg_median_absolute_error", "cv": KFold(3)}
    model = CoreVectorSVRCV(Cs=[3], gammas=[0.3], epsilons=[0.1], cache_size=cache_size, **shared)
    exact = cross_val_score(CoreVectorSVR(C=3, gamma=0.3), X, y, **shared).mean()
    assert model.fit(X, y).best_score_ == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize("marked", [False, True], ids=["targets", "a column too"])
def test_default_search_sees_past_codes_in_the_targets(marked):
    X, y, X_test, y_test = wave(600)
    y[::7] = 99999999
    X[::7, 0] = -9 if marked else X[::7, 0]
    model = CoreVectorSVRCV().fit(X, y)
    assert np.median(abs(model.predict(X_test) - y_test)) < (0.3 if marked else 0.1)
    assert model.best_score_ < 0 and model.cv_results_["rank_test_score"][model.best_index_] == 1


@pytest.mark.parametrize("varied", [False, True], ids=["one value", "cluster"])
def test_far_targets_that_can_be_predicted_are_fitted(varied):
    def jumped(X, y):
        return X, np.where(X[:, 2] > 0.6, 200 + varied * y, y)

    X, y, X_test, y_test = wave(300)
    assert CoreVectorSVRCV().fit(*jumped(X, y)).score(*jumped(X_test, y_test)) > 0.7


@pytest.mark.parametrize("share", [0.001, 0.15, 0.6])
@pytest.mark.parametrize("code", [-99, 1e20])
def test_targets_scale_leaves_codes_out(code, share):
    y = np.random.default_rng(0).normal(size=1000)
    assert not target_scale(y, np.ones(1000)).wild
    y[: int(1000 * share)] = code
    scale = target_scale(y, np.ones(1000))
    assert scale.wild and scale.spread == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", [2, 11])
def test_slice_of_the_sweep(seed):
    line, faults = judge(seed, rows=(400, 500))
    assert not faults, line


def test_the_sweep_sees_no_near_tie_in_a_model_that_codes_have_ruined():
    X, y, X_test, y_test = wave(200)
    y[::7] = 99999999
    data = Dirty("regression", ["codes"], X, y, None, X_test, y_test)
    sound, ruined = {"C": 3, "gamma": 0.3}, {"C": 300, "gamma": 3}
    assert not is_near_tie(data, "neg_mean_absolute_error", ruined, sound)
    assert is_near_tie(data, "neg_mean_absolute_error", sound, sound)


def test_codes_in_a_column_do_not_set_the_width():
    X, y, X_test, y_test = wave(400)
    X = X.copy()
    X[::4, 2] = 99999
    model = CoreVectorSVMCV().fit(X, y > 0)
    assert model.gamma_ > 0.01 and model.score(X_test, y_test > 0) > 0.9
