"""What all estimators share: fits that are all or nothing, queries, saving and certificates."""

import copy
import functools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._data.matrices import as_matrix, is_dask
from skmeb._data.row_order import in_any_row_order
from skmeb._data.statistics import check_values
from skmeb._data.table import Table
from skmeb._estimators.documentation import document
from skmeb._estimators.parameters import PLAIN, RULES, Rule, check_parameters
from skmeb._estimators.reporting import (
    summed_history,
    warn_unless_optimal,
    worst_cause,
)
from skmeb._estimators.validation import read_dask_rows, read_matrix
from skmeb._kernels.kernels import Kernel
from skmeb._runtime.cores import count_threads
from skmeb._runtime.memory_limit import memory_limit
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.certify import sum_certificates
from skmeb._solver.problem import Solution
from skmeb._solver.stopping import POLISHED_ROWS, Options
from skmeb._types import Input, Matrix

# The layout of a saved model's state. A change to it needs a new number, a migration in
# the estimator's `_migrate`, and new fixtures beside the old ones in tests/saved.
FORMAT = 3
# Checking parameters is a large part of a small fit, so this many sets of plain ones are
# remembered.
_REMEMBERED_SETTINGS = 256
# No fit on this few values gains from threads, and asking how many it may have takes a while.
_UNTHREADED_VALUES = 256
# A cache above the default size gets at most this share of the memory that the process may have.
_CACHE_SHARE = 0.25


def make_options(values: Mapping[str, Any]) -> Options:
    """From checked parameters. The clock of `max_time` starts here."""
    max_time, cache_bytes = values["max_time"], values.get("cache_size", 200) * 1e6
    if cache_bytes > Options.cache_bytes:
        cache_bytes = min(cache_bytes, max(_CACHE_SHARE * memory_limit(), Options.cache_bytes))
    return Options(
        tol=values.get("tol"),
        atol=values.get("atol", Options.atol),
        max_iter=min(values.get("max_iter", Options.max_iter), 2**62),
        deadline=math.inf if max_time is None else time.monotonic() + max_time,
        solver=values.get("solver", Options.solver),
        verbose=values.get("verbose", 0),
        cache_bytes=cache_bytes,
    )


def polish_if_small(options: Options, table: Table) -> None:
    small = table.whole is not None and len(table.whole) <= POLISHED_ROWS
    options.polish = small and options.tol is None and not options.atol and options.solver == "auto"


def get_ready(kernel: Kernel, table: Table, options: Options) -> Kernel:
    """Merge the table's copies, and suit the options and the kernel to the rows that remain."""
    if not kernel.stored:
        table.merge_duplicates()
    polish_if_small(options, table)
    if table.whole is None:
        return kernel
    hurried = options.deadline < math.inf
    return kernel.for_rows(table.whole.rows, table.pool, options.cache_bytes, hurried)


@functools.lru_cache(maxsize=_REMEMBERED_SETTINGS, typed=True)
def _check(owner: Any, names: tuple[str, ...], *values: Any) -> dict[str, Any]:
    return check_parameters(owner.__name__, dict(zip(names, values, strict=True)), owner._all_rules)


@functools.lru_cache(maxsize=_REMEMBERED_SETTINGS)
def _sort_names(owner: Any, names: tuple[str, ...]) -> tuple[tuple[str, ...], list[str]]:
    """Of an estimator's attributes: the parameters that have rules, and those that a fit set."""
    fitted = [name for name in names if name[-1] == "_" and name[:2] != "__"]
    return tuple(name for name in names if name in owner._all_rules), fitted


class Estimator(BaseEstimator):
    # Rules for a class's own parameters. They add to its bases' rules, and to the shared ones.
    _parameter_rules: ClassVar[Mapping[str, Rule]] = {}
    _all_rules: ClassVar[Mapping[str, Rule]] = RULES
    # The keyword arguments of queries that have an entry for each row.
    _row_arguments: ClassVar[tuple[str, ...]] = ()

    n_jobs: int | None
    n_features_in_: int

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        declared = [vars(base).get("_parameter_rules", {}) for base in reversed(cls.__mro__)]
        cls._all_rules = {name: rule for own in [RULES, *declared] for name, rule in own.items()}

    @document
    def fit(self, X: Input, y: Input, sample_weight: Input = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        $fit_arguments

        Returns
        -------
        self
        """
        return self._fit_whole(X, y, sample_weight)

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        """Set the fitted attributes. `last` is the estimator to start from, or None."""
        raise NotImplementedError

    def _checked_parameters(self) -> dict[str, Any]:
        """The parameters that have rules, as plain Python values."""
        owner: Any = type(self)
        state = self.__dict__
        names = _sort_names(owner, tuple(state))[0]
        values = [*map(state.get, names)]
        check = _check if PLAIN.issuperset(map(type, values)) else _check.__wrapped__
        return check(owner, names, *values).copy()

    def _options(self, checked: Mapping[str, Any]) -> Options:
        return make_options(checked)

    def _fit_whole(self, X: Input, y: Input, sample_weight: Input, **more: Any) -> Self:
        """Fit a draft and adopt it in one step, so that a failure changes nothing.

        The draft's parameters are plain Python values. The estimator keeps the caller's objects.
        `more` are the keywords that a subclass adds to `_fit`.
        """
        state, checked = vars(self), self._checked_parameters()
        options = self._options(checked)
        if is_dask(X):
            fitted = in_any_row_order(
                lambda: self._fit_draft(X, y, sample_weight, checked, copy.copy(options), more)
            )
        else:
            fitted = self._fit_draft(X, y, sample_weight, checked, options, more)
        for key in checked:
            fitted[key] = state[key]
        cause = fitted.pop("_cause", None)
        self.__dict__ = fitted
        if "certificate_" in fitted and self.certificate_.status != "optimal":
            warn_unless_optimal(type(self).__name__, self.certificate_, 3, cause)
        return self

    def _fit_draft(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        checked: dict[str, Any],
        options: Options,
        more: dict[str, Any],
    ) -> dict[str, Any]:
        """The state of a fitted copy."""
        owner: Any = type(self)
        state, draft = vars(self), object.__new__(owner)
        own: dict[str, Any] = state | checked
        draft.__dict__ = own
        for key in _sort_names(owner, tuple(state))[1]:
            del own[key]
        last = self if state.get("warm_start") and "n_features_in_" in state else None
        tiny = type(X) is np.ndarray and X.size <= _UNTHREADED_VALUES and not draft.n_jobs
        with ThreadPool(1 if tiny else count_threads(draft.n_jobs)) as pool:
            draft._fit(X, y, sample_weight, options, pool, last, **more)
        return own

    def _store_progress(self, solutions: Sequence[Solution]) -> None:
        self.certificate_ = certificate = sum_certificates([each.certificate for each in solutions])
        if certificate.status != "optimal":
            # For the warning. It is not kept.
            self._cause = worst_cause({solution.cause for solution in solutions})
        if len(solutions) == 1:
            self.n_iter_, history = solutions[0].n_iter, solutions[0].history
        else:
            self.n_iter_ = max(solution.n_iter for solution in solutions)
            history = summed_history(solutions).tolist()
        last = float(self.n_iter_), certificate.lower, certificate.upper
        self.history_ = np.array([*history[:-1], last], np.float64)

    def _query(self, method: Callable[..., Any], X: Input, **arguments: Any) -> Any:
        """method(estimator, matrix, pool) on checked rows; lazily, block by block, for Dask."""
        if "n_features_in_" not in self.__dict__:  # scikit-learn's own test takes 10 us.
            check_is_fitted(self)
        if is_dask(X):
            return self._query_lazily(method, X, arguments)
        return self._answer(method, read_matrix(self, X, reset=False), **arguments)

    def _query_lazily(self, method: Callable[..., Any], X: Input, arguments: dict[str, Any]) -> Any:
        from skmeb._data.dask_queries import map_lazily

        rows = read_dask_rows(self, X, reset=False)
        # A copy, so that a later fit does not change what the lazy result computes.
        frozen = copy.copy(self)
        frozen.n_jobs = self.n_jobs or 1  # The workers' own threads fill their cores.
        columns = {name: arguments.pop(name, None) for name in self._row_arguments}
        columns = {name: column for name, column in columns.items() if column is not None}
        answer: Callable[..., Any] = functools.partial(frozen._answer_block, method, **arguments)
        # One row shows the answers' type and shape.
        empty = answer(self._example_row(), **dict.fromkeys(columns, np.ones(1)))[:0]
        return map_lazily(answer, rows, columns, empty)

    def _example_row(self) -> Matrix:
        """A training row if one was kept, since a caller's kernel may refuse a made-up one."""
        kept = getattr(self, "support_vectors_", getattr(self, "points_", np.empty(0)))
        return kept[:1] if kept.shape[0] else np.zeros((1, self.n_features_in_))

    def _answer_block(self, method: Callable[..., Any], block: Input, /, **arguments: Any) -> Any:
        if block.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {block.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return self._answer(method, as_matrix(block), **arguments)

    def _answer(self, method: Callable[..., Any], matrix: Matrix, **arguments: Any) -> Any:
        with ThreadPool(count_threads(self.n_jobs)) as pool:
            check_values(matrix, pool)
            return method(self, matrix, pool, **arguments)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The state holds nothing of scikit-learn's, so a different version of it is no concern.
        state = {key: value for key, value in state.items() if key != "_sklearn_version"}
        if (saved := state.pop("_format")) > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {saved}, and this version of "
                f"skmeb reads formats up to {FORMAT}. Upgrade skmeb."
            )
        if saved < FORMAT:
            self._migrate(state, saved)
        self.__dict__.update(state)

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        """Bring the state of the earlier format `saved` up to date, in place."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
