"""Linear fits on short sparse rows: classes that share their sweeps, and one-hot columns."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skmeb import MaxMarginCoreset
from skmeb._problems import abreast, multiclass
from skmeb._solver import plan

INTERCEPTS = {
    "free": {},
    "penalised": {"penalize_intercept": True},
    "none": {"fit_intercept": False},
}


def from_columns(columns, d):
    n, each = columns.shape
    places = np.repeat(np.arange(n), each), columns.astype(int).ravel()
    return sparse.csr_matrix((np.ones(n * each), places), (n, d))


@pytest.fixture(scope="module")
def documents():
    """Eleven classes, each with twenty words of its own beside those that all share."""
    rng, n = np.random.default_rng(0), 1100
    y = rng.integers(11, size=n)
    shared, own = 1500 * rng.random((n, 10)) ** 2, 20 * (y[:, None] + rng.random((n, 3)))
    return from_columns(np.hstack([shared, own + 500]), 1500) / 4, y


@pytest.fixture
def groups(monkeypatch):
    """The groups that have shared their sweeps."""
    seen = []

    def spy(task, table, group, *rest):
        seen.append(group)
        return abreast.solve_abreast(task, table, group, *rest)

    monkeypatch.setattr(multiclass, "solve_abreast", spy)
    return seen


def bounds(model, X, y, weights):
    """The dual's value and the objective, from the attributes alone."""
    signs, squared = np.where(y[:, None] == model.classes_, 1, -1), model.loss != "hinge"
    slack = np.maximum(0, 1 - signs * (X @ model.coef_.T + model.intercept_))
    bias = model.penalize_intercept
    upper = (model.coef_**2).sum() / 2 + bias * (model.intercept_**2).sum() / 2
    upper += model.C * (weights @ slack ** (1 + squared)).sum()
    u, costs = model.dual_coef_, model.C * weights[model.support_]
    assert (u * signs[model.support_].T >= 0).all()
    assert squared or (abs(u) <= costs * (1 + 1e-12)).all()
    if model.fit_intercept and not bias:
        np.testing.assert_allclose(u.sum(axis=1), 0, atol=1e-9)
    lower = abs(u).sum() - ((u @ X[model.support_]) ** 2).sum() / 2
    lower -= bias * (u.sum(axis=1) ** 2).sum() / 2 + squared * (u**2 / costs).sum() / 4
    return lower, upper


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("intercept", INTERCEPTS)
def test_classes_that_share_sweeps_are_each_optimal(documents, groups, loss, intercept):
    X, y = documents
    rng = np.random.default_rng(0)
    # A filled column is centred with a free intercept. The last rows are copies, or empty.
    X = sparse.hstack([X, rng.uniform(0.1, 0.2, (len(y), 1))])
    X = sparse.vstack([X, X.tocsr()[:50], sparse.csr_matrix((3, X.shape[1]))], "csr")
    y = np.r_[y, y[:50], 0, 1, 11]
    weights = rng.uniform(0.5, 2, len(y)) * (np.arange(len(y)) != 7)
    model = MaxMarginCoreset(loss=loss, **INTERCEPTS[intercept]).fit(X, y, weights)
    lower, upper = bounds(model, X, y, weights)
    assert len(groups) == 2
    assert model.certificate_.status == "optimal"
    assert 0 <= upper - lower <= 1e-4 * upper
    assert model.certificate_.lower == pytest.approx(lower, rel=1e-9)
    assert model.certificate_.upper == pytest.approx(upper, rel=1e-9)


def test_empty_columns_do_not_change_shared_sweeps(documents, groups):
    X, y = documents
    X, y = sparse.vstack([X[:9], X], "csr"), np.r_[y[:9], y]  # Copies are merged.
    hashed = sparse.csr_matrix((X.data, 7 * X.indices, X.indptr), (len(y), 7 * X.shape[1]))
    plain, spread = (MaxMarginCoreset(loss="squared_hinge").fit(rows, y) for rows in (X, hashed))
    assert groups[-1].columns is not None
    np.testing.assert_allclose(spread.coef_[:, ::7], plain.coef_, atol=1e-9)
    assert np.count_nonzero(spread.coef_) == np.count_nonzero(plain.coef_)


def test_a_class_that_shared_sweeps_leave_unfinished_goes_on_alone(documents, groups, monkeypatch):
    monkeypatch.setattr(abreast, "SLOW_PASSES", 4)
    X, y = documents
    model = MaxMarginCoreset(tol=1e-7).fit(X, y)
    lower, upper = bounds(model, X, y, np.ones(len(y)))
    assert groups
    assert 0 <= upper - lower <= 1e-7 * upper


@pytest.mark.parametrize("max_iter", [1, 4])
def test_shared_sweeps_keep_to_max_iter(documents, groups, max_iter):
    with pytest.warns(ConvergenceWarning):
        model = MaxMarginCoreset(max_iter=max_iter).fit(*documents)
    assert groups
    assert model.certificate_.status == "max_iter"
    assert model._iterations.max() == max_iter


def test_shared_sweeps_do_not_depend_on_the_threads(documents):
    one, two = (MaxMarginCoreset(n_jobs=n).fit(*documents) for n in (1, 2))
    np.testing.assert_array_equal(one.coef_, two.coef_)
    assert one.certificate_ == two.certificate_


@pytest.mark.parametrize("classes", [8, 9, 23, 75])
def test_scores_follow_coef_in_either_order(documents, classes):
    X = documents[0][:150]
    model = MaxMarginCoreset().fit(X, np.arange(150) % classes)
    model = pickle.loads(pickle.dumps(model))
    assert model.coef_.flags.f_contiguous
    model.coef_[classes - 1] += 1
    scores = model.decision_function(X)
    np.testing.assert_allclose(scores, X @ model.coef_.T + model.intercept_, atol=1e-12)
    np.testing.assert_array_equal(model.decision_function(X[5:6]), scores[5:6])
    np.testing.assert_array_equal(model.decision_function(X.toarray()), scores)
    model.coef_ = np.ascontiguousarray(model.coef_)
    np.testing.assert_allclose(model.decision_function(X), scores, atol=1e-12)


def test_many_one_hot_columns_are_fitted_without_their_hessian(monkeypatch):
    monkeypatch.setattr(plan, "newton", None)
    rng = np.random.default_rng(0)
    X = from_columns(50 * (np.arange(10) + rng.random((6000, 10))), 500)
    y = X @ rng.standard_normal(500) + rng.standard_normal(6000) > 0
    model = MaxMarginCoreset(penalize_intercept=True, max_iter=200).fit(X, y)
    assert model.certificate_.status == "optimal"
