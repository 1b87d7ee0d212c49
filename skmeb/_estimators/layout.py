"""From the binary problems' dual coefficients to `support_` and `dual_coef_`, and back."""

import numpy as np
from numpy.typing import NDArray

from skmeb._solver.families import Coefficients
from skmeb._types import Floats, Indices

# Ids are looked up in a table unless it would be this many times longer than they are.
_SCATTERED = 50


def lay_out_pairs(
    coefficients: Coefficients, pairs: Indices, count: int
) -> tuple[Indices, NDArray[np.int32], Floats]:
    """`support_`, `n_support_` and `dual_coef_` for `count` classes, as SVC has them."""
    binary, ids, values = coefficients
    sides = 2 * binary + (values < 0)
    own = pairs.ravel()[sides]
    support, places = _number(ids, own)
    # A class's row of `dual_coef_` for another is that other's number, once its own is left out.
    others = pairs[:, ::-1]
    slots = (others - (others > pairs)).ravel() * len(support)
    dual_coef = np.zeros((count - 1, len(support)))
    dual_coef.ravel()[slots[sides] + places] = values
    classes = np.empty(len(support), np.intp)
    classes[places] = own
    return support, np.bincount(classes, minlength=count).astype(np.int32), dual_coef


def _number(ids: Indices, classes: Indices | None = None) -> tuple[Indices, Indices]:
    """The distinct ids, by class and then ascending, and the place of each id among them."""
    span = ids.max(initial=0) + 1
    if span > _SCATTERED * len(ids):
        keys, places = np.unique(ids if classes is None else classes * span + ids, False, True)
        return keys % span, places
    by_id = np.zeros(span, np.intp)
    by_id[ids] = 1 if classes is None else classes + 1
    support = by_id.nonzero()[0]
    if classes is not None:
        support = support[by_id[support].argsort(kind="stable")]
    by_id[support] = np.arange(len(support))
    return support, by_id[ids]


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
    support, places = _number(coefficients.ids)
    dual_coef = np.zeros((count, len(support)))
    dual_coef[coefficients.binary, places] = coefficients.values
    return support, dual_coef


def read_rows(support: Indices, dual_coef: Floats) -> Coefficients:
    """The inverse of `lay_out_rows`."""
    binary, places = np.nonzero(dual_coef)
    return Coefficients(binary, support[places], dual_coef[binary, places])
