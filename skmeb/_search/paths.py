"""Solve one fold for ascending values of C, each from the last, and yield held-out values.

These solves only rank candidates, so they are not certified.
"""

import dataclasses
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._data.scans import products
from skmeb._data.table import Chunk, LocalTable
from skmeb._kernels.kernels import Kernel
from skmeb._problems.margin import MarginProblem, RegressionProblem
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Sample
from skmeb._search.subproblems import Model, Posed
from skmeb._solver.plan import plan
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Options, Progress
from skmeb._types import Floats, Indices, Matrix

# The default relative gap of a solve. It leaves mean scores within about 0.001 of the optimum's.
_TOL = 2e-3
# In a sample this small one row moves a score by more than that, and precision costs little.
_SMALL_ROWS, _SMALL_TOL = 1000, 1e-6


class Point(NamedTuple):
    """Where a path stands: a coefficient for each of `Posed.rows`."""

    C: float
    coef: Floats


class Step(NamedTuple):
    values: Floats  # (problems, held-out rows)
    point: Point | None  # if it is at hand
    converged: bool


def estimate(
    problem: Problem, table: LocalTable, options: Options, start: Start | None
) -> Candidate:
    """As `solve`, without the certificate."""
    progress = Progress(options)
    for method in plan(problem, table, options):
        found = method(problem, table, progress, start)
        if found.ending != "stalled":
            break
        start = Start(found.support, found.coef)
    return found


@dataclass
class Path:
    sample: Sample
    model: Model
    posed: Posed
    held: Indices
    kernel: Kernel
    epsilon: float | None
    options: Options
    pool: ThreadPool

    @property
    def _tol(self) -> float:
        if self.options.tol is not None:
            return self.options.tol
        return _SMALL_TOL if len(self.sample.ids) <= _SMALL_ROWS else _TOL

    def on_rows(self, Cs: Sequence[float], start: Point | None) -> Iterator[Step]:
        """Compute kernel values as they are needed. The path ends early at the deadline."""
        posed, sample, pool = self.posed, self.sample, self.pool
        rows, options = sample.rows, dataclasses.replace(self.options, tol=self._tol)
        held, spans = rows.take(self.held), list(itertools.pairwise(posed.starts))
        planes: list[Floats | None] = [None] * len(spans)
        for C in Cs:
            coef = start.coef * (C / start.C) if start else np.zeros(len(posed.rows))
            values, converged = np.empty((len(spans), len(held))), True
            for k, span in enumerate(itertools.starmap(slice, spans)):
                chunk = Chunk(
                    rows.take(posed.rows[span]), posed.targets[span], posed.weights[span], pool
                )
                table = LocalTable(chunk, sample.statistics, sample.origin)
                ids = sample.ids[posed.rows[span]]
                begin = Start(ids, coef[span], planes[k]) if start else None
                found = estimate(self._problem(C, table), table, options, begin)
                if found.ending == "max_time" or time.monotonic() >= options.deadline:
                    return
                converged &= found.ending != "max_iter"
                by_id = np.argsort(ids)
                coef[span] = 0
                coef[span][by_id[np.searchsorted(ids, found.support, sorter=by_id)]] = found.coef
                plane = found.bounds.model
                values[k] = plane.intercept
                if plane.weights is not None:
                    values[k] += products(held, plane.weights, pool)
                    planes[k] = np.append(plane.weights, plane.intercept)
            if self.kernel.name != "linear" and coef.any():
                support, columns = self._columns(coef)
                values += self.kernel.expand(held, rows.take(support), columns, pool).T
            start = Point(C, coef)
            yield Step(values, start, converged)

    def _problem(self, C: float, table: LocalTable) -> Problem:
        if self.epsilon is None:
            return MarginProblem(self.kernel, C, self.model.squared, self.model.intercept)
        problem = RegressionProblem(self.kernel, C, self.epsilon, table)
        problem.level = 0.0  # The targets are already taken from their median.
        return problem

    def _columns(self, coef: Floats) -> tuple[Indices, Matrix]:
        """The rows with a coefficient, and a column of their coefficients for each problem."""
        at = np.flatnonzero(coef)
        support, lines = np.unique(self.posed.rows[at], return_inverse=True)
        columns = np.searchsorted(self.posed.starts, at, side="right") - 1
        shape = len(support), len(self.posed.outputs)
        return support, sparse.csr_matrix((coef[at], (lines, columns)), shape=shape)
