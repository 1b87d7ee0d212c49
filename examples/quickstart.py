"""Tune each estimator in a Pipeline with GridSearchCV, on data that scikit-learn ships."""

from typing import Any

from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import (
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBall,
)


def tune(model: Any, parameter: str, values: list[Any], X: Any, y: Any = None) -> GridSearchCV:
    pipeline = Pipeline([("scale", StandardScaler()), ("model", model)])
    search = GridSearchCV(pipeline, {f"model__{parameter}": values}, cv=3).fit(X, y)
    best = search.best_estimator_["model"]
    certificate = best.certificate_
    print(f"\n  {type(best).__name__}, best {parameter} = {getattr(best, parameter)}")
    print(
        f"    {certificate.status}: {certificate.lower:.8g} <= optimum <= {certificate.upper:.8g}"
    )
    return search


X, X_test, y, y_test = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)

print("Breast cancer: benign or malignant")
for classifier in (MaxMarginCoreset(), CoreVectorSVM()):
    search = tune(classifier, "C", [0.1, 1, 10], X, y)
    print(f"    test accuracy {search.score(X_test, y_test):.3f}")

print("\nBreast cancer: enclose the benign rows, and tune without labels")
benign = X[y == 1]
for search_space in (
    (MinimumEnclosingBall(kernel="rbf", nu=0.1), "gamma", [0.001, 0.01, 0.1]),
    (EnclosingPolytope(), "shape", ["cube", "simplex"]),
):
    scores = tune(*search_space, benign).decision_function(X_test)
    print(f"    test ROC AUC {roc_auc_score(y_test, scores):.3f}")

print("\nDiabetes: progression after a year")
X, X_test, y, y_test = train_test_split(*load_diabetes(return_X_y=True), random_state=0)
search = tune(CoreVectorSVR(gamma=0.02), "C", [10, 100, 1000], X, y)
print(f"    test R^2 {search.score(X_test, y_test):.3f}")
