"""A hard, linear ball on so few values that `solve` would cost more than its steps."""

import math
import time

from skmeb._data.table import Table
from skmeb._kernels.kernels import LINEAR
from skmeb._problems.ball import EXACT_TOL, Sphere
from skmeb._solver.bounds.small_ball import ball_bounds
from skmeb._solver.certify import are_optimal
from skmeb._solver.methods.ball_ascent import ascend_ball
from skmeb._solver.problem import Bounds, Solution
from skmeb._solver.stopping import Options

# Beyond this many values, nested working sets save more than their rounds cost.
_VALUES = 100_000
# The support has at most min(n, d + 1) rows. Up to this many, a block is within any cache.
_SUPPORT = 100


def solve_small_ball(table: Table, options: Options) -> Solution | None:
    """The certified ball, or None if it is not small or could not be certified."""
    whole = table.whole
    if whole is None or whole.norms is None or options.solver != "auto" or options.verbose:
        return None
    rows, n, d = whole.rows, len(whole.norms), whole.rows.n_features
    if rows.sparse or n * d > _VALUES or min(n, d) > _SUPPORT:
        return None
    gram, seconds_left = LINEAR.gram(rows, whole.pool, 0), options.deadline - time.monotonic()
    u, n_iter = ascend_ball(gram, whole.norms, options.max_iter, seconds_left)
    lower, upper, centre, norm = ball_bounds(rows, u, table.statistics.reach)
    default_gap = EXACT_TOL * upper
    if not are_optimal(lower, upper, default_gap, options):
        return None
    at = u.nonzero()[0]
    bounds = Bounds(lower, upper, default_gap, Sphere(math.sqrt(upper), centre, norm))
    return Solution(
        rows.locate(at), u.take(at), None, bounds, "optimal", n_iter, [(n_iter, lower, upper)]
    )
