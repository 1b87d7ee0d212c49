"""Learn the handwritten digits 0 to 4, and flag the other digits at a chosen false-alarm rate."""

from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.svm import OneClassSVM

from skmeb import MinimumEnclosingBallCV

X, digits = load_digits(return_X_y=True)
X, X_test, known, known_test = train_test_split(X / 16, digits < 5, random_state=0)
normal = X[known]

detector = MinimumEnclosingBallCV().fit(normal)
print(f"Chosen without labels: gamma = {detector.gamma_:.3g}\n")

for name, model in [("Tuned ball", detector), ("OneClassSVM", OneClassSVM(nu=0.1).fit(normal))]:
    print(f"{name}: test ROC AUC {roc_auc_score(known_test, model.decision_function(X_test)):.3f}")

# One fit serves every rate. `predict` compares the p-values with `false_alarm_rate`.
p_values = detector.p_values(X_test)
print()
for rate in (0.01, 0.05, 0.1):
    flagged = p_values <= rate
    print(
        f"At a rate of {rate:.0%}, it flags {flagged[known_test].mean():.0%} of the known digits "
        f"and {flagged[~known_test].mean():.0%} of the others"
    )
