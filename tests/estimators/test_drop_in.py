"""The classes of skmeb.svm give scikit-learn's models, in scikit-learn's forms."""

import inspect
import io
import operator
import pickle

import numpy as np
import pytest
import sklearn.svm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.base import clone, is_regressor
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import check_estimator

import skmeb
import skmeb.svm
from skmeb.svm import SVC, SVR, LinearSVC, LinearSVR, NuSVC, NuSVR, OneClassSVM

CLASSES = [SVC, SVR, NuSVC, NuSVR, LinearSVC, LinearSVR, OneClassSVM]


def name(model):
    return "".join(repr(model).split())


def draw(model, n=90, classes=3, seed=0):
    """Unbalanced classes that overlap, on rows that hold zeros and do not surround the origin."""
    rng = np.random.default_rng(seed)
    codes = np.minimum(np.arange(n) % (classes + 1), classes - 1)
    X = rng.normal(size=(n, 4)) + 1.5 * np.cos(np.outer(codes, [1, 2, 3, 4])) + 1
    X[rng.random(X.shape) < 0.2] = 0
    return X, np.sin(X[:, 0]) + X[:, 1] if is_regressor(model) else codes


def original(model):
    """scikit-learn's estimator with the same parameters, solved to the end."""
    exact = {"tol": 1e-10, "max_iter": 10**6}
    return getattr(sklearn.svm, type(model).__name__)(**model.get_params() | exact)


def dense(value):
    return value.toarray() if sparse.issparse(value) else value


def scores(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.mark.parametrize("cls", CLASSES)
def test_signatures_are_scikit_learns(cls):
    ours, theirs = (
        [(each.name, each.kind, each.default) for each in inspect.signature(c).parameters.values()]
        for c in (cls, getattr(sklearn.svm, cls.__name__))
    )
    assert ours == theirs


# The checks round a kernel matrix to integers, which makes it indefinite.
@pytest.mark.filterwarnings("ignore:.*indefinite:sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [*(cls() for cls in CLASSES), SVC(probability=True), SVC(kernel="precomputed")],
    ids=name,
)
# The dtype checks round a kernel matrix to integers, which makes it indefinite.
@pytest.mark.filterwarnings("ignore:.*indefinite:sklearn.exceptions.ConvergenceWarning")
def test_every_common_check_passes(model):
    results = check_estimator(model, on_skip=None, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    if hasattr(model, "predict_proba"):
        # As in scikit-learn, a row's copies fall into several folds, and a weighted row into one.
        failed = {check: error for check, error in failed.items() if "equivalence" not in check}
    if isinstance(model, NuSVC):
        # The classes of two checks are too unequal for the default nu, so they get a lower one.
        for check in [check for check in failed if "equivalence" in check]:
            assert "nu is infeasible" in str(failed.pop(check))
            getattr(estimator_checks, check)("NuSVC", NuSVC(nu=0.3))
    assert failed == {}
    assert sum(result["status"] == "passed" for result in results) > 30


SAME = [
    *(
        cls(kernel=kernel, gamma=0.2, coef0=1.0)
        for cls in (SVC, SVR, OneClassSVM)
        for kernel in ("linear", "poly", "rbf")
    ),
    SVC(gamma=0.2, class_weight="balanced", decision_function_shape="ovo"),
    SVC(gamma="auto", class_weight={0: 3}, break_ties=True),
    SVR(gamma=0.2, C=3, epsilon=0.3),
    OneClassSVM(gamma=0.2, nu=0.13),
    NuSVC(nu=0.25, gamma=0.2),
    NuSVR(nu=0.37, gamma=0.2),
    NuSVR(nu=0.37, kernel="linear"),
    LinearSVR(),
    LinearSVR(epsilon=0.2, C=0.3, intercept_scaling=3.0),
    LinearSVR(loss="squared_epsilon_insensitive", epsilon=0.1, fit_intercept=False),
    LinearSVC(),
    LinearSVC(loss="hinge", C=0.3),
    LinearSVC(fit_intercept=False),
    LinearSVC(intercept_scaling=7.0),
    LinearSVC(class_weight="balanced"),
    LinearSVC(class_weight={0: 4}, intercept_scaling=0.2),
]


@pytest.mark.parametrize("model", SAME, ids=name)
@pytest.mark.parametrize(
    "classes, storage, weighted",
    [(2, np.array, True), (4, sparse.csr_matrix, True), (3, list, False)],
)
def test_model_and_attributes_are_scikit_learns(model, classes, storage, weighted):
    balanced = isinstance(model, LinearSVC) and model.class_weight == "balanced"
    if balanced and weighted and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn 1.6 balances the rows' numbers, and later versions their weights")
    X, y = draw(model, classes=classes)
    weights = np.random.default_rng(1).uniform(0.5, 1 + y.clip(0)) if weighted else None
    ours, theirs = (each.fit(storage(X), y, weights) for each in (clone(model), original(model)))
    assert ours.certificate_.status == "optimal"
    queries = draw(model, classes=classes, seed=1)[0]
    # libsvm keeps its kernel values in float32.
    size = abs(scores(theirs, queries)).max()
    assert_allclose(scores(ours, queries), scores(theirs, queries), atol=1e-3 * size)
    if not is_regressor(model):
        assert_array_equal(ours.predict(queries), theirs.predict(queries), strict=True)

    public = [each for each in dir(theirs) if each[0] != "_" and each not in ("probA_", "probB_")]
    present = [each for each in public if hasattr(theirs, each)]
    assert [each for each in public if hasattr(ours, each)] == [
        # These four are settings of libsvm's shared base class, and not parameters.
        each
        for each in present
        if each in ours.get_params() or each[-1] == "_" or callable(getattr(theirs, each))
    ]
    for attribute in (each for each in present if each[-1] == "_"):
        value, expected = getattr(ours, attribute), getattr(theirs, attribute)
        assert type(value) is type(expected), attribute
        value, expected = np.asarray(dense(value)), np.asarray(dense(expected))
        assert (value.shape, value.dtype) == (expected.shape, expected.dtype), attribute
        if attribute == "n_support_" and len(expected) == 1:
            # scikit-learn 1.9.0 miscounts these on sparse rows.
            expected = [len(theirs.support_)]
        if attribute != "n_iter_":
            assert_allclose(value, expected, rtol=1e-3, atol=5e-3, err_msg=attribute)


@pytest.mark.parametrize("cls", [SVC, SVR, NuSVC, NuSVR, OneClassSVM])
def test_default_gamma_and_supplied_kernels(cls):
    X, y = draw(cls())
    expected = scores(original(cls()).fit(X, y), X)
    gamma = 1 / (4 * X.var())
    K = rbf_kernel(X, gamma=gamma)
    for model, rows in [
        (cls(), X),
        (cls(kernel="precomputed"), K),
        (cls(kernel=lambda a, b: rbf_kernel(a, b, gamma=gamma)), X),
    ]:
        assert_allclose(scores(model.fit(rows, y), rows), expected, atol=1e-4)


@pytest.mark.parametrize("cls", [SVC, SVR, OneClassSVM])
def test_sigmoid_kernel_claims_no_lower_bound(cls):
    X, y = draw(cls())
    model = cls(kernel="sigmoid", gamma=0.01)
    with pytest.warns(ConvergenceWarning, match=f"^{cls.__name__} .*indefinite"):
        model.fit(X, y)
    assert model.certificate_.lower == -np.inf
    assert_allclose(scores(model, X), scores(original(model).fit(X, y), X), atol=1e-3)


@pytest.mark.parametrize("classes", [2, 3, 5])
@pytest.mark.parametrize("break_ties", [False, True])
def test_ties_go_as_in_scikit_learn(classes, break_ties):
    # Far from these rows, every pair's value is exactly 0.
    X, y = np.arange(classes)[:, None], np.arange(classes)
    model = SVC(gamma=1e4, break_ties=break_ties)
    assert_array_equal(model.fit(X, y).predict([[99]]), original(model).fit(X, y).predict([[99]]))


def test_tied_votes_go_to_the_first_class_unless_broken():
    X, y = draw(SVC(), classes=6)
    queries = np.random.default_rng(0).normal(size=(2000, 4))
    labels = []
    for model in (SVC(kernel="linear"), SVC(kernel="linear", break_ties=True)):
        labels.append(model.fit(X, y).predict(queries))
        assert np.mean(labels[-1] != original(model).fit(X, y).predict(queries)) < 0.002
    assert np.mean(labels[0] != labels[1]) > 0.02


@pytest.mark.filterwarnings("ignore:.*probability:FutureWarning")  # scikit-learn's, from 1.9 on
@pytest.mark.parametrize("cls", [SVC, NuSVC])
@pytest.mark.parametrize("classes", [2, 4])
def test_probabilities_are_as_good_as_scikit_learns(cls, classes):
    X, y = draw(SVC(), n=1200, classes=classes)
    model = cls(probability=True, random_state=0)
    p = model.fit(X[:200], y[:200]).predict_proba(X[200:])
    theirs = original(model).fit(X[:200], y[:200])
    assert log_loss(y[200:], p) < log_loss(y[200:], theirs.predict_proba(X[200:])) + 0.02
    assert np.mean(p.argmax(axis=1) == model.predict(X[200:])) > 0.95
    assert_allclose(np.exp(model.predict_log_proba(X[200:])), p)
    assert_array_equal(clone(model).fit(X[:200], y[:200]).predict_proba(X[200:]), p)
    assert_array_equal(scores(cls().fit(X[:200], y[:200]), X), scores(model, X))


def test_probabilities_need_a_fit_that_asked_for_them():
    X, y = draw(SVC())
    model = SVC().fit(X, y)
    assert not hasattr(model, "predict_proba")
    with pytest.raises(NotFittedError, match="without probability=True"):
        model.set_params(probability=True).predict_proba(X)


@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf", "laplacian"])
@pytest.mark.parametrize("nu, shift, n", [(0.1, 2, 700), (0.5, 0, 700), (0.3, 100, 80), (1, 1, 20)])
def test_one_class_certificate_bounds_the_fitted_objective(kernel, nu, shift, n):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(n, 3)) + shift, rng.uniform(0.5, 2, n)
    model = OneClassSVM(kernel=kernel, nu=nu, gamma=0.3).fit(X, sample_weight=weights)
    K = pairwise_kernels(X, metric=kernel, filter_params=True, gamma=0.3, coef0=0, degree=3)
    u = np.zeros(n)
    u[model.support_] = model.dual_coef_[0]
    assert (u <= weights).all() and (u >= 0).all()
    assert u.sum() == pytest.approx(nu * weights.sum(), rel=1e-12)
    norm, (rho,) = u @ K @ u, model.offset_
    primal = norm / 2 - u.sum() * rho + weights @ np.maximum(rho - K @ u, 0)
    rounding, certificate = 1e-13 * u @ abs(K) @ u, model.certificate_
    assert certificate.status == "optimal"
    assert certificate.lower <= -norm / 2 + rounding
    assert primal - rounding <= certificate.upper
    assert certificate.gap <= 1e-5 * max(norm, 1e-4 * u.sum() ** 2 * K.diagonal().max())
    if shift and nu < 1:
        assert nu - 0.1 < weights @ (model.predict(X) < 0) / weights.sum() < nu + 0.02


@pytest.mark.parametrize("model", [SVC(C=10), SVR(), LinearSVC(), OneClassSVM()], ids=name)
def test_tol_scales_the_gap_and_max_iter_ends_the_fit(model):
    X, y = draw(model, n=800, classes=2)
    for factor in (1, 1e-3, 1e-12):
        fitted = clone(model).set_params(tol=factor * model.tol).fit(X, y).certificate_
        assert fitted.status == "optimal"
        assert fitted.gap <= 1e-4 * max(factor, 1e-5) * abs(fitted.upper)
    with pytest.warns(ConvergenceWarning, match=f"^{type(model).__name__} .*max_iter"):
        stopped = clone(model).set_params(max_iter=1, tol=1e-9).fit(X, y)
    assert (stopped.certificate_.status, stopped.n_iter_) == ("max_iter", 1)
    assert getattr(stopped, "fit_status_", 1) == 1


@pytest.mark.parametrize(
    "model, native",
    [
        (SVC(), skmeb.CoreVectorSVM()),
        (SVR(), skmeb.CoreVectorSVR()),
        (LinearSVC(), skmeb.MaxMarginCoreset(loss="squared_hinge", penalize_intercept=True)),
    ],
    ids=name,
)
def test_default_fit_is_the_native_estimators(model, native):
    X, y = draw(model, n=700)
    assert clone(model).fit(X, y).certificate_ == clone(native).fit(X, y).certificate_


@pytest.mark.parametrize(
    "model, weight, message",
    [
        (LinearSVC(penalty="l1"), 1, "penalty='l1' is not supported"),
        (LinearSVC(multi_class="crammer_singer"), 1, "'crammer_singer' is not supported"),
        (LinearSVC(intercept_scaling=0), 1, "'intercept_scaling' parameter of LinearSVC"),
        (SVR(C=np.inf), 1, "'C' parameter of SVR must be finite"),
        (OneClassSVM(nu=0), 1, "'nu' parameter of OneClassSVM"),
        (SVC(tol=0), 1, "'tol' parameter of SVC"),
        (SVC(max_iter=-2), 1, "'max_iter' parameter of SVC"),
        (SVC(probability="yes"), 1, "'probability' parameter of SVC"),
        (SVC(random_state="seed"), 1, "'random_state' parameter of SVC"),
        (SVC(class_weight={0: 0, 1: 0}), 1, "^SVC needs at least 2 classes"),
        *(
            (cls(), -1, "sample_weight has a negative entry")
            for cls in CLASSES
            if cls not in (NuSVC, NuSVR)
        ),
        (NuSVC(nu=0), 1, "'nu' parameter of NuSVC"),
        (NuSVR(C=np.inf), 1, "'C' parameter of NuSVR"),
        (LinearSVR(loss="hinge"), 1, "'loss' parameter of LinearSVR"),
    ],
    ids=name,
)
def test_what_is_not_supported_is_named_and_leaves_no_model(model, weight, message):
    X, y = draw(model)
    with pytest.raises(ValueError, match=message):
        model.fit(X, y, np.r_[weight, np.ones(len(X) - 1)])
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize("class_weight", [None, {1: 0}, "balanced"])
def test_linear_class_with_no_weight_is_not_predicted(class_weight):
    X, y = draw(LinearSVC(), classes=4)
    weights = None if isinstance(class_weight, dict) else y != 1
    model = LinearSVC(class_weight=class_weight).fit(X, y, weights)
    assert set(model.predict(X)) == {0, 2, 3}


def test_linear_weights_can_be_set_and_stored_sparse():
    X, y = draw(LinearSVC())
    model = LinearSVC().fit(X, y)
    model.coef_ = np.eye(3, 4, dtype=int)
    for convert in (lambda: model, model.sparsify, model.densify):
        assert_allclose(convert().decision_function(X), X[:, :3] + model.intercept_)
    model.coef_ = np.eye(3)
    with pytest.raises(ValueError, match="coef_ has shape"):
        model.predict(X)


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="new in scikit-learn 1.9")
@pytest.mark.parametrize("cls", [SVC, SVR, OneClassSVM])
def test_sparse_attributes_follow_the_configured_interface(cls):
    X, y = draw(cls())
    with config_context(sparse_interface="sparray"):
        model = cls(kernel="linear").fit(sparse.csr_matrix(X), y)
        attributes = model.support_vectors_, model.dual_coef_, model.coef_
    assert {type(each) for each in attributes} == {sparse.csr_array}


@pytest.mark.parametrize(
    "model",
    [*(cls() for cls in CLASSES), LinearSVC(intercept_scaling=2), LinearSVR(intercept_scaling=2)],
    ids=name,
)
def test_frames_are_checked_under_the_classs_own_name(model):
    X, y = draw(model)
    fitted = clone(model).fit(pytest.importorskip("pandas").DataFrame(X, columns=list("abcd")), y)
    assert (fitted.n_features_in_, fitted.feature_names_in_.tolist()) == (4, list("abcd"))
    with pytest.warns(UserWarning, match=f"but {type(model).__name__} was fitted with feature"):
        fitted.predict(X)


class PublicUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module in ("skmeb", "skmeb.svm") or module.split(".")[0] in ("numpy", "scipy")
        return super().find_class(module, name)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(
    "model", [SVC(probability=True), NuSVC(probability=True), *(cls() for cls in CLASSES)], ids=name
)
def test_saved_state_names_only_public_classes(model, storage):
    X, y = draw(model)
    model = clone(model).fit(storage(X), y)
    expected = scores(model, X)
    assert_array_equal(scores(PublicUnpickler(io.BytesIO(pickle.dumps(model))).load(), X), expected)


def test_probabilities_refuse_dask_rows_by_name_and_take_dask_labels():
    da = pytest.importorskip("dask.array")
    X, y = draw(SVC())
    with pytest.raises(TypeError, match=r"SVC\(probability=True\) needs its rows in memory"):
        SVC(probability=np.True_).fit(da.from_array(X), y)
    lazy, plain = (SVC(probability=True, random_state=0).fit(X, z) for z in (da.from_array(y), y))
    assert_array_equal(lazy.predict_proba(X), plain.predict_proba(X))


@pytest.mark.parametrize(
    "labels",
    [["0", "1", "2"], ["1", "2", "x"], np.array([1, 2, 3], "datetime64[D]")],
    ids=["digits", "mixed", "dates"],
)
@pytest.mark.parametrize(
    "model",
    [
        SVC(probability=True, random_state=0),
        SVC(class_weight="balanced"),
        SVC(class_weight={1: 5}),
        LinearSVC(class_weight={1: 5}),
        skmeb.MaxMarginCoreset(class_weight={1: 5}),
        skmeb.CoreVectorSVMCV(Cs=[1], gammas=[1], class_weight={1: 5}),
    ],
    ids=name,
)
def test_class_weights_find_labels_of_any_kind(model, labels):
    X, codes = draw(model, n=91)
    labels, weights, named = np.asarray(labels), np.linspace(1, 2, len(X)), clone(model)
    if isinstance(model.class_weight, dict):
        named.class_weight = {labels[1].item(): 5}
    method = "predict_proba" if hasattr(model, "predict_proba") else "decision_function"
    by_name = getattr(named.fit(X, labels[codes], weights), method)(X)
    assert_allclose(by_name, getattr(clone(model).fit(X, codes, weights), method)(X))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix], ids=["dense", "sparse"])
@pytest.mark.parametrize("attribute", ["intercept_", "dual_coef_", "support_vectors_"])
@pytest.mark.parametrize("model", [SVC(gamma=0.3), SVR(gamma=0.3)], ids=name)
def test_model_follows_an_edit_of_its_attributes(model, attribute, form):
    X, y = draw(model, classes=2)
    model = clone(model).fit(form(X), y)
    values = getattr(model, "decision_function", model.predict)
    before = values(X)
    setattr(model, attribute, operator.imul(getattr(model, attribute), 2))
    terms = model.dual_coef_ @ rbf_kernel(model.support_vectors_, X, gamma=0.3)
    assert_allclose(values(X), terms[0] + model.intercept_, atol=1e-9)
    assert not np.allclose(values(X), before)
    with pytest.raises(ValueError, match=f"{attribute} must keep its shape"):
        setattr(model, attribute, np.zeros(7))


@pytest.mark.parametrize("classes", [2, 3])
def test_linear_classifier_assembled_from_weights_predicts(classes):
    X, y = draw(LinearSVC(), classes=classes)
    peer, model = sklearn.svm.LinearSVC().fit(X, y), LinearSVC()
    model.coef_, model.intercept_, model.classes_ = peer.coef_, peer.intercept_, peer.classes_
    assert_allclose(model.decision_function(X), peer.decision_function(X))
    assert_array_equal(model.predict(X), peer.predict(X))
    with pytest.raises(ValueError, match="features"):
        model.predict(X[:, 1:])
