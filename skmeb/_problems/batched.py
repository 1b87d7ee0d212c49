"""Those of a classifier's binary problems that are solved together, as one part of its result."""

import dataclasses
from collections.abc import Callable

import numpy as np

from skmeb._problems.binaries import Solved
from skmeb._solver.certify import status_of, sum_bounds
from skmeb._solver.families import Margins
from skmeb._solver.problem import Bounds, Solution
from skmeb._solver.solve import solve_family
from skmeb._solver.stopping import Options, Progress


def solve_together(family: Margins, options: Options, name: Callable[[int], str]) -> Solved | None:
    if not (outcome := solve_family(family, options)):
        return None
    found, optimal = outcome
    members, lower, upper, models = found.members, found.lower, found.upper, found.models
    intercepts, iterations = models.intercepts, models.results.iterations
    left = len(members) - int(np.count_nonzero(optimal))
    kept = np.flatnonzero(optimal) if left else slice(None)
    if left == len(members):
        return None
    coefficients = models.coefficients(np.where(optimal, members, -1) if left else members)
    for p in np.flatnonzero(optimal) if options.verbose else ():
        progress = Progress(dataclasses.replace(options, label=name(members[p])))
        progress.n_iter, support = iterations[p], np.sum(coefficients.binary == members[p])
        progress.record(Bounds(lower[p], upper[p], 0.0, None), int(support), last=True)

    weights, iterations = models.weights(optimal if left else None), iterations[kept]
    bounds = Bounds(*sum_bounds(lower[kept].tolist(), upper[kept].tolist()), 0.0, None)
    n_iter, status = max(iterations.tolist()), status_of(optimal[kept], options)
    history, nothing = [(n_iter, bounds.lower, bounds.upper)], iterations[:0]
    return Solved(
        members[kept],
        intercepts[kept],
        weights if weights is None or not left else weights[kept],
        coefficients,
        iterations,
        [Solution(nothing, lower[:0], None, bounds, status, n_iter, history)],
    )
