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
from skmeb._problems.margin import MarginProblem
from skmeb._problems.regression import RegressionProblem
from skmeb._problems.soft_margin import SoftMargin
from skmeb._runtime.threads import ThreadPool
from skmeb._search.sample import Sample
from skmeb._search.store import MatrixStore
from skmeb._search.subproblems import Model, Posed
from skmeb._solver.core.loss import hinge, insensitive
from skmeb._solver.methods.path import Paths, Subproblems, solve_paths
from skmeb._solver.plan import plan
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import MARGIN_TOL, Options, Progress
from skmeb._types import Floats, Indices, Matrix

# On a stored matrix the tolerance is on slopes, and is about this many times the relative gap.
_SLOPE_PER_GAP, _LEAST_SLOPE = 10, 1e-6
# Kernel values and targets of a size beyond this, or its inverse, could leave float32's range.
_SINGLE_RANGE = 1e20
# One call returns up to this many held-out values, or those of one C.
_VALUES = 2**21


class Point(NamedTuple):
    """Where a path stands: a coefficient for each of `Posed.rows`."""

    C: float
    coef: Floats


class Step(NamedTuple):
    values: Matrix  # (problems, held-out rows)
    point: Point | None  # if it is at hand
    converged: bool
    seconds: float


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

    def follow(self, matrix: Matrix, Cs: Sequence[float], start: Point | None) -> Iterator[Step]:
        """A step for each C, until the deadline. `matrix` is the whole kernel, or None."""
        if not self._suits_single(matrix):
            yield from self._on_rows(Cs, start)
            return
        size = max(_VALUES // (len(self.held) * len(self.posed.outputs)), 1)
        for first in range(0, len(Cs), size):
            part = Cs[first : first + size]
            yield from (steps := self._on_matrix(matrix, part, start))
            if len(steps) < len(part):
                return
            start = steps[-1].point

    def _suits_single(self, matrix: Matrix) -> bool:
        if matrix is None or not len(self.posed.rows):
            return False
        sizes = abs(matrix.diagonal()).max(), abs(self.posed.targets).mean()
        return all(1 / _SINGLE_RANGE < size < _SINGLE_RANGE for size in sizes)

    def _solve_single(
        self, matrix: Matrix, Cs: Sequence[float], start: Point | None, keep_all: bool = False
    ) -> Paths:
        model, options = self.model, self.options
        problems = Subproblems(*self.posed[:4], self.held, self.epsilon, model.squared)
        problems.intercept, problems.ranked = model.intercept, model.ranked
        problems.margin = model.scale.size if model.scale else 1.0
        gap = options.share * (MARGIN_TOL if options.tol is None else options.tol)
        return solve_paths(
            matrix,
            problems,
            Cs,
            self.pool,
            start=start.coef if start else None,
            start_C=start.C if start else None,
            tol=max(_SLOPE_PER_GAP * gap, _LEAST_SLOPE),
            max_iter=options.max_iter,
            deadline=options.deadline,
            keep_all=keep_all,
        )

    def _on_matrix(self, matrix: Matrix, Cs: Sequence[float], start: Point | None) -> list[Step]:
        """A problem that the float32 solver gives up goes on with the general one."""
        posed, options, started = self.posed, self.options, time.perf_counter()
        values, (coef,), _, finished = self._solve_single(matrix, Cs, start)
        converged = np.ones(len(Cs), bool)
        for k in np.flatnonzero(finished < len(Cs)).tolist():
            if time.monotonic() >= options.deadline:
                break
            span, first = slice(*posed.starts[k : k + 2]), finished[k]
            last = Point(Cs[first - 1], coef[span]) if first else None
            alone = dataclasses.replace(self, posed=posed.only(k))
            for c, step in enumerate(alone._on_rows(Cs[first:], last), first):
                assert step.point
                values[c, k], coef[span], finished[k] = step.values[0], step.point.coef, c + 1
                converged[c] &= step.converged
        reached, seconds = int(finished.min()), time.perf_counter() - started
        points = [None] * (len(Cs) - 1) + [Point(Cs[-1], coef)]
        return [Step(values[c], points[c], converged[c], seconds / reached) for c in range(reached)]

    def _on_own_matrix(self, k: int, Cs: Sequence[float], start: Point | None) -> Paths | None:
        """One pair of many classes is small enough for a matrix, where all rows are not."""
        posed, span = self.posed.only(k), slice(*self.posed.starts[k : k + 2])
        size = len(posed.rows)
        if len(self.posed.outputs) == 1 or self.kernel.linear:
            return None
        if 4 * size**2 > self.options.cache_bytes or time.monotonic() >= self.options.deadline:
            return None
        own = posed._replace(rows=np.arange(size))
        alone = dataclasses.replace(self, posed=own, held=self.held[:0])
        store = MatrixStore(self.sample.rows.take(posed.rows), 1)
        with store.lend(self.kernel, self.pool) as matrix:
            if not alone._suits_single(matrix):
                return None
            start = start and Point(start.C, start.coef[span])
            return alone._solve_single(matrix, Cs, start, keep_all=True)

    def _on_rows(self, Cs: Sequence[float], start: Point | None) -> Iterator[Step]:
        """In float64 where that is needed, without the whole matrix."""
        posed, sample, pool = self.posed, self.sample, self.pool
        rows, options = sample.rows, self.options
        held, spans = rows.take(self.held), list(itertools.pairwise(posed.starts))
        planes: list[Floats | None] = [None] * len(spans)
        started = time.perf_counter()
        solved = [self._on_own_matrix(k, Cs, start) for k in range(len(spans))]
        shared = (time.perf_counter() - started) / len(Cs)
        for c, C in enumerate(Cs):
            started = time.perf_counter() - shared
            coef = start.coef * (C / start.C) if start else np.zeros(len(posed.rows))
            values, converged = np.empty((len(spans), len(held))), True
            constants = []
            for k, span in enumerate(itertools.starmap(slice, spans)):
                if (paths := solved[k]) and c < paths.finished[0]:
                    coef[span], values[k] = paths.coef[c], paths.intercepts[c, 0]
                    continue
                chunk = Chunk(
                    rows.take(posed.rows[span]), posed.targets[span], posed.weights[span], pool
                )
                table = LocalTable(chunk, sample.statistics, sample.origin)
                ids = sample.ids[posed.rows[span]]
                begin = Start(ids, coef[span], planes[k]) if start else None
                found, constant = self._estimate(C, table, begin)
                if found.ending == "max_time" or time.monotonic() >= options.deadline:
                    return
                converged &= found.ending != "max_iter"
                by_id = np.argsort(ids)
                coef[span] = 0
                coef[span][by_id[np.searchsorted(ids, found.support, sorter=by_id)]] = found.coef
                plane = found.bounds.model
                values[k] = plane.intercept if constant is None else constant
                if constant is not None:
                    constants.append(span)
                elif plane.weights is not None:
                    values[k] += products(held, plane.weights, pool)
                    planes[k] = np.append(plane.weights, plane.intercept)
            used = coef.copy()
            for span in constants:
                used[span] = 0
            if not self.kernel.linear and used.any():
                support, columns = self._columns(used)
                values += self.kernel.expand(held, rows.take(support), columns, pool).T
            start = Point(C, coef)
            yield Step(values, start, converged, time.perf_counter() - started)

    def _estimate(
        self, C: float, table: LocalTable, start: Start | None
    ) -> tuple[Candidate, float | None]:
        """What the solver finds, and the constant that a certified fit would return instead."""
        problem, options = self._problem(C, table), self.options
        problem.generalises = False  # At the deadline a fold is dropped, and needs no stand-in.
        found = estimate(problem, table, options, start)
        if not self.model.ranked:
            return found, None
        constant, objective = problem.trivial(table, np.inf)
        if found.bounds.upper >= objective and options.share > 1:
            options = dataclasses.replace(options, share=1.0)
            found = estimate(problem, table, options, Start(found.support, found.coef))
        return found, constant if found.bounds.upper >= objective else None

    def _problem(self, C: float, table: LocalTable) -> SoftMargin:
        if self.epsilon is None:
            return MarginProblem(
                self.kernel, C, hinge(self.model.squared), self.model.intercept, table
            )
        problem = RegressionProblem(self.kernel, C, insensitive(self.epsilon), "free", table)
        problem.level = 0.0  # The targets are already taken from their median.
        return problem

    def _columns(self, coef: Floats) -> tuple[Indices, Matrix]:
        """The rows with a coefficient, and a column of their coefficients for each problem."""
        at = np.flatnonzero(coef)
        support, lines = np.unique(self.posed.rows[at], return_inverse=True)
        columns = np.searchsorted(self.posed.starts, at, side="right") - 1
        shape = len(support), len(self.posed.outputs)
        return support, sparse.csr_matrix((coef[at], (lines, columns)), shape=shape)
