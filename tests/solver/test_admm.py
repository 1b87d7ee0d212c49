"""Ill-conditioned duals: the packed Cholesky factor, and the ADMM finish that is built on it."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from skmeb import CoreVectorSVM, CoreVectorSVR, MinimumEnclosingBall
from skmeb._data.rows import Rows
from skmeb._kernels.supplied_gram import StoredGram
from skmeb._runtime.compiled import INSTRUCTION_SET
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.dual import Dual
from skmeb._solver.methods import working_set
from skmeb._solver.methods.admm.cholesky import Factor
from skmeb._solver.methods.admm.rounds import Admm
from skmeb._solver.methods.handover import Pace
from tests.support.audit import assert_certified
from tests.support.child import run_python
from tests.support.spies import record_instances


def noisy_classes(n, d=5):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d))
    return X, X[:, 0] * X[:, 1] + 0.5 * rng.standard_normal(n) > 0


def stored_dual(K, pool, **terms):
    signs = np.resize([1.0, -1.0], len(K))
    gram = StoredGram(Rows(K), pool, 1e8)
    return Dual(gram, signs, signs.clip(max=0), signs.clip(min=0), **terms), signs


@pytest.fixture
def runs(monkeypatch):
    """Whether each run of ADMM reached its goal."""
    results, run = [], Admm.run
    monkeypatch.setattr(Admm, "run", lambda *args: results.append(run(*args)) or results[-1])
    return results


@pytest.fixture
def at_once(monkeypatch):
    """Hand over to ADMM after the first blocks, however well they do."""
    monkeypatch.setattr(
        Pace, "watch",
        lambda self, *_: setattr(self, "admm", self._next_choice == 0),
    )  # fmt: skip


@pytest.mark.parametrize("single", [True, False])
@pytest.mark.parametrize(("kept", "size"), [(1, 1), (15, 17), (32, 48), (250, 531)])
def test_extended_factor_solves_as_numpy_does(single, kept, size):
    rng = np.random.default_rng(0)
    K, at = 1e40 * rbf_kernel(noisy_classes(600)[0]), rng.permutation(600)[:size]
    diagonal, rhs = 1e40 * rng.uniform(0.1, 1, size), rng.standard_normal(size)
    with ThreadPool(2) as pool:
        dual, signs = stored_dual(K, pool, bias=1e40, rho=2e39)
        factor = Factor(pool, size, single)
        assert factor.extend(dual, at[:kept], diagonal, 0, np.inf)
        assert factor.extend(dual, at, diagonal, kept, np.inf)
        found = factor.solve(rhs)
    Q = (K + 1e40 + 2e39 * np.outer(signs, signs))[np.ix_(at, at)] + np.diag(diagonal)
    expected = np.linalg.solve(Q, rhs)
    assert abs(found - expected).max() < (1e-3 if single else 1e-10) * abs(expected).max()


def test_indefinite_matrix_has_no_factor():
    pool = ThreadPool()
    dual, _ = stored_dual(np.ones((40, 40)) - 0.5 * np.eye(40), pool)
    assert not Factor(pool, 40, False).extend(dual, np.arange(40), np.zeros(40), 0, np.inf)


def test_large_c_is_finished_by_admm_at_libsvms_optimum(runs):
    X, y = noisy_classes(1500)
    model = CoreVectorSVM(C=500, gamma=0.3).fit(X, y)
    assert runs and all(runs)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y)
    peer = SVC(C=500, gamma=0.3).fit(X, y)
    coef = peer.dual_coef_[0]
    value = abs(coef).sum() - coef @ rbf_kernel(peer.support_vectors_, gamma=0.3) @ coef / 2
    assert model.certificate_.lower == pytest.approx(value, rel=1e-4)


def test_ordinary_fit_never_factors(runs):
    CoreVectorSVM().fit(*noisy_classes(3000))
    assert not runs


@pytest.mark.parametrize(
    "model",
    [
        CoreVectorSVM(C=1e3, tol=1e-8),
        CoreVectorSVM(C=1e3, loss="squared_hinge"),
        CoreVectorSVM(C=1e3, penalize_intercept=True),
        CoreVectorSVM(C=100, kernel="poly", coef0=1),
        CoreVectorSVM(C=1e3, kernel="precomputed"),
        CoreVectorSVR(C=100),
        MinimumEnclosingBall(kernel="rbf", gamma=0.5, nu=0.05),
    ],
    ids=repr,
)
def test_admm_solves_each_kind_of_dual(model, at_once, runs):
    X, y = noisy_classes(1100)
    X = rbf_kernel(X) if model.kernel == "precomputed" else X
    weights = np.random.default_rng(1).uniform(0.1, 3, len(y))
    model = clone(model).fit(X, y.astype(float), sample_weight=weights)
    assert runs and all(runs)
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y.astype(float), weights)


def test_free_variables_that_exceed_the_cache_take_turns(at_once, runs):
    X, y = noisy_classes(1200, d=8)
    X = sparse.csr_matrix(X)
    model = CoreVectorSVM(C=100, cache_size=1).fit(X, y)
    assert runs
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_admm_keeps_to_max_iter(at_once, runs):
    X, y = noisy_classes(1100)
    first_blocks = int(CoreVectorSVM(C=1e4).fit(X, y).history_[0, 0])
    model = CoreVectorSVM(C=1e4, max_iter=first_blocks + 1).fit(X, y)
    assert runs[-1] is False
    assert model.certificate_.status == "max_iter"
    assert np.sum(model.n_iter_) == model.max_iter
    assert_certified(model, X, y)


def test_threads_do_not_change_the_model(at_once):
    X, y = noisy_classes(1500)
    one, two = (CoreVectorSVM(C=1e4, n_jobs=jobs).fit(X, y) for jobs in (1, 2))
    np.testing.assert_array_equal(one.dual_coef_, two.dual_coef_)


@pytest.mark.parametrize("n", [1000, 3000])
def test_noiseless_sine_is_solved_by_small_blocks(n, monkeypatch):
    paces = record_instances(monkeypatch, Pace)
    X = np.linspace(0, 10, n)[:, None]
    model = CoreVectorSVR(C=1e3, epsilon=1e-4).fit(X, np.sin(X[:, 0]))
    assert model.certificate_.status == "optimal"
    assert_certified(model, X, np.sin(X[:, 0]))
    assert len(model.support_) < 30
    assert max(pace.size for pace in paces) < 500


@pytest.mark.skipif(INSTRUCTION_SET in ("baseline", "scalar"), reason="the other tests run it")
def test_factor_is_right_in_the_baseline_instruction_set(monkeypatch):
    monkeypatch.setenv("SKMEB_SIMD", "baseline")
    run_python("""
        from tests.solver.test_admm import test_extended_factor_solves_as_numpy_does as check
        check(True, 250, 531), check(False, 250, 531)
    """)


def test_narrow_kernel_is_solved_by_blocks_of_neighbours(monkeypatch):
    X, y = noisy_classes(2500, d=4)
    local = CoreVectorSVM(C=5, gamma=5).fit(X, y)
    monkeypatch.setattr(working_set, "is_narrow", lambda dual: False)
    assert local.n_iter_ < CoreVectorSVM(C=5, gamma=5).fit(X, y).n_iter_
    assert local.certificate_.status == "optimal"
    assert_certified(local, X, y)
