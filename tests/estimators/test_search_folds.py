"""The searches' default folds, on sorted, copied and discrete rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import KFold, StratifiedKFold

from skmeb import CoreVectorSVMCV, CoreVectorSVRCV
from tests.estimators.test_search import split_scores, tuner
from tests.support.datasets import make_data


def two_clouds(rng, n):
    X, y = rng.normal(size=(n, 10)), np.arange(n) % 2
    X[:, 0] += 1.5 * y
    return X, y


@pytest.mark.parametrize(("task", "kind"), [("binary", StratifiedKFold), ("regression", KFold)])
def test_default_folds_are_shuffled_with_seed_zero(task, kind):
    X, y = make_data(task, 90)
    default, given = tuner(task, cv=None), tuner(task, cv=kind(5, shuffle=True, random_state=0))
    assert_array_equal(split_scores(default.fit(X, y)), split_scores(given.fit(X, y)))


@pytest.mark.parametrize("seed", [11, 0, 1])
def test_sorted_rows_give_a_good_model(seed):
    x, queries = np.linspace(-2, 2, 60)[:, None], np.linspace(-2, 2, 500)[:, None]
    y = np.sinc(2 * x[:, 0]) + 0.1 * np.random.default_rng(seed).normal(size=60)
    assert CoreVectorSVRCV().fit(x, y).score(queries, np.sinc(2 * queries[:, 0])) > 0.95


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("copies", ["twice", "bootstrap", "one class", "mislabelled"])
def test_copies_do_not_vouch_for_each_other(copies, form):
    rng = np.random.default_rng(0)
    (X, y), test = two_clouds(rng, 100), two_clouds(rng, 3000)
    at = {
        "twice": np.tile(np.arange(100), 2),
        "bootstrap": rng.integers(100, size=300),
        "one class": np.append(np.arange(100), np.arange(0, 100, 2)),
        "mislabelled": rng.integers(100, size=400),
    }[copies]
    errors = (copies == "mislabelled") & (np.arange(len(at)) < 10)
    model = CoreVectorSVMCV().fit(form(X[at]), y[at] ^ errors)
    assert model.score(*test) > 0.68
    assert model.best_score_ < 0.88 and model.C_ > 0.01


def test_copies_count_as_weights_do():
    (X, y), counts = make_data("regression", 80), np.arange(80) % 3
    weighted = tuner("regression", cv=None).fit(X, y, counts)
    repeated = clone(weighted).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(split_scores(repeated), split_scores(weighted), atol=1e-3)


@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("one_hot", [False, True])
def test_rows_that_repeat_by_chance_are_dealt_one_by_one(one_hot, noise):
    """The labels are a random table, which only the same row in training can predict."""
    rng = np.random.default_rng(0)
    cells, table = rng.integers(5, size=(600, 2)), rng.random((5, 5)) < 0.5
    X = np.eye(5)[cells].reshape(600, -1) if one_hot else cells
    y = table[*cells.T] ^ (rng.random(600) < noise)
    model = CoreVectorSVMCV().fit(X, y)
    assert_array_equal(model.predict(X), table[*cells.T])
    assert model.best_score_ == pytest.approx(1 - noise, abs=0.04)


def test_grid_does_not_grow_on_ties():
    X, y = make_data("binary")
    model = CoreVectorSVMCV(scoring=lambda model, X, y: 1.0).fit(X, y)
    assert len(model.cv_results_["params"]) == 30


def test_groups_that_the_default_folds_ignore_are_reported():
    X, y = make_data("binary")
    with pytest.warns(UserWarning, match="ignore groups"):
        tuner("binary", cv=None).fit(X, y, groups=np.arange(len(y)) % 7)
