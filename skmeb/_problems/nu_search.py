"""Solve a nu problem by a root search on its width t, and bound it from the solves on the way.

A solve at one t gives the nu problem an upper bound. Its dual point stays feasible at every other
t, where its value changes linearly, so it also gives a line that lies below the objective. A
falling line and a rising one then bound the optimum from below.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from skmeb._data.table import Table
from skmeb._problems.nu import NuProblem, Sample
from skmeb._solver.certify import judge
from skmeb._solver.problem import Bounds, Candidate, Solution, Start
from skmeb._solver.solve import solve
from skmeb._solver.stopping import MARGIN_TOL, Options, Progress
from skmeb._types import EPS

# The objective is flat at its optimum, so a small gap does not place t well. The search therefore
# also meets the total to this share, or to the second in a fit that is polished.
_MISS, _POLISHED_MISS = 5e-4, 1e-11
# While the total is missed by more than this share, a solve may leave a gap so many times wider.
_FAR, _ROUGH = 0.05, 20
# A search usually takes 4 to 8 solves, and about 25 where the coefficients jump at the optimum.
_SOLVES = 60
# Where no margin exists C would grow for ever, so the search ends at this stiffness. Kernel fits
# of many rows end sooner, at the second, since their time grows with it. libsvm's default
# tolerance resolves no margin beyond about 1e3.
_STIFFEST, _STIFFEST_LARGE = 1e9, 1e5
# The default gap is the usual problem's, plus this share of the term that t adds.
_WIDTH_TOL = MARGIN_TOL / 10
# A sum of coefficients, or of an objective's terms, is rounded by less than this share.
_SUM_ERROR = 32 * EPS


class Line(NamedTuple):
    """The objective at any s is at least value + slope * (s - t), with `slope` good to `error`."""

    t: float
    value: float
    slope: float
    error: float

    def least(self, *ends: float) -> float:
        return self.value + min(
            self.slope * (s - self.t) - self.error * abs(s - self.t) for s in ends
        )

    def crossing(self, other: "Line") -> float:
        rise = other.value - other.slope * (other.t - self.t) - self.value
        return self.t + rise / (self.slope - other.slope) if self.slope != other.slope else self.t


@dataclasses.dataclass
class Trial:
    t: float
    size: float  # the sum of the coefficients' sizes
    excess: float  # how far that misses the total, as a share; positive if t is too large
    line: Line
    bounds: Bounds  # of the nu problem
    solution: Solution
    rough: bool
    trusted: bool = True  # to tell on which side the optimum lies


def _line_of_zero(nu: NuProblem) -> Line:
    """That of the dual point u = 0."""
    return Line(0.0, 0.0, -nu.sign * nu.total, _SUM_ERROR * nu.total)


def _try(
    nu: NuProblem, t: float, table: Table, options: Options, start: Start | None, rough: bool
) -> Trial:
    problem, scale = nu.at(t), nu.scale(t)
    solution = solve(problem, table, options, start)
    lower, upper, default_gap, model = solution.bounds
    known = problem.sizes.get(lower)
    size = scale * (float(abs(solution.coef).sum()) if known is None else known)
    term, slope = nu.total * t, nu.sign * (size - nu.total)
    rounding = _SUM_ERROR * (scale**2 * upper + term)
    line = Line(
        t, scale**2 * lower - nu.sign * term - rounding, slope, _SUM_ERROR * (size + nu.total)
    )
    if not (known and lower > 0):  # A lower bound of 0 may not be that of these coefficients.
        line = _line_of_zero(nu)
    default_gap = scale**2 * default_gap + _WIDTH_TOL * term + 2 * rounding
    bounds = Bounds(-math.inf, scale**2 * upper - nu.sign * term + rounding, default_gap, model)
    return Trial(t, size, slope / nu.total, line, bounds, solution, rough)


def _lower_bound(one: Line, other: Line, widest: float) -> float:
    """The falling line bounds the objective up to their crossing, and the rising one beyond."""
    falling, rising = sorted((one, other), key=lambda line: line.slope)
    middle = min(max(falling.crossing(rising), 0.0), widest)
    alone = one.least(0.0, widest)
    return max(alone, min(falling.least(0.0, middle), rising.least(middle, widest)))


def _bracket(trials: list[Trial]) -> tuple[Trial, Trial] | None:
    below = [trial for trial in trials if trial.trusted and trial.excess < 0]
    above = [trial for trial in trials if trial.trusted and trial.excess >= 0]
    if not (below and above):
        return None
    return max(below, key=lambda trial: trial.t), min(above, key=lambda trial: trial.t)


def _inside(below: Trial, above: Trial, guess: float, trials: list[Trial]) -> float:
    """The secant's guess, unless it has stopped gaining."""
    low, high = below.t, above.t
    gaining = len(trials) < 3 or abs(trials[-1].excess) < abs(trials[-3].excess) / 2
    if low < guess < high and gaining:
        return guess
    if 0 < 10 * low < high:
        return math.sqrt(low * high)
    # Where the coefficients jump the objective has a corner, which is where the lines cross.
    guess, edge = below.line.crossing(above.line), (high - low) / 50
    return min(max(guess, low + edge), high - edge) if math.isfinite(guess) else (low + high) / 2


def _start(nu: NuProblem, t: float, parts: list[tuple[Trial, float]]) -> Start:
    """A mixture of trials. On the nu problem's scale, coefficients are piecewise linear in t."""
    ids = np.concatenate([trial.solution.support for trial, _ in parts])
    coef = np.concatenate([each.solution.coef * nu.scale(each.t) * share for each, share in parts])
    ids, places = np.unique(ids, return_inverse=True)
    plane = max(parts, key=lambda part: part[1])[0].bounds.model
    weights = None if plane.weights is None else np.append(plane.weights, plane.intercept)
    return Start(ids, np.bincount(places, coef).astype(np.float64) / nu.scale(t), weights)


class _Search:
    def __init__(self, nu: NuProblem, table: Table, options: Options) -> None:
        self.nu, self.table, self.progress = nu, table, Progress(options)
        self.trials: list[Trial] = []
        self.lower, self.share = -math.inf, options.share / 2
        # The share by which the total may be missed, and that of t which a bracket may span.
        self.miss = self.span = _POLISHED_MISS if options.polish else _MISS * min(options.share, 1)
        self.overlap = False

    def run(self) -> tuple[float, Solution]:
        t, start, rough = self.nu.first, None, not self.progress.options.polish
        for _ in range(_SOLVES):
            last = self._solve(t, start, rough)
            bracket = _bracket(self.trials)
            self.overlap = not bracket and self._is_too_stiff(last)
            pinched = bracket is not None and self._is_pinched(bracket)
            located = pinched or abs(last.excess) <= self.miss or (t == 0 and last.excess > 0)
            closed = last.bounds.gap <= self.progress.allowed(last.bounds)
            done = self.overlap or (located and (closed or last.solution.status != "optimal"))
            if self.progress.exhausted() or (done and not rough):
                break
            t, start = self._next(bracket, located, pinched)
            rough = rough and abs(last.excess) > _FAR and not (self.overlap or located)
        return last.t, self._certify(last)

    def _solve(self, t: float, start: Start | None, rough: bool) -> Trial:
        options = self.progress.inner(
            share=max(self.share, _ROUGH) if rough else self.share
        ).options
        self.trials.append(last := _try(self.nu, t, self.table, options, start, rough))
        last.trusted = not rough or abs(last.excess) > _FAR
        lines = [_line_of_zero(self.nu), *(trial.line for trial in self.trials)]
        bounds = (_lower_bound(last.line, line, self.nu.widest) for line in lines)
        self.lower = max(self.lower, *bounds)
        last.bounds = last.bounds._replace(lower=self.lower)
        self.progress.n_iter += last.solution.n_iter
        self.progress.record(last.bounds, len(last.solution.support), last=True)
        return last

    @property
    def _samples(self) -> list[Sample]:
        return [(trial.t, trial.size) for trial in self.trials]

    def _is_pinched(self, bracket: tuple[Trial, Trial]) -> bool:
        return bracket[1].t - bracket[0].t <= self.span * bracket[1].t

    def _is_too_stiff(self, last: Trial) -> bool:
        quick = self.progress.options.polish or last.bounds.model.weights is not None
        limit = _STIFFEST if quick else _STIFFEST_LARGE
        stiffness = self.nu.stiffness((last.t, last.size), len(last.solution.support))
        stiff = last.excess > self.miss and stiffness > limit
        return stiff and (self.overlap or not self.nu.is_hard(self._samples))

    def _next(
        self, bracket: tuple[Trial, Trial] | None, located: bool, pinched: bool
    ) -> tuple[float, Start]:
        nu, last = self.nu, self.trials[-1]
        t, parts = last.t, [(last, 1.0)]
        if bracket:
            below, above = bracket
            if pinched and (below.rough or above.rough or above.t - below.t <= 4 * EPS * above.t):
                # The ends may be on the wrong sides, which only closer solves can tell.
                for trial in self.trials:
                    trial.trusted = False
                self.share /= 1 if below.rough or above.rough else 4
                return t, _start(nu, t, parts)
            self.span /= 100 if pinched else 1
            t = _inside(below, above, nu.secant(self._samples), self.trials)
            if last.trusted:
                along = (t - below.t) / (above.t - below.t)
                parts = [(below, 1 - along), (above, along)]
        elif not self.overlap:
            t = nu.outwards(self._samples)
            if located and last.t and not last.rough:  # The bound needs a line from the other side.
                step = min(max(2 * abs(t - last.t), self.miss * last.t), last.t / 2)
                t = last.t - math.copysign(step, last.excess)
            if nu.is_hard(self._samples):
                parts = [(last, t / last.t)]
        return t, _start(nu, t, parts)

    def _certify(self, last: Trial) -> Solution:
        solution, bounds = last.solution, last.bounds
        if solution.cause in ("indefinite", "inconsistent"):
            bounds = bounds._replace(lower=-math.inf)
        found = Candidate("converged", bounds, solution.support, solution.coef, solution.vectors)
        bracket = _bracket(self.trials)
        if (
            bracket
            and self._is_pinched(bracket)
            and bounds.model.weights is not None
            and self.table.whole
        ):
            # At a corner, the two ends have one w but different coefficients. The nu problem's are
            # the mixture that meets the total. A linear model keeps its w, so no bound changes.
            below, above = bracket
            along = below.excess / (below.excess - above.excess)
            mixed = _start(self.nu, last.t, [(below, 1 - along), (above, along)])
            found.support, found.coef = mixed.ids[mixed.coef != 0], mixed.coef[mixed.coef != 0]
        certified = judge(found, self.progress)
        if certified.status == "stalled":
            overlap = self.overlap and solution.cause != "indefinite"
            certified.cause = "overlap" if overlap else solution.cause
        return certified


def solve_nu(nu: NuProblem, table: Table, options: Options) -> tuple[float, Solution]:
    """The width, and the usual problem's solution at it, with the nu problem's certificate."""
    return _Search(nu, table, options).run()
