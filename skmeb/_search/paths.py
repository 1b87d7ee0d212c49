"""Solve one fold for ascending values of C, each from the last, and yield held-out values.

These solves only rank candidates, so they are not certified.
"""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._data.scans import products
from skmeb._data.table import Chunk, LocalTable
from skmeb._problems.margin import MarginProblem
from skmeb._problems.regression import RegressionProblem
from skmeb._search.sample import Sample
from skmeb._solver.methods.path import Paths, Source, Subproblems, Waypoint, on_stored_matrix
from skmeb._solver.plan import plan_paths
from skmeb._solver.problem import Candidate, Start
from skmeb._solver.solve import estimate
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Indices, Matrix

# One call returns up to this many held-out values, or those of one C.
_VALUES = 2**21


class Step(NamedTuple):
    values: Matrix  # (problems, held-out rows)
    end: Waypoint | None  # if it is at hand
    converged: bool
    seconds: float


@dataclass
class Path:
    sample: Sample
    problems: Subproblems
    source: Source
    options: Options

    def follow(self, Cs: Sequence[float], start: Waypoint | None) -> Iterator[Step]:
        """A step for each C, until the deadline."""
        problems, source, options = self.problems, self.source, self.options
        method, members = plan_paths(problems, source, options)
        if method is on_stored_matrix:
            size = max(_VALUES // (len(problems.held) * len(problems)), 1)
            for first in range(0, len(Cs), size):
                part = Cs[first : first + size]
                yield from (steps := self._on_matrix(part, start))
                if len(steps) < len(part):
                    return
                start = steps[-1].end
            return
        solved, started = {}, time.perf_counter()
        for k in members.tolist():
            if time.monotonic() < options.deadline:
                begin = start and Waypoint(start.C, start.coef[problems.span(k)])
                solved[k] = method(problems.only(k), source, Cs, begin, options)
        yield from self._on_rows(Cs, start, solved, (time.perf_counter() - started) / len(Cs))

    def _on_matrix(self, Cs: Sequence[float], start: Waypoint | None) -> list[Step]:
        """A problem that the float32 solver gives up goes on with the general one."""
        problems, options, started = self.problems, self.options, time.perf_counter()
        values, (coef,), _, finished = on_stored_matrix(problems, self.source, Cs, start, options)
        converged = np.ones(len(Cs), bool)
        for k in np.flatnonzero(finished < len(Cs)).tolist():
            if time.monotonic() >= options.deadline:
                break
            span, first = problems.span(k), finished[k]
            last = Waypoint(Cs[first - 1], coef[span]) if first else None
            alone = dataclasses.replace(self, problems=problems.only(k))
            for c, step in enumerate(alone._on_rows(Cs[first:], last, {}, 0), first):
                assert step.end
                values[c, k], coef[span], finished[k] = step.values[0], step.end.coef, c + 1
                converged[c] &= step.converged
        reached, seconds = int(finished.min()), time.perf_counter() - started
        ends = [None] * (len(Cs) - 1) + [Waypoint(Cs[-1], coef)]
        return [Step(values[c], ends[c], converged[c], seconds / reached) for c in range(reached)]

    def _on_rows(
        self, Cs: Sequence[float], start: Waypoint | None, solved: dict[int, Paths], spent: float
    ) -> Iterator[Step]:
        """Without the whole matrix. Some problems are `solved`, in `spent` seconds for each C."""
        problems, sample, options = self.problems, self.sample, self.options
        kernel, rows, _, pool = self.source
        held, spans = rows.take(problems.held), list(map(problems.span, range(len(problems))))
        planes: list[Floats | None] = [None] * len(spans)
        for c, C in enumerate(Cs):
            started = time.perf_counter() - spent
            coef = start.coef * (C / start.C) if start else np.zeros(len(problems.rows))
            values, converged = np.empty((len(spans), len(held))), True
            constants = []
            for k, span in enumerate(spans):
                if (paths := solved.get(k)) and c < paths.finished[0]:
                    coef[span], values[k] = paths.coef[c], paths.intercepts[c, 0]
                    continue
                at, ids = problems.rows[span], sample.ids[problems.rows[span]]
                chunk = Chunk(rows.take(at), problems.targets[span], problems.weights[span], pool)
                table = LocalTable(chunk, sample.statistics, sample.origin)
                begin = Start(ids, coef[span], planes[k]) if start else None
                found, constant = self._estimate(C, table, begin)
                if found.ending == "max_time" or time.monotonic() >= options.deadline:
                    return
                converged &= found.ending != "max_iter"
                by_id = np.zeros(ids.max() + 1)
                by_id[found.support] = found.coef
                coef[span] = by_id[ids]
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
            if not kernel.linear and used.any():
                support, columns = self._columns(used)
                values += kernel.expand(held, rows.take(support), columns, pool).T
            start = Waypoint(C, coef)
            yield Step(values, start, converged, time.perf_counter() - started)

    def _estimate(
        self, C: float, table: LocalTable, start: Start | None
    ) -> tuple[Candidate, float | None]:
        """What the solver finds, and the constant that a certified fit would return instead."""
        problems, options = self.problems, self.options
        kind = MarginProblem if self.sample.classes else RegressionProblem
        problem = kind(self.source.kernel, C, problems.loss, problems.intercept, table)
        problem.level = 0.0  # A regression's targets are already taken from their median.
        problem.generalises = False  # At the deadline a fold is dropped, and needs no stand-in.
        found = estimate(problem, table, options, start)
        if not problems.ranked:
            return found, None
        constant, objective = problem.trivial(table, np.inf)
        if found.bounds.upper >= objective and options.share > 1:
            options = dataclasses.replace(options, share=1.0)
            found = estimate(problem, table, options, Start(found.support, found.coef))
        return found, constant if found.bounds.upper >= objective else None

    def _columns(self, coef: Floats) -> tuple[Indices, Matrix]:
        """The rows with a coefficient, and a column of their coefficients for each problem."""
        at = np.flatnonzero(coef)
        support, lines = np.unique(self.problems.rows[at], return_inverse=True)
        columns = np.searchsorted(self.problems.starts, at, side="right") - 1
        shape = len(support), len(self.problems)
        return support, sparse.csr_matrix((coef[at], (lines, columns)), shape=shape)
