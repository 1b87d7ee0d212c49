"""Products, distances and kernel values between the queries and fixed rows, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._kernels.kernels import Formula
from skmeb._kernels.named import load_formula
from skmeb._kernels.radial import Radial
from skmeb._types import Floats, Matrix
from skmeb.onnx._graph import Tensor

# A column of sparse rows is stored whole if this share of them use it. Below that, a loop over
# the stored entries does less work than a matrix product, and takes less room.
_DENSE_SHARE = 1 / 16
# |x|^2 - 2 x.v + |v|^2 is one matrix product, but its error is 1e-16 of those norms. Once they
# pass this in the kernel's exponent, the differences are taken feature by feature.
_EXPANDED_REACH = 1e3


class FixedRows:
    """Support vectors or weights: a dense block of columns, and the other entries in slots.

    Slot s holds the s-th remaining entry of every row, or a zero where a row has no more.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.count, self.width = matrix.shape
        self.slots: tuple[Any, ...] = ()
        if not sparse.issparse(matrix):
            self.block, self.columns = np.asarray(matrix, dtype=np.float64), np.arange(self.width)
            return
        matrix = sparse.csr_matrix(matrix, dtype=np.float64)
        uses = np.bincount(matrix.indices, minlength=self.width)
        crowded = uses >= _DENSE_SHARE * max(self.count, 1)
        crowded[uses.argmax()] = True  # An empty block would need a graph of its own.
        self.columns = np.flatnonzero(crowded)
        self.block = matrix[:, self.columns].toarray()
        entries = matrix.tocoo()
        rest = ~crowded[entries.col]
        if rest.any():
            rows = entries.row[rest]
            places = np.arange(len(rows)) - np.searchsorted(rows, rows)
            indices = np.zeros((places.max() + 1, self.count), dtype=np.int64)
            values = np.zeros(indices.shape)
            indices[places, rows], values[places, rows] = entries.col[rest], entries.data[rest]
            self.slots = indices, values

    def _block_part(self, x: Tensor) -> Tensor:
        return x if len(self.columns) == self.width else x.columns(self.columns)

    def _add_slots(self, total: Tensor, x: Tensor, term: Callable[..., Tensor]) -> Tensor:
        """Add term(query's value, row's value) for each entry outside the block."""
        if not self.slots:
            return total
        return x.graph.accumulate(
            lambda at, values: term(at.graph.op("Gather", x, at, axis=1), values),
            total,
            *self.slots,
        )

    def products(self, x: Tensor) -> Tensor:
        total = self._block_part(x) @ np.ascontiguousarray(self.block.T)
        return self._add_slots(total, x, lambda query, value: query * value)

    def _sum_of_differences(self, x: Tensor, size: Callable[[Tensor], Tensor]) -> Tensor:
        """Over the block, a feature at a time, so that memory stays at one kernel matrix."""
        part = self._block_part(x)
        features = part.apply("Transpose").apply("Unsqueeze", np.array([2]))
        zeros = part.columns(np.array([0])) * np.zeros(self.count)
        return x.graph.accumulate(lambda q, v: size(q - v), zeros, features, self.block.T)

    def _add_rest(self, total: Tensor, x: Tensor, size: Callable[[Tensor], Tensor]) -> Tensor:
        """Add the distances in the columns outside the block."""
        if len(self.columns) == self.width:
            return total
        others = x.apply("ScatterElements", *self._zeros_in_block(x), axis=1)
        total = total + size(others).reduce("Sum")
        return self._add_slots(total, x, lambda query, value: size(query - value) - size(query))

    def _zeros_in_block(self, x: Tensor) -> tuple[Tensor, Tensor]:
        zeros = self._block_part(x) * 0
        return zeros.as_index() + self.columns, zeros

    def manhattan(self, x: Tensor) -> Tensor:
        return self._add_rest(self._sum_of_differences(x, abs), x, abs)

    def squared_distances(self, x: Tensor, gamma: float) -> Tensor:
        origin = np.median(self.block, axis=0)
        centred = self.block - origin
        norms = np.einsum("ij,ij->i", centred, centred)
        if gamma * norms.max() > _EXPANDED_REACH:
            total = self._sum_of_differences(x, square)
        else:
            part = self._block_part(x) - origin
            total = part @ (-2 * centred.T) + norms + square(part).reduce("Sum")
        return self._add_rest(total, x, square).maximum(0)


def square(x: Tensor) -> Tensor:
    return x * x


def affine(x: Tensor, coef: Matrix, intercept: Floats | float) -> Tensor:
    """x @ coef.T + intercept."""
    if not sparse.issparse(coef) and np.count_nonzero(coef) < coef.size / 2:
        coef = sparse.csr_matrix(coef)  # Wide sparse rows leave most weights at zero.
    return FixedRows(coef).products(x) + intercept


def fitted_kernel(model: Any) -> Formula:
    """Whatever has been set since the fit. Refuses one that has no export."""
    name = model._formula["name"]
    if name not in _OF_PRODUCTS and name not in _DISTANCES:
        raise NotImplementedError(
            f"A {name} kernel cannot be exported to ONNX, since the graph must compute the kernel "
            "from the features. Fit with a built-in kernel, or save the model with skops or pickle."
        )
    return load_formula(model._formula)


def of_products(products: Tensor, model: Any) -> Tensor:
    kernel = fitted_kernel(model)
    return _OF_PRODUCTS[kernel.name](products * float(kernel.gamma) + float(kernel.coef0), kernel)


def _tanh(x: Tensor) -> Tensor:
    """From Exp, since runtimes approximate Tanh to float32's precision or lack it in float64."""
    return 1 - 2 / ((2 * x).minimum(700).apply("Exp") + 1)


# Each kernel's export: as a function of gamma x.z + coef0, or as the distance in its exponent.
_OF_PRODUCTS: dict[str, Callable[[Tensor, Formula], Tensor]] = {
    "linear": lambda argument, kernel: argument,
    "poly": lambda argument, kernel: argument ** int(kernel.degree),
    "sigmoid": lambda argument, kernel: _tanh(argument),
}
_DISTANCES: dict[str, Callable[[FixedRows, Tensor, float], Tensor]] = {
    "rbf": FixedRows.squared_distances,
    "laplacian": lambda rows, x, gamma: rows.manhattan(x),
}


def is_radial(model: Any) -> bool:
    return isinstance(fitted_kernel(model), Radial)


def exponents(x: Tensor, model: Any) -> Tensor:
    """The logarithm of a radial kernel, against each support vector."""
    kernel, rows = fitted_kernel(model), FixedRows(model.support_vectors_)
    return -float(kernel.gamma) * _DISTANCES[kernel.name](rows, x, float(kernel.gamma))


def kernel_values(x: Tensor, model: Any) -> Tensor:
    """Against each support vector."""
    if is_radial(model):
        return exponents(x, model).apply("Exp")
    return of_products(FixedRows(model.support_vectors_).products(x), model)


def constant_columns(x: Tensor, values: Floats) -> Tensor:
    """The same values for every query."""
    return x.columns(np.array([0])) * 0 + values


def expansion(x: Tensor, model: Any, coef: Floats) -> Tensor:
    """The kernel values times a vector of coefficients, as one column."""
    fitted_kernel(model)
    if not coef.size:
        return constant_columns(x, np.zeros(1))
    return kernel_values(x, model) @ coef.reshape(-1, 1)
