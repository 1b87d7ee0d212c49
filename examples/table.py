"""Fit a frame with text and gaps as it comes, and draw what mattered."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from skmeb import AutoSVC, shapley_values

# Made-up customers. They leave if their contract is monthly and they are new or have complained.
rng, n = np.random.default_rng(0), 2000
frame = pd.DataFrame(
    {
        "customer": [f"C{number:05}" for number in range(n)],
        "contract": rng.choice(["monthly", "yearly", "two years"], n, p=[0.5, 0.3, 0.2]),
        "town": rng.choice(["Ayr", "Bath", "Cork", "Derby", None], n),
        "months": rng.integers(1, 72, n),
        "complaints": rng.poisson(1.2, n),
        "bill": np.where(rng.random(n) < 0.15, np.nan, rng.lognormal(4, 0.6, n)),
        "paperless": rng.random(n) < 0.6,
    }
)
unsettled = (frame["months"] < 12) | (frame["complaints"] > 2)
risk = 5 * (frame["contract"] == "monthly") * unsettled + 2 * (frame["bill"] > 100) - 3
leaves = risk + rng.logistic(size=n) > 0
X, X_test, y, y_test = train_test_split(frame, leaves, random_state=0)

model = AutoSVC().fit(X, y)
print(f"Accuracy: {model.best_score_:.3f} expected, {model.score(X_test, y_test):.3f} on new rows")
importances = pd.Series(model.feature_importances_, frame.columns).sort_values()
print("Most important:", ", ".join(sorted(importances.index[-3:])))

chances = model.predict_proba(X_test)[:, 1]
customer = X_test.iloc[[chances.argmax()]]
values = shapley_values(model, customer, background=X.iloc[:100]).values[0]
labels = [f"{name} = {value}" for name, value in customer.round().iloc[0].items()]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
importances.plot.barh(ax=left, title="What matters", xlabel="Share of the importance")
pd.Series(values, labels).sort_values(key=abs).plot.barh(
    ax=right,
    title=f"One customer, {chances.max():.0%} likely to leave",
    xlabel="Shapley value",
)
figure.savefig("table.png", dpi=120)
print("Wrote table.png")
