"""Many soft margins on one kernel, each solved along a path of C, for a search.

Only held-out decision values are wanted, so nothing here is certified.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from skmeb._kernels.gram import Gram
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.dual import Dual
from skmeb._solver.core.feasibility import balance
from skmeb._solver.outer.path_worker import PathWorker
from skmeb._solver.outer.working_set import WorkingSet
from skmeb._solver.stopping import Options, Progress, StallDetector
from skmeb._types import Floats, Indices

# The steepest slope that is left, as a share of the margin.
TOL = 0.03
# Subproblems are handed to threads in lots of about this many rows, a millisecond or more.
_LOT_ROWS = 2000
# A block's matrix of this many rows takes 8 MB. Larger ones gained nothing.
_LARGEST_BLOCK = 1024


@dataclass
class Subproblems:
    """Problem p trains on `rows[starts[p] : starts[p + 1]]`, which are positions in the kernel."""

    starts: Indices
    rows: Indices
    targets: Floats  # signs, or values less their median
    weights: Floats  # positive
    held_ranges: Indices  # for each problem, where its held-out rows start and stop in `held`
    held: Indices
    epsilons: Floats | None = None  # for each problem, if they are regressions
    squared: bool = False
    intercept: Literal["free", "penalised", "none"] = "free"

    def __post_init__(self) -> None:
        for name in ("starts", "rows", "held_ranges", "held"):
            setattr(self, name, np.ascontiguousarray(getattr(self, name), np.intp))
        for name in ("targets", "weights", "epsilons"):
            if getattr(self, name) is not None:
                setattr(self, name, np.ascontiguousarray(getattr(self, name), np.float64))


@dataclass
class Paths:
    values: NDArray[np.float32]  # a row for each C: each problem's held-out values in turn
    coef: Floats  # laid out as `rows`: for the last C, or for each
    finished: Indices  # for each problem, how many Cs it reached before the deadline
    work: float = 0.0  # rough cycles


@dataclass
class _Job:
    problems: Subproblems
    Cs: Floats
    start: Floats | None
    start_C: float
    tol: float
    max_iter: int
    value_starts: Indices
    paths: Paths
    largest_block: int = _LARGEST_BLOCK


def solve_paths(
    kernel: NDArray[Any] | Gram,
    problems: Subproblems,
    Cs: Any,
    pool: ThreadPool,
    *,
    start: Floats | None = None,
    start_C: float | None = None,
    tol: float = TOL,
    max_iter: int = 1_000_000,
    deadline: float = math.inf,
    cache_bytes: float = 200e6,
    keep: Literal["last", "all"] = "last",
) -> Paths:
    """Solve each problem at each C in turn, from `start`: any coefficients, found at `start_C`."""
    Cs, count = np.array(Cs, np.float64), len(problems.starts) - 1
    value_starts = np.append(0, np.cumsum(np.diff(problems.held_ranges)))
    paths = Paths(
        np.empty((len(Cs), value_starts[-1]), np.float32),
        np.zeros((len(Cs) if keep == "all" else 1, len(problems.rows))),
        np.zeros(count, np.intp),
    )
    start = None if start is None else np.ascontiguousarray(start, np.float64)
    job = _Job(
        problems, Cs, start, start_C or Cs[0], tol, min(max_iter, 2**62), value_starts, paths
    )
    if isinstance(kernel, Gram):
        options = Options(max_iter=max_iter, deadline=deadline, cache_bytes=cache_bytes)
        for p in range(count):
            _follow_by_working_sets(kernel, job, p, options)
        return paths
    workers: dict[ThreadPool, PathWorker] = {}

    def follow(lot: Indices, own: ThreadPool) -> float:
        if own not in workers:
            workers[own] = PathWorker(kernel, job, own, deadline - time.monotonic())
        return workers[own].run(lot)

    ends = np.flatnonzero(np.diff(problems.starts[:-1] // _LOT_ROWS)) + 1
    if pool.size == 1 or not len(ends):
        paths.work = follow(np.arange(count), pool)
    else:
        lots = np.split(np.arange(count), ends)
        paths.work = sum(run_side_by_side(follow, lots, pool.size, parent=pool))
    return paths


def _pose(gram: Gram, problems: Subproblems, p: int, C: float) -> Dual:
    own = slice(problems.starts[p], problems.starts[p + 1])
    targets, costs = problems.targets[own], C * problems.weights[own]
    reach = np.full(len(costs), np.inf) if problems.squared else costs
    both = problems.epsilons is not None
    return Dual(
        gram,
        targets,
        np.where(both | (targets < 0), -reach, 0),
        np.where(both | (targets > 0), reach, 0),
        ridge=0.5 / costs if problems.squared else None,
        kink=0 if problems.epsilons is None else problems.epsilons[p],
        bias=float(problems.intercept == "penalised"),
        total=0.0 if problems.intercept == "free" else None,
    )


def _follow_by_working_sets(kernel: Gram, job: _Job, p: int, options: Options) -> None:
    """The path of a problem whose kernel is not stored, and so is large enough for Python."""
    problems, paths = job.problems, job.paths
    own = slice(problems.starts[p], problems.starts[p + 1])
    gram = kernel.take(problems.rows[own])
    held_gram = kernel.take(problems.held[slice(*problems.held_ranges[p])])
    zeros = np.zeros(len(held_gram.rows))
    last, last_C = _pose(gram, problems, p, job.start_C), job.start_C
    if job.start is not None:
        np.clip(np.nan_to_num(job.start[own]), last.lower, last.upper, out=last.u)
        balance(last)
        last.refresh()
    for c, C in enumerate(job.Cs):
        dual, progress = _pose(gram, problems, p, C), Progress(options)
        capped = ((last.u != 0) & ((last.u == last.lower) | (last.u == last.upper))).any()
        factor = C / last_C if capped or C < last_C else 1.0
        np.clip(last.u * (factor * (1 + 1e-15)), dual.lower, dual.upper, out=dual.u)
        dual.g[:] = dual.b - factor * (last.b - last.g)
        method, measure, stall = WorkingSet(dual, progress, False), dual.measure(), StallDetector()
        while not (progress.exhausted() or stall.spent(method.patience)):
            goal = job.tol / 10 * abs(measure.value)
            if measure.gap <= goal:
                break
            measure = method.advance(measure, goal)
            stall.observe(measure.value, measure.gap)
        if progress.seconds_left <= 0:
            return
        held = Dual(held_gram, zeros, zeros, zeros, bias=dual.bias)
        held.refresh(dual)
        paths.values[c, job.value_starts[p] : job.value_starts[p + 1]] = measure.multiplier - held.g
        paths.coef[min(c, len(paths.coef) - 1), own], paths.finished[p] = dual.u, c + 1
        last, last_C = dual, C
