"""Cellwise, against the undivided model, scikit-learn's SVMs and held-out rows."""

import _thread
import itertools
import pickle
import re
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context, svm
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit

import skmeb
import skmeb.svm
from skmeb import (
    Cellwise,
    CoreVectorSVM,
    CoreVectorSVMCV,
    CoreVectorSVR,
    CoreVectorSVRCV,
    MaxMarginCoreset,
    MinimumEnclosingBall,
    NotSeparableError,
)
from skmeb._cells.tree import Tree
from skmeb._data.rows import Rows
from skmeb._runtime.threads import ThreadPool
from skmeb.svm import SVC

SMALL_GRID = {"Cs": [1, 10], "gammas": [0.3, 1]}
WRAPPED = [
    CoreVectorSVM(),
    CoreVectorSVR(),
    MaxMarginCoreset(),
    CoreVectorSVMCV(**SMALL_GRID),
    CoreVectorSVRCV(**SMALL_GRID, epsilons=[0.1]),
    SVC(probability=True, random_state=0),
    *(getattr(skmeb.svm, name)() for name in skmeb.svm.__all__ if name != "OneClassSVM"),
]


def name_of(model):
    return "".join(repr(model).split())[:30]


def waves(n, seed=0, noise=0.3):
    random = np.random.default_rng(seed)
    X = random.uniform(-2, 2, (n, 3))
    return X, np.sin(1.5 * X[:, 0]) + X[:, 1] / 2 + noise * random.normal(size=n)


def task(model, n, seed=0):
    X, values = waves(n, seed)
    return X, np.array(["no", "yes"])[(values > 0) * 1] if is_classifier(model) else values


def bands(n, seed=0):
    """Four classes in a row, so that most cells lack some and some have one."""
    X = np.random.default_rng(seed).uniform(0, 1, (n, 2)) * [40, 1]
    return X, np.digitize(X[:, 0], [17, 21, 23])


def members(model, X):
    return Tree(**model._tree).members(Rows(X), ThreadPool())


@pytest.mark.parametrize("inner", WRAPPED, ids=name_of)
def test_few_rows_give_the_estimators_own_model(inner):
    X, y = task(inner, 120)
    weights = np.arange(120) % 3
    model, own = Cellwise(inner).fit(X, y, weights), clone(inner).fit(X, y, weights)
    assert (is_classifier(model), is_regressor(model)) == (is_classifier(own), is_regressor(own))
    for method in ("predict", "decision_function", "predict_proba"):
        assert hasattr(model, method) == hasattr(own, method)
        if hasattr(own, method):
            assert_array_equal(getattr(model, method)(X), getattr(own, method)(X))
    assert model.certificate_ == own.certificate_
    assert not model.apply(X).any()


@pytest.mark.parametrize("inner", WRAPPED, ids=name_of)
def test_each_row_is_answered_by_its_cell_about_as_well_as_without_cells(inner):
    (X, y), (queries, truth) = task(inner, 1200), task(inner, 2000, seed=1)
    model = Cellwise(inner, cell_size=400).fit(X, y)
    assert model.certificate_.status == "optimal"
    assert model.score(queries, truth) > clone(inner).fit(X, y).score(queries, truth) - 0.025
    cells, predicted = model.apply(queries), model.predict(queries)
    assert set(cells) == set(range(len(model.estimators_))) > {0, 1}
    for cell, own in enumerate(model.estimators_):
        assert_array_equal(own.predict(queries[cells == cell]), predicted[cells == cell])
    assert_array_equal([model.predict(row[None])[0] for row in queries[:20]], predicted[:20])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(queries), predicted)


def test_cells_solve_the_problem_with_settings_from_all_rows():
    X, values = waves(1000)
    y = values > 0.6
    model = Cellwise(CoreVectorSVM(class_weight="balanced"), cell_size=400).fit(X, y)
    gamma, factors = 1 / (3 * X.var()), len(y) / (2 * np.bincount(y))
    objective = 0
    for cell, at in zip(model.estimators_, members(model, X), strict=True):
        peer = svm.SVC(gamma=gamma, tol=1e-8).fit(X[at], y[at], factors[y[at] * 1])
        assert_allclose(cell.decision_function(X[at]), peer.decision_function(X[at]), atol=0.05)
        assert_array_equal(X[cell.support_], cell.support_vectors_)
        coef, kernel = peer.dual_coef_[0], rbf_kernel(peer.support_vectors_, gamma=gamma)
        objective += abs(coef).sum() - coef @ kernel @ coef / 2
    assert model.certificate_.lower - 1e-4 <= objective <= model.certificate_.upper


def awkward_rows(kind, n=6000):
    random = np.random.default_rng(0)
    normal = random.normal(size=(n, 4))
    return {
        "sorted": lambda: np.sort(normal, axis=0),
        "yes-no": lambda: (random.random((n, 40)) < 0.06) * 1.0,
        "constant": lambda: np.column_stack([np.full(n, 1e18), normal[:, 0]]),
        "copies": lambda: np.repeat(normal[:200], n // 200, axis=0),
        "missing codes": lambda: np.where(random.random((n, 4)) < 0.05, 99999, normal),
        "far away": lambda: normal + 1e9,
        "huge": lambda: normal * 1e140,
        "wide": lambda: sparse.csr_matrix(
            (np.ones(n), random.integers(200_000, size=n), np.arange(n + 1)), (n, 200_000)
        ),
    }[kind]()


@pytest.mark.parametrize(
    "kind", ["sorted", "yes-no", "constant", "copies", "missing codes", "far away", "huge", "wide"]
)
def test_cells_keep_their_size_on_awkward_rows(kind):
    X = awkward_rows(kind)
    model = Cellwise(CoreVectorSVR(epsilon=2), cell_size=1000).fit(X, np.arange(6000) % 2)
    sizes = np.array([*map(len, members(model, X))])
    assert 150 <= sizes.min() <= sizes.max() <= 1100
    assert sizes.sum() <= 1.3 * 6000
    for cell, at in enumerate(members(model, X)):
        assert np.isin(np.flatnonzero(model.apply(X) == cell), at).all()


def test_cells_that_are_cut_from_a_sample_keep_about_their_size():
    X = np.random.default_rng(0).normal(size=(60_000, 3))
    model = Cellwise(CoreVectorSVR(epsilon=9), cell_size=2000).fit(X, X[:, 0])
    sizes = [*map(len, members(model, X))]
    assert 1600 < np.mean(sizes) < 2000
    assert max(sizes) < 1.15 * 2000


def test_rows_borrowed_at_the_first_cut_do_not_swamp_one_cell():
    X = np.random.default_rng(0).random((6000, 1))
    model = Cellwise(CoreVectorSVR(epsilon=2), cell_size=40).fit(X, X[:, 0])
    assert max(map(len, members(model, X))) <= 44


def test_regression_is_cut_along_the_columns_that_matter():
    X = np.random.default_rng(0).normal(size=(2000, 10))
    model = Cellwise(CoreVectorSVR(), cell_size=700).fit(X, np.cos(2 * X[:, 7]))
    assert_array_equal(model.apply(X * (np.arange(10) == 7)), model.apply(X))


def test_equal_rows_stay_in_one_cell():
    X, y = np.ones((3000, 2)), np.arange(3000) % 3 > 0
    model = Cellwise(CoreVectorSVM(), cell_size=100).fit(X, y)
    assert len(model.estimators_) == 1
    assert model.predict(X[:1]).tolist() == [True]


@pytest.mark.parametrize(
    "inner",
    [
        CoreVectorSVM(C=10, gamma=1, decision_function_shape="ovo", class_weight="balanced"),
        CoreVectorSVMCV(Cs=[10], gammas=[0.3, 1]),
        SVC(C=10, gamma=1, probability=True, random_state=0),
        MaxMarginCoreset(C=100),
    ],
    ids=name_of,
)
def test_cells_that_lack_classes_answer_for_all(inner):
    (X, y), (queries, truth) = bands(1500), bands(1000, seed=1)
    model = Cellwise(inner, cell_size=250).fit(X, y)
    pure = [k for k, at in enumerate(members(model, X)) if len(set(y[at])) == 1]
    inside = np.isin(model.apply(queries), pure)
    assert inside.any()
    assert_array_equal(model.predict(queries)[inside], truth[inside])
    assert model.score(queries, truth) > 0.95
    pairwise = getattr(inner, "decision_function_shape", "") == "ovo"
    assert model.decision_function(queries).shape == (1000, 6 if pairwise else 4)
    if hasattr(inner, "predict_proba"):
        probabilities = model.predict_proba(queries)
        assert_allclose(probabilities.sum(axis=1), 1)
        assert probabilities[inside, truth[inside]].min() > 0.9
        assert log_loss(truth, probabilities) < 0.1


@pytest.mark.parametrize("inner", [CoreVectorSVM(C=10), CoreVectorSVMCV(**SMALL_GRID)], ids=name_of)
def test_class_of_ten_rows_is_found(inner):
    X, values = waves(2000)
    y = (values > 0) * 1
    X[:10], y[:10] = 3 + X[:10] / 10, 2
    model = Cellwise(inner, cell_size=500).fit(X, y)
    assert model.predict([[3, 3, 3]]).tolist() == [2]
    assert 2 not in model.predict(X[10:])


def test_probabilities_follow_each_cells_own_noise():
    def draw(seed):
        random = np.random.default_rng(seed)
        X = random.uniform(-1, 1, (4000, 2)) * [10, 1]
        return X, (X[:, 1] > 0) ^ (random.random(4000) < np.where(X[:, 0] > 0, 0.3, 0))

    model = Cellwise(CoreVectorSVMCV(Cs=[1], gammas=[0.3]), cell_size=1300).fit(*draw(0))
    queries, _ = draw(1)
    sure = model.predict_proba(queries).max(axis=1)
    assert sure[queries[:, 0] < -5].mean() > 0.9
    assert sure[queries[:, 0] > 5].mean() == pytest.approx(0.7, abs=0.06)


def test_search_finds_the_narrow_kernel_that_all_cells_then_use():
    X = np.random.default_rng(0).uniform(0, 8, (3000, 2))
    y = X.astype(int).sum(axis=1) % 2
    search = CoreVectorSVMCV(Cs=[10], gammas=[1e-3, 3, 1e4])
    model = Cellwise(search, cell_size=700).fit(X, y)
    assert model.best_params_ == {"C": 10, "gamma": 3}
    assert {cell.best_estimator_.gamma_ for cell in model.estimators_} == {3}
    assert model.best_score_ > 0.85


@pytest.mark.parametrize("routing", [False, True])
def test_search_takes_every_kind_of_cv(routing):
    X, y = waves(900)
    groups = np.arange(900) % 6
    splits = list(GroupKFold(2).split(X, y, groups))
    for cv in (2, KFold(2), GroupKFold(2), splits, iter(splits), PredefinedSplit(groups % 2)):
        search = CoreVectorSVRCV(Cs=[1e-4, 1], gammas=[0.3], epsilons=[0.1], cv=cv)
        with config_context(enable_metadata_routing=routing):
            extra = {"groups": groups} if isinstance(cv, GroupKFold) else {}
            assert Cellwise(search, cell_size=400).fit(X, y, **extra).best_params_["C"] == 1


def test_weightless_rows_and_classes_have_no_say():
    X, y = task(SVC(), 1500)
    junk = np.arange(1500) % 3 == 0
    weights = np.where(junk, 0, 1 + np.arange(1500) % 2)
    first = Cellwise(CoreVectorSVM(), cell_size=400).fit(X, y, weights)
    spoilt = np.where(junk[:, None], 50, X), np.where(junk, "zero", y)
    second = clone(first).fit(*spoilt, weights)
    assert_array_equal(first.apply(X), second.apply(X))
    assert np.mean(first.predict(X) == second.predict(X)) > 0.995
    third = Cellwise(CoreVectorSVM(class_weight={"zero": 0}), cell_size=400).fit(*spoilt)
    assert "zero" not in third.predict(spoilt[0])


def test_storage_and_threads_do_not_change_the_model(tmp_path):
    X, y = waves(1500)
    X = X.astype(np.float32)
    expected = Cellwise(CoreVectorSVR(gamma=0.3), cell_size=500, n_jobs=1).fit(X, y)
    np.save(tmp_path / "X.npy", X)
    mapped = clone(expected).set_params(n_jobs=2).fit(np.load(tmp_path / "X.npy", mmap_mode="r"), y)
    assert_array_equal(mapped.predict(X), expected.predict(X))
    queries = waves(40_000, seed=1)[0]
    assert_array_equal(mapped.predict(queries), expected.predict(queries))
    assert mapped.certificate_ == expected.certificate_
    stored = clone(expected).fit(sparse.csr_array(X), y)
    assert_allclose(stored.predict(sparse.csr_array(X)), expected.predict(X), atol=0.02)


def test_verbose_counts_the_cells(capsys):
    model = Cellwise(CoreVectorSVR(verbose=2), cell_size=300).fit(*waves(900))
    lines, total = capsys.readouterr().out.splitlines(), len(model.estimators_)
    assert len(lines) == total
    assert re.fullmatch(rf"{total} of {total} cells: time .* s, about 0.0 s left", lines[-1])


def test_unfinished_cells_give_one_warning():
    with pytest.warns(ConvergenceWarning, match="Cellwise ended with status 'max_iter'") as caught:
        Cellwise(CoreVectorSVR(C=100, max_iter=1), cell_size=900).fit(*waves(2000))
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [
        Cellwise(CoreVectorSVR(max_time=0)),
        Cellwise(SVC(), max_time=0),
        Cellwise(CoreVectorSVMCV(), max_time=0),
    ],
    ids=name_of,
)
def test_no_time_leaves_every_cell_a_usable_model(model):
    (X, y), (queries, truth) = task(model, 9000), task(model, 3000, seed=1)
    model = clone(model).set_params(cell_size=3000).fit(X, y)
    assert model.certificate_.status == "max_time"
    cells = model.apply(queries)
    for cell in range(len(model.estimators_)):
        least = 0.82 if is_classifier(model) else 0.6
        assert model.score(queries[cells == cell], truth[cells == cell]) > least


def test_ctrl_c_stops_all_cells_and_leaves_no_model(ctrl_c):
    calls = itertools.count()

    def kernel(A, B):
        if next(calls) == 20:
            _thread.interrupt_main()
        return rbf_kernel(A, B)

    model, threads = (
        Cellwise(CoreVectorSVR(kernel=kernel), cell_size=100, n_jobs=2),
        threading.active_count(),
    )
    with pytest.raises(KeyboardInterrupt):
        model.fit(*waves(20_000))
    assert next(calls) < 200
    assert threading.active_count() == threads
    assert not hasattr(model, "estimators_")


def test_witness_of_a_cell_numbers_the_callers_rows():
    X, y = bands(900)
    X[800], y[800] = X[3], (y[3] + 1) % 4
    with pytest.raises(NotSeparableError) as caught:
        Cellwise(CoreVectorSVM(C=np.inf, gamma=10), cell_size=200).fit(X, y)
    assert set(np.argsort(abs(caught.value.witness))[-2:]) == {3, 800}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Cellwise(svm.SVC()), "skmeb's classifiers or regressors"),
        (Cellwise(MinimumEnclosingBall()), "skmeb's classifiers or regressors"),
        (Cellwise(CoreVectorSVM(kernel="precomputed")), "precomputed"),
        (Cellwise(CoreVectorSVM(C=-1)), "'C' parameter of CoreVectorSVM"),
        (Cellwise(CoreVectorSVM(), cell_size=0), "'cell_size' parameter"),
    ],
)
def test_bad_parameters_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*bands(50))
    assert not hasattr(model, "estimators_")
