"""Fit a turned box and an ellipsoid to a cloud in space, and draw them in box_and_ellipsoid.png."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

from skmeb import EnclosingPolytope, MinimumEnclosingEllipsoid
from skmeb.plot import BoundaryDisplay

# A scan of a coil spring, lying at an angle.
rng = np.random.default_rng(0)
along = rng.uniform(-1, 1, 2000)
coil = np.column_stack([2.5 * along, 1.5 * np.cos(12 * along), 0.7 * np.sin(12 * along)])
turn = Rotation.from_euler("xyz", [35, -25, 30], degrees=True)
X = turn.apply(coil + 0.04 * rng.standard_normal(coil.shape))

# The container measures 6 x 4 x 2. The part fits if the scale that it needs is at most 1.
container = np.vstack([np.eye(3), -np.eye(3)]), [3, 2, 1, 3, 2, 1]
upright = EnclosingPolytope(shape=container).fit(X)
box = EnclosingPolytope(shape=container, rotate=True).fit(X)
ellipsoid = MinimumEnclosingEllipsoid().fit(X)
print(f"As it lies, the part needs a scale of {upright.scale_:.3f}")
print(f"Turned, it needs {box.certificate_.lower:.3f} to {box.certificate_.upper:.3f}")
print(f"It fits: {box.certificate_.upper <= 1}")
print(f"Its ellipsoid has the semi-axes {ellipsoid.radii_.round(2)}")

figure, axes = plt.subplots(1, 2, figsize=(9, 4.4), subplot_kw={"projection": "3d"})
models = {"Smallest 3 : 2 : 1 box": box, "Smallest ellipsoid": ellipsoid}
for ax, (title, model) in zip(axes, models.items(), strict=True):
    BoundaryDisplay.from_estimator(model, X, ax=ax)
    ax.set_title(title)
    ax.locator_params(nbins=4)
figure.subplots_adjust(left=0, right=0.96, bottom=0.05, top=0.93, wspace=0.05)
figure.savefig("box_and_ellipsoid.png", dpi=90)
print("Wrote box_and_ellipsoid.png")
