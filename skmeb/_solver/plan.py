"""The one choice of methods. docs/algorithm.md has the same table in words."""

from collections.abc import Callable

from skmeb._data.table import Table
from skmeb._solver.linear.newton import newton
from skmeb._solver.linear.sweeps import coordinate_sweeps
from skmeb._solver.outer.coreset import coreset_loop
from skmeb._solver.outer.in_memory import excessive_gap_alone, working_sets
from skmeb._solver.problem import Candidate, Problem, Start
from skmeb._solver.stopping import Options, Progress

Method = Callable[[Problem, Table, Progress, Start | None], Candidate]

# Above this many values, screening saves more than the coreset loop's bookkeeping costs.
_SCREENED_VALUES = 300_000
# A Newton step costs d^3 / 3 beside its scans: beyond this many features, sweeps are cheaper.
_NEWTON_FEATURES = 1200
# A loss with a kink also needs this many rows for each feature. With fewer, steps are cut short
# by kinks, and blocks do better.
_ROWS_PER_FEATURE = 30
# Up to this many rows, a single block holds the problem.
_ONE_BLOCK = 300


def plan(problem: Problem, table: Table, options: Options) -> list[Method]:
    """The method to try first, then those that take over after a stall."""
    if options.solver == "excessive_gap":
        return [excessive_gap_alone]
    if table.whole is None:
        return [newton] if problem.has_linear_primal else [coreset_loop]
    n, d = len(table.whole), table.whole.rows.n_features
    if not problem.has_linear_primal:
        return [coreset_loop] if problem.screens and n * d > _SCREENED_VALUES else [working_sets]
    narrow = d <= _NEWTON_FEATURES
    if n > _ONE_BLOCK and narrow and n > (d if problem.smooth else _ROWS_PER_FEATURE * d):
        return [newton, working_sets]
    if n > _ONE_BLOCK and (problem.smooth or table.whole.rows.sparse):
        return [coordinate_sweeps, working_sets]
    return [working_sets, newton] if narrow else [working_sets]
