"""Swap one import: `from skmeb.svm import SVC` in place of `from sklearn.svm import SVC`.

The same grid search is run with each, to compare their times and answers.
"""

import time

from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC as SklearnSVC

from skmeb.svm import SVC

X, y = make_classification(4000, 12, n_informative=8, flip_y=0.05, random_state=0)
X, X_test, y, y_test = train_test_split(X, y, random_state=0)
grid = {"svm__C": [1, 10], "svm__gamma": [0.03, 0.1]}

predictions = []
for library, cls in [("sklearn.svm", SklearnSVC), ("skmeb.svm", SVC)]:
    svm = cls(random_state=0)
    search = GridSearchCV(Pipeline([("scale", StandardScaler()), ("svm", svm)]), grid, cv=3)
    start = time.perf_counter()
    search.fit(X, y)
    seconds = time.perf_counter() - start
    predictions.append(search.predict(X_test))
    print(
        f"{library:<12} {seconds:5.2f} s, best {search.best_params_}, "
        f"test accuracy {search.score(X_test, y_test):.3f}"
    )
print(f"They agree on {(predictions[0] == predictions[1]).mean():.1%} of the test rows.")
certificate = search.best_estimator_["svm"].certificate_
print(f"skmeb's model is provably within {certificate.gap / certificate.upper:.1e} of the optimum.")
