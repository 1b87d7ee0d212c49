"""The way in to the solver: run the planned methods until one's result is certified."""

import numpy as np
from numpy.typing import NDArray

from skmeb._data.table import Table
from skmeb._solver.certify import best_of, certify, judge_family
from skmeb._solver.families import Candidates, Groups, Margins
from skmeb._solver.plan import plan, plan_family
from skmeb._solver.problem import Candidate, Problem, Solution, Start
from skmeb._solver.stopping import Options, Progress

# A search that was wrong to think itself done is sent back this many times at most.
_RESUMPTIONS = 5


def solve(problem: Problem, table: Table, options: Options, start: Start | None = None) -> Solution:
    progress, solutions = Progress(options, problem.fixed_loss), []
    for method in plan(problem, table, options, start is not None):
        solution = _settle(problem, table, method(problem, table, progress, start), progress)
        if options.verbose and not progress.history:  # A compiled method has printed nothing.
            progress.record(solution.bounds, len(solution.support), last=True)
        if solution.status == "optimal":
            return solution
        solutions.append(solution)
        if solution.status != "stalled" or solution.cause == "indefinite":
            break
        start = Start(solution.support, solution.coef)
    return best_of(solutions)


def estimate(problem: Problem, table: Table, options: Options, start: Start | None) -> Candidate:
    """As `solve`, without the certificate, for a fold that gives only held-out values."""
    progress = Progress(options)
    # Unlike the methods for a warm start, the small ball leaves its model to the certifier.
    for method in plan(problem, table, options, warm=True):
        found = method(problem, table, progress, start)
        if found.ending != "stalled":
            break
        start = Start(found.support, found.coef)
    return found


def solve_family(
    family: Margins | Groups, options: Options
) -> tuple[Candidates, NDArray[np.bool_]] | None:
    """The members that are solved together, if any are, and which of those are optimal.

    The caller gives each of the others to `solve`.
    """
    method, members = plan_family(family, options)
    if not len(members):
        return None
    found = method(family, members, options)
    return found, judge_family(found, options)


def _settle(problem: Problem, table: Table, candidate: Candidate, progress: Progress) -> Solution:
    """Certify, and let the search go on while the certifier finds more for it to do."""
    solution = certify(problem, table, candidate, progress)
    for _ in range(_RESUMPTIONS):
        unconfirmed = candidate.ending == "converged" and solution.status == "stalled"
        if not (unconfirmed and candidate.resume) or solution.cause == "indefinite":
            break
        progress.caution /= 2
        candidate, last = candidate.resume(), solution
        solution = certify(problem, table, candidate, progress)
        if solution.status == "stalled" and not solution.bounds.gap < 0.9 * last.bounds.gap:
            return min(last, solution, key=lambda solution: solution.bounds.gap)
    return solution
