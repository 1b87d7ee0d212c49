"""MinimumEnclosingBallCV: its p-values, its false alarms and its ranking."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GroupKFold, KFold, RepeatedKFold, StratifiedKFold
from sklearn.svm import OneClassSVM
from sklearn.utils.estimator_checks import check_estimator

from skmeb import MinimumEnclosingBallCV
from tests.support.datasets import make_data


def rows(n, d=4, seed=0):
    return np.random.default_rng(seed).normal(size=(n, d))


@pytest.mark.filterwarnings("ignore:false_alarm_rate=0.05 needs")
def test_detector_passes_every_check():
    results = check_estimator(MinimumEnclosingBallCV(), on_skip=None, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def one_class_svm(X):
    """The convex coefficients of all rows, and their squared norm, by libsvm."""
    peer, u = OneClassSVM(gamma=0.3, nu=0.1, tol=1e-9).fit(X), np.zeros(len(X))
    u[peer.support_] = peer.dual_coef_[0] / peer.dual_coef_.sum()
    return u, u @ rbf_kernel(X, gamma=0.3) @ u


def test_scores_are_those_of_one_class_svms_beside_a_density():
    X, queries, cv, expected = rows(120), rows(30, seed=1), KFold(4), []
    whole, whole_norm = one_class_svm(X)
    for train, test in cv.split(X):
        (u, norm), K = one_class_svm(X[train]), rbf_kernel(X[test], X[train], gamma=0.3)
        u *= (whole_norm / norm) ** np.mean(K @ u >= 0.99 * norm)
        expected.extend(np.log((0.75 * K @ u + 0.25 * K.mean(axis=1)) / whole_norm))
    model = MinimumEnclosingBallCV(gammas=[0.3], cv=cv, tol=1e-12).fit(X)
    assert_allclose(model.held_out_scores_, np.sort(expected), atol=1e-4)
    sums = rbf_kernel(queries, X, gamma=0.3) @ (0.75 * whole + 0.25 / len(X))
    assert_allclose(model.score_samples(queries), np.log(sums / whole_norm), atol=1e-4)
    assert model.certificate_.status == "optimal"


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.5, 0.995])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "linear"])
def test_predict_flags_exactly_the_small_p_values(kernel, rate):
    model = MinimumEnclosingBallCV(false_alarm_rate=rate, kernel=kernel).fit(rows(99))
    queries = 1.3 * rows(2000, seed=1)
    below = (model.held_out_scores_ <= model.score_samples(queries)[:, None]).sum(axis=1)
    assert_array_equal(model.p_values(queries), (1 + below) / 100)
    assert_array_equal(model.predict(queries) == -1, model.p_values(queries) <= rate)
    assert_array_equal(model.predict(queries) == -1, model.decision_function(queries) < 0)


@pytest.mark.parametrize(
    "distort",
    [lambda X: X[:, :2], np.exp, np.round, lambda X: X * np.logspace(-3, 5, 12) + 1e6],
    ids=["plane", "skewed", "discrete", "raw"],
)
def test_new_normal_rows_are_flagged_at_the_rate(distort):
    model = MinimumEnclosingBallCV().fit(distort(rows(800, 12)))
    p_values = model.p_values(distort(rows(4000, 12, seed=1)))
    for rate in (0.05, 0.1):
        assert abs(np.mean(p_values <= rate) - rate) < 3 * np.sqrt(rate * (1 / 800 + 1 / 4000))


def test_groups_keep_related_rows_from_flattering_the_threshold():
    groups = np.repeat(np.arange(100), 5)
    X, new = rows(100, 8)[groups] + 0.01 * rows(500, 8, seed=1), rows(1000, 8, seed=2)
    grouped = MinimumEnclosingBallCV(cv=GroupKFold()).fit(X, groups=groups)
    naive = MinimumEnclosingBallCV().fit(X)
    assert np.mean(grouped.predict(new) == -1) < 0.12 < np.mean(naive.predict(new) == -1)


@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_scores_keep_their_order_far_from_the_data(form, kernel):
    model = MinimumEnclosingBallCV(kernel=kernel).fit(form(rows(60)))
    scores = model.score_samples(form(np.logspace(0.7, 12, 200)[:, None] * np.ones(4)))
    assert np.isfinite(scores).all() and (np.diff(scores) < 0).all()


def test_too_few_rows_are_counted_in_a_warning():
    with pytest.warns(UserWarning, match="at least 19 training rows"):
        model = MinimumEnclosingBallCV().fit(rows(18))
    assert model.predict([[1e3] * 4]) == 1
    assert MinimumEnclosingBallCV().fit(rows(19)).predict([[1e3] * 4]) == -1


def test_sparse_and_precomputed_rows_give_the_same_detector():
    X, queries = make_data("enclose", 80, density=0.7)[0], rows(50, seed=1)
    dense = MinimumEnclosingBallCV().fit(X)
    thin = MinimumEnclosingBallCV().fit(sparse.csr_matrix(X))
    assert thin.gamma_ == pytest.approx(dense.gamma_)
    assert_allclose(thin.score_samples(queries), dense.score_samples(queries), atol=1e-6)
    given = MinimumEnclosingBallCV(kernel="precomputed").fit(rbf_kernel(X, gamma=dense.gamma_))
    scores = given.score_samples(rbf_kernel(queries, X, gamma=dense.gamma_))
    assert_array_equal(np.argsort(scores), np.argsort(dense.score_samples(queries)))


def test_gamma_follows_the_scale_or_comes_from_the_list():
    X = rows(200)
    gamma = MinimumEnclosingBallCV().fit(X).gamma_
    assert MinimumEnclosingBallCV().fit(1e3 * X + 1e8).gamma_ == pytest.approx(gamma / 1e6)
    listed = [gamma / 100, 1.5 * gamma, 100 * gamma]
    assert MinimumEnclosingBallCV(gammas=listed).fit(X).gamma_ == listed[1]


def test_max_time_warns_and_verbose_counts_the_folds(capsys):
    with pytest.warns(ConvergenceWarning, match="threshold is rough"):
        model = MinimumEnclosingBallCV(max_time=1e-9, tol=1e-12, verbose=1).fit(rows(900))
    assert len(model.held_out_scores_) == 900
    assert "5 of 5 folds" in capsys.readouterr().out


@pytest.mark.parametrize("weight", [1, 2])
def test_repeated_splits_do_not_add_to_the_number_of_rows(weight):
    cv = RepeatedKFold(n_splits=5, n_repeats=12, random_state=0)
    model = MinimumEnclosingBallCV(false_alarm_rate=0.01, cv=cv)
    with pytest.warns(UserWarning, match=f"at least 99 training rows.* held out {10 * weight} "):
        model.fit(rows(10), sample_weight=np.full(10, weight))
    assert model.p_values([[1e3] * 4]) == pytest.approx(1 / (1 + 10 * weight))


def test_splitter_gets_the_labels():
    X, y, cv = rows(60), np.arange(60) // 20, StratifiedKFold(4)
    given = MinimumEnclosingBallCV(cv=list(cv.split(X, y))).fit(X)
    assert_array_equal(
        MinimumEnclosingBallCV(cv=cv).fit(X, y).held_out_scores_, given.held_out_scores_
    )
    assert_array_equal(MinimumEnclosingBallCV(cv=cv).fit_predict(X, y), given.fit_predict(X))
