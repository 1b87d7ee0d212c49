"""From the binary problems' dual coefficients to `support_` and `dual_coef_`, and back."""

import numpy as np
from numpy.typing import NDArray

from skmeb._problems.multiclass import Coefficients
from skmeb._types import Floats, Indices


def lay_out_pairs(
    coefficients: Coefficients, pairs: Indices, count: int
) -> tuple[Indices, NDArray[np.int32], Floats]:
    """`support_`, `n_support_` and `dual_coef_` for `count` classes, as SVC has them."""
    side = (coefficients.values < 0).astype(np.intp)
    own, other = pairs[coefficients.binary, side], pairs[coefficients.binary, 1 - side]
    span = coefficients.ids.max(initial=0) + 1
    keys, places = np.unique(own * span + coefficients.ids, return_inverse=True)
    dual_coef = np.zeros((count - 1, len(keys)))
    dual_coef[other - (other > own), places] = coefficients.values
    return keys % span, np.bincount(keys // span, minlength=count).astype(np.int32), dual_coef


def read_pairs(support: Indices, n_support: NDArray[np.int32], dual_coef: Floats) -> Coefficients:
    """The inverse of `lay_out_pairs`."""
    count = len(n_support)
    other, places = np.nonzero(dual_coef)
    values, own = dual_coef[other, places], np.repeat(np.arange(count), n_support)[places]
    other = other + (other >= own)
    i, j = np.minimum(own, other), np.maximum(own, other)
    return Coefficients(i * (2 * count - i - 3) // 2 + j - 1, support[places], values)


def lay_out_rows(coefficients: Coefficients, count: int) -> tuple[Indices, Floats]:
    """`support_`, and a `dual_coef_` with a row for each of `count` binary problems."""
    support, places = np.unique(coefficients.ids, return_inverse=True)
    dual_coef = np.zeros((count, len(support)))
    dual_coef[coefficients.binary, places] = coefficients.values
    return support, dual_coef


def read_rows(support: Indices, dual_coef: Floats) -> Coefficients:
    """The inverse of `lay_out_rows`."""
    binary, places = np.nonzero(dual_coef)
    return Coefficients(binary, support[places], dual_coef[binary, places])
