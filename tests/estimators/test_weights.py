"""Weights mean repetition, and zero means absent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skmeb import CoreVectorSVM, MaxMarginCoreset
from tests.support.audit import assert_same_optimum
from tests.support.catalogue import CERTIFIED, SOLVERS, assert_same_output, make
from tests.support.datasets import make_weights

CLASSIFIERS = [MaxMarginCoreset(), CoreVectorSVM(kernel="linear"), CoreVectorSVM()]


def fit_weighted_and_repeated(model, X, y, weights):
    rows = np.repeat(np.arange(len(X)), weights.astype(int))
    weighted = clone(model).fit(X, y, sample_weight=weights)
    return weighted, clone(model).fit(X[rows], None if y is None else y[rows])


@pytest.mark.parametrize("name", CERTIFIED)
def test_weights_give_the_model_of_repeated_rows(name):
    model, X, y = make(name)
    assert_same_output(*fit_weighted_and_repeated(model, X, y, make_weights(len(X))), X)


@pytest.mark.parametrize("name", SOLVERS)
def test_weights_give_the_optimum_of_many_repeated_rows(name):
    assert_same_optimum(*fit_weighted_and_repeated(*make(name, 1500), make_weights(1500)))


@pytest.mark.parametrize("name", SOLVERS)
def test_distant_row_without_weight_changes_nothing(name):
    model, X, y = make(name)
    X[0], weights = 1e9, np.r_[0, np.ones(len(X) - 1)]
    weighted, without = fit_weighted_and_repeated(model, X, y, weights)
    assert_same_output(weighted, without, X[1:])
    assert_array_equal(weighted.support_, without.support_ + 1)


@pytest.mark.parametrize("name", ["ball-rbf-soft", "cube-soft"])
def test_score_reference_follows_the_weights(name):
    model, X, y = make(name)
    weighted, repeated = fit_weighted_and_repeated(model, X, y, make_weights(len(X)))
    assert_allclose(weighted.score(X), repeated.score(X), atol=1e-3)


@pytest.mark.parametrize("model", CLASSIFIERS, ids=repr)
def test_balanced_class_weight_counts_repeated_rows(model):
    X, y = np.c_[[0.0, 1, 2, 3, 5, 9]], np.array([0, 0, 1, 0, 1, 1])
    model, weights = clone(model).set_params(class_weight="balanced"), np.array([3, 1, 1, 2, 1, 1])
    weighted, repeated = fit_weighted_and_repeated(model, X, y, weights)
    assert_same_output(weighted, repeated, X)
    by_hand = model.set_params(class_weight={0: 9 / 12, 1: 9 / 6}).fit(X, y, sample_weight=weights)
    assert_same_output(weighted, by_hand, X)


@pytest.mark.parametrize("model", CLASSIFIERS, ids=repr)
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_class_without_weight_is_listed_but_never_predicted(model, class_weight):
    model = clone(model).set_params(class_weight=class_weight)
    model.fit(np.c_[[0, 1, 4, 5, 8, 9]], [0, 0, 1, 1, 2, 2], sample_weight=[0, 0, 1, 1, 1, 1])
    assert_array_equal(model.classes_, [0, 1, 2])
    assert_array_equal(model.predict([[4.5], [8.5]]), [1, 2])
    assert 0 not in model.predict(np.c_[np.linspace(-100, 100, 401)])
