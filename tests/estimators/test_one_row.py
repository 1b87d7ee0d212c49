"""Predictions of a few rows, for which the support is packed once and kept."""

import copy
import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from tests.support.catalogue import make, output

NAMES = ["svm", "svm-multiclass", "svm-linear", "svm-poly", "svm-laplacian", "svr", "ball-rbf-soft"]


@pytest.mark.parametrize("d, density", [(5, 1), (400, 1), (60, 0.1), (600, 0.02)])
@pytest.mark.parametrize("name", NAMES)
def test_row_alone_gets_the_same_bits_as_in_a_batch(name, d, density):
    model, X, y = make(name, 330, d, density=density)
    X = sparse.csr_matrix(X) if d == 600 else X
    expected = output(model.fit(X, y), X)
    for i in (0, 9, 329):
        assert_array_equal(output(model, X[i : i + 1]), expected[i : i + 1])


@pytest.mark.parametrize("name", ["svm", "svm-multiclass", "svr", "ball-rbf-soft"])
@pytest.mark.parametrize("attribute", ["dual_coef_", "support_vectors_"])
@pytest.mark.parametrize("in_place", [False, True])
def test_changed_attribute_takes_effect(name, attribute, in_place):
    model, X, y = make(name)
    before = output(model.fit(X, y), X[:3])
    array = getattr(model, attribute) if in_place else getattr(model, attribute).copy()
    array.flat[np.flatnonzero(array)[1]] *= 0.5
    setattr(model, attribute, array)
    assert (output(model, X[:3]) != before).any()
    assert_array_equal(output(model, X[:3]), output(copy.deepcopy(model), X[:3]))


def test_refit_takes_effect_and_nothing_is_saved_or_kept_alive():
    model, X, y = make("svm-multiclass")
    saved = pickle.dumps(model.fit(X, y))
    before = output(model, X[:1])
    assert pickle.dumps(model) == saved
    assert_allclose(output(model.fit(X + 3, y), X[:1] + 3), before, atol=1e-6)
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def test_threads_may_share_a_model():
    model, X, y = make("svm-multiclass", 600, 20)
    expected = output(model.fit(X, y), X)
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda row: output(model, row[None])[0], X))
    assert_array_equal(results, expected)


def test_attributes_that_do_not_match_are_refused():
    model, X, y = make("svr")
    model.fit(X, y)
    model.support_vectors_ = model.support_vectors_[1:]
    with pytest.raises(ValueError, match="support vectors"):
        model.predict(X)
