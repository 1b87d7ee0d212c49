"""Run one grid search with SVC and with CoreVectorSVM, and compare times and answers."""

import time

from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skmeb import CoreVectorSVM

X, y = make_classification(4000, 12, n_informative=8, flip_y=0.05, random_state=0)
X, X_test, y, y_test = train_test_split(X, y, random_state=0)
grid = {"svm__C": [1, 10], "svm__gamma": [0.03, 0.1]}

predictions = []
for svm in (SVC(), CoreVectorSVM()):
    search = GridSearchCV(Pipeline([("scale", StandardScaler()), ("svm", svm)]), grid, cv=3)
    start = time.perf_counter()
    search.fit(X, y)
    seconds = time.perf_counter() - start
    predictions.append(search.predict(X_test))
    print(
        f"{type(svm).__name__:<14} {seconds:5.2f} s, best {search.best_params_}, "
        f"test accuracy {search.score(X_test, y_test):.3f}"
    )
print(f"They agree on {(predictions[0] == predictions[1]).mean():.1%} of the test rows.")
