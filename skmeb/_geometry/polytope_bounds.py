"""Bounds on a polytope's objective that hold in exact arithmetic, for the certifier.

Rows, centres and means are all taken from the table's origin. A face is `normal / offset`, and
its rounding counts with that of its products.
"""

from typing import NamedTuple

import numpy as np

from skmeb._data.statistics import ColumnStatistics
from skmeb._data.table import Chunk
from skmeb._geometry.shapes import Whitening, heights, tile_positions
from skmeb._types import EPS, Floats, Indices

# NumPy's pairwise sum of any length is rounded by less than this share of its terms' sizes.
_SUM = 32 * EPS


class Tail(NamedTuple):
    """The share `nu` of the weight that has the largest gauges."""

    scale: float  # the least gauge in it
    held: Floats  # each row's part of it; they sum to 1


class Cuts(NamedTuple):
    """At any centre c, the objective is at least values[k] - slopes[k] @ (c - points[k]).

    That is true of some slope within `errors[k]` of the one that is given.
    """

    values: Floats
    slopes: Floats
    errors: Floats
    points: Floats


def face_errors(faces: Floats) -> Floats:
    """A height over face j is rounded by at most errors[j] @ (|row| + |centre|)."""
    terms = np.count_nonzero(faces, axis=1)[:, None]
    return np.asarray((terms + 6) * (EPS / 2) * abs(faces))


def mean_error(statistics: ColumnStatistics, span: Floats) -> Floats:
    """Of the rows' mean, if no row is farther than `span` from the origin in each column."""
    return EPS * (4 * abs(statistics.mean) + 2 * (statistics.n_rows + 8) * span)


def find_tail(values: Floats, shares: Floats) -> Tail:
    order = np.argsort(-values)
    last = min(int(np.searchsorted(np.cumsum(shares[order]), 1 - 1e-13)), len(order) - 1)
    scale = values[order[last]]
    # Rows tied at the scale share what is left by weight, so their order does not matter.
    held, tied = shares * (values > scale), shares * (values == scale)
    held += tied * min(max((1 - held.sum()) / tied.sum(), 0.0), 1.0)
    return Tail(float(scale), held)


def soft_upper(core: Chunk, shares: Floats, faces: Floats, shift: Floats) -> tuple[float, float]:
    """A scale for this centre, and a bound on their objective. No other row may reach the scale."""
    values, errors = np.empty(len(core)), face_errors(faces)
    lift = faces @ shift - errors @ abs(shift)
    for at, tile, height in heights(core.rows, faces):
        values[at] = (height + (abs(tile) @ errors.T - lift)).max(axis=1)
    scale = max(find_tail(values, shares).scale, 0.0)
    beyond = values > scale
    loss = float(np.sum(shares[beyond] * (values[beyond] - scale))) * (1 + 2 * _SUM)
    return scale, (scale + loss) * (1 + EPS) if loss else scale


def soft_cut(
    core: Chunk, held: Floats, nearest: Indices, faces: Floats, shift: Floats
) -> tuple[float, Floats, Floats]:
    """The value, slope and slope's error of the cut that holds each row against one face."""
    at = np.flatnonzero(held)
    # The shares are rounded, and so is their total: shrink them to be sure of both limits.
    held, nearest = held[at] / (max(held.sum(), 1.0) * (1 + 2 * _SUM)), nearest[at]
    errors, terms = face_errors(faces), np.empty(len(at))
    for part in tile_positions(len(at), faces):
        tile, face = core.rows.take(at[part]).centred(), nearest[part]
        terms[part] = np.einsum("ij,ij->i", tile - shift, faces[face])
        terms[part] -= np.einsum("ij,ij->i", abs(tile) + abs(shift), errors[face])
    terms *= held
    # Multiples of EPS add up exactly, and what they leave is too small for its rounding to count.
    coarse = (held + 1) - 1
    on_face = sum(np.bincount(nearest, part, len(faces)) for part in (coarse, held - coarse))
    size = on_face @ abs(faces)
    error = (np.count_nonzero(on_face) + 4 + len(at) ** 2 * EPS) * EPS * size
    return float(terms.sum() - _SUM * abs(terms).sum()), on_face @ faces, error


def lower_bound(
    cuts: Cuts, mixture: Floats, white: Whitening, mean: Floats, mean_error: Floats
) -> tuple[float, float]:
    """What a mixture of cuts proves, and how much of it rounding has taken.

    The mean row's gauge is at most the objective, so the best centre is within `white.reach` times
    the optimum of the mean. That limits what the mixture's remaining slope can take away.
    """
    rounding = (len(mixture) + len(mean) + 8) * EPS
    mixture, moves = mixture / mixture.sum(), mean - cuts.points
    errors = cuts.errors + rounding * abs(cuts.slopes)
    slope, slope_error = mixture @ cuts.slopes, mixture @ errors
    value = float(mixture @ (cuts.values - np.einsum("ij,ij->i", cuts.slopes, moves)))
    error = float(
        mixture @ (rounding * abs(cuts.values) + np.einsum("ij,ij->i", errors, abs(moves)))
        + (abs(slope) + slope_error) @ mean_error
    )
    # The reach was itself found in floating point, to better than a part in a thousand.
    tilt, tilt_error = (
        1.001 * white.reach * float(np.linalg.norm(vector))
        for vector in (slope @ white.basis, slope_error @ abs(white.basis))
    )
    lower = (value - error) / (1 + rounding + tilt + tilt_error)
    return (lower, error + lower * (rounding + tilt_error)) if lower > 0 else (0.0, 0.0)
