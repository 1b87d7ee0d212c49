"""What the SVM and the SVR share: their values, and the weights of the linear kernel.

On wide, sparse rows a dense `coef_` would dwarf the rows. The weights are then rebuilt as X^T u,
and only the entries that this would get wrong are stored.
"""

from typing import Any

import numpy as np
from scipy import sparse

from skmeb._data.table import Table
from skmeb._estimators.derived import derived
from skmeb._estimators.hyperplanes import linear_values
from skmeb._estimators.kernel_model import KernelModel
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats, Indices, Matrix

# Dense weights are stored if they are at most this many, or no more than the rows' entries.
_DENSE_WEIGHTS = 2**16
# A rebuilt weight will do if it moves a value by less than this share of the largest term.
_NEGLIGIBLE = 1e-12


class _BuiltOnRequest:
    """`coef_` of a model that stores none. One that is stored or assigned takes precedence."""

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        if model._corrections_ is None:
            raise AttributeError("Only a model that was fitted with the linear kernel has coef_.")
        return model._sparse_weights().toarray()


class KernelMachine(KernelModel):
    coef_: Any = _BuiltOnRequest()
    intercept_: Floats
    # If `coef_` is not stored: the output, column and value of each weight that is not X^T u.
    _corrections_: tuple[Indices, Indices, Floats] | None = None

    def _keeps_dense_weights(self, table: Table, outputs: int) -> bool:
        if not (self._is_linear and table.whole and table.whole.rows.sparse):
            return self._is_linear
        entries: int = table.whole.rows.matrix.nnz
        return outputs * self.n_features_in_ <= max(_DENSE_WEIGHTS, entries)

    def _store_weights(self, weights: Matrix, table: Table) -> None:
        """Follows the storing of the support and its coefficients."""
        self._origin = None  # The intercepts are on the caller's own rows.
        if self._keeps_dense_weights(table, weights.shape[0]):
            self.coef_ = weights
            return
        assert table.whole
        weights, rows = sparse.csr_matrix(weights), table.whole.rows.matrix
        coef, vectors = self._factors()
        sizes = np.zeros(self.n_features_in_)
        np.maximum.at(sizes, rows.indices, abs(rows.data))
        largest = np.zeros(weights.shape[0])
        terms = weights.tocoo()
        np.maximum.at(largest, terms.row, abs(terms.data) * sizes[terms.col])
        # Another machine may round X^T u differently, so its rounding counts too.
        errors = (abs(weights - coef @ vectors) + EPS * (abs(coef) @ abs(vectors))).tocoo()
        wrong = errors.data * sizes[errors.col] > _NEGLIGIBLE * largest[errors.row]
        outputs, columns = errors.row[wrong], errors.col[wrong]
        values = np.asarray(weights[outputs, columns]).ravel() if wrong.any() else np.empty(0)
        self._corrections_ = outputs, columns, values

    def _factors(self) -> tuple[Matrix, Matrix]:
        return (
            sparse.csr_matrix(self._coefficients().T),
            sparse.csr_matrix(self.support_vectors_),
        )

    def _sparse_weights(self) -> Matrix:
        assert self._corrections_ is not None
        (coef, vectors), (outputs, columns, values) = self._factors(), self._corrections_
        rebuilt = coef @ vectors

        def at_corrections(entries: Floats) -> Matrix:
            return sparse.csr_matrix((entries, (outputs, columns)), shape=rebuilt.shape)

        replaced = rebuilt.multiply(at_corrections(np.ones(len(values))))
        return rebuilt - replaced + at_corrections(values)

    def _decision_values(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        """A column for each output."""
        if not self._is_linear:
            values = self._expand(matrix, None, pool)
        elif "coef_" in vars(self):
            return linear_values(matrix, self.coef_, self.intercept_, pool)
        else:
            weights = derived(self, self._sources(), lambda: self._sparse_weights().T.tocsr())
            if not sparse.issparse(matrix):
                matrix = sparse.csr_matrix(matrix.astype(np.float64, copy=False))
            values = (matrix @ weights).toarray()
        values += self.intercept_
        return values
