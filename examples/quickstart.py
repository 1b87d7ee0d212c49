"""Classify, detect and regress on data that scikit-learn ships, with every model tuned."""

from typing import Any

from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import (
    CoreVectorSVMCV,
    CoreVectorSVRCV,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBallCV,
)


def fit(search: Any, parameters: list[str], X: Any, y: Any = None) -> Pipeline:
    """Fit a search on standardised features, and show its choice and that model's certificate."""
    pipeline = make_pipeline(StandardScaler(), search).fit(X, y)
    best = search.best_estimator_
    values = {name: getattr(best, name) for name in parameters}
    chosen = (f"{k} = {v if isinstance(v, str) else format(v, '.3g')}" for k, v in values.items())
    bounds = best.certificate_
    print(f"\n  {type(best).__name__}, {', '.join(chosen)}")
    print(f"    {bounds.status}: {bounds.lower:.8g} <= optimum <= {bounds.upper:.8g}")
    return pipeline


X, X_test, y, y_test = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)

print("Breast cancer: learn from the benign rows alone, and flag the others")
benign = X[y == 1]
detector = fit(MinimumEnclosingBallCV(false_alarm_rate=0.05), ["gamma"], benign)
flagged = detector.predict(X_test) == -1
print(
    f"    flags {flagged[y_test == 1].mean():.0%} of new benign rows, "
    f"and {flagged[y_test == 0].mean():.0%} of malignant ones"
)
# Any other estimator is tuned by GridSearchCV. An enclosing shape needs no labels for that.
shape = fit(GridSearchCV(EnclosingPolytope(), {"shape": ["cube", "simplex"]}), ["shape"], benign)
print(f"    test ROC AUC {roc_auc_score(y_test, shape.decision_function(X_test)):.3f}")

print("\nBreast cancer: benign or malignant")
classifier = fit(CoreVectorSVMCV(), ["C", "gamma"], X, y)
print(
    f"    test accuracy {classifier.score(X_test, y_test):.3f}, "
    f"log loss {log_loss(y_test, classifier.predict_proba(X_test)):.3f}"
)
linear = fit(GridSearchCV(MaxMarginCoreset(), {"C": [0.1, 1, 10]}), ["C"], X, y)
print(f"    test accuracy {linear.score(X_test, y_test):.3f}")

print("\nDiabetes: progression after a year")
X, X_test, y, y_test = train_test_split(*load_diabetes(return_X_y=True), random_state=0)
regressor = fit(CoreVectorSVRCV(), ["C", "gamma", "epsilon"], X, y)
print(f"    test R^2 {regressor.score(X_test, y_test):.3f}")
