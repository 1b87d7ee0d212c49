"""In onnxruntime, an exported Cellwise answers as the estimator does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skmeb
from skmeb import Cellwise, svm
from tests.integration.test_onnx import assert_same_answers, draw, name, run

WRAPPED = [
    skmeb.CoreVectorSVM(kernel="laplacian"),
    skmeb.CoreVectorSVM(decision_function_shape="ovo"),
    skmeb.CoreVectorSVMCV(Cs=[1], gammas=[0.3]),
    skmeb.CoreVectorSVR(),
    skmeb.MaxMarginCoreset(),
    svm.SVC(probability=True, random_state=0),
    svm.SVR(kernel="linear"),
]


@pytest.mark.parametrize("inner", WRAPPED, ids=name)
def test_batches_and_single_rows_get_their_own_cells_answers(inner):
    X, y, queries = draw(inner, n=200)
    pipeline = make_pipeline(StandardScaler(), Cellwise(inner, cell_size=50)).fit(X, y)
    assert len(pipeline[-1].estimators_) > 3
    assert_same_answers(pipeline, queries)
    assert_same_answers(pipeline, queries[:1])


@pytest.mark.parametrize("cell_size", [50, 500])
def test_float32_rows_get_labels_and_dictionaries(cell_size):
    X, y, queries = draw(WRAPPED[2], classes=2)
    model = Cellwise(WRAPPED[2], cell_size=cell_size).fit(X, np.array(["no", "yes"])[y])
    queries = queries.astype(np.float32)
    labels, dictionaries = run(model, queries, options={})
    assert_array_equal(labels, model.predict(queries))
    expected = model.predict_proba(queries)[:, 1]
    assert_allclose([each["yes"] for each in dictionaries], expected, atol=1e-6)


def test_wide_sparse_rows():
    X = sparse.random(200, 9000, density=2e-3, format="csr", random_state=0)
    model = Cellwise(svm.SVR(gamma=0.1), cell_size=60).fit(X[:150], np.arange(150) % 3)
    assert_same_answers(model, X[100:].toarray())
