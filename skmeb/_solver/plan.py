"""The one choice of methods. docs/algorithm.md has the same table in words."""

import functools
import math
from typing import Any, NamedTuple

from scipy import sparse

from skmeb._data.table import Table
from skmeb._runtime.memory_limit import memory_limit
from skmeb._solver.methods.coreset import coreset_loop
from skmeb._solver.methods.driver import Method
from skmeb._solver.methods.in_memory import excessive_gap_alone, working_sets
from skmeb._solver.methods.in_time import in_time
from skmeb._solver.methods.linear.basis import stiffness
from skmeb._solver.methods.linear.gathering import gather, on_violators
from skmeb._solver.methods.linear.interior import interior_point
from skmeb._solver.methods.linear.newton import newton
from skmeb._solver.methods.linear.sweeps import coordinate_sweeps, patient_sweeps, try_sweeps
from skmeb._solver.methods.wolfe import seek_contact, wolfe
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Options, Progress

# Under `max_time`, a fit of more rows than this has a sample's model to fall back on.
_SAMPLED_ROWS = 1000
# Above this many values, screening saves more than the coreset loop's bookkeeping costs.
_SCREENED_VALUES = 300_000
# A Newton step costs d^3 / 3 beside its scans: beyond this many features, sweeps are cheaper.
_NEWTON_FEATURES = 1200
# From this many features on, sweeps get a trial on sparse rows first.
_TRIAL_FEATURES = 100
# A loss with a kink needs this many rows for each feature, or kinks cut Newton's steps short. The
# smaller number will do where blocks are slow: past this many rows, or this stiffness.
_ROWS_PER_FEATURE, _MANY_ROWS, _FIRM = (10, 30), 5000, 3000
# Up to this many rows, a single block holds the problem.
_ONE_BLOCK = 300
# An interior-point step factors a matrix of min(n, d) rows. Beyond this many, it takes seconds.
_FACTORED = 5000
# Blocks crawl once C times a row's mean squared norm passes this.
_STIFF = 1e7
# Rows of up to this many values in all may leave a cluster, to be solved in memory.
_GATHERED_VALUES = 3e7
# More leave it only after a stall, if memory allows this much for each value, with this many
# more values for each row. The interior-point method then takes about half of it.
_BYTES_A_VALUE, _VALUES_A_ROW = 100, 10


def plan(problem: Problem, table: Table, options: Options) -> list[Method]:
    """The method to try first, then those that take over after a stall."""
    first, *after = _plan(problem, table, options)
    hurried = options.deadline < math.inf and problem.generalises
    if hurried and first in (working_sets, coreset_loop) and _shape(table).n > _SAMPLED_ROWS:
        first = functools.partial(in_time, first)
    return [first, *after]


def _plan(problem: Problem, table: Table, options: Options) -> list[Method]:
    local, (n, d, _, _) = table.whole is not None, _shape(table)
    if options.solver == "excessive_gap":
        return [excessive_gap_alone]
    if problem.has_linear_primal:
        return _plan_linear(problem, table)
    if hasattr(problem, "unbounded") and problem.kernel.name == "linear":
        after: list[Method] = (
            [wolfe, _unbounded_interior, seek_contact] if min(n, d) <= _FACTORED else [wolfe]
        )
        return [working_sets, *after] if local else [coreset_loop, *map(_on_violators, after)]
    if not local or (problem.screens and n * d > _SCREENED_VALUES):
        return [coreset_loop]
    return [working_sets]


def _plan_linear(problem: Problem, table: Table) -> list[Method]:
    """For a soft margin or a regression with the linear kernel."""
    n, d, is_sparse, values = _shape(table)
    narrow, large = d <= _NEWTON_FEATURES, n > _ONE_BLOCK
    level = stiffness(problem, table)
    stiff, easy = level > _STIFF, level < _FIRM and n < _MANY_ROWS
    tall = narrow and n > (d if problem.smooth else _ROWS_PER_FEATURE[easy] * d)
    last_resort: list[Method] = [interior_point] if min(n, d) <= _FACTORED else []
    after = last_resort if stiff else [working_sets, *last_resort]

    if large and tall:
        trial = is_sparse and d >= _TRIAL_FEATURES and not (problem.smooth or stiff)
        first: list[Method] = [_sweeps_or_newton if trial else newton]
    elif large and (is_sparse or problem.smooth or (stiff and not last_resort)):
        first = [coordinate_sweeps if last_resort else patient_sweeps]
    else:
        first = []

    if table.whole is not None:
        return first + after
    if values > _GATHERED_VALUES:
        fits = _BYTES_A_VALUE * (values + _VALUES_A_ROW * n) < memory_limit()
        at_hand = [_gathered(interior_point)] if fits else []
        return [newton, *at_hand] if d <= _FACTORED else [coreset_loop]
    return [newton, _gathered(interior_point)] if narrow else list(map(_gathered, first + after))


class _Shape(NamedTuple):
    n: int
    d: int
    is_sparse: bool
    values: float  # that the rows would take if they were gathered


def _shape(table: Table) -> _Shape:
    statistics = table.statistics
    n, d = statistics.n_rows if table.whole is None else len(table.whole), len(statistics.origin)
    return _Shape(n, d, sparse.issparse(statistics.sample), n * statistics.row_size)


def _sweeps_or_newton(
    problem: Problem, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    return try_sweeps(problem, table, progress, start) or newton(problem, table, progress, start)


def _unbounded_interior(
    problem: Any, table: Table, progress: Progress, start: Start | None
) -> Candidate:
    return interior_point(problem.unbounded(), table, progress, start)


def _on_violators(method: Method) -> Method:
    return functools.partial(on_violators, method)


def _gathered(method: Method) -> Method:
    return lambda problem, table, progress, start: method(problem, gather(table), progress, start)
