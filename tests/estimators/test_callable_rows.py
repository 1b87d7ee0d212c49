"""A callable kernel gets the caller's own rows, whatever they are."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC, SVR

from skmeb import CoreVectorSVM, CoreVectorSVR, MinimumEnclosingBall

RANDOM = np.random.default_rng(0)
BITS = RANDOM.random((90, 12)) < 0.4
LABELS = BITS[:, :4].sum(axis=1) % 3
WORDS = ["".join(chr(97 + k) for k in np.flatnonzero(row)) for row in BITS]
GRAM = np.exp(-0.3 * (BITS[:, None] != BITS).sum(axis=2))


def on_sets(A, B):
    return np.exp(-0.3 * np.array([[len(set(a) ^ set(b)) for b in B] for a in A]))


def on_bits(A, B):
    assert A.dtype == B.dtype == bool
    return np.exp(-0.3 * (A[:, None] ^ B).reshape(len(A), len(B), -1).sum(axis=2))


def on_ids(A, B):
    return GRAM[np.ix_(A[:, 0] % 1000, B[:, 0] % 1000)]


def on_column(A, B):
    return on_sets(A["word"], B["word"])


FORMS = {
    "strings": (WORDS, on_sets),
    "string array": (np.array(WORDS), on_sets),
    "series": (pd.Series(WORDS, index=np.arange(90)[::-1]), on_sets),
    "frame": (pd.DataFrame({"word": WORDS, "other": 1.0}), on_column),
    "sets": ([set(word) for word in WORDS], on_sets),
    "ragged lists": ([np.flatnonzero(row).tolist() for row in BITS], on_sets),
    "images": (BITS.reshape(90, 3, 4), on_bits),
    "fingerprints": (BITS, on_bits),
    "ids beyond float64": (10**18 + np.arange(90)[:, None], on_ids),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("ours, theirs", [(CoreVectorSVM, SVC), (CoreVectorSVR, SVR)])
def test_model_is_that_of_libsvm_on_the_kernel_matrix(form, ours, theirs):
    X, kernel = FORMS[form]
    weights = np.arange(70) % 4
    model = pickle.loads(pickle.dumps(ours(kernel=kernel).fit(X[:70], LABELS[:70], weights)))
    assert model.certificate_.status == "optimal"
    assert len(model.support_vectors_) == len(model.support_)
    kept = np.flatnonzero(weights)
    peer = theirs(kernel="precomputed", tol=1e-9)
    peer.fit(GRAM[np.ix_(kept, kept)], LABELS[kept], weights[kept])
    method = "decision_function" if ours is CoreVectorSVM else "predict"
    expected = getattr(peer, method)(GRAM[70:, kept])
    assert_allclose(getattr(model, method)(X[70:]), expected, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_ball_is_that_of_the_kernel_matrix(form):
    X, kernel = FORMS[form]
    ball = MinimumEnclosingBall(kernel=kernel, nu=0.2).fit(X[:70])
    same = MinimumEnclosingBall(kernel="precomputed", nu=0.2).fit(GRAM[:70, :70])
    assert_allclose(ball.score_samples(X[70:]), same.score_samples(GRAM[70:, :70]), atol=1e-7)


def test_ball_on_strings_has_no_background_to_score_against():
    with pytest.raises(ValueError, match="not vectors of numbers"):
        MinimumEnclosingBall(kernel=on_sets).fit(WORDS).score(WORDS)


def test_grid_search_takes_strings():
    grid = {"C": [0.1, 10]}
    ours = GridSearchCV(CoreVectorSVM(kernel=on_sets), grid, cv=2).fit(WORDS, LABELS)
    same = GridSearchCV(CoreVectorSVM(kernel="precomputed"), grid, cv=2).fit(GRAM, LABELS)
    assert_allclose(ours.cv_results_["mean_test_score"], same.cv_results_["mean_test_score"])


def broadcast(A, B):
    return np.exp(-((A[:, None] - B[None]) ** 2).sum(axis=2) / 1e5)


@pytest.mark.parametrize("kernel", [lambda A, B: (A @ B.T + 1.0) / 1e3, broadcast])
@pytest.mark.parametrize(
    "convert",
    [np.uint8, np.int64, np.float32, lambda X: X > 99, np.ndarray.tolist, pd.DataFrame],
    ids=["bytes", "integers", "float32", "booleans", "lists", "frame"],
)
def test_kernel_written_for_float64_arrays_works_on_any_numbers(kernel, convert):
    X = convert(np.random.default_rng(1).integers(0, 256, (90, 12)))
    floats = np.asarray(X, dtype=np.float64)
    model = CoreVectorSVR(kernel=kernel).fit(X, LABELS)
    expected = clone(model).fit(floats, LABELS)
    assert (model.n_features_in_, model.gamma_) == (12, pytest.approx(expected.gamma_))
    assert_allclose(model.support_vectors_, floats[model.support_])
    for queries in (X, floats, floats.tolist()):
        assert_allclose(model.predict(queries), expected.predict(floats), atol=1e-6)


def test_refit_on_floats_forgets_the_callers_rows():
    model = CoreVectorSVM(kernel=on_sets).fit(WORDS, LABELS)
    model.set_params(kernel="rbf").fit(BITS, LABELS)
    assert (model.predict(BITS) == CoreVectorSVM().fit(BITS, LABELS).predict(BITS)).all()


def test_error_of_a_kernel_that_suits_no_form_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        CoreVectorSVM(kernel=lambda A, B: 1 / 0).fit(BITS, LABELS)
