"""shapley_values agrees with the definition: a weighted sum over all subsets of the features."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skmeb
from skmeb import shapley_values, svm
from skmeb._explain import products
from tests.support.memory import peak_bytes

PAIRS = {"decision_function_shape": "ovo"}
WITH_KERNEL = [
    skmeb.CoreVectorSVM(**PAIRS),
    skmeb.CoreVectorSVR(),
    skmeb.CoreVectorSVMCV(Cs=[2], gammas=[0.3], cv=2, **PAIRS),
    skmeb.CoreVectorSVRCV(Cs=[2], gammas=[0.3], epsilons=[0.1], cv=2),
    skmeb.MinimumEnclosingBall(nu=0.2),
    skmeb.MinimumEnclosingBallCV(),
    svm.SVC(**PAIRS),
    svm.SVR(),
    svm.NuSVC(nu=0.3, **PAIRS),
    svm.NuSVR(),
    svm.OneClassSVM(),
]
MODELS = [skmeb.MaxMarginCoreset(), svm.LinearSVC(), svm.LinearSVC(fit_intercept=False)]
MODELS += [svm.LinearSVR()] + [
    clone(model).set_params(kernel=kernel)
    for model in WITH_KERNEL
    for kernel in ("linear", "rbf", "laplacian")
]


def draw(model, n=70, d=4, classes=3):
    X = np.random.default_rng(0).normal(size=(n, d)) + 3
    value = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]
    return X, value if is_regressor(model) else value.argsort().argsort() * classes // n


def output(model, X):
    if isinstance(model, skmeb.MinimumEnclosingBallCV):
        model = model.best_estimator_
    if isinstance(model, skmeb.MinimumEnclosingBall):
        return model.score_samples(X) ** 2
    return model.predict(X) if is_regressor(model) else model.decision_function(X)


def enumerate_subsets(function, row, background):
    """One row's values, and the mean output on the background."""
    d = len(row)
    masks = np.array(list(itertools.product([False, True], repeat=d)))
    outputs = function(np.where(masks[:, None], row, background).reshape(-1, d))
    worth = outputs.reshape(len(masks), len(background), *outputs.shape[1:]).mean(axis=1)
    values = []
    for k in range(d):
        weights = [1 / (d * math.comb(d - 1, size)) for size in masks[~masks[:, k]].sum(axis=1)]
        values.append(weights @ (worth[masks[:, k]] - worth[~masks[:, k]]))
    return np.array(values), worth[0]


def assert_matches_enumeration(result, function, X, background):
    for row, values, base in zip(X, result.values, result.base_values, strict=True):
        expected, mean = enumerate_subsets(function, row, background)
        assert (values.shape, values.dtype) == (expected.shape, expected.dtype)
        assert_allclose(values, expected, rtol=0, atol=1e-9)
        assert_allclose(base, mean, rtol=0, atol=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: "".join(repr(model).split()))
def test_values_are_those_of_all_subsets(model):
    for classes in (2, 4) if is_classifier(model) else (2,):
        X, y = draw(model, classes=classes)
        fitted, rows = clone(model).fit(X, y), X[:2] + 0.3
        result = shapley_values(fitted, rows, X[-5:])
        assert_matches_enumeration(result, lambda X, m=fitted: output(m, X), rows, X[-5:])


@pytest.mark.parametrize("gamma", [1e-3, 0.1, 30])
def test_ten_features_are_exact_at_any_width(gamma):
    model = skmeb.CoreVectorSVR(gamma=gamma, C=10)
    X, y = draw(model, d=10)
    result = shapley_values(model.fit(X, y), X[:1], X[-3:])
    assert_matches_enumeration(result, model.predict, X[:1], X[-3:])


@pytest.mark.parametrize("gamma", [1e-3, 0.03, 1])
def test_fewer_nodes_lose_nothing_on_wide_rows(gamma, monkeypatch):
    model = skmeb.CoreVectorSVR(gamma=gamma, kernel="laplacian", C=10)
    X, y = draw(model, d=150)
    result = shapley_values(model.fit(X, y), X[:3], X[-4:])
    assert_allclose(result.values.sum(axis=1) + result.base_values, model.predict(X[:3]), atol=1e-9)
    monkeypatch.setattr(products, "count_nodes", lambda features, change: 75)
    assert_allclose(result.values, shapley_values(model, X[:3], X[-4:]).values, atol=1e-11)


def test_cells_explain_the_model_of_the_rows_own_cell():
    model = skmeb.Cellwise(skmeb.CoreVectorSVM(**PAIRS), cell_size=40)
    X, y = draw(model, n=120)
    result, cells = shapley_values(model.fit(X, y), X[:8], X[-4:]), model.apply(X[:8])
    assert len(set(cells)) > 1
    for k, cell in enumerate(cells):
        values, base = enumerate_subsets(model.estimators_[cell].decision_function, X[k], X[-4:])
        assert_allclose(result.values[k], values, atol=1e-9)
        assert_allclose(result.base_values[k], base, atol=1e-9)


def test_automatic_model_is_explained_by_the_columns_of_its_input():
    X, y = draw(skmeb.AutoSVR(), n=120)
    frame = pd.DataFrame({"a": X[:, 0], "gaps": np.where(X[:, 1] > 4, np.nan, X[:, 1])})
    frame["text"], frame["constant"] = np.array(list("uvwxyzst"))[X[:, 2].astype(int)], 1
    model = skmeb.AutoSVR().fit(frame, y)
    result, rows = shapley_values(model, frame[:12], frame[-4:]), frame.to_numpy()

    def predict(rows):
        return model.predict(pd.DataFrame(rows, columns=frame.columns))

    assert_matches_enumeration(result, predict, rows[:12], rows[-4:])
    assert not result.values[:, 3].any()


@pytest.mark.parametrize("kernel", ["linear", "rbf", "laplacian"])
def test_sparse_rows_and_small_chunks_give_the_same_values(kernel, monkeypatch):
    X = sparse.random(80, 40, density=0.05, format="csr", random_state=0)
    model = skmeb.CoreVectorSVM(kernel=kernel, **PAIRS).fit(X, np.arange(80) % 3)
    whole = shapley_values(model, X[:5].toarray(), X[-6:].toarray())
    monkeypatch.setattr(products, "_CHUNK_VALUES", 1)
    result = shapley_values(model, X[:5], X[-6:])
    assert_allclose(result.values, whole.values, atol=1e-12)
    assert_allclose(result.values.sum(axis=1) + result.base_values, output(model, X[:5]), atol=1e-9)


def test_class_with_no_weight_still_sums_to_its_decision_value():
    X, y = draw(model := skmeb.MaxMarginCoreset(), classes=4)
    result = shapley_values(model.fit(X, y, y != 1), X[:5], X[-9:])
    assert_allclose(result.values.sum(axis=1) + result.base_values, output(model, X[:5]), atol=1e-9)


@pytest.mark.parametrize("size", [5, 1000])
def test_anomalous_feature_gets_the_largest_value(size):
    X = np.random.default_rng(0).normal(size=(330, 30))
    rows = X[300:] + size * np.eye(30) * np.sign(X[300:]) - np.eye(30) * X[300:]
    for model in (skmeb.MinimumEnclosingBallCV(), skmeb.MinimumEnclosingBall(kernel="rbf", nu=0.1)):
        values = shapley_values(model.fit(X[:300]), rows, X[:20]).values
        assert_array_equal(values.argmax(axis=1), np.arange(30))


def test_threads_change_nothing_and_memory_is_bounded():
    X, y = draw(model := skmeb.CoreVectorSVR(), n=50)
    rows = np.tile(X, (800, 1))
    model.fit(X, y)
    one, two = (shapley_values(model, X, X, n_jobs=n).values for n in (1, 2))
    assert_array_equal(one, two)
    for arguments in ((rows, X[:1]), (X[:1], rows)):
        assert peak_bytes(lambda a=arguments: shapley_values(model, *a, n_jobs=1)) < 20e6


def test_refusals_name_their_cause():
    X, y = draw(model := skmeb.CoreVectorSVM())
    with pytest.raises(NotFittedError):
        shapley_values(model, X, X)
    for kernel in ("poly", lambda a, b: a @ b.T):
        with pytest.raises(ValueError, match="linear, 'rbf' or 'laplacian'"):
            shapley_values(skmeb.CoreVectorSVM(kernel=kernel).fit(X, y), X, X)
    for other in (skmeb.EnclosingPolytope(), make_pipeline(model)):
        with pytest.raises(TypeError, match=f"not {type(other).__name__}"):
            shapley_values(other.fit(X, y), X, X)
    for background in (X[:0], X[:, :2], X * np.nan):
        with pytest.raises(ValueError, match="background"):
            shapley_values(model, X, background)


@pytest.mark.filterwarnings("ignore")  # shap's own.
def test_shap_agrees_and_draws_the_values(no_windows):
    shap = pytest.importorskip("shap")
    X, y = draw(model := svm.SVR())
    result = shapley_values(model.fit(X, y), X[:3], X[-9:])
    estimate = shap.KernelExplainer(model.predict, X[-9:]).shap_values(X[:3], silent=True)
    assert_allclose(result.values, estimate, atol=1e-9)
    explanation = shap.Explanation(result.values, result.base_values, data=X[:3])
    axes = shap.plots.waterfall(explanation[0], show=False).figure.axes[0]
    assert f"{result.values[0].max():+.2f}" in [text.get_text() for text in axes.texts]
