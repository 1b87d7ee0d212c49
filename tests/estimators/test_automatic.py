"""AutoSVC and AutoSVR, judged on held-out rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.metrics import d2_pinball_score, log_loss, recall_score, roc_auc_score
from sklearn.model_selection import GroupKFold

from skmeb import AutoSVC, AutoSVR, Cellwise
from skmeb._auto import base, folds
from skmeb._auto.ridge import Ridge, by_length, stretch


@pytest.fixture(autouse=True)
def one_fold(monkeypatch):
    """A fit then takes a third of the time, and only its score and calibration are rougher."""
    monkeypatch.setattr(folds, "_SCORED_ROWS", 1)


@pytest.fixture
def all_folds(monkeypatch):
    monkeypatch.undo()


def draw(n, d=6, noise=0.1):
    """Only the first two columns matter, and the first through a step."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n + 1000, d))
    y = 2 * (X[:, 0] > 0.3) + np.sin(2 * X[:, 1]) + noise * rng.normal(size=len(X))
    return X[:n], y[:n], X[n:], y[n:]


def test_derivatives_are_those_of_fits_that_each_leave_a_row_out():
    rng, n = np.random.default_rng(0), 37
    places, y = rng.uniform(0, 3, (2, n)).astype(np.float32), rng.normal(size=(1, n))
    lengths, ridges = rng.uniform(0.2, 1, (2, 3)), rng.uniform(0.1, 2, n)

    def left_out(lengths, ridges):
        heights = np.pad(lengths.cumsum(axis=1), ((0, 0), (1, 0)))
        z = np.array([np.interp(p, range(4), h) for p, h in zip(places, heights, strict=True)]).T
        system = np.pad(
            np.exp(-cdist(z, z, "cityblock")) + np.diag(ridges),
            (0, 1),
            "constant",
            constant_values=1,
        )
        system[n, n] = 0
        others = [np.delete(np.arange(n + 1), k) for k in range(n)]
        fits = [np.linalg.solve(system[np.ix_(at, at)], np.append(y, 0)[at]) for at in others]
        return y[0] - [system[k, others[k]] @ fits[k] for k in range(n)]

    def slope(by_lengths, by_ridges):
        ends = [left_out(lengths + h * by_lengths, ridges + h * by_ridges) for h in (1e-5, -1e-5)]
        return (ends[0] @ ends[0] - ends[1] @ ends[1]) / 4e-5

    model = Ridge(n, 2)
    diagonal = model.factor(stretch(places, lengths), ridges)
    coef = model.solve(y)
    residuals = coef / diagonal
    assert_allclose(residuals[0], left_out(lengths, ridges), atol=1e-4)
    slopes = residuals / diagonal
    by_z, by_ridge = model.differentiate((slopes * residuals)[0], model.solve(slopes), coef)
    expected = [slope(unit.reshape(2, 3), 0) for unit in np.eye(6)]
    assert_allclose(by_length(places, by_z, 3).ravel(), expected, atol=1e-3)
    assert_allclose(by_ridge @ ridges, slope(0, ridges), atol=1e-3)


def test_regressor_finds_the_columns_that_matter_in_any_units():
    X, y, X_test, y_test = draw(400, d=20)
    X, X_test = (np.exp(3 * rows) * np.logspace(-100, 100, 20) for rows in (X, X_test))
    model = AutoSVR().fit(X, 1e9 * y)
    assert model.certificate_.status == "optimal"
    assert model.score(X_test, 1e9 * y_test) > 0.93
    assert model.best_score_ == pytest.approx(model.score(X_test, 1e9 * y_test), abs=0.05)
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert model.feature_importances_[:2].sum() > 0.8


def test_classifier_has_calibrated_probabilities_that_agree_with_its_labels():
    X, y, X_test, y_test = draw(400, noise=0.5)
    names = np.array(["low", "middle", "top"])
    model = AutoSVC().fit(X, names[np.digitize(y, [0, 1.5])])
    labels, probabilities = names[np.digitize(y_test, [0, 1.5])], model.predict_proba(X_test)
    assert_array_equal(names[probabilities.argmax(axis=1)], model.predict(X_test))
    assert model.score(X_test, labels) > 0.72
    assert probabilities.max(axis=1).mean() == pytest.approx(model.score(X_test, labels), abs=0.06)


def test_wide_noise_is_given_no_skill_and_no_confidence(all_folds):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 150)), np.arange(400) % 2
    model = AutoSVC().fit(X[:200], y[:200])
    assert model.best_score_ < 0.58
    assert log_loss(y[200:], model.predict_proba(X[200:])) < 0.72
    assert AutoSVR().fit(X[:100], rng.normal(size=100)).best_score_ < 0.05


def test_thirty_rows_are_enough_for_a_plain_signal():
    X, y, X_test, y_test = draw(30, d=3)
    assert AutoSVR().fit(X, y).score(X_test, y_test) > 0.6


def test_rare_class_is_ranked_and_weights_bring_it_out():
    X, y, X_test, y_test = draw(500, noise=0.4)
    rare, rare_test = y > 3.2, y_test > 3.2
    model = AutoSVC(class_weight="balanced", scoring="roc_auc").fit(X, rare)
    assert model.score(X_test, rare_test) == roc_auc_score(
        rare_test, model.decision_function(X_test)
    )
    assert model.score(X_test, rare_test) > 0.8
    assert recall_score(rare_test, model.predict(X_test)) > 0.6


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("classes", [2, 3])
def test_class_of_one_row_is_kept(classes):
    X, y, X_test, _ = draw(40)
    labels = np.append((y[1:] > 1) * (classes - 2), 7)
    assert AutoSVC().fit(X, labels).predict_proba(X_test).shape == (1000, classes)


def test_copies_do_not_flatter_the_score_and_chance_repeats_are_learned(all_folds):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 4)), np.arange(100) % 2
    assert AutoSVC().fit(np.tile(X, (3, 1)), np.tile(y, 3)).best_score_ < 0.62
    X = rng.integers(2, size=(300, 3))
    parity = X[:, 0] != X[:, 1]
    assert AutoSVC().fit(X, parity ^ (rng.random(300) < 0.1)).score(X, parity) == 1


def test_codes_for_missing_targets_and_a_heavy_row_do_not_spoil_the_rest():
    X, y, X_test, y_test = draw(300)
    y[::6] = 99999
    weights = np.where(np.arange(300) == 1, 1e5, 1)
    assert AutoSVR().fit(X, y, weights).score(X_test, y_test) > 0.85


def test_quantile_follows_a_column_that_changes_only_the_noise():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(2600, 5))
    y = 3 * X[:, 0] + (0.1 + 2 * (X[:, 1] > 0.5)) * rng.normal(size=len(X))
    model = AutoSVR(quantile=0.9).fit(X[:600], y[:600])
    X, y, predicted = X[600:], y[600:], model.predict(X[600:])
    for half in (X[:, 1] > 0.5, X[:, 1] <= 0.5):
        assert 0.8 < np.mean(y[half] <= predicted[half]) < 0.97
    assert model.score(X, y) == d2_pinball_score(y, predicted, alpha=0.9)
    assert model.feature_importances_[:2].min() > 0.25


def test_result_depends_on_neither_threads_nor_units():
    X, y, X_test, _ = draw(100)
    first = AutoSVR(n_jobs=1).fit(X, y)
    assert_array_equal(AutoSVR(n_jobs=2).fit(X, y).predict(X_test), first.predict(X_test))
    moved = AutoSVR().fit(1e6 * X + 5, y).predict(1e6 * X_test + 5)
    assert_allclose(moved, first.predict(X_test), atol=0.02)


@pytest.mark.parametrize("routing", [False, True])
def test_groups_keep_a_subjects_rows_out_of_its_own_score(routing):
    rng, groups = np.random.default_rng(0), np.arange(150) // 5
    X, y = rng.normal(size=(30, 4))[groups] + 0.01 * rng.normal(size=(150, 4)), groups % 2
    with config_context(enable_metadata_routing=routing):
        model = AutoSVC(cv=GroupKFold(3), scoring="neg_log_loss").fit(X, y, groups=groups)
    assert model.best_score_ < -0.6


@pytest.mark.parametrize("kind", [AutoSVC, AutoSVR])
def test_large_table_goes_into_cells(kind, monkeypatch):
    for name in ("_UNDIVIDED_ROWS", "_CELL_ROWS", "_FOLD_CELL_ROWS"):
        monkeypatch.setattr(base, name, 150)
    X, y, X_test, y_test = draw(400)
    y, y_test = (y > 1, y_test > 1) if kind is AutoSVC else (y, y_test)
    model = kind().fit(X, y)
    assert isinstance(model.best_estimator_, Cellwise)
    assert len(model.best_estimator_.estimators_) > 2
    assert model.certificate_.status == "optimal"
    assert min(model.score(X_test, y_test), model.best_score_) > 0.88
    assert model.feature_importances_.argmax() == 0


def test_spent_budget_gives_a_model_and_a_warning():
    X, y, X_test, y_test = draw(200)
    with pytest.warns(ConvergenceWarning, match="max_time") as caught:
        model = AutoSVR(max_time=0).fit(X, y)
    assert any("learned the columns" in str(each.message) for each in caught)
    assert model.score(X_test, y_test) > 0.3


def test_importances_select_features():
    X, y, _, _ = draw(80, d=5)
    for selector in (SelectFromModel(AutoSVR(), threshold=0.15), RFE(AutoSVR(), step=3)):
        assert clone(selector).fit(X, y).get_support(indices=True).tolist() == [0, 1]
