"""Small problems take a compiled way round `solve`. It must give what `solve` would."""

import itertools
import signal
import sys
from fractions import Fraction

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from skmeb import CoreVectorSVM, MaxMarginCoreset, MinimumEnclosingBall
from skmeb._problems import multiclass
from skmeb._runtime import cores
from skmeb._solver.methods.working_set import WorkingSet
from tests.solver.test_threads import system_threads_beyond
from tests.support.audit import assert_certified, assert_same_optimum
from tests.support.child import run_python
from tests.support.spies import record_instances

SEEDS = 12


def clusters(sizes, d=5, spread=1.5, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return spread * rng.normal(size=(len(sizes), d))[y] + rng.normal(size=(len(y), d)), y


@pytest.fixture
def solved_singly(monkeypatch):
    """Gains an item for each problem that is solved on its own."""
    calls, solve = [], multiclass.solve

    def counted(*arguments):
        calls.append(arguments)
        return solve(*arguments)

    monkeypatch.setattr(multiclass, "solve", counted)
    return calls


@pytest.mark.parametrize("penalised", [False, True])
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly", "laplacian"])
def test_batch_certifies_ragged_weighted_classes(kernel, loss, penalised, solved_singly):
    X, y = clusters([1, 7, 280, 30, 60, 2])
    X[:20], y[:20] = X[20:40], y[20:40]
    weights = np.random.default_rng(1).choice([0.0, 0.1, 1, 5], len(y), p=[0.05, 0.15, 0.6, 0.2])
    weights[np.unique(y, return_index=True)[1]] = 1
    model = CoreVectorSVM(kernel=kernel, loss=loss, penalize_intercept=penalised, C=3, coef0=1)
    assert_certified(model.fit(X, y, weights), X, y, weights)
    assert not solved_singly


@pytest.mark.parametrize("C", [1e-5, 1, 1e5])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_one_against_the_rest_brackets_the_oracle(C, fit_intercept):
    X, y = clusters([20, 25, 15])
    model = MaxMarginCoreset(C=C, fit_intercept=fit_intercept).fit(X, y)
    assert_certified(model, X, y, oracle=True)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_many_classes_give_the_model_of_svc(kernel, solved_singly):
    X, y = clusters([8] * 70, d=20)
    model = CoreVectorSVM(kernel=kernel, decision_function_shape="ovo").fit(X, y)
    peer = SVC(kernel=kernel, decision_function_shape="ovo", tol=1e-7).fit(X, y)
    assert model.certificate_.status == "optimal" and not solved_singly
    assert_allclose(model.decision_function(X[:20]), peer.decision_function(X[:20]), atol=0.03)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_pairs_of_a_large_class_join_those_of_the_batch(kernel, solved_singly):
    X, y = clusters([20, 1100, 30, 0, 25], spread=3)
    model = CoreVectorSVM(kernel=kernel).fit(X, y)
    assert len(solved_singly) == 3
    assert_certified(model, X, y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_large_pairs_fill_their_tiles_on_demand(form, solved_singly):
    X, y = clusters([600, 30, 520, 300])
    model = CoreVectorSVM(C=10).fit(form(X), y)
    assert not solved_singly
    assert_certified(model, X, y)


def test_rows_far_from_zero_are_left_to_the_exact_bounds(solved_singly):
    X, y = clusters([20, 20, 20])
    X = np.round(64 * X) / 64
    near = CoreVectorSVM(kernel="linear").fit(X, y)
    far = clone(near).fit(X + 2.0**36, y)
    assert len(solved_singly) == 3 and far.certificate_.status == "optimal"
    assert_allclose(far.coef_, near.coef_, atol=1e-3)


def test_wide_sparse_pairs_give_the_weights_of_their_used_columns(solved_singly):
    X, y = clusters([12] * 6, d=30)
    X[abs(X) < 1.5] = 0
    X[:, 0] += 5
    narrow, columns = sparse.csr_matrix(X), np.arange(30) * 9000
    wide = sparse.csr_matrix((narrow.data, columns[narrow.indices], narrow.indptr), (72, 2**19))
    model, plain = CoreVectorSVM(kernel="linear").fit(wide, y), CoreVectorSVM(kernel="linear")
    assert not solved_singly and "coef_" not in vars(model)
    assert_allclose(model.coef_[:, columns], plain.fit(X, y).coef_, atol=1e-9)
    assert_allclose(model.intercept_, plain.intercept_, atol=1e-9)


def test_batch_is_the_same_bit_for_bit_at_any_threads_and_any_cache(monkeypatch, solved_singly):
    monkeypatch.setattr(cores, "_cores", lambda: 16)
    X, y = clusters([150, 40, 40, 270, 130, 9, 260])
    first = CoreVectorSVM(n_jobs=1).fit(X, y)
    for n_jobs, cache_size in itertools.product([1, 3, 16], [7.5, 200]):
        model = CoreVectorSVM(n_jobs=n_jobs, cache_size=cache_size).fit(X, y)
        assert_array_equal(model.dual_coef_, first.dual_coef_)
        assert model.certificate_ == first.certificate_
    assert not solved_singly


def test_warm_batch_starts_from_the_last_fit_and_survives_other_rows():
    X, y = clusters([150, 160, 170], spread=0.7)
    model = CoreVectorSVM(C=10, warm_start=True).fit(X, y)
    cold = model.n_iter_
    assert model.fit(X, y).n_iter_ == 1 < cold
    X, y = clusters([100, 200, 50], seed=1)
    assert_same_optimum(model.fit(X, y), clone(model).fit(X, y))


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_pairs_past_the_deadline_get_a_constant_and_true_bounds(kernel, solved_singly):
    X, y = clusters([3, 4] * 10)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        late = CoreVectorSVM(kernel=kernel, max_time=0).fit(X, y)
    best = CoreVectorSVM(kernel=kernel).fit(X, y).certificate_
    assert not solved_singly and late.predict(X).shape == y.shape
    assert late.certificate_.lower <= best.lower <= best.upper <= late.certificate_.upper
    sizes = itertools.combinations(np.bincount(y), 2)
    assert late.certificate_.upper == pytest.approx(sum(2 * min(pair) for pair in sizes))


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory accounts")
def test_seven_classes_on_16_threads_keep_to_the_cache():
    """The pairs of the first two classes are solved one by one, and the others in a batch."""
    growth = run_python("""
        import re
        from pathlib import Path
        import numpy as np
        from skmeb import CoreVectorSVM
        from skmeb._runtime import cores
        cores._cores = lambda: 16
        def peak():
            return int(re.search(r"VmHWM:\\s*(\\d+) kB", Path("/proc/self/status").read_text())[1])
        rng, y = np.random.default_rng(0), np.repeat(np.arange(7), [1100] * 2 + [500] * 5)
        X = rng.normal(size=(7, 100))[y] / 2 + rng.normal(size=(len(y), 100))
        CoreVectorSVM().fit(X[::80], y[::80])
        before = peak()
        CoreVectorSVM(cache_size=60, n_jobs=16, tol=0.01).fit(X, y)
        print(peak() - before)
    """)
    assert 1024 * int(growth) < 60e6


@pytest.mark.parametrize(("n", "d"), [(1, 3), (2, 1), (10, 10), (500, 10), (60, 300), (3000, 2)])
def test_small_ball_is_certified_without_working_sets(n, d, monkeypatch):
    solved_singly = record_instances(monkeypatch, WorkingSet)
    X = 5 + np.random.default_rng(0).normal(size=(n, d))
    model = MinimumEnclosingBall().fit(X)
    assert_certified(model, X, oracle=n <= 60)
    assert not solved_singly and len(model.support_) <= d + 1 and (model.predict(X) == 1).all()


def test_bounds_of_a_small_ball_hold_the_exact_radius():
    certificate = MinimumEnclosingBall().fit(np.eye(16) + 1000).certificate_
    assert certificate.lower <= 15 / 16 <= certificate.upper and certificate.status == "optimal"


def test_remembered_parameters_are_told_apart_by_type():
    X = np.eye(3)
    MinimumEnclosingBall(max_iter=1).fit(X)
    with pytest.raises(ValueError, match="max_iter"):
        MinimumEnclosingBall(max_iter=1.0).fit(X)


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


@pytest.mark.parametrize("seed", range(SEEDS))
def test_linear_bounds_hold_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    X, y = clusters([6, 9], d=3, spread=rng.choice([0.3, 3]), seed=seed)
    X = (X + rng.choice([0, 10, 1e3])) * 10 ** rng.uniform(-2, 2, 3)
    C, penalised = 10 ** rng.uniform(-3, 4), bool(seed % 2)
    model = MaxMarginCoreset(C=C, penalize_intercept=penalised).fit(X, y)
    w, t, rows = exact(model.coef_[0]), Fraction(model.intercept_[0]), exact(X)
    losses = np.maximum(1 - (2 * y - 1) * (rows @ w + t), 0)
    assert (w @ w + penalised * t * t) / 2 + Fraction(C) * losses.sum() <= model.certificate_.upper
    u = exact(model.dual_coef_[0])
    if not penalised and (excess := u.sum()):
        heavier = u * excess > 0
        u[heavier] *= 1 - excess / u[heavier].sum()
    z = u @ rows[model.support_]
    assert abs(u).sum() - (z @ z + u.sum() ** 2) / 2 >= model.certificate_.lower


@pytest.mark.parametrize("seed", range(SEEDS))
def test_ball_bounds_hold_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(12, 4)) + rng.choice([0, 10, 1e5])) * 10 ** rng.uniform(-3, 3, 4)
    model, rows = MinimumEnclosingBall().fit(X), exact(X)
    assert ((rows - exact(model.center_)) ** 2).sum(axis=1).max() <= model.certificate_.upper
    u, held = exact(model.dual_coef_), rows[model.support_]
    variance = u @ ((held - u @ held / u.sum()) ** 2).sum(axis=1) / u.sum()
    assert variance >= model.certificate_.lower


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_no_thread_outlives_a_batch_that_a_signal_handler_ends(monkeypatch):
    def handler(*_):
        raise TimeoutError

    monkeypatch.setattr(cores, "_cores", lambda: 4)
    X, y = clusters([300] * 40, spread=0.1)
    model = CoreVectorSVM(C=1e4, n_jobs=4)
    known = {thread.id for thread in psutil.Process().threads()}
    previous = signal.signal(signal.SIGALRM, handler)
    try:
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            model.fit(X, y)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert not system_threads_beyond(known) and not hasattr(model, "classes_")
