"""The built-in searches, with GridSearchCV as the oracle."""

import copy

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_wine
from sklearn.metrics import accuracy_score, fbeta_score, get_scorer, log_loss, make_scorer
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit, TimeSeriesSplit
from sklearn.svm import SVC, SVR
from sklearn.utils.estimator_checks import check_estimator

from skmeb import CoreVectorSVM, CoreVectorSVMCV, CoreVectorSVRCV
from tests.support.datasets import make_data, make_weights

TASKS = ["binary", "multiclass", "regression"]
CS, GAMMAS = [20.0, 0.5], [0.05, 0.5]


def tuner(task, **params):
    model = CoreVectorSVRCV(epsilons=[0.1]) if task == "regression" else CoreVectorSVMCV()
    return model.set_params(**{"Cs": CS, "gammas": GAMMAS, "search": "full", "cv": 3} | params)


def split_scores(search):
    return np.array([search.cv_results_[f"split{k}_test_score"] for k in range(search.n_splits_)])


def grid_search(peer, grid, model, X, y, **params):
    if params.get("sample_weight") is None:
        return GridSearchCV(peer, grid, cv=model.cv, scoring=model.scoring).fit(X, y, **params)
    # Unless they are routed, scikit-learn 1.6 gives the weights to `fit` and not to the scorer.
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = get_scorer(copy.deepcopy(model.scoring) or ("r2", "accuracy")[is_classifier(peer)])
        scorer.set_score_request(sample_weight=True)
        peer = clone(peer).set_fit_request(sample_weight=True)
        return GridSearchCV(peer, grid, cv=model.cv, scoring=scorer).fit(X, y, **params)


def assert_matches_grid_search(model, X, y, peer=None, atol=2e-3, **params):
    if peer is None:
        peer = (
            SVC(break_ties=True, class_weight=model.class_weight) if is_classifier(model) else SVR()
        )
        peer.set_params(kernel=model.kernel, coef0=model.coef0, tol=1e-7)
    grid = {"C": model.Cs, "gamma": model.gammas, "epsilon": getattr(model, "epsilons", None)}
    grid = {name: values for name, values in grid.items() if values}
    oracle = grid_search(peer, grid, model, X, y, **params)
    model.fit(X, y, **params)
    assert model.cv_results_.keys() == oracle.cv_results_.keys()
    assert model.cv_results_["params"] == oracle.cv_results_["params"]
    assert_allclose(split_scores(model), split_scores(oracle), atol=atol)
    for key in ("mean_test_score", "std_test_score"):
        assert_allclose(model.cv_results_[key], oracle.cv_results_[key], atol=atol)
    assert oracle.cv_results_["mean_test_score"][model.best_index_] > oracle.best_score_ - atol
    assert model.best_params_ == model.cv_results_["params"][model.best_index_]
    assert model.best_params_.items() <= model.best_estimator_.get_params().items()
    assert model.certificate_.status == "optimal"


@pytest.mark.filterwarnings("ignore:The least populated class")  # In a check of scikit-learn 1.6.
@pytest.mark.parametrize("task", ["binary", "regression"])
def test_search_passes_every_check(task):
    results = check_estimator(tuner(task, cv=None, search="race"), on_skip=None, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@pytest.mark.parametrize(
    "form", ["dense", "sparse", "weighted", "precomputed", "repeated", "uncached"]
)
@pytest.mark.parametrize("task", TASKS)
def test_full_search_has_the_scores_of_grid_search(task, form):
    X, y = make_data(task, 90, density=0.6 if form == "sparse" else 1)
    model, params = tuner(task), {}
    if form == "sparse":
        X = sparse.csr_matrix(X)
    elif form == "weighted":
        params = {"sample_weight": make_weights(90) + 0.5}
    elif form == "precomputed":
        X = rbf_kernel(X)
        model.set_params(kernel="precomputed", gammas=None)
    elif form == "repeated":
        X, y = X[np.arange(90) % 70], y[np.arange(90) % 70]
    elif form == "uncached":
        model.set_params(cache_size=0.01, tol=1e-6)
    assert_matches_grid_search(model, X, y, **params)


@pytest.mark.parametrize(
    "params",
    [
        {"kernel": "linear", "gammas": None, "tol": 1e-7},
        {"kernel": "poly", "coef0": 1.0},
        {"kernel": rbf_kernel, "gammas": None},
        {"class_weight": "balanced"},
        {"class_weight": {0: 5}},
        {"cv": ShuffleSplit(3, train_size=0.5, test_size=0.3, random_state=0)},
        {"cv": TimeSeriesSplit(2)},
    ],
    ids=lambda params: next(iter(params)),
)
def test_kernels_class_weights_and_splitters(params):
    assert_matches_grid_search(tuner("multiclass", **params), *make_data("multiclass", 90))


@pytest.mark.parametrize("kernel", ["rbf", "poly", "precomputed"])
def test_pairs_of_classes_too_many_for_one_matrix(kernel):
    X = make_data("enclose", 360)[0]
    y = np.argsort(np.argsort(X[:, 0] + X[:, 1] ** 2)) // 60
    model = tuner("multiclass", kernel=kernel, cache_size=0.2, tol=1e-6)
    if kernel == "precomputed":
        X, model.gammas = rbf_kernel(X), None
    assert_matches_grid_search(model, X, y)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("penalised", [False, True])
def test_other_losses_score_as_certified_fits(loss, penalised):
    params = {"loss": loss, "penalize_intercept": penalised, "kernel": "laplacian"}
    model = tuner("binary", scoring="roc_auc", **params)
    assert_matches_grid_search(model, *make_data("binary", 90), CoreVectorSVM(**params))


def count_support(model, X, y):
    return -len(model.support_) / 1000


@pytest.mark.parametrize(
    ("task", "scoring"),
    [
        *[("binary", name) for name in ("f1", "roc_auc", "average_precision")],
        *[("multiclass", name) for name in ("balanced_accuracy", "f1_macro", "top_k_accuracy")],
        *[("regression", f"neg_{name}_error") for name in ("mean_absolute", "root_mean_squared")],
        ("regression", "explained_variance"),
        ("binary", make_scorer(fbeta_score, beta=2)),
    ],
)
def test_scorers_with_weights(task, scoring):
    X, y = make_data(task, 90)
    assert_matches_grid_search(tuner(task, scoring=scoring), X, y, sample_weight=1 + X[:, 0] ** 2)


def test_scorer_that_looks_inside_the_model_gets_a_real_fit():
    assert_matches_grid_search(tuner("binary", scoring=count_support), *make_data("binary", 90))


def test_groups_reach_the_splitter_with_and_without_routing():
    (X, y), groups = make_data("binary", 90), np.arange(90) % 7
    model = tuner("binary", cv=GroupKFold(3))
    assert_matches_grid_search(model, X, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight="ones")
        routed = clone(model).set_params(scoring=scorer).fit(X, y, groups=groups, ones=np.ones(90))
    assert_allclose(split_scores(routed), split_scores(model))


@pytest.mark.parametrize("task", TASKS)
def test_race_skips_folds_and_chooses_nearly_the_best(task):
    X, y = make_data(task, 300)
    model = tuner(task, Cs=[1e-3, 0.1, 1, 10], gammas=[0.01, 0.2, 30], cv=5)
    full, race = clone(model).fit(X, y), model.set_params(search="race").fit(X, y)
    ran = np.isfinite(split_scores(race))
    assert ran[0].all() and ran[:, race.best_index_].all() and ran.mean() < 0.8
    assert_allclose(split_scores(race)[ran], split_scores(full)[ran], atol=0.02)
    assert full.cv_results_["mean_test_score"][race.best_index_] > full.best_score_ - 0.003
    assert race.cv_results_["rank_test_score"][race.best_index_] == 1


def test_default_grid_follows_the_scales_of_rows_and_targets():
    X, y = make_data("regression", 80)
    plain, raw = CoreVectorSVRCV().fit(X, y), CoreVectorSVRCV().fit(1e4 * X + 1e7, 1e3 * y + 1e6)
    for name, unit in {"param_C": 1e3, "param_gamma": 1e-8, "param_epsilon": 1e3}.items():
        assert_allclose(raw.cv_results_[name].min(), unit * plain.cv_results_[name].min())
    assert_allclose([raw.gamma_, raw.epsilon_], [1e-8 * plain.gamma_, 1e3 * plain.epsilon_])
    assert_allclose(raw.best_score_, plain.best_score_, rtol=1e-3)


def test_default_grid_grows_towards_a_best_value_on_its_edge():
    x = np.random.default_rng(0).normal(size=(300, 1))
    model = CoreVectorSVMCV().fit(x, np.sin(12 * x[:, 0]) > 0)
    assert model.gamma_ > 5 and model.best_score_ > 0.85


def test_raw_named_columns_and_text_labels():
    X, y = load_wine(return_X_y=True, as_frame=True)
    y = pd.Series(np.array(["c", "a", "b"])[y])
    model = tuner("multiclass", Cs=[1, 1e3], gammas=[1e-5, 1e-3])
    assert_matches_grid_search(model, X, y)
    assert_array_equal(model.feature_names_in_, X.columns)
    assert CoreVectorSVMCV().fit(X, y).best_score_ > 0.9


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("task", ["binary", "multiclass"])
def test_class_of_one_row_keeps_its_column(task):
    X, y = make_data(task, 90)
    y[7] = 9
    model = tuner(task)
    assert_matches_grid_search(model, X, y)
    assert model.predict_proba(X).shape == (90, len(set(y)))


@pytest.mark.parametrize("params", [{}, {"class_weight": {0: 20}}, {"Cs": [1e-6]}])
@pytest.mark.parametrize("task", ["binary", "multiclass"])
def test_most_probable_class_is_the_predicted_one(task, params):
    model = tuner(task, **params).fit(*make_data(task, 90))
    queries = np.random.default_rng(1).normal(size=(3000, 4)) * np.logspace(-1, 1.5, 3000)[:, None]
    probabilities = model.predict_proba(queries)
    assert_array_equal(model.classes_[probabilities.argmax(axis=1)], model.predict(queries))
    assert_allclose(probabilities.sum(axis=1), 1)
    assert probabilities.min() >= 0


@pytest.mark.parametrize("task", ["binary", "multiclass"])
def test_log_loss_is_as_low_as_that_of_calibrated_svc(task):
    X, y = make_data(task, 1500)
    model = tuner(task, cv=5).fit(X[:300], y[:300])
    peer = CalibratedClassifierCV(SVC(**model.best_params_), ensemble=False).fit(X[:300], y[:300])
    ours, theirs = (log_loss(y[300:], each.predict_proba(X[300:])) for each in (model, peer))
    assert ours < 1.05 * theirs


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"Cs": []}, "Cs"),
        ({"Cs": [1, -1]}, "Cs"),
        ({"gammas": [np.nan]}, "gammas"),
        ({"cv": 1}, "cv"),
        ({"cv": []}, "no splits"),
        ({"cv": [([0, 1], [1000])]}, "does not index"),
        ({"search": "halving"}, "search"),
        ({"scoring": ["accuracy"]}, "scoring"),
        ({"scoring": lambda model, X, y: np.nan}, "finite score"),
    ],
)
def test_bad_parameters_are_named(params, message):
    model = tuner("binary", **params)
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(*make_data("binary"))
    assert not hasattr(model, "best_estimator_")


@pytest.mark.parametrize("cv", [5, TimeSeriesSplit(3)], ids=["folds", "series"])
@pytest.mark.parametrize("Cs", [[0.01], [0.001, 0.01, 0.1]], ids=["alone", "path"])
def test_folds_with_every_row_on_its_bound_take_the_intercept_of_a_fit(Cs, cv):
    X, y = load_wine(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(y))
    X, y = ((X - X.mean(axis=0)) / X.std(axis=0))[order], y[order]
    model = CoreVectorSVMCV(Cs=Cs, gammas=[0.01, 0.1], cv=cv, search="full")
    model.set_params(class_weight="balanced")
    assert_matches_grid_search(model, X, y, peer=CoreVectorSVM(class_weight="balanced"))


def test_score_gives_a_scorer_the_refitted_model_with_its_probabilities():
    def sparing(model, X, y):
        return -log_loss(y, model.predict_proba(X)) - 1e-4 * model.C * len(model.support_)

    X, y = make_data("binary", 90)
    model = tuner("binary", scoring=sparing).fit(X, y)
    cost = 1e-4 * model.C_ * len(model.best_estimator_.support_)
    assert model.score(X, y) == pytest.approx(-log_loss(y, model.predict_proba(X)) - cost)
    assert not hasattr(model.best_estimator_, "predict_proba")
