"""What the kernel estimators share: choosing the kernel, and evaluating the fitted expansion."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skmeb._data.matrices import is_dask, readable
from skmeb._data.rows import Rows
from skmeb._data.statistics import stack
from skmeb._data.table import Table
from skmeb._estimators import caller_rows
from skmeb._estimators.base import Estimator, get_ready
from skmeb._estimators.caller_rows import ByNumber, as_numbers, row_numbers
from skmeb._estimators.derived import derived
from skmeb._estimators.validation import is_precomputed, read_table
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.named import FORMULAS, formula_named, load_formula
from skmeb._kernels.supplied import CalledKernel, PrecomputedKernel
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Problem, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Input, Matrix

# For up to this many queries, packing the support would be a large part of the work, so it is
# done once and kept.
_FEW_QUERIES = 256


class KernelModel(Estimator):
    kernel: str | Callable[..., Any]
    gamma: str | float
    degree: int
    coef0: float
    support_: Indices
    dual_coef_: Floats
    # If a callable kernel takes the caller's rows unconverted: all of them during the fit, and
    # the support's afterwards.
    _caller_rows: Input = None

    def _may_centre(self, linear_too: bool = True) -> bool:
        """True if moving all rows alike leaves the problem as it is."""
        kind = formula_named(self.kernel)
        return kind is not None and (kind.shift_invariant or (linear_too and kind.linear))

    def _read_table(
        self, X: Input, y: Input, sample_weight: Input, pool: ThreadPool, **arguments: Any
    ) -> Table:
        """`read_table`, but of row numbers if the kernel takes the caller's rows."""
        self._caller_rows = None
        if not (callable(self.kernel) and caller_rows.stay_unconverted(self.kernel, X)):
            return read_table(self, X, y, sample_weight, pool, **arguments)
        numbered = row_numbers(caller_rows.count(X))
        table = read_table(self, numbered, y, sample_weight, pool, **arguments)
        if (numbers := as_numbers(X)) is not None:  # They have a `gamma_`, and a ball's `score`.
            whole = read_table(self, numbers, y, sample_weight, pool, **arguments)
            table.statistics = whole.statistics
        if len(getattr(X, "shape", ())) > 1:
            validate_data(self, X, skip_check_array=True)
        self._caller_rows = X
        return table

    def _choose_kernel(self, table: Table) -> Kernel:
        d = self.n_features_in_
        if self.gamma == "scale":
            variance = table.statistics.overall_variance()
            self.gamma_ = 1 / (d * variance) if variance else 1.0
        else:
            self.gamma_ = 1 / d if self.gamma == "auto" else float(self.gamma)
        self._origin = table.origin
        if kind := formula_named(self.kernel):
            formula = kind(self.gamma_, int(self.degree), float(self.coef0))
            formula.adapt(table)
            self._formula = formula.state()
            return formula
        self._formula = {"name": "callable" if callable(self.kernel) else self.kernel}
        kernel = self._fitted_kernel()
        if isinstance(kernel, PrecomputedKernel) and table.whole:
            kernel.check(table.whole.rows.matrix, table.pool)
        if isinstance(kernel, CalledKernel) and self._caller_rows is not None:
            return CalledKernel(ByNumber(kernel.function, self._caller_rows))
        return kernel

    def _fitted_kernel(self) -> Kernel:
        if self._formula["name"] == "callable":
            assert callable(self.kernel)
            return CalledKernel(self.kernel)
        if self._formula["name"] == "precomputed":
            return PrecomputedKernel()
        return load_formula(self._formula)

    @property
    def _is_linear(self) -> bool:
        return bool(self._formula["name"] == "linear")

    def _solve(
        self, problem: Problem, table: Table, options: Options, start: Start | None = None
    ) -> tuple[Any, Floats]:
        """Store the support and the certificate, and return the model and its coefficients.

        `start` and the result are on the caller's rows, though copies are solved for only once.
        """
        if not problem.exact:  # An exact problem's few support rows do not repay the merge.
            problem.kernel = get_ready(problem.kernel, table, options)
        if start:
            start = Start(*table.merge_coefficients(start.ids, start.coef), start.weights)
        solution = solve(problem, table, options, start)
        _, ids, coef = table.spread(solution.support, solution.coef, problem.caps)
        order = ids.argsort()
        self._store_support(ids[order], table, [solution])
        self._store_progress([solution])
        return solution.bounds.model, coef[order]

    def _store_support(self, support: Indices, table: Table, solutions: list[Solution]) -> None:
        self.support_ = support
        whole, gathered = table.whole, []
        if whole is None:
            gathered = [s.vectors.gather() for s in solutions if s.vectors is not None]
        if self._caller_rows is not None:
            numeric = as_numbers(self._caller_rows)
            self._caller_rows = vectors = caller_rows.take(self._caller_rows, support)
            if numeric is not None and not isinstance(vectors, np.ndarray):
                vectors = numeric[support]
        elif is_precomputed(self) or (whole is None and not gathered):
            vectors = np.empty((0, self.n_features_in_))
        elif whole is not None:
            vectors = whole.rows.of_stored(support).gather()
        else:
            ids, firsts = np.unique(
                np.concatenate([s.support for s in solutions]), return_index=True
            )
            vectors = stack(gathered)[firsts[np.searchsorted(ids, support)]]
        stays_sparse = not isinstance(vectors, np.ndarray) and sparse.issparse(vectors)
        if stays_sparse and get_config().get("sparse_interface") == "sparray":
            vectors = sparse.csr_array(vectors)
        self.support_vectors_: Matrix = vectors

    def _query(self, method: Callable[..., Any], X: Input, **arguments: Any) -> Any:
        if self._caller_rows is None or is_dask(X):
            return super()._query(method, X, **arguments)
        if not caller_rows.count(X):
            raise ValueError(f"X must be a sequence of one or more rows. Got {X!r:.80}.")
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        if sparse.issparse(X):
            X = sparse.csr_matrix(X)
        elif isinstance(self._caller_rows, np.ndarray) and not isinstance(X, np.ndarray):
            X = X if (numbers := as_numbers(X)) is None else numbers
        return self._answer_by_number(method, X, **arguments)

    def _answer(self, method: Callable[..., Any], matrix: Matrix, **arguments: Any) -> Any:
        if self._caller_rows is None:
            return super()._answer(method, matrix, **arguments)
        if len(self.support_) and as_numbers(self.support_vectors_) is None:
            raise ValueError(
                "This model was fitted on rows that are not vectors of numbers, so it takes no "
                "Dask queries and cannot draw the background rows of a ball's score."
            )
        return self._answer_by_number(method, matrix, **arguments)

    def _answer_by_number(self, method: Callable[..., Any], rows: Input, **arguments: Any) -> Any:
        assert callable(self.kernel)
        numbered = copy.copy(self)
        numbered.kernel = ByNumber(self.kernel, rows, self._caller_rows)
        numbered.support_vectors_ = -1 - row_numbers(len(self.support_))
        numbered._caller_rows = None
        return numbered._answer(method, row_numbers(caller_rows.count(rows)), **arguments)

    def _support_rows(self) -> Rows:
        vectors = self.support_vectors_
        matrix = vectors.tocsr() if sparse.issparse(vectors) else np.asarray(vectors)
        return Rows(readable(matrix), self._origin)

    def _coefficients(self) -> Matrix:
        """`dual_coef_` with a row for each support vector and a column for each output."""
        return np.asarray(self.dual_coef_).reshape(-1, 1)

    def _sources(self) -> tuple[Any, ...]:
        """The attributes that the support's rows and `_coefficients` come from."""
        return self._formula, self.support_vectors_, self.dual_coef_

    def _expand(self, matrix: Matrix, coef: Matrix, pool: ThreadPool) -> Floats:
        """K(matrix, support vectors) @ coef. None stands for the model's own coefficients."""
        queries, name = Rows(matrix, self._origin), self._formula["name"]
        if coef is None and len(queries) <= _FEW_QUERIES and name in FORMULAS:
            return derived(self, self._sources(), self._prepare)(queries, pool)
        if name == "precomputed":
            support = queries.of_stored(np.ascontiguousarray(self.support_, dtype=np.intp))
        else:
            support = self._support_rows()
        coef = self._coefficients() if coef is None else coef
        return self._fitted_kernel().expand(queries, support, coef, pool)

    def _prepare(self) -> Callable[[Rows, ThreadPool], Floats]:
        return load_formula(self._formula).prepare(self._support_rows(), self._coefficients())

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        origin = state.get("_origin")
        if origin is not None and sparse.issparse(state.get("support_vectors_")):
            columns = np.flatnonzero(origin)  # Few, though the rows may be very wide.
            state["_origin"] = columns, origin[columns]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(origin := state.get("_origin"), tuple):
            self._origin = np.zeros(self.n_features_in_)
            self._origin[origin[0]] = origin[1]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = is_precomputed(self)
        tags.input_tags.sparse = not is_precomputed(self)
        return tags
