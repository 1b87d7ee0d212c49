"""What the solver asks of a problem, and what it gives back."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._results import Status
from skmeb._solver.core.dual import Dual, Measure
from skmeb._types import Floats, Indices

# Why a search stopped. It cannot say "optimal": that is the certifier's word.
Ending = Literal["converged", "max_iter", "max_time", "stalled"]


class Bounds(NamedTuple):
    """Bounds on a problem's own objective, and the primal model that attains `upper`."""

    lower: float
    upper: float
    default_gap: float  # the gap that tol=None accepts
    model: Any

    @property
    def gap(self) -> float:
        return 0.0 if self.lower >= self.upper else self.upper - self.lower


class Start(NamedTuple):
    """Where an earlier fit ended. It may have had other data, so nothing about it is trusted."""

    ids: Indices
    coef: Floats
    weights: Floats | None = None  # a linear model's w, with its intercept last


@dataclass
class Candidate:
    """What a search found. Its bounds are its own estimates, which only `certify` can confirm."""

    ending: Ending
    bounds: Bounds
    support: Indices  # ids
    coef: Floats
    vectors: Rows | None  # the support's rows, unless they stayed on a cluster


@dataclass
class Solution:
    """A certified candidate."""

    support: Indices  # ids
    coef: Floats
    vectors: Rows | None
    bounds: Bounds
    status: Status
    n_iter: int
    history: list[tuple[int, float, float]]


class Problem(abc.ABC):
    """A problem holds no rows: it can be posed on any chunk of a table."""

    kernel: Kernel
    # Give every block the exact finish, so that the support is independent.
    exact = False
    # The search may use float32 kernel values.
    single_precision = True
    # A few rows decide the answer, and `screen` rules out most others without reading them.
    screens = False
    # The primal is |w|^2 / 2 plus a finite loss for each row, and `primal_bounds` exists.
    has_linear_primal = False
    # That loss has no kink.
    smooth = False

    @abc.abstractmethod
    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        """The dual on these rows, at u = 0."""

    @abc.abstractmethod
    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        """Recover the primal model from the dual's point, and bound the objective."""

    def begin(self, dual: Dual, chunk: Chunk, spread_out: bool) -> None:  # noqa: B027
        """Move u to a feasible point, if 0 is not one: a sparse one, unless `spread_out`."""

    def fall_back(self, dual: Dual, exhausted: Callable[[], object]) -> bool:
        """Move u by means of the problem's own, after a stall. False if it has none."""
        return False

    def seed(self, chunk: Chunk, count: int) -> Indices:
        """About `count` rows of the chunk, such that all chunks' seeds pose a feasible dual."""
        if chunk.targets is None:
            return spaced(len(chunk), count)
        ends = [chunk.targets.argmin(), chunk.targets.argmax()]
        return np.union1d(spaced(len(chunk), count), ends)

    def screen(self, chunk: Chunk, model: Any) -> Chunk:
        """The part of a chunk that may violate the model."""
        return chunk

    def primal_bounds(self, lower: float, upper: float, w: Floats, offset: float) -> Bounds:
        raise NotImplementedError
