"""Eq. 49 in full, reduced to the root search that the solver's projections use."""

import numpy as np

from skmeb._solver.roots import find_multiplier
from skmeb._types import EPS, Floats


def minimise_diagonal_qp(
    d: Floats, m: Floats, lower: Floats, upper: Floats, sigma: Floats, z: float
) -> Floats:
    """The minimiser is clip(m - t sigma / d^2), for the t at which it meets the equality."""
    pull = sigma / d / d
    # In terms of sigma * alpha, every variable is a falling ramp in t.
    ramps = np.empty((len(d), 4))
    np.multiply(sigma, m, out=ramps[:, 0])
    np.multiply(sigma, pull, out=ramps[:, 1])
    with np.errstate(invalid="ignore"):
        np.multiply(sigma, np.where(sigma > 0, lower, upper), out=ramps[:, 2])
        np.multiply(sigma, np.where(sigma > 0, upper, lower), out=ramps[:, 3])
    if not sigma.all():
        ramps = ramps[sigma != 0]
    if not (ramps[:, 1].min(initial=1) > 0 and np.isfinite(ramps[:, :2].sum())):
        raise ValueError("(sigma / d)^2 or sigma * m leaves the range of float64. Rescale them.")
    least, most = ramps[:, 2].sum(), ramps[:, 3].sum()
    if not least <= z <= most:
        nearest = ramps[:, 2 if z < least else 3]
        if abs(z - nearest.sum()) > 8 * EPS * np.sqrt(len(d)) * abs(nearest).sum():
            raise ValueError(
                f"The problem is infeasible: z is {z:g}, but within the bounds sigma @ alpha "
                f"ranges over [{least:g}, {most:g}]."
            )
    alpha = np.clip(m - find_multiplier(ramps, z) * pull, lower, upper)
    # A large t leaves rounding in the free variables. One Newton step on t removes it.
    pull *= (lower < alpha) & (alpha < upper)
    if slope := sigma @ pull:
        alpha += (z - sigma @ alpha) / slope * pull
    return np.clip(alpha, lower, upper, out=alpha)
