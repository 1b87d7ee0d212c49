"""What the solver asks of a kernel, and what the kernels that are given by a formula share."""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.statistics import ColumnStatistics, spaced
from skmeb._data.table import Table
from skmeb._kernels import definiteness
from skmeb._kernels.cache import cached_if_costly
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.gram import Gram
from skmeb._kernels.tiled_gram import TiledGram
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Matrix


class Kernel(abc.ABC):
    name: ClassVar[str]
    # The model is a vector of weights.
    linear: ClassVar[bool] = False
    # A row holds its kernel values, and has no features.
    stored: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def definite(self) -> bool:
        """True if the kernel is positive semi-definite on any rows, so that it needs no test."""

    @property
    def seems_definite(self) -> bool:
        """True if methods may count on that, though the certifier may still have to test it."""
        return self.definite

    @abc.abstractmethod
    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        """With `single_precision`, in float32 if that is safe."""

    @abc.abstractmethod
    def diagonal(self, rows: Rows, pool: ThreadPool) -> Floats:
        """k(x, x) for each row."""

    @abc.abstractmethod
    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        """K(queries, support) @ coef, where coef has a column for each output."""

    @abc.abstractmethod
    def diagonal_error(self, rows: Rows) -> float:
        """The relative error of `diagonal`."""

    @abc.abstractmethod
    def product_errors(
        self, rows: Rows, support: Rows, coef: Floats, pool: ThreadPool, norms: Floats | None
    ) -> Floats:
        """For each row, the error of K(rows, support) @ coef. The certificate rests on it.

        `norms` are the rows' squared norms, if they are known.
        """

    @abc.abstractmethod
    def value_errors(self, rows: Rows, pool: ThreadPool) -> tuple[Floats, Floats]:
        """`product_errors` in factors, for compiled code that forms many products.

        |k(x_i, x_j)| is at most sizes[i] * sizes[j], and is wrong by errors[i] times that.
        """

    def for_rows(self, rows: Rows, pool: ThreadPool, cache_bytes: float, hurried: bool) -> "Kernel":
        """The same kernel, for a fit that asks only about these rows. It may have a deadline."""
        return self

    def is_indefinite(self, rows: Rows, pool: ThreadPool, fixed_total: bool = False) -> bool:
        """Test a sample of these rows. Raises if the kernel is not even symmetric on it.

        With `fixed_total`, only directions that keep sum(u) count.
        """
        if self.definite or not len(rows):
            return False
        sample = rows.take(spaced(len(rows), definiteness.TESTED_ROWS))
        matrix = self.gram(sample, pool, 0).matrix(np.arange(len(sample)))
        if not self.stored:  # A stored matrix was tested in full.
            definiteness.require_symmetry(matrix)
        return definiteness.is_indefinite(matrix, fixed_total)


@dataclass
class Formula(Kernel):
    """A named kernel. Its fields are plain values, which a fitted model stores."""

    # Which vector loop computes it: a key of `tiles.FORMS`.
    form: ClassVar[str]
    # Moving all rows alike leaves it unchanged.
    shift_invariant: ClassVar[bool]

    gamma: float = 1.0
    degree: int = 1
    coef0: float = 0.0
    n_features: int = 1
    density: float | None = None  # of a centred row, if its zeros are to be skipped
    noise: float = 0.0  # float32's error in a value near the origin, if float32 is safe
    large: list[int] = field(default_factory=list)  # of wide sparse rows: taken by differences
    expanded: float = 0.0  # the most that a row adds to an exponent in the expanded form

    @abc.abstractmethod
    def adapt(self, table: Table) -> None:
        """Choose how to evaluate the kernel on these rows. Raises if it would overflow."""

    @staticmethod
    @abc.abstractmethod
    def gamma_unit(statistics: ColumnStatistics) -> float:
        """The gamma at which the kernel's argument is about 1 for a typical pair of rows."""

    def gamma_steps(self) -> tuple[float, float]:
        """What a search multiplies `gamma_unit` by, and the power to which it takes its steps.

        That power is 0 if gamma only scales the kernel, as C does.
        """
        return 1.0, 1.0

    def state(self) -> dict[str, Any]:
        """What `named.load_formula` reads."""
        return {"name": self.name, **vars(self)}

    def gram(
        self, rows: Rows, pool: ThreadPool, cache_bytes: float, single_precision: bool = False
    ) -> Gram:
        return cached_if_costly(TiledGram(self, rows, pool, cache_bytes))

    def expand(self, queries: Rows, support: Rows, coef: Matrix, pool: ThreadPool) -> Floats:
        return self._finite(Expansion(self, support, coef), queries, pool)

    def prepare(self, support: Rows, coef: Matrix) -> Callable[[Rows, ThreadPool], Floats]:
        """`expand` for one model and many small batches of queries."""
        return functools.partial(self._finite, Expansion(self, support, coef, keep=True))

    def _finite(self, expansion: Expansion, queries: Rows, pool: ThreadPool) -> Floats:
        result = expansion(queries, pool)
        if not np.isfinite(result).all():
            raise ValueError(f"The {self.name} kernel overflows on these rows. Scale X.")
        return result
