"""Every estimator, with scikit-learn's metadata routing on."""

import inspect

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.metrics import get_scorer
from sklearn.pipeline import make_pipeline

import skmeb
import skmeb.svm
from tests.support.datasets import make_data, make_weights

PUBLIC = [getattr(module, name) for module in (skmeb, skmeb.svm) for name in module.__all__]
ESTIMATORS = [each for each in PUBLIC if inspect.isclass(each) and issubclass(each, BaseEstimator)]
SMALL = {"Cs": [1.0], "gammas": [0.2], "epsilons": [0.1]}


def small(kind):
    wraps = "estimator" in inspect.signature(kind).parameters
    model = kind(skmeb.CoreVectorSVM()) if wraps else kind()
    model.set_params(**{name: SMALL[name] for name in SMALL.keys() & model.get_params().keys()})
    task = "binary" if is_classifier(model) else "regression" if is_regressor(model) else "enclose"
    return model, *make_data(task)


def output(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.mark.parametrize("weighted", [False, True], ids=["bare", "weights"])
@pytest.mark.parametrize("kind", ESTIMATORS, ids=lambda kind: kind.__name__)
def test_routing_does_not_change_a_fit(kind, weighted):
    model, X, y = small(kind)
    params = {"sample_weight": make_weights(len(X))} if weighted else {}
    expected = output(clone(model).fit(X, y, **params), X)
    with sklearn.config_context(enable_metadata_routing=True):
        if weighted:
            model.set_fit_request(sample_weight=True)
        assert_array_equal(output(make_pipeline(model).fit(X, y, **params), X), expected)


@pytest.mark.parametrize("scoring", [None, "r2", get_scorer("r2"), lambda m, X, y: m.score(X, y)])
def test_search_scores_with_routing_on_and_no_metadata(scoring):
    model, X, y = small(skmeb.CoreVectorSVRCV)
    with sklearn.config_context(enable_metadata_routing=True):
        score = model.set_params(scoring=scoring).fit(X, y).score(X, y)
    assert score == pytest.approx(1 - np.mean((model.predict(X) - y) ** 2) / y.var())
