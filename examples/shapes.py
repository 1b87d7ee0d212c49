"""Draw the enclosing shapes and a margin side by side, in shapes.png."""

import matplotlib.pyplot as plt
from sklearn.datasets import make_moons

from skmeb import CoreVectorSVM, EnclosingHull, EnclosingPolytope, MinimumEnclosingBall
from skmeb.plot import BoundaryDisplay

X, y = make_moons(200, noise=0.09, random_state=0)
X[:, 1] *= 1.5
models = {
    "Ball": MinimumEnclosingBall(),
    "Polytope: simplex": EnclosingPolytope(shape="simplex"),
    "Polytope: cube, nu=0.1": EnclosingPolytope(shape="cube", nu=0.1),
    "Hull": EnclosingHull(),
    "RBF ball, nu=0.05": MinimumEnclosingBall(kernel="rbf", gamma=2, nu=0.05),
    "RBF margin": CoreVectorSVM(C=100),
}

figure, axes = plt.subplots(2, 3, figsize=(9, 5.6), layout="constrained")
for ax, (title, model) in zip(axes.flat, models.items(), strict=True):
    labels = y if isinstance(model, CoreVectorSVM) else None
    display = BoundaryDisplay.from_estimator(model.fit(X, y), X, labels, ax=ax)
    ax.set_title(title)
    ax.set_axis_off()
    print(f"{title}: rests on {len(display.support)} of {len(X)} rows")
figure.savefig("shapes.png", dpi=90)
print("Wrote shapes.png")
