"""Many soft margins on one stored kernel matrix, each solved along a path of C, for a search.

Only held-out decision values are wanted, so nothing here is certified.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.methods.path_worker import PathWorker
from skmeb._types import Floats, Indices

# The steepest slope that is left, as a share of the margin.
TOL = 0.03
# Subproblems are handed to threads in lots of about this many rows, a millisecond or more.
_LOT_ROWS = 2000


@dataclass
class Subproblems:
    """Problem p trains on `rows[starts[p] : starts[p + 1]]`, which are positions in the kernel."""

    starts: Indices
    rows: Indices
    targets: Floats  # signs, or values less their median
    weights: Floats  # positive
    held: Indices  # the rows on which every problem is evaluated
    epsilon: float | None = None  # if they are regressions
    squared: bool = False
    intercept: Literal["free", "penalised", "none"] = "free"
    margin: float = 1.0  # the size of a usual target, which is the unit of `tol`
    ranked: bool = False  # The order of the values matters, and not only their signs.

    def __post_init__(self) -> None:
        for name in ("starts", "rows", "held"):
            setattr(self, name, np.ascontiguousarray(getattr(self, name), np.intp))
        for name in ("targets", "weights"):
            setattr(self, name, np.ascontiguousarray(getattr(self, name), np.float64))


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
    start: Floats | None
    start_C: float
    tol: float
    max_iter: int
    paths: Paths


def solve_paths(
    matrix: NDArray[np.float32],
    problems: Subproblems,
    Cs: Any,
    pool: ThreadPool,
    *,
    start: Floats | None = None,
    start_C: float | None = None,
    tol: float = TOL,
    max_iter: int = 1_000_000,
    deadline: float = math.inf,
    keep_all: bool = False,
) -> Paths:
    """Solve each problem at each C in turn, from `start`: any coefficients, found at `start_C`."""
    Cs, count = np.array(Cs, np.float64), len(problems.starts) - 1
    paths = Paths(
        np.empty((len(Cs), count, len(problems.held)), np.float32),
        np.zeros((len(Cs) if keep_all else 1, len(problems.rows))),
        np.zeros((len(Cs), count)),
        np.zeros(count, np.intp),
    )
    start = None if start is None else np.ascontiguousarray(start, np.float64)
    job = _Job(problems, Cs, start, start_C or Cs[0], tol, min(max_iter, 2**62), paths)
    workers: dict[ThreadPool, PathWorker] = {}

    def follow(lot: Indices, own: ThreadPool) -> None:
        if own not in workers:
            workers[own] = PathWorker(matrix, job, own, deadline - time.monotonic())
        workers[own].run(lot)

    ends = np.flatnonzero(np.diff(problems.starts[:-1] // _LOT_ROWS)) + 1
    if pool.size == 1 or not len(ends):
        follow(np.arange(count), pool)
    else:
        run_side_by_side(follow, np.split(np.arange(count), ends), pool.size, parent=pool)
    return paths
