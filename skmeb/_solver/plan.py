"""The one choice of methods. docs/algorithm.md has the same table in words."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._data.table import Chunk, Table
from skmeb._kernels.kernels import Kernel
from skmeb._kernels.rounding import usual_entries
from skmeb._runtime.memory_limit import memory_limit
from skmeb._solver.families import REST, Candidates, Groups, Margins
from skmeb._solver.methods.ball_ascent import small_ball
from skmeb._solver.methods.batches.lots import GROUP_ROWS, is_lazy, packed_features, worker_bytes
from skmeb._solver.methods.batches.posing import in_a_batch
from skmeb._solver.methods.coreset import coreset_loop
from skmeb._solver.methods.driver import Method
from skmeb._solver.methods.in_memory import excessive_gap_alone, working_sets
from skmeb._solver.methods.in_time import in_time
from skmeb._solver.methods.linear.basis import stiffness
from skmeb._solver.methods.linear.gathering import gather, on_violators
from skmeb._solver.methods.linear.interior import interior_point
from skmeb._solver.methods.linear.newton import newton
from skmeb._solver.methods.linear.sweeps import coordinate_sweeps, patient_sweeps, try_sweeps
from skmeb._solver.methods.many_balls import many_balls
from skmeb._solver.methods.path import Paths, Source, Subproblems, on_own_matrix, on_stored_matrix
from skmeb._solver.methods.wolfe import seek_contact, wolfe
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Options, Progress
from skmeb._types import Indices

FamilyMethod = Callable[[Any, Indices, Options], Candidates]
PathMethod = Callable[..., Paths]

# A hard, linear ball is small up to this many values. With more, working sets repay their rounds.
_BALL_VALUES = 100_000
# Its support has at most min(n, d + 1) rows. Up to this many, a block of them is within any cache.
_BALL_SUPPORT = 100
# Among many balls, a group is small up to this many values: 2 MB. A fit of its own costs less than
# a copy of a larger one.
_GROUP_VALUES = 1 << 18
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
# No class in a batch has more rows than this, nor has a problem that takes all the rows.
_BATCH_ROWS = 1024
# A batch computes all of a problem's kernel values in float64. `solve` computes few, in float32,
# but has a fixed cost. The batch wins while the values that belong to one problem alone are at most
# this many, and take at most this many multiplications.
_OWN_VALUES, _OWN_WORK = 512**2, 6e7
# It also wins if it computes those on demand, and the classes' own tiles fit in this share of the
# cache.
_TILES_SHARE = 0.65
# Newton's method is faster than a batch on a linear problem of all the rows, beyond this many rows
# and this many for each feature.
_NEWTON_ROWS, _NEWTON_ROWS_A_FEATURE = 320, 30
# A search with the linear kernel stores a matrix only beyond this many classes. With fewer, a call
# of the linear methods for each pair and C costs less.
_FEW_CLASSES = 4
# Kernel values and targets of a size beyond this, or its inverse, could leave float32's range.
_FLOAT32_RANGE = 1e20


def plan(problem: Problem, table: Table, options: Options, warm: bool = False) -> list[Method]:
    """The method to try first, then those that take over after a stall."""
    if problem.screens and not warm and options.solver == "auto" and _is_small_ball(table.whole):
        return [small_ball, working_sets]
    first, *after = _plan(problem, table, options)
    hurried = options.deadline < math.inf and problem.generalises
    if hurried and first in (working_sets, coreset_loop) and _shape(table).n > _SAMPLED_ROWS:
        first = functools.partial(in_time, first)
    return [first, *after]


def _is_small_ball(whole: Chunk | None) -> bool:
    if whole is None or whole.norms is None or whole.rows.sparse:
        return False
    n, d = len(whole.norms), whole.rows.n_features
    return n * d <= _BALL_VALUES and min(n, d) <= _BALL_SUPPORT


def _plan(problem: Problem, table: Table, options: Options) -> list[Method]:
    local, (n, d, _, _) = table.whole is not None, _shape(table)
    if options.solver == "excessive_gap":
        return [excessive_gap_alone]
    if problem.has_linear_primal:
        return _plan_linear(problem, table)
    if hasattr(problem, "unbounded") and problem.kernel.linear:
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
    # Sparse rows that are not tall get sweeps instead of blocks, and crawl if they are repetitive.
    stiff, easy = level > _STIFF, level < _FIRM and n < _MANY_ROWS and not is_sparse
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


def plan_family(family: Margins | Groups, options: Options) -> tuple[FamilyMethod, Indices]:
    """The compiled method for a family, and the members that are small enough to gain from it."""
    if isinstance(family, Groups):
        values = np.diff(family.starts) * family.rows.n_features
        return many_balls, np.flatnonzero(values <= _GROUP_VALUES)
    suits = family.kernel.seems_definite and family.C < math.inf
    if not (suits and family.whole and options.solver == "auto"):
        return in_a_batch, family.members[:0]
    return in_a_batch, _batched(family, family.whole, options.cache_bytes)


def _batched(family: Margins, whole: Chunk, cache_bytes: float) -> Indices:
    members, sizes = family.members, family.sizes
    n, d, linear = len(whole), packed_features(family.kernel, whole.rows), family.kernel.linear
    values = min(_OWN_VALUES, _OWN_WORK / usual_entries(whole.rows)) if d else _OWN_VALUES
    if len(family.binaries) == 1 or family.binaries[0, 1] == REST:
        tall = n > max(_NEWTON_ROWS, _NEWTON_ROWS_A_FEATURE * d)
        small = n <= _BATCH_ROWS and not (tall if linear else n * n > values)
        return members if small and worker_bytes(n, n, 0) <= cache_bytes else members[:0]

    def fits(rows: int) -> bool:
        group = max(rows, min(n, GROUP_ROWS))
        return rows <= _BATCH_ROWS and worker_bytes(group, 2 * group, d) <= cache_bytes

    largest = max(counts := sizes.tolist())
    if fits(largest) and (linear or largest**2 <= values):
        return members
    pairs = family.binaries[members]
    cheap = linear | (sizes[pairs].prod(axis=1) <= values)
    if 8 * sum(rows**2 for rows in counts if rows <= _BATCH_ROWS) <= _TILES_SHARE * cache_bytes:
        cheap |= np.array([is_lazy(rows, d) for rows in counts])[pairs].all(axis=1)
    return members[cheap & np.array(list(map(fits, counts)))[pairs].all(axis=1)]


def stored_matrices(kernel: Kernel, n: int, classes: int, cache_bytes: float) -> int:
    """How many float32 kernel matrices of all n rows a search should keep for its paths."""
    return 0 if kernel.linear and classes <= _FEW_CLASSES else int(cache_bytes / (4 * n**2))


def plan_paths(
    problems: Subproblems, source: Source, options: Options
) -> tuple[PathMethod, Indices]:
    """The compiled method for a fold's paths of C, and the problems that it takes.

    The others, and those that it gives up, go on one C at a time with the methods of `plan`.
    """
    members, kernel = np.arange(len(problems)), source.kernel
    if source.matrix is not None:
        if len(members) and _suit_float32(source.matrix.diagonal(), problems):
            return on_stored_matrix, members
    elif len(members) > 1 and not kernel.linear:
        # One pair of many classes may be small enough for a matrix, where all rows are not.
        small = 4.0 * np.diff(problems.starts) ** 2 <= options.cache_bytes
        if small.any() and _suit_float32(kernel.diagonal(source.rows, source.pool), problems):
            return on_own_matrix, members[small]
    return on_own_matrix, members[:0]


def _suit_float32(diagonal: Any, problems: Subproblems) -> bool:
    sizes = abs(diagonal).max(), abs(problems.targets).mean()
    return all(1 / _FLOAT32_RANGE < size < _FLOAT32_RANGE for size in sizes)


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
