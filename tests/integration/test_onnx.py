"""In onnxruntime, an exported model answers as the estimator does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skmeb
from skmeb import svm

skl2onnx = pytest.importorskip("skl2onnx")
onnx = pytest.importorskip("onnx")
onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("skmeb.onnx")

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

KERNELS = ["linear", "rbf", "poly", "laplacian", "sigmoid"]
WITH_KERNEL = [
    skmeb.CoreVectorSVM(),
    skmeb.CoreVectorSVR(),
    skmeb.MinimumEnclosingBall(nu=0.2),
    skmeb.CoreVectorSVMCV(Cs=[0.5, 2], gammas=["scale"], cv=2),
    skmeb.CoreVectorSVRCV(Cs=[0.5, 2], gammas=["scale"], epsilons=[0.1], cv=2),
    skmeb.MinimumEnclosingBallCV(cv=2),
    svm.SVC(),
    svm.SVC(probability=True, random_state=0),
    svm.SVR(),
    svm.OneClassSVM(nu=0.2),
]
WITHOUT_KERNEL = [
    skmeb.MaxMarginCoreset(),
    skmeb.EnclosingPolytope(),
    skmeb.EnclosingPolytope(shape="simplex", nu=0.2),
    skmeb.MinimumEnclosingEllipsoid(nu=0.2),
    svm.LinearSVC(),
    svm.LinearSVC(fit_intercept=False),
]
NU_AND_LINEAR = [
    svm.NuSVC(probability=True, random_state=0),
    svm.NuSVC(kernel="linear", nu=0.7),
    svm.NuSVR(),
    svm.LinearSVR(),
    svm.LinearSVR(fit_intercept=False),
]
MODELS = WITHOUT_KERNEL + NU_AND_LINEAR
MODELS += [
    clone(model).set_params(kernel=kernel, coef0=0.5) for model in WITH_KERNEL for kernel in KERNELS
]


def name(model):
    return "".join(repr(model).split())


def draw(model, n=120, classes=4, d=3, seed=0):
    """Training rows, their targets, and 1,000 held-out rows."""
    rng = np.random.default_rng(seed)
    codes = np.arange(n + 1000) % classes
    X = rng.normal(size=(classes, d))[codes] + rng.normal(size=(len(codes), d))
    y = np.sin(X[:, 0]) + X[:, 1] if is_regressor(model) else codes
    return X[:n], y[:n], X[n:]


def run(model, X, options=None, **arguments):
    if options is None and is_classifier(model):
        options = {"zipmap": False}
    graph = skl2onnx.to_onnx(model, X[:1], options=options, **arguments)
    onnx.checker.check_model(graph)
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(graph.SerializeToString(), settings).run(None, {"X": X})


def expected_scores(model, X):
    if is_regressor(model):
        return model.predict(X)[:, None]
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X)
    scores = model.decision_function(X)
    if scores.ndim == 2:
        return scores
    return np.column_stack([-scores, scores]) if is_classifier(model) else scores[:, None]


def assert_same_answers(model, X, **arguments):
    *labels, scores = run(model, X, **arguments)
    assert scores.dtype == np.float64
    assert_allclose(scores, expected_scores(model, X), rtol=1e-9, atol=1e-9)
    if labels:
        assert_array_equal(labels[0].ravel(), model.predict(X))


def test_every_estimator_is_exported_or_refused():
    public = [getattr(module, each) for module in (skmeb, svm) for each in module.__all__]
    estimators = {each for each in public if hasattr(each, "fit")}
    # These are refused, or have test files of their own.
    others = {skmeb.EnclosingHull, skmeb.Cellwise, skmeb.AutoSVC, skmeb.AutoSVR}
    assert estimators == {type(model) for model in MODELS} | others


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_pipeline_gives_the_same_scores_in_both_precisions(model):
    X, y, queries = draw(model)
    pipeline = make_pipeline(StandardScaler(), clone(model)).fit(3 * X + 5, y)
    assert_same_answers(pipeline, 3 * queries + 5)
    single = (3 * queries + 5).astype(np.float32)  # The scaler then rounds to float32 too.
    *labels, scores = run(pipeline, single)
    assert_allclose(scores, expected_scores(pipeline, single), rtol=1e-3, atol=1e-3)
    if labels:
        assert np.mean(labels[0].ravel() == pipeline.predict(single)) >= 0.998


def test_ellipsoid_of_wide_rows_is_exported_without_its_normals():
    X = np.random.default_rng(0).normal(size=(8, 300))
    model = skmeb.MinimumEnclosingEllipsoid().fit(X[:5])
    assert_same_answers(model, np.vstack([X[5:], X[:5].mean(axis=0), X[:2].mean(axis=0)]))


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_float32_rows_far_from_zero_get_the_same_labels(model):
    X, y, queries = draw(model, n=60, classes=2)
    # The kernels of x.y are not moved with the rows, and grow as a power of their distance.
    offset = 30 if getattr(model, "kernel", "") in ("poly", "sigmoid") else 1e5
    X, queries = (X + offset).astype(np.float32), (queries + offset).astype(np.float32)
    model = clone(model).fit(X, y)
    *labels, scores = run(model, queries)
    assert scores.dtype == np.float32
    assert_allclose(scores, expected_scores(model, queries), rtol=1e-5, atol=1e-5)
    if labels:
        assert np.mean(labels[0].ravel() == model.predict(queries)) >= 0.999


@pytest.mark.parametrize("kernel", KERNELS)
def test_sparse_support_vectors_stay_sparse(kernel):
    rng = np.random.default_rng(0)
    X = sparse.random(150, 20_000, density=5e-4, format="lil", random_state=rng)
    X[:, 7] = rng.uniform(0, 3, (150, 1))
    X, y = X.tocsr(), np.arange(150) % 3
    model = svm.SVC(kernel=kernel, gamma=0.1).fit(X[:120], y[:120])
    queries = X[100:].toarray()
    assert_same_answers(model, queries)
    assert skl2onnx.to_onnx(model, queries[:1]).ByteSize() < 200_000


def test_ellipsoid_within_a_flat():
    X, _, queries = draw(svm.SVR())
    X[:, 2], queries[::2, 2] = 3, 3
    assert_same_answers(skmeb.MinimumEnclosingEllipsoid().fit(X), queries)


def test_detector_keeps_its_scores_far_from_the_data():
    X, _, queries = draw(svm.SVR())
    assert_same_answers(skmeb.MinimumEnclosingBallCV().fit(X), 1e3 * queries)


def test_clusters_far_apart_keep_their_digits():
    X, y, queries = draw(svm.SVR())
    X[::2, 0] += 1e6
    queries[::2, 0] += 1e6
    assert_same_answers(svm.SVR(gamma=1).fit(X, y), queries)


@pytest.mark.parametrize(
    "model",
    [
        svm.SVC(gamma=1e6),
        svm.SVC(gamma=1e6, break_ties=True),
        svm.SVC(gamma=1e6, probability=True, random_state=0),
        svm.SVC(decision_function_shape="ovo"),
        skmeb.CoreVectorSVM(gamma=1e6),
        skmeb.CoreVectorSVM(decision_function_shape="ovo"),
    ],
    ids=name,
)
@pytest.mark.parametrize("classes", [2, 5])
def test_ties_and_pairwise_scores_follow_the_estimator(model, classes):
    X, y, queries = draw(model, n=60, classes=classes)
    assert_same_answers(clone(model).fit(X, y), queries)


@pytest.mark.parametrize("model", [skmeb.CoreVectorSVM(), skmeb.MaxMarginCoreset()], ids=name)
def test_class_with_no_weight(model):
    X, y, queries = draw(model)
    assert_same_answers(clone(model).fit(X, y, sample_weight=y != 1), queries)


def test_regressor_with_no_support():
    X, y, queries = draw(svm.SVR())
    model = svm.SVR(epsilon=100).fit(X, y)
    assert not len(model.support_)
    assert_same_answers(model, queries)


@pytest.mark.parametrize(
    "labels",
    [["né", "b", "c"], np.array(["a", "b", "c"], object), [-3.0, 0.0, 7.0], [True, False, True]],
    ids=["text", "objects", "floats", "booleans"],
)
def test_labels_of_any_type(labels):
    X, y, queries = draw(svm.SVC(), classes=3)
    assert_same_answers(svm.SVC().fit(X, np.asarray(labels)[y]), queries)


@pytest.mark.parametrize("opset", [13, 17, 18])
def test_earlier_opsets(opset):
    X, y, queries = draw(svm.SVC())
    model = svm.SVC(kernel="laplacian", probability=True, random_state=0).fit(X, y)
    assert_same_answers(model, queries, target_opset=opset)


def test_default_outputs_and_options_are_those_of_scikit_learns_converters():
    X, y, queries = draw(svm.SVC())
    plain, calibrated = svm.SVC().fit(X, y), svm.SVC(probability=True).fit(X, y)
    assert_same_answers(make_pipeline(plain), queries, options={})
    _, mapped = run(calibrated, queries[:1].astype(np.float32), options={})
    assert mapped[0] == pytest.approx(dict(enumerate(calibrated.predict_proba(queries)[0])), 1e-4)
    _, raw = run(calibrated, queries, options={"zipmap": False, "raw_scores": True})
    assert_allclose(raw, calibrated.decision_function(queries), atol=1e-9)
    for detector in (skmeb.MinimumEnclosingBall().fit(X), svm.OneClassSVM().fit(X)):
        *_, scores = run(detector, queries, options={"score_samples": True})
        assert_allclose(scores[:, 0], detector.score_samples(queries), atol=1e-9)


@pytest.mark.parametrize("classes", [2, 3])
def test_inside_scikit_learns_meta_estimators(classes):
    X, y, queries = draw(svm.SVC(), classes=classes)
    assert_same_answers(GridSearchCV(svm.SVC(), {"C": [1, 10]}, cv=2).fit(X, y), queries)
    model = CalibratedClassifierCV(svm.SVC(), cv=2, ensemble=False).fit(X, y)
    _, probabilities = run(model, queries.astype(np.float32))
    assert_allclose(probabilities, model.predict_proba(queries), atol=1e-5)


def test_frame_with_an_input_for_each_column():
    pd = pytest.importorskip("pandas")
    X, y, _ = draw(svm.SVR())
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).astype({"a": np.int64})
    model = svm.SVR().fit(frame, y)
    session = onnxruntime.InferenceSession(skl2onnx.to_onnx(model, frame).SerializeToString())
    (values,) = session.run(None, {column: frame[[column]].to_numpy() for column in frame})
    assert_allclose(values[:, 0], model.predict(frame), atol=1e-9)


@pytest.mark.parametrize("model", WITH_KERNEL, ids=name)
def test_kernels_with_no_formula_are_refused(model):
    X, y, _ = draw(model, n=40)
    with pytest.raises(NotImplementedError, match="callable kernel cannot be exported"):
        run(clone(model).set_params(kernel=rbf_kernel).fit(X, y), X)
    K = rbf_kernel(X)
    with pytest.raises(NotImplementedError, match="precomputed kernel cannot be exported"):
        run(clone(model).set_params(kernel="precomputed").fit(K, y), K)


def test_other_refusals_name_their_cause():
    X, y, _ = draw(svm.SVC())
    with pytest.raises(NotImplementedError, match="EnclosingHull cannot be exported"):
        run(make_pipeline(StandardScaler(), skmeb.EnclosingHull()).fit(X), X)
    for model in (svm.SVC(), svm.SVR(), svm.OneClassSVM()):
        with pytest.raises(NotFittedError):
            run(model, X)
        with pytest.raises(ValueError, match="has 2 features.* fitted on 3"):
            run(model.fit(X, y), X[:, :2])
        with pytest.raises(ValueError, match="target_opset=13"):
            run(model, X, target_opset=12)


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_parameters_set_after_the_fit_do_not_reach_the_graph(model):
    X, y, queries = draw(model, n=60, classes=3)
    model = clone(model).fit(X, y)
    kernel = "rbf" if getattr(model, "kernel", "") == "poly" else "poly"
    later = {"kernel": kernel, "degree": 2, "coef0": 3.0, "gamma": 7.0, "nu": 0.6, "shape": "cube"}
    model.set_params(**{key: later[key] for key in later.keys() & model.get_params().keys()})
    assert_same_answers(model, queries)


@pytest.mark.parametrize(
    "labels",
    [np.uint64([1, 2, 2**63]), [1.0, 2.0, 1e19], np.array([1, 2, 3], "datetime64[ns]")],
    ids=["unsigned", "floats", "dates"],
)
def test_labels_that_onnx_cannot_hold_are_refused_or_numbered(labels):
    X, y, queries = draw(svm.SVC(), classes=3)
    model = svm.SVC().fit(X, y)
    model.classes_ = np.asarray(labels)
    with pytest.raises(ValueError, match="signed 64-bit integers.*nocl"):
        run(model, queries)
    places, _ = run(model, queries, options={"nocl": True})
    assert_array_equal(model.classes_[places], model.predict(queries))


@pytest.mark.parametrize("labels", [[3, 5, 8], ["a", "b", "c"]], ids=["integers", "text"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"zipmap": "columns"},
        {"zipmap": False, "output_class_labels": True},
        {"zipmap": False, "nocl": True},
    ],
    ids=str,
)
def test_each_option_gives_the_outputs_that_it_gives_for_scikit_learn(options, labels):
    X, y, queries = draw(svm.SVC(), classes=3)
    y, queries = np.array(labels)[y], queries.astype(np.float32)
    model, peer = svm.SVC(probability=True).fit(X, y), LogisticRegression().fit(X, y)
    ours, theirs = (skl2onnx.to_onnx(m, queries[:1], options=options) for m in (model, peer))
    assert [each.name for each in ours.graph.output] == [each.name for each in theirs.graph.output]

    found, *rest = run(model, queries, options=options)
    assert_array_equal(
        model.classes_[found] if "nocl" in options else found, model.predict(queries)
    )
    if "output_class_labels" in options:
        assert rest.pop().tolist() == labels
    if not options:
        rest = [[[row[label] for label in labels] for row in rest[0]]]
    assert_allclose(np.column_stack(rest), model.predict_proba(queries), atol=1e-6)


def test_options_that_contradict_the_model_are_refused():
    X, y, queries = draw(svm.SVC(), classes=3)
    model = svm.SVC(probability=True, decision_function_shape="ovo").fit(X, y)
    with pytest.raises(ValueError, match="scores belong to pairs"):
        run(model, queries, options={"raw_scores": True})
    with pytest.raises(ValueError, match="output_class_labels needs zipmap=False"):
        run(model, queries, options={"output_class_labels": True})
