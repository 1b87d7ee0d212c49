"""A search's uncertified paths against libsvm and certified fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC, SVR

from skmeb import CoreVectorSVM, CoreVectorSVMCV, CoreVectorSVRCV, MinimumEnclosingBallCV
from skmeb._kernels import store
from skmeb._runtime.threads import ThreadPool
from skmeb._search import paths
from skmeb._solver import solve as solver
from skmeb._solver.core.loss import hinge, insensitive
from skmeb._solver.methods.path import Source, Subproblems, Waypoint, on_stored_matrix
from skmeb._solver.stopping import Options
from tests.support.datasets import make_data

CS, GAMMA = [0.01, 1.0, 10.0], 0.3
KINDS = {
    "hinge": ({"loss": hinge()}, SVC(gamma=GAMMA, tol=1e-6)),
    "regression": ({"loss": insensitive(0.1).in_units_of(2)}, SVR(gamma=GAMMA, tol=1e-6)),
    "squared": (
        {"loss": hinge(squared=True), "intercept": "penalised"},
        CoreVectorSVM(gamma=GAMMA, loss="squared_hinge", penalize_intercept=True, tol=1e-10),
    ),
}


def solve_paths(K, problems, Cs, pool, start=None, tol=0.03, **limits):
    """`tol` is on slopes, which makes it ten times the tolerance of the options."""
    source = Source(None, None, store.StoredMatrix(K), pool)
    return on_stored_matrix(problems, source, Cs, start, Options(tol=tol / 10, **limits))


def two_problems(kind, n):
    X, y = make_data("regression" if kind == "regression" else "binary", n)
    y = y if kind == "regression" else 2.0 * y - 1
    rng = np.random.default_rng(0)
    weights, order = rng.uniform(0.5, 2, n), rng.permutation(n)
    rows = np.concatenate([order[50:], np.sort(order[:-50])])
    starts = np.array([0, n - 50, 2 * n - 100])
    problems = Subproblems(starts, rows, y[rows], weights[rows], order[:50], **KINDS[kind][0])
    return X, rbf_kernel(X, gamma=GAMMA).astype(np.float32), problems


@pytest.mark.parametrize("n", [130, 330])
@pytest.mark.parametrize("kind", KINDS)
def test_held_out_values_are_those_of_separate_fits_from_any_start(kind, n):
    X, K, problems = two_problems(kind, n)
    pool, peer = ThreadPool(), KINDS[kind][1]
    wild = np.random.default_rng(1).normal(size=len(problems.rows))
    cold = solve_paths(K, problems, CS, pool, tol=1e-5)
    warm = solve_paths(K, problems, CS, pool, tol=1e-5, start=Waypoint(0.5, wild))
    for p in range(2):
        own = slice(*problems.starts[p : p + 2])
        for c, C in enumerate(CS):
            peer.set_params(C=C).fit(
                X[problems.rows[own]], problems.targets[own], problems.weights[own]
            )
            expected = getattr(peer, "decision_function", peer.predict)(X[problems.held])
            assert_allclose(cold.values[c, p], expected, atol=5e-3)
            assert_allclose(warm.values[c, p], expected, atol=5e-3)


def test_paths_do_not_depend_on_the_threads():
    _, K, problems = two_problems("hinge", 2100)
    alone = solve_paths(K, problems, CS, ThreadPool())
    with ThreadPool(2) as pool:
        shared = solve_paths(K, problems, CS, pool)
    assert_array_equal(alone.values, shared.values)
    assert_array_equal(alone.coef, shared.coef)


def test_path_ends_where_float32_cannot_resolve_it():
    X, _, problems = two_problems("hinge", 130)
    K = rbf_kernel(X, gamma=1e-7).astype(np.float32)
    assert_array_equal(solve_paths(K, problems, [1, 1e9, 1e10], ThreadPool()).finished, 1)


def test_deadline_leaves_paths_unfinished():
    _, K, problems = two_problems("hinge", 130)
    assert_array_equal(solve_paths(K, problems, CS, ThreadPool(), deadline=0).finished, 0)
    assert_array_equal(solve_paths(K, problems, CS, ThreadPool()).finished, len(CS))


def test_one_long_path_is_right_and_the_same_on_two_threads():
    X, K, both = two_problems("hinge", 2150)
    own = slice(*both.starts[1:])
    rows, y, weights = both.rows[own], both.targets[own], both.weights[own]
    problem = both.only(1)
    alone = solve_paths(K, problem, [1.0], ThreadPool(), tol=1e-4)
    with ThreadPool(2) as pool:
        assert_array_equal(solve_paths(K, problem, [1.0], pool, tol=1e-4).values, alone.values)
    expected = SVC(gamma=GAMMA).fit(X[rows], y, weights).decision_function(X[both.held])
    assert_allclose(alone.values[0, 0], expected, atol=5e-3)


@pytest.mark.parametrize("cache_size", [0.7, 200])  # One matrix, and many.
@pytest.mark.parametrize("task", ["multiclass", "regression"])
def test_search_on_distances_has_the_scores_of_one_on_kernel_values(task, cache_size, monkeypatch):
    kind = CoreVectorSVRCV if task == "regression" else CoreVectorSVMCV
    model = kind(Cs=[1, 30], gammas=[0.03, 1], search="full", cache_size=cache_size, tol=1e-5)
    X, y = make_data(task, 333)
    expected = model.fit(X, y).cv_results_["mean_test_score"]
    monkeypatch.setattr(store, "_FEW_ROWS", 0)
    fills = recording(monkeypatch, store.MatrixStore, "_fill")
    assert_allclose(model.fit(X, y).cv_results_["mean_test_score"], expected, atol=1e-4)
    assert len(fills) == 1


def recording(monkeypatch, module, name):
    """The list to which each result of that function is added."""
    function, results = getattr(module, name), []

    def record(*arguments, **keywords):
        results.append(function(*arguments, **keywords))
        return results[-1]

    monkeypatch.setattr(module, name, record)
    return results


@pytest.mark.parametrize(
    ("cache_size", "method", "taken"),
    [(200, "on_stored_matrix", True), (0.4, "on_own_matrix", True), (0.001, None, False)],
)
def test_the_plan_chooses_how_every_fold_is_solved(cache_size, method, taken, monkeypatch):
    planned = recording(monkeypatch, paths, "plan_paths")
    alone = recording(monkeypatch, solver, "plan")
    X, y = make_data("multiclass", 300)
    CoreVectorSVMCV(Cs=[1], gammas=[GAMMA], cv=2, cache_size=cache_size).fit(X, y)
    assert [len(members) > 0 for _, members in planned] == [taken] * 2
    if taken:
        assert {found.__name__ for found, _ in planned} == {method}
    else:
        assert len(alone) >= 2 * 3


def test_the_detectors_folds_pass_through_the_plan(monkeypatch):
    planned = recording(monkeypatch, solver, "plan")
    MinimumEnclosingBallCV(cv=3).fit(make_data("enclose", 60)[0])
    assert len(planned) == 1 + 3
