"""A program written against the whole public API of version 0.1.0 still runs.

It imports nothing from the tests, so that it can be run on that version too, where it must pass.
"""

import dataclasses
import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import ConvexHull
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

import skmeb
from skmeb import (
    Certificate,
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingHull,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBall,
    NotSeparableError,
    PolytopeDistance,
    polytope_distance,
    solve_diagonal_qp,
)

STOPPING = dict(tol=None, atol=0.0, max_iter=1_000_000, max_time=None, solver="auto", n_jobs=None)
FITTING = dict(STOPPING, warm_start=False, verbose=0)
KERNEL = dict(gamma="scale", degree=3, coef0=0.0, cache_size=200)
MARGIN = dict(C=1.0, loss="hinge", penalize_intercept=False, class_weight=None)
DEFAULTS = {
    MinimumEnclosingBall: dict(FITTING, **KERNEL, nu=0.0, kernel="linear"),
    EnclosingPolytope: dict(FITTING, shape="cube", nu=0.0),
    EnclosingHull: STOPPING,
    MaxMarginCoreset: dict(FITTING, **MARGIN, fit_intercept=True),
    CoreVectorSVM: dict(FITTING, **KERNEL, **MARGIN, kernel="rbf", decision_function_shape="ovr"),
    CoreVectorSVR: dict(FITTING, **KERNEL, C=1.0, epsilon=0.1, kernel="rbf"),
    polytope_distance: dict(STOPPING, Y=None, verbose=0),
}
BUDGETS = dict(tol=1e-9, atol=1e-12, max_iter=10_000, max_time=600.0, solver="auto", n_jobs=1)

TRIANGLE = np.array([[0.0, 0.0], [8.0, 0.0], [4.0, 1.0]])
Y = np.arange(30) % 3
X = np.random.default_rng(0).normal(size=(30, 2)) + 8 * np.eye(3, 2)[Y]


def assert_solved(model, objective):
    certificate = model.certificate_
    assert isinstance(certificate, Certificate)
    assert certificate.status == "optimal"
    assert_allclose([certificate.lower, certificate.upper], objective, rtol=1e-6)
    assert certificate.gap == pytest.approx(certificate.upper - certificate.lower, abs=1e-12)
    assert isinstance(model.n_iter_, int)
    assert_array_equal(model.history_[-1], [model.n_iter_, certificate.lower, certificate.upper])


@pytest.mark.parametrize("subject", DEFAULTS, ids=lambda subject: subject.__name__)
def test_arguments_keep_their_defaults(subject):
    parameters = inspect.signature(subject).parameters
    assert {name: parameters[name].default for name in DEFAULTS[subject]} == DEFAULTS[subject]
    assert subject.__name__ in skmeb.__all__


def test_linear_ball(capsys):
    ball = MinimumEnclosingBall(nu=0.0, warm_start=True, verbose=1, **BUDGETS)
    assert ball.fit(X=TRIANGLE, y=None, sample_weight=[2, 2, 2]) is ball
    assert "gap" in capsys.readouterr().out
    assert_solved(ball, 16)
    assert_allclose([ball.radius_, ball.offset_, *ball.center_], [4, -4, 4, 0], atol=1e-9)
    assert_array_equal(ball.support_, [0, 1])
    assert_array_equal(ball.support_vectors_, TRIANGLE[:2])
    assert_allclose(ball.dual_coef_, [0.5, 0.5])
    assert (ball.n_features_in_, ball.gamma_) == (2, pytest.approx(1 / (2 * TRIANGLE.var())))
    assert_allclose(ball.score_samples(X=[[4, 3], [4, 5]]), [-3, -5])
    assert_allclose(ball.decision_function(X=[[4, 3], [4, 5]]), [1, -1])
    assert_array_equal(ball.predict(X=[[4, 3], [4, 5]]), [1, -1])
    assert_array_equal(ball.fit_predict(X=TRIANGLE, y=None, sample_weight=None), [1, 1, 1])
    assert 0 <= ball.score(TRIANGLE, None) == ball.score(X=TRIANGLE, y=None) <= 1


def test_every_kernel_of_the_ball():
    settings = dict(nu=0.2, gamma=0.1, degree=2, coef0=1.0, cache_size=10)
    K = (0.1 * X @ X.T + 1) ** 2
    poly = MinimumEnclosingBall(kernel="poly", **settings).fit(X)
    given = MinimumEnclosingBall(kernel="precomputed", **settings).fit(K)
    for method in ("score_samples", "decision_function"):
        values = getattr(given, method)(K, diagonal=K.diagonal())
        assert_allclose(values, getattr(poly, method)(X), atol=1e-6)
    assert_array_equal(given.predict(K, diagonal=K.diagonal()), given.fit_predict(K))
    rbf = MinimumEnclosingBall(kernel="rbf", **settings).fit(sparse.csr_matrix(X))
    called = MinimumEnclosingBall(kernel=lambda a, b: rbf_kernel(a, b, gamma=0.1), nu=0.2).fit(X)
    assert_allclose(rbf.score_samples(X), called.score_samples(X), atol=1e-6)
    assert sparse.issparse(rbf.support_vectors_)
    assert not hasattr(rbf, "center_")
    laplacian = MinimumEnclosingBall(kernel="laplacian", gamma="auto").fit([[0], [1]])
    assert_solved(laplacian, (1 - np.exp(-1)) / 2)


def test_polytope():
    rows, square = [[0, 0], [4, 1], [1, 2]], np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    for shape in ("cube", (np.vstack([np.eye(2), -np.eye(2)]), np.ones(4)), ConvexHull(square)):
        box = EnclosingPolytope(shape=shape, nu=0.0, warm_start=True, verbose=0, **BUDGETS)
        assert_array_equal(box.fit_predict(X=rows, y=None, sample_weight=None), [1, 1, 1])
        assert_solved(box, 2)
        assert_allclose([box.scale_, box.offset_, *box.center_], [2, -2, 2, 1])
        assert_allclose((box.normals_ @ [5, 1] - box.offsets_).max(), 1)
        assert_array_equal(box.support_, [0, 1])
        assert_allclose(
            [box.score_samples([[5, 1]]), box.decision_function([[5, 1]])], [[-3], [-1]]
        )
    soft = EnclosingPolytope(shape="simplex", nu=0.2).fit(X=X, y=None, sample_weight=np.ones(30))
    assert 0 < (soft.predict(X) == -1).sum() <= 6
    assert 0 <= soft.score(X) <= 1


def test_hull():
    square = [[0, 0], [1, 0], [0, 1], [1, 1]]
    hull = EnclosingHull(**BUDGETS).fit(X=square + square, y=None, sample_weight=None)
    assert_array_equal(hull.points_, square)
    assert (hull.n_iter_, hull.n_features_in_, hull.offset_) == (1, 2, pytest.approx(0, abs=1e-9))
    assert_allclose(hull.project(X=[[4, 5]]), [[1, 1]])
    assert_allclose([hull.score_samples([[4, 5]]), hull.decision_function([[4, 5]])], -5)
    assert_array_equal(hull.predict([[0.5, 0.5], [4, 5]]), [1, -1])
    assert_array_equal(hull.fit_predict(square), [1, 1, 1, 1])


def test_linear_classifier():
    rows, labels = np.array([[0, 0], [0, 2], [0.2, 1], [3, 1]]), ["a", "a", "b", "b"]
    hard = MaxMarginCoreset(C=np.inf, warm_start=True, verbose=0, **BUDGETS)
    assert_solved(hard.fit(X=rows, y=labels, sample_weight=None), 50)
    assert_allclose([*hard.coef_[0], *hard.intercept_, hard.margin_], [10, 0, -1, 0.1], atol=1e-7)
    assert_array_equal(hard.support_, [0, 1, 2])
    assert_allclose(hard.dual_coef_ @ rows[hard.support_], hard.coef_, atol=1e-7)
    assert_allclose(hard.decision_function(X=[[1, 0]]), [9])
    assert hard.predict(X=rows).tolist() == labels
    assert hard.classes_.tolist() == ["a", "b"]

    soft = MaxMarginCoreset(loss="squared_hinge", penalize_intercept=True, class_weight={0: 2})
    assert soft.fit(X, Y).score(X, Y, sample_weight=np.ones(30)) == 1
    assert (soft.coef_.shape, soft.intercept_.shape, soft.margin_.shape) == ((3, 2), (3,), (3,))
    assert_array_equal(soft.class_weight_, [2, 1, 1])
    assert not MaxMarginCoreset(fit_intercept=False).fit(X, Y).intercept_.any()


def test_classes_that_cannot_be_separated():
    with pytest.raises(NotSeparableError) as caught:
        MaxMarginCoreset(C=np.inf).fit([[0], [1], [2]], [0, 1, 0])
    assert isinstance(caught.value, ValueError)
    assert_allclose(caught.value.witness, [1])
    error = pickle.loads(pickle.dumps(NotSeparableError(message="text", witness=np.ones(1))))
    assert (str(error), error.witness.tolist()) == ("text", [1])


def test_kernel_classifier():
    svm = CoreVectorSVM(C=10, gamma=0.1, class_weight="balanced", warm_start=True, **BUDGETS)
    assert svm.fit(X=X, y=Y, sample_weight=np.ones(30)).score(X, Y) == 1
    assert_array_equal(svm.support_vectors_, X[svm.support_])
    assert_array_equal(svm.n_support_, np.bincount(Y[svm.support_]))
    assert (svm.dual_coef_.shape, svm.intercept_.shape) == ((2, len(svm.support_)), (3,))
    assert_array_equal([svm.classes_, svm.class_weight_], [[0, 1, 2], [1, 1, 1]])
    assert_array_equal(svm.decision_function(X=X).argmax(axis=1), svm.predict(X=X))
    assert svm.gamma_ == 0.1
    assert not hasattr(svm, "coef_")

    linear = CoreVectorSVM(kernel="linear", decision_function_shape="ovo")
    linear.fit(sparse.csr_matrix(X), Y)
    assert type(linear.coef_) is type(linear.dual_coef_) is np.ndarray
    assert_allclose(linear.decision_function(X), X @ linear.coef_.T + linear.intercept_, atol=1e-9)
    machine = CoreVectorSVM(kernel="poly", gamma=1, degree=1, coef0=0.0, cache_size=10, verbose=0)
    machine.set_params(loss="squared_hinge", penalize_intercept=True)
    assert_solved(machine.fit([[-1], [1]], [0, 1]), 0.4)


def test_regressor():
    svr = CoreVectorSVR(kernel="linear", C=100, epsilon=0, warm_start=True, verbose=0, **BUDGETS)
    assert_solved(svr.fit(X=[[0], [1], [2]], y=[1, 3, 5], sample_weight=None), 2)
    assert_allclose([*svr.coef_[0], *svr.intercept_, *svr.predict(X=[[3]])], [2, 1, 7])
    svr = CoreVectorSVR(kernel="rbf", gamma=0.1, degree=2, coef0=0.0, cache_size=10).fit(X, Y)
    values = rbf_kernel(X, svr.support_vectors_, gamma=svr.gamma_) @ svr.dual_coef_[0]
    assert_allclose(svr.predict(X), values + svr.intercept_, atol=1e-9)
    assert svr.n_support_.tolist() == [len(svr.support_)]
    assert svr.score(X, Y) > 0.9


@pytest.mark.parametrize("estimator", list(DEFAULTS)[:-1], ids=lambda cls: cls.__name__)
def test_frames_and_pickles(estimator):
    frame = pytest.importorskip("pandas").DataFrame(X, columns=["a", "b"])
    model = estimator().fit(frame, Y)
    assert (model.n_features_in_, model.feature_names_in_.tolist()) == (2, ["a", "b"])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(frame), model.predict(frame))


def test_the_papers_solver_and_its_budget():
    ball = MinimumEnclosingBall(solver="excessive_gap", tol=1e-12, max_iter=2)
    with pytest.warns(ConvergenceWarning):
        ball.fit(X)
    assert (ball.certificate_.status, ball.n_iter_) == ("max_iter", 2)


def test_functions_and_their_records():
    result = polytope_distance(X=[[0, 0], [0, 2]], Y=[[3, 1], [5, 1]], verbose=0, **BUDGETS)
    assert_allclose([result.distance, *result.point_x, *result.point_y], [3, 0, 1, 3, 1], atol=1e-9)
    assert_allclose([result.weights_x, result.weights_y], [[0.5, 0.5], [1, 0]], atol=1e-9)
    assert result.certificate.upper == pytest.approx(3)
    assert polytope_distance([[3, 4]]).weights_y is None
    fields = ["distance", "point_x", "point_y", "weights_x", "weights_y", "certificate"]
    assert PolytopeDistance(*(getattr(result, name) for name in fields)).distance == result.distance
    certificate = Certificate(lower=1.0, upper=3.0, gap=2.0, status="stalled")
    assert certificate == Certificate(1.0, 3.0, 2.0, "stalled")
    assert dataclasses.astuple(certificate) == (1.0, 3.0, 2.0, "stalled")

    problem = dict(d=[1, 1], m=[0, 0], lower=[0, 0], upper=[0.25, 1], sigma=[1, 1], z=1)
    assert_allclose(solve_diagonal_qp(**problem), [0.25, 0.75])
    assert_allclose(solve_diagonal_qp(*problem.values()), [0.25, 0.75])


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_boundary_display(ax):
    from skmeb.plot import BoundaryDisplay

    ball = MinimumEnclosingBall().fit(TRIANGLE)
    shown = BoundaryDisplay.from_estimator(estimator=ball, X=TRIANGLE, y=None, ax=ax, color="C1")
    assert_allclose(np.linalg.norm(shown.outline - ball.center_, axis=1), 4)
    assert_array_equal(shown.points_.get_offsets(), shown.points)
    assert_array_equal(shown.support_.get_offsets(), TRIANGLE[:2])
    assert (shown.ax_, shown.figure_, shown.boundary_.axes) == (ax, ax.figure, ax)
    for model in (EnclosingPolytope(), EnclosingHull()):
        assert BoundaryDisplay.from_estimator(model.fit(X), X, ax=ax).grid is None

    svm = CoreVectorSVM().fit(X, Y == 0)
    shown = BoundaryDisplay.from_estimator(svm, X, Y == 0, grid_resolution=10, ax=ax)
    names = ["points", "support", "labels", "outline", "grid", "margins"]
    again = BoundaryDisplay(**{name: getattr(shown, name) for name in names})
    assert again.plot(ax=ax, color="C2") is again
    assert (again.grid[2].shape, list(again.boundary_.levels)) == ((10, 10), [-1, 0, 1])


def test_convergence_display(ax):
    from skmeb.plot import ConvergenceDisplay

    ball = MinimumEnclosingBall(solver="excessive_gap").fit(TRIANGLE)
    shown = ConvergenceDisplay.from_estimator(estimator=ball, kind="bounds", name="ball", ax=ax)
    assert_array_equal(shown.history, ball.history_)
    assert [line.get_label() for line in shown.lines_] == ["ball: upper bound", "ball: lower bound"]
    shown = ConvergenceDisplay(history=ball.history_).plot(ax=ax, kind="gap", name=None)
    assert (len(shown.lines_), shown.ax_, shown.figure_) == (1, ax, ax.figure)
