"""What the solver asks of a problem, and what it gives back."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from skmeb._data.rows import Rows
from skmeb._data.statistics import spaced
from skmeb._data.table import Chunk, Table
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._results import Certificate, Status
from skmeb._solver.bounds.expansion import DualPoint, evaluate
from skmeb._solver.core.dual import Dual, Measure
from skmeb._types import Floats, Indices

# A model's constant term: not penalised, penalised as a weight is, or absent.
Intercept = Literal["free", "penalised", "none"]
# Why a search stopped. It cannot say "optimal": that is the certifier's word.
Ending = Literal["converged", "max_iter", "max_time", "stalled"]
# What the certifier found in the way of "optimal".
Cause = Literal["rounding", "indefinite", "inconsistent", "overlap"]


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
    point: DualPoint | None = None  # if the search kept a dual
    dense_coef: Floats | None = None  # or else its coefficient for every row, if it has them
    remainder: Floats | None = None  # low-order parts of `coef`, for the linear kernel
    # Go on with the search, from the residuals that the certifier left in `point`.
    resume: Callable[[], "Candidate"] | None = None
    feasible: bool = True  # False if `point` belongs to a looser problem, so that it bounds nothing
    rounding: float = 0.0  # once it is verified: the part of the gap that is rounding error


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
    cause: Cause | None = None

    @property
    def certificate(self) -> Certificate:
        lower, upper = float(self.bounds.lower), float(self.bounds.upper)
        return Certificate(lower, upper, upper - lower, self.status)


class Problem(abc.ABC):
    """A problem holds no rows: it can be posed on any chunk of a table."""

    kernel: Kernel
    # The largest positive and negative coefficient for each unit of weight, if there are limits.
    caps: tuple[float, float] | None = None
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
    # A model that is fitted on a sample of the rows is of use for them all.
    generalises = False
    # No objective is below this.
    least = -math.inf
    # A part of the objective that is the same for every model, and that the search leaves out.
    fixed_loss = 0.0

    @abc.abstractmethod
    def pose(self, chunk: Chunk, gram: Gram) -> Dual:
        """The dual on these rows, at u = 0."""

    @abc.abstractmethod
    def assess(self, dual: Dual, measure: Measure) -> Bounds:
        """Recover the primal model from the dual's point, and bound the objective."""

    def verify(
        self, table: Table, candidate: Candidate, allowed: Callable[[Bounds], float]
    ) -> Candidate:
        """The candidate with its bounds and model recomputed from the rows, for the certifier."""
        point = candidate.point
        assert point is not None
        screen = functools.partial(self.screen, model=candidate.bounds.model)
        terms, measure = evaluate(self.pose, self.kernel, table, point, screen)
        dual, at = point.dual, np.flatnonzero(point.dual.u != 0)
        lower, upper, rounding = terms.enclose(measure.multiplier, dual.has_total, dual.total)
        lower = max(lower, self.least) if candidate.feasible else self.least
        measure.value, measure.gap = lower, upper - lower
        if terms.uncapped(dual.total):
            measure.highest = max(measure.highest, terms.top)
        bounds = self.assess(dual, measure)
        rounding = bounds.gap * rounding / measure.gap if measure.gap else 0.0
        return dataclasses.replace(
            candidate,
            bounds=bounds._replace(default_gap=self.default_gap(table, bounds, rounding)),
            support=point.chunk.ids(at),
            coef=dual.u[at],
            rounding=rounding,
        )

    def default_gap(self, table: Table, bounds: Bounds, rounding: float) -> float:
        """The gap that tol=None accepts of verified bounds, whose gap includes `rounding`."""
        return bounds.default_gap + rounding

    def begin(self, dual: Dual, chunk: Chunk, spread_out: bool) -> None:  # noqa: B027
        """Move u to a feasible point, if 0 is not one: a sparse one, unless `spread_out`."""

    def seed(self, chunk: Chunk, count: int) -> Indices:
        """About `count` rows of the chunk, such that all chunks' seeds pose a feasible dual."""
        if chunk.targets is None:
            return spaced(len(chunk), count)
        ends = [chunk.targets.argmin(), chunk.targets.argmax()]
        return np.union1d(spaced(len(chunk), count), ends)

    def as_sample(self, chunk: Chunk, table: Table) -> Chunk:
        """Some of the table's rows, weighted so that they pose a problem like the whole one."""
        return chunk

    def from_sample(self, candidate: Candidate, table: Table) -> Candidate:
        """A sample's candidate, in the form in which `verify` can take it for the whole table."""
        return candidate

    def screen(self, chunk: Chunk, model: Any) -> Chunk:
        """The part of a chunk that may violate the model."""
        return chunk

    def primal_bounds(self, lower: float, upper: float, w: Floats, offset: float) -> Bounds:
        raise NotImplementedError
