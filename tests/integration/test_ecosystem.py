"""The estimators inside scikit-learn's meta-estimators and tools."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.ensemble import BaggingClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import RFE
from sklearn.inspection import DecisionBoundaryDisplay
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    cross_val_predict,
    cross_validate,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from tests.support.catalogue import KERNEL_MODELS, MAIN, SOLVERS, assert_same_output, make
from tests.support.datasets import make_weights

CLASSIFIERS = ["linear", "svm"]


@pytest.mark.parametrize(
    ("name", "grid", "load", "least"),
    [
        ("ball-rbf-soft", {"gamma": [0.01, 0.1]}, load_breast_cancer, 0.8),
        ("cube", {"shape": ["cube", "simplex"]}, load_breast_cancer, 0.6),
        ("linear", {"C": [0.1, 1]}, load_breast_cancer, 0.96),
        ("svm", {"C": [1, 10]}, load_breast_cancer, 0.96),
        ("svr", {"C": [10, 100]}, load_diabetes, 0.4),
    ],
)
def test_pipeline_is_tuned_on_real_data(name, grid, load, least):
    pipeline = Pipeline([("scale", StandardScaler()), ("model", make(name)[0])])
    grid = {f"model__{key}": values for key, values in grid.items()}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(*load(return_X_y=True))
    assert search.best_score_ > least


@pytest.mark.parametrize("name", [*CLASSIFIERS, "svm-multiclass"])
def test_calibration_gives_informative_probabilities(name):
    model, X, y = make(name, 200)
    probabilities = CalibratedClassifierCV(model, cv=3).fit(X, y).predict_proba(X)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert probabilities[np.arange(len(X)), y].mean() > 0.55


def test_one_vs_rest_wrapper_matches_the_built_in_scheme():
    model, X, y = make("linear-multiclass")
    assert_same_output(OneVsRestClassifier(model).fit(X, y), model.fit(X, y), X)


@pytest.mark.parametrize(
    "wrap",
    [
        OneVsRestClassifier,
        lambda model: BaggingClassifier(model, n_estimators=5, random_state=0),
        lambda model: HalvingGridSearchCV(model, {"C": [1e-4, 1, 3]}, cv=3, random_state=0),
    ],
    ids=["one-vs-rest", "bagging", "halving"],
)
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_meta_estimator_learns_held_out_rows(name, wrap):
    model, X, y = make(name, 500)
    assert wrap(model).fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.8


@pytest.mark.parametrize("name", ["linear", "svm-linear", "svr-linear"])
def test_recursive_elimination_drops_the_noise_features(name):
    model, X, y = make(name, 300, d=2)
    X = np.c_[np.random.default_rng(1).normal(size=(300, 3)), X]
    assert_array_equal(RFE(model, n_features_to_select=2).fit(X, y).get_support(True), [3, 4])


@pytest.mark.parametrize("name", KERNEL_MODELS)
def test_precomputed_kernel_is_split_by_cross_validation(name):
    model, X, y = make(name, gamma=0.3)
    expected = cross_val_predict(model, X, y, cv=3)
    model.set_params(kernel="precomputed")
    assert_allclose(cross_val_predict(model, rbf_kernel(X, gamma=0.3), y, cv=3), expected, 0, 1e-6)


@pytest.mark.parametrize("name", SOLVERS)
def test_sample_weight_is_routed_to_fit(name):
    model, X, y = make(name)
    weights, train = make_weights(len(X)), np.arange(40)
    with config_context(enable_metadata_routing=True):
        result = cross_validate(
            model.set_fit_request(sample_weight=True),
            X,
            y,
            cv=[(train, np.arange(40, 60))],
            params={"sample_weight": weights},
            scoring=lambda fitted, X, y=None: len(fitted.support_),
            return_estimator=True,
        )
    direct = model.fit(X[train], None if y is None else y[train], sample_weight=weights[train])
    assert_same_output(result["estimator"][0], direct, X)


@pytest.mark.parametrize("name", MAIN)
def test_decision_boundary_display_draws_both_sides(name):
    model, X, y = make(name, d=2)
    display = DecisionBoundaryDisplay.from_estimator(
        model.fit(X, y), X, grid_resolution=12, response_method="auto", ax=Figure().subplots()
    )
    assert display.response.shape == (12, 12)
    assert display.response.min() < 0 <= display.response.max()


@pytest.mark.parametrize("name", ["ball-soft", "cube", "svm", "svr"])
def test_pipeline_scores_with_metadata_routing(name):
    model, X, y = make(name)
    counts = np.arange(len(X)) % 3
    with config_context(enable_metadata_routing=True):
        model.set_score_request(sample_weight=True)
        pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
        weighted = pipeline.score(1.5 * X, y, sample_weight=counts)
        repeated = (None if y is None else y.repeat(counts)), (1.5 * X).repeat(counts, axis=0)
        assert weighted == pytest.approx(pipeline.score(repeated[1], repeated[0]))
