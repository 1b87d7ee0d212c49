"""Learn the handwritten digits 0 to 4, choose gamma without labels, and flag the other digits."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.svm import OneClassSVM

from skmeb import MinimumEnclosingBall

X, digits = load_digits(return_X_y=True)
X, X_test, known, known_test = train_test_split(X / 16, digits < 5, random_state=0)
normal, held_out = train_test_split(X[known], random_state=0)

gammas = [0.001, 0.01, 0.1, 0.3, 1, 10]
search = GridSearchCV(MinimumEnclosingBall(kernel="rbf", nu=0.1), {"gamma": gammas}).fit(normal)
for gamma, score in zip(gammas, search.cv_results_["mean_test_score"], strict=True):
    print(f"gamma {gamma:<6g} score without labels {score:.4f}")
print(f"Chosen: gamma = {search.best_params_['gamma']}\n")

for name, model in [("Tuned ball", search), ("OneClassSVM", OneClassSVM(nu=0.1).fit(normal))]:
    print(f"{name}: test ROC AUC {roc_auc_score(known_test, model.decision_function(X_test)):.3f}")

# nu limits the training rows that are flagged. A narrow kernel ranks well but hugs those rows,
# so a threshold for new rows is better read from normal rows that the fit has not seen.
scores = search.decision_function(X_test)
for name, threshold in [
    ("The ball's own boundary", 0),
    ("A held-out threshold", np.quantile(search.decision_function(held_out), 0.1)),
]:
    flagged = scores < threshold
    print(
        f"{name} flags {flagged[known_test].mean():.0%} of the known digits "
        f"and {flagged[~known_test].mean():.0%} of the others"
    )
