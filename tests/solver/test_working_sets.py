"""Problems of thousands of rows, where working sets, caches and float32 come into play."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from skmeb import CoreVectorSVM, CoreVectorSVR, MaxMarginCoreset, MinimumEnclosingBall
from skmeb._data.rows import Rows
from skmeb._kernels.radial import RBF
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.blocks.ascent import Ascent
from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.handover import Pace
from tests.support.audit import assert_certified, assert_same_optimum, fit_to_any_status
from tests.support.catalogue import CERTIFIED, KERNEL_MODELS, SOLVERS, assert_same_output, make
from tests.support.datasets import make_weights
from tests.support.spies import record_instances


def assert_solved(model, X, y, weights=None):
    assert model.fit(X, y, sample_weight=weights).certificate_.status == "optimal"
    assert_certified(model, X, y, weights)


@pytest.mark.parametrize("name", CERTIFIED)
def test_dense_weighted_fit_is_certified(name):
    assert_solved(*make(name, n=2000), make_weights(2000))


@pytest.mark.parametrize("name", [*SOLVERS, "linear-squared", "svm-multiclass"])
def test_fit_of_six_thousand_rows_is_certified(name):
    assert_solved(*make(name, n=6000, d=3))


@pytest.mark.parametrize("n", [300, 301])
@pytest.mark.parametrize("name", SOLVERS)
def test_fit_at_the_edge_of_the_small_path_is_certified(name, n):
    assert_solved(*make(name, n=n))


@pytest.mark.parametrize("cache_size", [0.5, 200])
@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly", "laplacian"])
@pytest.mark.parametrize("name", ["ball-rbf-soft", "svm", "svr"])
def test_sparse_fit_is_certified_with_any_kernel_and_cache(name, kernel, cache_size):
    model, X, y = make(name, 2000, 15, density=0.2, kernel=kernel, cache_size=cache_size)
    assert_solved(model, sparse.csr_matrix(X), y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    "name", ["ball", "ball-soft", "linear", "linear-penalised", "linear-squared", "linear-hard"]
)
def test_wide_linear_fit_is_certified(name, form):
    model, X, y = make(name, n=2000, d=1200, density=0.01)
    assert_solved(model, form(X), y)


@pytest.mark.parametrize("name", KERNEL_MODELS)
def test_named_precomputed_and_callable_kernels_reach_one_optimum(name):
    named, X, y = make(name, n=2000, gamma=0.25, cache_size=1)
    called = clone(named).set_params(kernel=lambda A, B: rbf_kernel(A, B, gamma=0.25))
    precomputed = clone(named).set_params(kernel="precomputed")
    for model, rows in [(named, X), (called, X), (precomputed, rbf_kernel(X, gamma=0.25))]:
        assert_solved(model, rows, y)
        assert_same_optimum(model, named)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("svm", {"C": 1e3}),
        ("svm", {"C": 1e-4}),
        ("svm", {"gamma": 100.0}),
        ("svm", {"gamma": 1e-5}),
        ("svm", {"tol": 1e-9}),
        ("svr", {"C": 100.0}),
        ("linear", {"C": 1e4}),
        ("linear", {"tol": 1e-9}),
        ("ball-rbf-soft", {"gamma": 1e-5}),
        ("ball-rbf-soft", {"nu": 0.95}),
    ],
    ids=str,
)
def test_extreme_parameters_are_certified(name, params):
    assert_solved(*make(name, n=2000, **params))


@pytest.mark.parametrize(
    "distort",
    [lambda X: X.astype(np.float32), lambda X: X + 1e4, lambda X: X * [1e-3, 1, 1, 1e3], np.round],
    ids=["float32", "offset", "mixed scales", "duplicates"],
)
@pytest.mark.parametrize("name", SOLVERS)
def test_awkward_rows_are_certified(name, distort):
    model, X, y = make(name, n=2000)
    assert_solved(model, distort(X), y)


@pytest.mark.parametrize("solver", ["auto", "excessive_gap"])
@pytest.mark.parametrize("name", [*SOLVERS, "linear-hard", "linear-squared", "svm-multiclass"])
def test_cut_short_fit_has_true_bounds(name, solver):
    model, X, y = make(name, n=2000, solver=solver, max_iter=2)
    assert_certified(fit_to_any_status(model, X, y), X, y)


@pytest.mark.parametrize("name", KERNEL_MODELS)
def test_cache_size_does_not_change_the_model(name):
    roomy, X, y = make(name, n=2000, tol=1e-9)
    tight = clone(roomy).set_params(cache_size=0.1)
    assert_same_output(roomy.fit(X, y), tight.fit(X, y), X, atol=1e-2)
    assert_same_optimum(roomy, tight)


@pytest.mark.parametrize("seed", [0, 3])
def test_ball_weights_sum_to_one_when_a_few_rows_dwarf_the_rest(seed):
    X = np.random.default_rng(seed).standard_normal((600, 4))
    X[:3] *= 1e8
    ball = MinimumEnclosingBall(kernel="poly", gamma=1.0, nu=0.1).fit(X)
    assert ball.dual_coef_.sum() == pytest.approx(1, abs=1e-12)


def test_narrow_kernel_with_most_rows_free_never_factors_them(monkeypatch):
    paces = record_instances(monkeypatch, Pace)
    X = np.random.default_rng(0).standard_normal((5000, 10))
    assert_solved(CoreVectorSVM(gamma=3, C=10), X, X[:, 0] > X[::-1, 1])
    assert [pace._ascent.exact for pace in paces] == [False]


@pytest.mark.parametrize("model", [MaxMarginCoreset(), CoreVectorSVR(kernel="linear")])
def test_linear_fit_cut_short_is_no_worse_below_than_zero(model):
    X = np.random.default_rng(0).standard_normal((3000, 4)) * [1, 10, 1e3, 1e4]
    y = (X[:, 0] > X[::-1, 0]).astype(float)
    model = fit_to_any_status(clone(model).set_params(max_iter=2), X, y)
    assert model.certificate_.lower >= 0
    assert_certified(model, X, y)


def test_precomputed_kernel_with_one_impossible_pair_claims_no_bound():
    X = np.random.default_rng(0).standard_normal((1500, 4))
    K = rbf_kernel(X)
    K[1, 2] = K[2, 1] = 1.5
    with pytest.warns(ConvergenceWarning, match="indefinite"):
        model = CoreVectorSVM(kernel="precomputed").fit(K, X[:, 0] > 0)
    assert model.certificate_.lower == -np.inf


@pytest.mark.parametrize("n", [1000, 1024, 5003])
def test_first_block_of_sorted_rows_comes_from_all_over(n):
    signs = np.where(np.arange(n) < n // 2, 1.0, -1.0)
    rows = Rows(100.0 * np.arange(n)[:, None])  # Far apart, so that every chosen variable moves.
    dual = Dual(RBF().gram(rows, ThreadPool(), 0), signs, signs.clip(max=0), signs.clip(0), total=0)
    Ascent(ThreadPool(), False, 60).run(dual, 80, 0, 0, 1)
    tenths = np.bincount(10 * np.flatnonzero(dual.u) // n, minlength=10)
    assert tenths.sum() == 80 and tenths.min() >= 3


def test_a_block_holds_the_steepest_row_and_most_of_the_next():
    b = np.random.default_rng(0).uniform(0.1, 1, 3001)
    rows = Rows(100.0 * np.arange(3001)[:, None])
    dual = Dual(RBF().gram(rows, ThreadPool(), 0), b, 0 * b, 1 + 0 * b)
    Ascent(ThreadPool(), False, 60).run(dual, 100, 0, 0, 1)
    moved = dual.u[np.argsort(-b)] > 0
    assert moved[0] and moved[:50].mean() > 0.75


def test_a_row_whose_residual_is_nan_never_counts_as_clear_of_the_margin():
    b = np.array([1.0, -1, 1, -1])
    gram = RBF().gram(Rows(np.eye(4)), ThreadPool(), 0)
    dual = Dual(gram, b, b.clip(max=0), b.clip(0), g=np.array([np.nan, np.nan, -2, 3]))
    np.testing.assert_array_equal(dual.violations(0.5), [np.nan, np.nan, -2.5, -2.5])
