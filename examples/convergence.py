"""Draw the bounds of a fit as they close, beside the paper's guarantee, in convergence.png."""

import matplotlib.pyplot as plt
import numpy as np

from skmeb import MinimumEnclosingBall
from skmeb.plot import ConvergenceDisplay

X = np.random.default_rng(0).standard_normal((5000, 20))
ball = MinimumEnclosingBall(solver="excessive_gap").fit(X)
print(f"{ball.n_iter_} iterations: {ball.certificate_}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
ConvergenceDisplay.from_estimator(ball, ax=left)
ConvergenceDisplay.from_estimator(ball, kind="gap", name="adaptive steps", ax=right)

# Eq. 21 bounds the gap of Algorithm 1 with a fixed step, given the true Lipschitz constant.
L = 2 * np.linalg.norm(X - X.mean(axis=0), ord=2) ** 2
k = np.arange(1, ball.n_iter_ + 1)
right.plot(k, 3 * L / ((k + 1) * (k + 2)), "k--", label="bound for a fixed step")
right.legend(loc="center right", frameon=False)
left.set(ylabel="squared radius", xscale="log")
figure.savefig("convergence.png", dpi=90)
print("Wrote convergence.png")
