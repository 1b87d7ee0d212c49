"""A program written against the public API that version 0.2.0 added still runs.

test_released_api_0_1.py covers the rest. This imports nothing from the tests, so that it can be run
on that version too, where it must pass.
"""

import inspect
import pickle

import numpy as np
import pytest
import sklearn.svm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel, sigmoid_kernel
from sklearn.model_selection import GroupKFold

import skmeb
import skmeb.svm
from skmeb import (
    CoreVectorSVM,
    CoreVectorSVMCV,
    CoreVectorSVR,
    CoreVectorSVRCV,
    EnclosingBalls,
    EnclosingHull,
    EnclosingPolytope,
    MinimumEnclosingBall,
    MinimumEnclosingBallCV,
    MinimumEnclosingEllipsoid,
    enclosing_balls,
)
from skmeb.svm import SVC, SVR, LinearSVC, OneClassSVM

FITTING = dict(tol=None, atol=0.0, max_iter=1_000_000, max_time=None, solver="auto", n_jobs=None)
FITTING |= dict(warm_start=False, verbose=0)
TUNED = dict(FITTING, gammas=None, cv=None, kernel="rbf", degree=3, coef0=0.0, cache_size=200)
SEARCH = dict(TUNED, Cs=None, scoring=None, search="race")
CLASSES = dict(class_weight=None, decision_function_shape="ovr")
LIBSVM = dict(kernel="rbf", degree=3, gamma="scale", coef0=0.0, tol=1e-3, shrinking=True)
LIBSVM |= dict(cache_size=200, verbose=False, max_iter=-1)
LIBLINEAR = dict(penalty="l2", loss="squared_hinge", dual="auto", tol=1e-4, multi_class="ovr")
LIBLINEAR |= dict(fit_intercept=True, intercept_scaling=1, verbose=0, max_iter=1000)
# The drop-in follows the installed scikit-learn, whose default differs between its versions.
PROBABILITY = sklearn.svm.SVC().probability
DEFAULTS = {
    CoreVectorSVMCV: dict(SEARCH, **CLASSES, loss="hinge", penalize_intercept=False),
    CoreVectorSVRCV: dict(SEARCH, epsilons=None),
    MinimumEnclosingBallCV: dict(TUNED, false_alarm_rate=0.05, nu=0.1),
    MinimumEnclosingEllipsoid: dict(FITTING, nu=0.0),
    EnclosingPolytope: dict(rotate=False),
    SVC: dict(LIBSVM, **CLASSES, C=1.0, probability=PROBABILITY, break_ties=False)
    | dict(random_state=None),
    SVR: dict(LIBSVM, C=1.0, epsilon=0.1),
    LinearSVC: dict(LIBLINEAR, C=1.0, class_weight=None, random_state=None),
    OneClassSVM: dict(LIBSVM, nu=0.5),
}
BUDGETS = dict(tol=1e-8, atol=1e-12, max_iter=10_000, max_time=600.0, solver="auto", n_jobs=1)

SUPERVISED, UNSUPERVISED = "X y sample_weight=None", "X y=None sample_weight=None"
QUERIES = "predict decision_function score_samples p_values predict_proba predict_log_proba"
POSITIONS = [
    *[(each.fit, f"{SUPERVISED} groups=None") for each in (CoreVectorSVMCV, CoreVectorSVRCV)],
    *[(each.score, SUPERVISED) for each in (CoreVectorSVMCV, CoreVectorSVRCV)],
    *[(method, SUPERVISED) for each in (SVC, SVR, LinearSVC) for method in (each.fit, each.score)],
    *[
        (method, UNSUPERVISED)
        for each in (MinimumEnclosingBallCV, MinimumEnclosingEllipsoid)
        for method in (each.fit, each.fit_predict, each.score)
    ],
    *[(each.score, UNSUPERVISED) for each in (MinimumEnclosingBall, EnclosingPolytope)],
    *[(method, UNSUPERVISED) for method in (EnclosingHull.score, OneClassSVM.fit)],
    (MinimumEnclosingBallCV.fit, f"{UNSUPERVISED} groups=None"),
    (OneClassSVM.fit_predict, "X y=None"),
    (LinearSVC.__init__, "penalty='l2' loss='squared_hinge'"),
]

Y = np.arange(60) % 3
X = np.random.default_rng(0).normal(size=(60, 2)) + 8 * np.eye(3, 2)[Y]
GROUPS, ONES, FAR = np.arange(60) // 15, np.ones(60), np.array([[40.0, 40.0]])


@pytest.mark.parametrize("subject", DEFAULTS, ids=lambda subject: subject.__name__)
def test_arguments_keep_their_defaults(subject):
    parameters = inspect.signature(subject).parameters
    assert {name: parameters[name].default for name in DEFAULTS[subject]} == DEFAULTS[subject]
    assert subject.__name__ in skmeb.__all__ + skmeb.svm.__all__


@pytest.mark.parametrize(("method", "expected"), POSITIONS)
def test_arguments_keep_their_positions(method, expected):
    found = [
        str(parameter.replace(annotation=parameter.empty))
        for parameter in inspect.signature(method).parameters.values()
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD
    ]
    assert found[1 : 1 + len(expected.split())] == expected.split()


def assert_searched(search, grid):
    results, best = search.cv_results_, search.best_index_
    assert search.best_params_ == results["params"][best]
    assert search.best_params_ == {name: getattr(search, f"{name}_") for name in grid}
    assert search.best_score_ == results["mean_test_score"][best] > 0.9
    assert results["rank_test_score"][best] == 1
    for name, values in grid.items():
        assert set(results[f"param_{name}"]) == set(values)
    splits = np.array([results[f"split{k}_test_score"] for k in range(search.n_splits_)])
    assert_allclose(splits.mean(axis=0), results["mean_test_score"])
    assert_allclose(splits.std(axis=0), results["std_test_score"])
    assert {"mean_fit_time", "std_fit_time", "mean_score_time", "std_score_time"} <= set(results)
    assert search.certificate_ == search.best_estimator_.certificate_
    assert (search.certificate_.status, search.n_iter_) == (
        "optimal",
        search.best_estimator_.n_iter_,
    )
    assert search.refit_time_ >= 0


def test_tuned_classifier():
    search = CoreVectorSVMCV(Cs=[1, 10], gammas=[0.1], cv=GroupKFold(2), search="full", **BUDGETS)
    search.set_params(scoring="accuracy", class_weight="balanced", loss="squared_hinge")
    assert search.fit(X=X, y=Y, sample_weight=ONES, groups=GROUPS) is search
    assert_searched(search, dict(C=[1, 10], gamma=[0.1]))
    assert type(search.best_estimator_) is CoreVectorSVM
    assert (search.classes_.tolist(), search.n_splits_) == ([0, 1, 2], 2)
    assert search.score(X=X, y=Y, sample_weight=ONES) == 1
    for values in (search.decision_function(X=X), search.predict_proba(X=X)):
        assert_array_equal(values.argmax(axis=1), search.predict(X=X))
    assert_allclose(np.exp(search.predict_log_proba(X=X)).sum(axis=1), 1)


def test_tuned_regressor():
    search = CoreVectorSVRCV(Cs=[1, 10], epsilons=[0.05], gammas=[0.03], cv=3, search="full")
    search.set_params(scoring="r2", **BUDGETS).fit(X=X, y=Y, sample_weight=ONES, groups=None)
    assert_searched(search, dict(C=[1, 10], epsilon=[0.05], gamma=[0.03]))
    alone = CoreVectorSVR(**search.best_params_).fit(X, Y)
    assert_allclose(search.predict(X=X), alone.predict(X), atol=1e-3)
    assert search.score(X=X, y=Y, sample_weight=ONES) > 0.9


def test_detector():
    detector = MinimumEnclosingBallCV(false_alarm_rate=0.1, gammas=[0.2], nu=0.2, **BUDGETS)
    detector.set_params(cv=GroupKFold(2)).fit(X=X, y=None, sample_weight=ONES, groups=GROUPS)
    ball = detector.best_estimator_
    assert (type(ball), ball.gamma_, detector.gamma_) == (MinimumEnclosingBall, 0.2, 0.2)
    assert (detector.certificate_, detector.n_iter_) == (ball.certificate_, ball.n_iter_)
    rows = np.vstack([X, FAR])
    scores, p_values = detector.score_samples(X=rows), detector.p_values(X=rows)
    below = (detector.held_out_scores_ <= scores[:, None]) @ detector.held_out_weights_
    assert_allclose(p_values, (1 + below) / 61)
    assert_allclose(detector.decision_function(X=rows), scores - detector.offset_)
    assert_array_equal(detector.predict(X=rows), np.where(p_values <= 0.1, -1, 1))
    assert p_values[-1] == pytest.approx(1 / 61)
    assert 0.5 < detector.score(X=X, y=None, sample_weight=ONES) <= 1
    labels = detector.fit_predict(X=X, y=None, sample_weight=None, groups=GROUPS)
    assert np.isin(labels, [-1, 1]).all()
    assert (labels == -1).mean() <= 0.1


def test_detector_on_a_precomputed_kernel():
    detector = MinimumEnclosingBallCV(kernel="precomputed", cv=3).fit(X @ X.T)
    row, diagonal = FAR @ X.T, (FAR**2).sum(axis=1)
    assert detector.predict(row, diagonal=diagonal).tolist() == [-1]
    assert detector.p_values(row, diagonal=diagonal) == pytest.approx(1 / 61)
    assert detector.decision_function(row, diagonal=diagonal) < 0
    assert detector.score_samples(row, diagonal=diagonal) < detector.offset_


def test_ellipsoid():
    rows, queries = np.array([[-4, 0], [4, 0], [0, -1], [0, 1], [1, 0]]), [[2, 0], [0, 3]]
    model = MinimumEnclosingEllipsoid(warm_start=True, verbose=0, **BUDGETS)
    assert_array_equal(model.fit_predict(X=rows, y=None, sample_weight=None), [1] * 5)
    assert_allclose([model.radius_, *model.radii_, *model.center_], [2, 4, 1, 0, 0], atol=1e-6)
    assert_allclose(
        [abs(model.axes_), model.precision_], [np.eye(2), np.diag([1 / 16, 1])], atol=1e-6
    )
    assert (model.rank_, model.support_.tolist()) == (2, [0, 1, 2, 3])
    assert_allclose([*model.dual_coef_, model.offset_], [0.25] * 4 + [-1], atol=1e-6)
    assert_allclose(model.history_[-1], [model.n_iter_, 2, model.certificate_.upper], atol=1e-6)
    assert_allclose(model.score_samples(X=queries), [-0.5, -3], atol=1e-6)
    assert_allclose(model.decision_function(X=queries), [0.5, -2], atol=1e-6)
    soft = MinimumEnclosingEllipsoid(nu=0.2).fit(X=X, y=None, sample_weight=ONES)
    assert 0 < (soft.predict(X=X) == -1).sum() <= 12
    assert 0 <= soft.score(X=X, y=None, sample_weight=ONES) <= 1


def test_turned_polytope():
    diamond = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    square = EnclosingPolytope(rotate=True).fit(diamond)
    assert_allclose(abs((diamond - square.center_) @ square.rotation_), 0.5**0.5)
    assert square.scale_ == pytest.approx(0.5**0.5)
    assert_array_equal(EnclosingPolytope().fit(diamond).rotation_, np.eye(2))


def test_many_balls():
    rows, groups = [[0, 0], [5, 5], [8, 0]], ["a", "b", "a"]
    for balls in (enclosing_balls(rows, groups), enclosing_balls(X=rows, groups=groups, n_jobs=1)):
        again = EnclosingBalls(balls.groups, balls.centers, balls.radii, balls.lower, balls.status)
        assert (again.groups.tolist(), again.status) == (["a", "b"], "optimal")
        assert_allclose(again.centers, [[4, 0], [5, 5]])
        assert_allclose([again.radii, again.lower], [[4, 0], [4, 0]], atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_sigmoid_kernel_and_rows_of_any_kind():
    svr = CoreVectorSVR(kernel="sigmoid", gamma=0.01, coef0=0.5).fit(X, Y)
    values = sigmoid_kernel(X, svr.support_vectors_, gamma=0.01, coef0=0.5) @ svr.dual_coef_[0]
    assert_allclose(svr.predict(X), values + svr.intercept_, atol=1e-9)
    words = CoreVectorSVM(kernel=lambda A, B: np.array([[len({*a} & {*b}) for b in B] for a in A]))
    assert words.fit(["ab", "ac", "xy", "xz"], [0, 0, 1, 1]).predict(["yx"]).tolist() == [1]


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("cls", [SVC, SVR, OneClassSVM])
def test_kernel_drop_ins_match_scikit_learn(cls, kernel):
    settings = dict(kernel=kernel, gamma=0.1, tol=1e-4, shrinking=False, cache_size=10)
    y = X[:, 0] + 4 * np.cos(np.arange(60)) > 3  # The classes overlap.
    ours = cls(**settings).fit(X=X, y=y, sample_weight=ONES)
    theirs = getattr(sklearn.svm, cls.__name__)(**settings).fit(X, y)
    values = "predict" if cls is SVR else "decision_function"
    assert_allclose(getattr(ours, values)(X=X), getattr(theirs, values)(X), atol=2e-3)
    assert_array_equal(ours.support_vectors_, X[ours.support_])
    assert ours.dual_coef_.shape == (1, len(ours.support_)) == (1, ours.n_support_.sum())
    assert (ours.fit_status_, ours.shape_fit_, ours.gamma_) == (0, X.shape, 0.1)
    assert (np.shape(ours.n_iter_), ours.certificate_.status) == (
        np.shape(theirs.n_iter_),
        "optimal",
    )
    if kernel == "linear":
        assert_allclose(
            [*ours.coef_[0], *ours.intercept_], [*theirs.coef_[0], *theirs.intercept_], atol=2e-3
        )


def test_drop_in_classifier_and_one_class():
    svc = SVC(probability=True, random_state=0, break_ties=True, class_weight={0: 2}).fit(X, Y)
    assert_array_equal([svc.classes_, svc.class_weight_], [[0, 1, 2], [2, 1, 1]])
    assert_array_equal([svc.predict(X=X), svc.predict_proba(X=X).argmax(axis=1)], [Y, Y])
    assert_allclose(np.exp(svc.predict_log_proba(X=X)), svc.predict_proba(X))
    assert svc.score(X=X, y=Y, sample_weight=ONES) == 1

    one = OneClassSVM(nu=0.2, gamma=0.1)
    assert 0 < (one.fit_predict(X=X, y=None, sample_weight=ONES) == -1).sum() <= 12
    sums = rbf_kernel(X, one.support_vectors_, gamma=0.1) @ one.dual_coef_[0]
    assert_allclose([one.score_samples(X=X), one.decision_function(X) + one.offset_], [sums, sums])
    assert one.history_[-1, 2] == one.certificate_.upper


def test_linear_drop_in():
    settings = dict(C=0.1, intercept_scaling=2, dual=True, tol=1e-6, max_iter=10**5, random_state=0)
    ours = LinearSVC("l2", "hinge", **settings).fit(X=X, y=Y, sample_weight=ONES)
    theirs = sklearn.svm.LinearSVC("l2", "hinge", **settings).fit(X, Y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)
    assert (ours.certificate_.status, ours.classes_.tolist()) == ("optimal", [0, 1, 2])
    assert isinstance(ours.n_iter_, int)
    assert sparse.issparse(ours.sparsify().coef_)
    assert_allclose(ours.decision_function(X=X), theirs.decision_function(X), atol=1e-3)
    assert type(ours.densify().coef_) is np.ndarray
    assert ours.score(X=X, y=Y, sample_weight=ONES) == (ours.predict(X=X) == Y).mean()


@pytest.mark.parametrize("estimator", DEFAULTS, ids=lambda cls: cls.__name__)
def test_frames_and_pickles(estimator):
    frame = pytest.importorskip("pandas").DataFrame(X, columns=["a", "b"])
    model = estimator().fit(frame, Y)
    loaded = pickle.loads(pickle.dumps(model))
    assert (loaded.n_features_in_, loaded.feature_names_in_.tolist()) == (2, ["a", "b"])
    for name in QUERIES.split():
        if hasattr(model, name):
            assert_array_equal(getattr(loaded, name)(frame), getattr(model, name)(X=frame))


def test_displays():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    from skmeb.plot import BoundaryDisplay, SearchDisplay

    ax, search = figure.add_subplot(), CoreVectorSVMCV(Cs=[1, 10], gammas=[0.1], cv=2).fit(X, Y)
    shown = SearchDisplay.from_estimator(estimator=search, ax=ax, colorbar=True, cmap="gray")
    assert_array_equal(shown.scores_, [search.cv_results_["mean_test_score"]])
    assert (shown.ax_, shown.figure_, shown.colorbar_.mappable) == (ax, figure, shown.image_)
    assert SearchDisplay(cv_results=shown.cv_results).plot(ax, colorbar=False).colorbar_ is None

    corners, space = np.vstack([np.eye(3), -np.eye(3)]), figure.add_subplot(projection="3d")
    shown = BoundaryDisplay.from_estimator(EnclosingPolytope().fit(corners), corners, ax=space)
    again = BoundaryDisplay(points=shown.points, support=shown.support, faces=shown.faces)
    assert_allclose(abs(np.vstack(again.plot(space).faces)), 1)


def test_export():
    runtime, skl2onnx = pytest.importorskip("onnxruntime"), pytest.importorskip("skl2onnx")
    import skmeb.onnx  # noqa: F401

    model = SVC(probability=True, random_state=0).fit(X, Y)
    graph = skl2onnx.to_onnx(model, X[:1], options={"zipmap": False}).SerializeToString()
    labels, chances = runtime.InferenceSession(graph).run(["label", "probabilities"], {"X": X})
    assert_array_equal(labels, Y)
    assert_allclose(chances, model.predict_proba(X), atol=1e-9)
