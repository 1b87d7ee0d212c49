"""Probabilities against the true ones, under class weights and with flat models."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from skmeb import CoreVectorSVMCV
from skmeb.svm import SVC


def shifted(n, share, seed=0):
    """Two unit normals 1.5 apart, and each row's true probability."""
    rng = np.random.default_rng(seed)
    y = rng.random(n) < share
    x = rng.normal(size=n) + 1.5 * y
    return x[:, None], y, expit(1.5 * x - 1.125 + logit(share))


def test_drop_in_follows_the_data_whatever_its_class_weights():
    (X, y, _), (queries, _, truth) = shifted(1000, 0.05), shifted(5000, 0.05, 1)
    model = SVC(kernel="linear", class_weight="balanced", probability=True, random_state=0)
    p = model.fit(X, y).predict_proba(queries)[:, 1]
    assert p.mean() == pytest.approx(0.05, abs=0.01)
    assert abs(p - truth).mean() < 0.015


def test_drop_in_that_predicts_one_class_still_has_high_probabilities():
    (X, y, _), (queries, _, truth) = shifted(300, 0.25), shifted(5000, 0.25, 1)
    model = SVC(C=0.01, probability=True, random_state=0).fit(X, y)
    p = model.predict_proba(queries)[:, 1]
    assert not model.predict(queries).any()
    assert p.max() > 0.9 and p.mean() == pytest.approx(truth.mean(), abs=0.05)


@pytest.mark.parametrize("class_weight", ["balanced", {True: 5}])
def test_search_calibrates_under_its_class_weights(class_weight):
    (X, y, _), queries = shifted(1000, 0.05), shifted(5000, 0.05, 1)[0]
    model = CoreVectorSVMCV(kernel="linear", Cs=[1.0], class_weight=class_weight).fit(X, y)
    peer = LogisticRegression(class_weight=class_weight).fit(X, y)
    p = model.predict_proba(queries)
    assert abs(p - peer.predict_proba(queries)).mean() < 0.03
    assert_array_equal(p.argmax(axis=1), model.predict(queries))


def test_search_does_not_pile_disputed_rows_at_one_half():
    (X, y, _), (queries, labels, _) = shifted(300, 0.25), shifted(5000, 0.25, 1)
    model = CoreVectorSVMCV(Cs=[0.01], gammas=[0.7]).fit(X, y)
    p = model.predict_proba(queries)[:, 1]
    assert 0.4 < p.max() < 0.5 and np.mean(p > 0.49) < 0.01
    assert np.diff(p[np.argsort(model.decision_function(queries))]).min() > -1e-12
    assert log_loss(labels, p) < 0.9 * log_loss(labels, np.full(len(p), 0.25))
