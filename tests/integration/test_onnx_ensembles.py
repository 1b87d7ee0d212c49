"""A classifier with probabilities, exported inside scikit-learn's ensembles and searches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import BaggingClassifier, StackingClassifier, VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier

from skmeb import CoreVectorSVMCV
from skmeb.svm import SVC
from tests.support.datasets import make_data

runtime = pytest.importorskip("onnxruntime")
skl2onnx = pytest.importorskip("skl2onnx")
pytest.importorskip("skmeb.onnx")

AROUND = {
    "search": lambda model: GridSearchCV(model, {"coef0": [0.0]}, cv=2),
    "voting": lambda model: VotingClassifier(
        [("a", model), ("b", LogisticRegression())], voting="soft", flatten_transform=False
    ),
    "bagging": lambda model: BaggingClassifier(model, 2, random_state=0),
    "one-vs-rest": OneVsRestClassifier,
    "stacking": lambda model: StackingClassifier([("a", model)], cv=2),
}
INNER = {
    "SVC": SVC(probability=True, random_state=0),
    "search": CoreVectorSVMCV(Cs=[1.0], gammas=[0.2], cv=2),
}


@pytest.mark.parametrize("task", ["binary", "multiclass"])
@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("around", AROUND)
def test_graph_loads_and_agrees(around, inner, task):
    X, y = make_data(task, 90)
    X = X.astype(np.float32)
    model = AROUND[around](INNER[inner]).fit(X, y)
    session = runtime.InferenceSession(skl2onnx.to_onnx(model, X[:1]).SerializeToString())
    labels, mapped = session.run(None, {"X": X})
    found = np.array([[row[label] for label in model.classes_] for row in mapped])
    assert_allclose(found, model.predict_proba(X), atol=1e-4)
    # skl2onnx labels by the probabilities here, and scikit-learn by the decision values.
    by_probability = around == "one-vs-rest"
    assert_array_equal(labels, found.argmax(axis=1) if by_probability else model.predict(X))
