"""A search with `quantile=` fits, scores and chooses by that quantile."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.metrics import d2_pinball_score, make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.preprocessing import StandardScaler

from skmeb import CoreVectorSVR, CoreVectorSVRCV
from tests.estimators.test_quantiles import fanning
from tests.support.datasets import load_public

PATHS = {
    "one block": (120, {}, [0.3, 3]),
    "several blocks": (600, {}, [0.3, 3]),
    "rows": (120, {"cache_size": 0.01}, [0.3, 3]),
    "linear": (120, {"kernel": "linear"}, [0.3, 3]),
    "beyond float32": (40, {"tol": 1e-4}, [1, 1e7]),
}


@pytest.mark.parametrize("path", PATHS)
def test_folds_fit_the_quantile_on_every_path(path):
    (n, params, Cs), cv = PATHS[path], KFold(2)
    (X, y), weights = fanning(n), np.random.default_rng(1).integers(1, 4, n)
    shared = {"quantile": 0.9, "tol": 1e-5, **params}
    search = CoreVectorSVRCV(Cs=Cs, gammas=[0.5], cv=cv, search="full", **shared)
    scorer = make_scorer(d2_pinball_score, alpha=0.9)
    peer = GridSearchCV(CoreVectorSVR(gamma=0.5, epsilon=0, **shared), {"C": Cs}, scoring=scorer)
    ours = search.fit(X, y, weights).cv_results_["mean_test_score"]
    # Without routing, scikit-learn 1.6 gives the scorer no weights.
    with config_context(enable_metadata_routing=True):
        peer.estimator.set_fit_request(sample_weight=True)
        scorer.set_score_request(sample_weight=True)
        peer.set_params(cv=cv).fit(X, y, sample_weight=weights)
    theirs = peer.cv_results_["mean_test_score"]
    assert_allclose(ours, theirs, rtol=5e-3, atol=5e-3)
    assert search.score(X, y, weights) == scorer(search, X, y, sample_weight=weights)


def test_a_race_among_codes_still_finds_the_quantile():
    X, y = fanning(2500)
    coded = np.where(np.arange(500) % 50, y[:500], -1e20)
    dirty, clean = (CoreVectorSVRCV(quantile=0.8).fit(X[:500], t) for t in (coded, y[:500]))
    losses = [mean_pinball_loss(y[500:], m.predict(X[500:]), alpha=0.8) for m in (dirty, clean)]
    assert losses[0] < 1.05 * losses[1]


@pytest.mark.parametrize("quantile", [0.05, 0.95])
def test_tuned_quantiles_cover_their_share_of_california(quantile):
    data = load_public("california")
    order = np.random.default_rng(0).permutation(len(data["y"]))
    X, y = StandardScaler().fit_transform(data["X"][order]), data["y"][order]
    model = CoreVectorSVRCV(quantile=quantile).fit(X[:1500], y[:1500])
    assert np.mean(y[1500:] < model.predict(X[1500:])) == pytest.approx(quantile, abs=0.02)


def test_a_saved_search_without_the_parameter_is_of_the_median():
    path = Path(__file__).parents[1] / "saved" / "format-2" / "svr-cv.pickle"
    assert pickle.loads(path.read_bytes()).get_params()["quantile"] == 0.5


def test_the_exported_graph_predicts_the_quantile():
    onnx = pytest.importorskip("tests.integration.test_onnx")
    X, y = fanning(100)
    onnx.assert_same_answers(CoreVectorSVRCV(Cs=[1], gammas=[0.5], quantile=0.9).fit(X, y), X)
