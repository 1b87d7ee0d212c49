"""How far a float64 kernel sum can be from its exact value.

Errors are in proportion to the terms of the sum, not to its result, so cancellation shows.
They are estimates: rounding errors of different terms are taken to add as independent ones do,
with a wide margin.
"""

import math

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.scans import squared_distances
from skmeb._kernels.kernels import Formula, Kernel
from skmeb._kernels.local_gram import NEGLIGIBLE
from skmeb._runtime.inner import inner
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats

# Independent errors add up to less than this many times the root of their squares.
_MARGIN = 3
# Dense rows take the expanded form of a distance only up to about this exponent.
_DENSE_EXPANDED = 16
# A row this many roundings from exact is so far out that few others are near it. It pays to ask.
_FAR_OUT = 1e3


def sum_error(terms: float) -> float:
    """The relative error of a sum of this many rounded terms, in units of EPS."""
    return 1 + math.sqrt(terms) / 4


def _sizes(terms: Floats) -> tuple[float, float]:
    """What an error common to the terms is multiplied by, and what their own errors are."""
    total = float(terms.sum())
    return total, min(total, _MARGIN * math.sqrt(inner(terms, terms))) if total < 1e150 else total


def usual_entries(rows: Rows) -> float:
    """The terms of a product with a row. A sparse one may be a few times as long as the mean."""
    if not rows.sparse:
        return rows.n_features
    return min(rows.n_features, 16 + 4 * int(rows.matrix.nnz) / max(int(rows.matrix.shape[0]), 1))


def diagonal_error(kernel: Kernel, rows: Rows) -> float:
    """The relative error of k(x, x), and of any value of a polynomial beside its size."""
    if not isinstance(kernel, Formula) or kernel.name in ("rbf", "laplacian"):
        return EPS
    return EPS * (kernel.degree if kernel.name == "poly" else 1) * sum_error(usual_entries(rows))


def _polynomial(
    kernel: Formula, rows: Rows, norms: Floats, support: Rows, coef: Floats, pool: ThreadPool
) -> Floats:
    own, theirs = norms, squared_distances(support, None, pool)
    if kernel.name == "poly":
        own, theirs = (
            (kernel.gamma * x + abs(kernel.coef0)) ** kernel.degree for x in (own, theirs)
        )
    common, independent = _sizes(abs(coef) * np.sqrt(theirs))
    each = EPS * sum_error(len(coef)) * common + diagonal_error(kernel, rows) * independent
    return np.sqrt(own) * each


def _sigmoid(
    kernel: Formula, rows: Rows, norms: Floats, support: Rows, coef: Floats, pool: ThreadPool
) -> Floats:
    longest = squared_distances(support, None, pool).max()
    arguments = kernel.gamma * np.sqrt(norms * longest) + abs(kernel.coef0)
    common, independent = _sizes(abs(coef))
    each = 2 + sum_error(usual_entries(rows)) * arguments
    return EPS * (sum_error(len(coef)) * common + each * independent)


def _radial_values(kernel: Formula, rows: Rows, norms: Floats) -> tuple[Floats, Floats]:
    """A row is rounded in proportion to its distance from the origin, and so is its exponent.

    That of the columns in the expanded form grows as their squares, and the rest as lengths.
    """
    exponent, products = np.asarray(kernel.exponent(norms)), sum_error(usual_entries(rows))
    if kernel.name == "laplacian":
        return products * (1 + np.minimum(exponent, kernel.expanded)), exponent
    expanded = np.minimum(exponent, max(kernel.expanded, _DENSE_EXPANDED))
    return products * (1 + np.sqrt(expanded)) ** 2, np.sqrt(exponent)


def _radial(
    kernel: Formula, rows: Rows, norms: Floats, support: Rows, coef: Floats, pool: ThreadPool
) -> Floats:
    squares, lengths = _radial_values(kernel, rows, norms)
    each = squares + lengths
    common, independent = _sizes(abs(coef))
    errors = (0.5 + sum_error(len(coef))) * common + each * independent
    if len(far := np.flatnonzero(lengths > _FAR_OUT)):
        near = kernel.expand(rows.take(far), support, abs(coef)[:, None], pool)[:, 0]
        if rows.matrix is support.matrix:  # By differences, k(x, x) is exact.
            own = np.zeros(rows.matrix.shape[0])
            own[support.locate(np.arange(len(support)))] = abs(coef)
            near = np.maximum(near - own[rows.locate(far)], 0)
        # A value above EPS has an exponent below 36, and 2 sqrt(36) times the error.
        bound = (sum_error(len(coef)) + squares[far]) * common + 12 * lengths[far] * near
        bound += EPS * lengths[far] * common
        errors[far] = np.minimum(errors[far], bound)
    return EPS * errors + NEGLIGIBLE * common  # A product may skip tiles of such values.


def _supplied(kernel: Kernel, rows: Rows, support: Rows, coef: Floats, pool: ThreadPool) -> Floats:
    """|k(x, y)| <= m(x) + m(y), for any kernel that is at least conditionally definite.

    m is half of |k(x, x)|, plus the squared distance in feature space to a row of the support.
    """
    anchor = support.take(np.array([abs(coef).argmax()]))
    corner = kernel.diagonal(anchor, pool)[0]

    def magnitudes(view: Rows) -> Floats:
        diagonal = kernel.diagonal(view, pool)
        column = kernel.expand(view, anchor, np.ones((1, 1)), pool)[:, 0]
        return np.asarray(abs(diagonal) / 2 + abs(diagonal + corner - 2 * column))

    terms = magnitudes(rows) * abs(coef).sum() + inner(abs(coef), magnitudes(support))
    return EPS * sum_error(len(coef)) * terms


def product_errors(
    kernel: Kernel,
    rows: Rows,
    support: Rows,
    coef: Floats,
    pool: ThreadPool,
    norms: Floats | None = None,
) -> Floats:
    """For each row, the error of K(rows, support) @ coef. `norms` are the rows' squared norms."""
    if not (len(coef) and len(rows)):
        return np.zeros(len(rows))
    if not isinstance(kernel, Formula):
        return _supplied(kernel, rows, support, coef, pool)
    norms = squared_distances(rows, None, pool) if norms is None else norms
    errors = {"linear": _polynomial, "poly": _polynomial, "sigmoid": _sigmoid}.get(
        kernel.name, _radial
    )
    return errors(kernel, rows, norms, support, coef, pool)


def value_errors(kernel: Formula, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
    """`product_errors` in factors, for compiled code that forms many products.

    A definite k(x_i, x_j) is at most sizes[i] * sizes[j], and is wrong by errors[i] times that.
    """
    norms = squared_distances(rows, None, pool)
    if kernel.name in ("rbf", "laplacian"):
        squares, lengths = _radial_values(kernel, rows, norms)
        return np.ones(len(rows)), EPS * (squares + lengths)
    if kernel.name == "poly":
        norms = (kernel.gamma * norms + abs(kernel.coef0)) ** kernel.degree
    return np.sqrt(norms), np.full(len(rows), diagonal_error(kernel, rows))
