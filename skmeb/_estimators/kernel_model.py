"""What the kernel estimators share: choosing the kernel, and evaluating the fitted expansion."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Tags

from skmeb._data.rows import Rows
from skmeb._data.statistics import stack
from skmeb._data.table import Table
from skmeb._estimators.base import Estimator
from skmeb._estimators.validation import is_precomputed
from skmeb._kernels.kernels import Formula, Kernel
from skmeb._kernels.supplied import CalledKernel, PrecomputedKernel
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Solution
from skmeb._types import Floats, Indices, Matrix


class KernelModel(Estimator):
    kernel: str | Callable[..., Any]
    gamma: str | float
    degree: int
    coef0: float
    support_: Indices

    def _may_centre(self, linear_too: bool = True) -> bool:
        """True if moving all rows alike leaves the problem as it is."""
        return self.kernel in ("rbf", "laplacian") or (linear_too and self.kernel == "linear")

    def _choose_kernel(self, table: Table) -> Kernel:
        d, variance = self.n_features_in_, table.statistics.overall_variance()
        if self.gamma == "scale":
            self.gamma_ = 1 / (d * variance) if variance else 1.0
        else:
            self.gamma_ = 1 / d if self.gamma == "auto" else float(self.gamma)
        self._origin = table.origin
        self._formula: dict[str, Any] = {
            "name": "callable" if callable(self.kernel) else self.kernel
        }
        if self._formula["name"] not in ("callable", "precomputed"):
            formula = Formula(str(self.kernel), self.gamma_, int(self.degree), float(self.coef0))
            formula.adapt(table.statistics)
            self._formula = vars(formula)
        kernel = self._fitted_kernel()
        if isinstance(kernel, PrecomputedKernel) and table.whole:
            kernel.check(table.whole.rows.matrix)
        return kernel

    def _fitted_kernel(self) -> Kernel:
        if self._formula["name"] == "callable":
            assert callable(self.kernel)
            return CalledKernel(self.kernel)
        if self._formula["name"] == "precomputed":
            return PrecomputedKernel()
        return Formula(**self._formula)

    @property
    def _is_linear(self) -> bool:
        return bool(self._formula["name"] == "linear")

    def _store_support(self, support: Indices, table: Table, solutions: list[Solution]) -> None:
        self.support_ = support
        gathered = [
            s.vectors.gather() for s in solutions if s.vectors is not None and not table.whole
        ]
        if is_precomputed(self) or not (table.whole or gathered):
            self.support_vectors_: Matrix = np.empty((0, self.n_features_in_))
        elif table.whole:
            self.support_vectors_ = table.whole.rows.of_stored(support).gather()
        else:
            ids, firsts = np.unique(
                np.concatenate([s.support for s in solutions]), return_index=True
            )
            self.support_vectors_ = stack(gathered)[firsts[np.searchsorted(ids, support)]]

    def _expand(self, matrix: Matrix, coef: Matrix, pool: ThreadPool) -> Floats:
        """K(matrix, support vectors) @ coef."""
        if self._formula["name"] == "precomputed":
            support = Rows(matrix).of_stored(np.ascontiguousarray(self.support_, dtype=np.intp))
        else:
            vectors = self.support_vectors_
            support = Rows(
                vectors if sparse.issparse(vectors) else np.asarray(vectors), self._origin
            )
        return self._fitted_kernel().expand(Rows(matrix, self._origin), support, coef, pool)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = is_precomputed(self)
        tags.input_tags.sparse = not is_precomputed(self)
        return tags
