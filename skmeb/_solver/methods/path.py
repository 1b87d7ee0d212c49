"""Many soft margins on one stored kernel matrix, each solved along a path of C, for a search.

Only held-out decision values are wanted, so nothing here is certified.
"""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._data.rows import Rows
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.store import MatrixStore, StoredMatrix
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.loss import Loss
from skmeb._solver.methods.path_worker import PathWorker
from skmeb._solver.problem import Intercept
from skmeb._solver.stopping import MARGIN_TOL, Options
from skmeb._types import Floats, Indices

# A path's tolerance is on slopes, as a share of the margin. It is about this many times the
# relative gap, and float32 cannot resolve less than this.
_SLOPE_PER_GAP, _LEAST_SLOPE = 10, 1e-6
# Subproblems are handed to threads in lots of about this many rows, a millisecond or more.
_LOT_ROWS = 2000


@dataclasses.dataclass
class Subproblems:
    """Problem p trains on `rows[starts[p] : starts[p + 1]]`, which are positions in the kernel."""

    starts: Indices
    rows: Indices
    targets: Floats  # signs, or values near 0
    weights: Floats  # positive
    held: Indices  # the rows on which every problem is evaluated
    loss: Loss
    intercept: Intercept = "free"
    ranked: bool = False  # The order of the values matters, and not only their signs.

    def __len__(self) -> int:
        return len(self.starts) - 1

    def span(self, p: int) -> slice:
        return slice(*self.starts[p : p + 2])

    def only(self, p: int) -> "Subproblems":
        span = self.span(p)
        parts = self.rows[span], self.targets[span], self.weights[span]
        starts = np.array([0, span.stop - span.start], np.intp)
        return Subproblems(starts, *parts, self.held, self.loss, self.intercept, self.ranked)


class Source(NamedTuple):
    """Where the kernel values of subproblems come from."""

    kernel: Kernel
    rows: Rows
    matrix: StoredMatrix | None  # the kernel on all those rows
    pool: ThreadPool


class Waypoint(NamedTuple):
    """Where paths stand: a coefficient for each of `Subproblems.rows`, found at this C."""

    C: float
    coef: Any


class Paths(NamedTuple):
    values: NDArray[np.float32]  # (Cs, problems, held-out rows)
    coef: Floats  # lines laid out as `rows`: for each C, or for the last that a problem finished
    intercepts: Floats  # (Cs, problems)
    # For each problem, how many Cs it finished. It stops at the deadline, at `max_iter`, and where
    # it is too ill-conditioned for pairwise steps or for float32.
    finished: Indices


class _Job(NamedTuple):
    problems: Subproblems
    Cs: Floats
    start: Waypoint
    tol: float
    max_iter: int
    paths: Paths


def on_stored_matrix(
    problems: Subproblems,
    source: Source,
    Cs: Sequence[float],
    start: Waypoint | None,
    options: Options,
    keep_all: bool = False,
) -> Paths:
    """Solve each problem at each C in turn. The start need not be feasible."""
    count, matrix, pool = len(problems), source.matrix, source.pool
    assert matrix is not None
    paths = Paths(
        np.empty((len(Cs), count, len(problems.held)), np.float32),
        np.zeros((len(Cs) if keep_all else 1, len(problems.rows))),
        np.zeros((len(Cs), count)),
        np.zeros(count, np.intp),
    )
    gap = options.share * (MARGIN_TOL if options.tol is None else options.tol)
    limits = max(_SLOPE_PER_GAP * gap, _LEAST_SLOPE), min(options.max_iter, 2**62)
    job = _Job(problems, np.array(Cs, np.float64), start or Waypoint(Cs[0], None), *limits, paths)
    workers: dict[ThreadPool, PathWorker] = {}

    def follow(lot: Indices, own: ThreadPool) -> None:
        if own not in workers:
            workers[own] = PathWorker(matrix, job, own, options.deadline - time.monotonic())
        workers[own].run(lot)

    ends = np.flatnonzero(np.diff(problems.starts[:-1] // _LOT_ROWS)) + 1
    if pool.size == 1 or not len(ends):
        follow(np.arange(count), pool)
    else:
        run_side_by_side(follow, np.split(np.arange(count), ends), pool.size, parent=pool)
    return paths


def on_own_matrix(
    problem: Subproblems,
    source: Source,
    Cs: Sequence[float],
    start: Waypoint | None,
    options: Options,
) -> Paths:
    """One problem, on a matrix of its training rows. It gives coefficients, but no values."""
    rows, pool = source.rows.take(problem.rows), source.pool
    own = dataclasses.replace(problem, rows=np.arange(len(rows)), held=problem.held[:0])
    with MatrixStore(rows, 1).lend(source.kernel, pool) as matrix:
        return on_stored_matrix(own, source._replace(matrix=matrix), Cs, start, options, True)
