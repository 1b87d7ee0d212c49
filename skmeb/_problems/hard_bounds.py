"""The certifier's bounds for the hard margin, and for the distance between hulls."""

import dataclasses
import functools
import math

import numpy as np

from skmeb._data.table import Chunk, Table
from skmeb._kernels.dot_product import LINEAR
from skmeb._kernels.gram import Gram
from skmeb._kernels.kernels import Kernel
from skmeb._problems.margin_bounds import Hyperplane, MarginBounds
from skmeb._solver.bounds.expansion import DualPoint
from skmeb._solver.core.dual import Dual
from skmeb._solver.core.loss import hinge
from skmeb._solver.problem import Bounds, Candidate, Intercept
from skmeb._types import EPS

# The hinge's dual stands in for the hard margin's, with caps this far above any coefficient.
_OUT_OF_REACH = 1e6


def _pose(intercept: Intercept, cap: float, chunk: Chunk, gram: Gram) -> Dual:
    assert chunk.targets is not None
    return hinge().pose(gram, chunk.targets, np.ones(len(chunk)), cap, intercept)


def verify_hard_margin(
    kernel: Kernel, intercept: Intercept, table: Table, candidate: Candidate, stored: bool = True
) -> Candidate:
    """The candidate's model is a `Hyperplane`, or None if the hulls touch."""
    plane: Hyperplane | None = candidate.bounds.model
    if plane is None:
        return candidate
    cap = _OUT_OF_REACH * plane.scale * abs(candidate.coef).sum() or 1.0
    pose = functools.partial(_pose, intercept, cap)
    margin = MarginBounds(
        pose, kernel, table, intercept, hard=True, stored=stored, scalable=lambda bounds: stored
    )
    if kernel.linear:
        found = margin.of_plane(candidate)
    else:
        assert candidate.point
        chunk, searched = candidate.point.chunk, candidate.point.dual
        dual = pose(chunk, searched.gram)
        dual.u[:] = plane.scale * searched.u
        searched.refresh()
        point = DualPoint(chunk, dual, candidate.point.measure)
        found = margin.of_expansion(candidate, point, plane.intercept)
    lower, upper, default_gap, model = found.bounds
    if not math.isfinite(default_gap):
        default_gap = 0.0
    found.bounds = Bounds(lower, upper, default_gap + margin.tolerated(found), model)
    return found


def verify_distance(intercept: Intercept, table: Table, candidate: Candidate) -> Candidate:
    """The candidate's model is as the hard margin's, whose bounds give those of the distance."""
    if candidate.bounds.model is None:
        return candidate
    found, hulls = (
        verify_hard_margin(LINEAR, intercept, table, candidate, False),
        1 + (intercept == "free"),
    )
    lower = hulls / math.sqrt(2 * found.bounds.upper) * (1 - 2 * EPS)
    upper, rounding = math.inf, 0.0
    if found.bounds.lower > 0:
        upper = hulls / math.sqrt(2 * found.bounds.lower) * (1 + 2 * EPS)
        rounding = upper * found.rounding / found.bounds.lower
    bounds = Bounds(lower, upper, candidate.bounds.default_gap + min(rounding, 1e-3 * upper), None)
    return dataclasses.replace(candidate, bounds=bounds, rounding=rounding)
