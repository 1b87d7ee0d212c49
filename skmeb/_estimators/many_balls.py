"""enclosing_balls and its result."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from skmeb._data.matrices import as_matrix
from skmeb._data.rows import Rows
from skmeb._data.statistics import check_values
from skmeb._estimators.parameters import check_parameters
from skmeb._estimators.reporting import warn_unless_optimal
from skmeb._geometry.many_balls.groups import read_groups
from skmeb._geometry.many_balls.problem import solve_balls
from skmeb._results import Status
from skmeb._runtime.cores import count_threads
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Input


@dataclass(frozen=True, eq=False)
class EnclosingBalls:
    """The result of :func:`enclosing_balls`.

    Attributes
    ----------
    groups : ndarray of shape (n_groups,)
        The labels, sorted. The other arrays follow their order.
    centers : ndarray of shape (n_groups, n_features)
        The centres.
    radii : ndarray of shape (n_groups,)
        No row of a group is farther than this from its centre.
    lower : ndarray of shape (n_groups,)
        No ball of a smaller radius holds the group.
    status : {"optimal", "stalled"}
        "optimal" if every radius is within tolerance of its lower bound.
    """

    groups: NDArray[Any]
    centers: Floats
    radii: Floats
    lower: Floats
    status: Status


def enclosing_balls(X: Input, groups: Input, *, n_jobs: int | None = None) -> EnclosingBalls:
    """The smallest ball around each group of rows, in one call.

    Each radius is within 1e-9 of its lower bound, unless the group is so far from zero that
    float64 cannot place its centre that finely.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The rows of all groups, in any order.
    groups : array-like of shape (n_samples,)
        Each row's label: numbers, strings or other values that can be sorted. Groups may differ
        in size.
    n_jobs : int, default=None
        Threads. None uses as many as BLAS may at that moment, and -1 uses all cores. The
        result does not depend on it.

    Returns
    -------
    EnclosingBalls
        The sorted labels, with a centre, a radius and a lower bound on the radius for each.

    Examples
    --------
    >>> from skmeb import enclosing_balls
    >>> balls = enclosing_balls([[0, 0], [5, 5], [8, 0], [4, 1]], ["a", "b", "a", "a"])
    >>> balls.groups.tolist(), balls.centers.tolist(), balls.radii.round(9).tolist()
    (['a', 'b'], [[4.0, 0.0], [5.0, 5.0]], [4.0, 0.0])
    """
    settings, matrix = check_parameters("enclosing_balls", {"n_jobs": n_jobs}), as_matrix(X)
    labels, order, starts = read_groups(groups, matrix.shape[0])
    with ThreadPool(count_threads(settings["n_jobs"])) as pool:
        check_values(matrix, pool)
        centres, lower, radii, worst = solve_balls(Rows(matrix).take(order), starts, pool)
    warn_unless_optimal("enclosing_balls", worst, stacklevel=2)
    return EnclosingBalls(labels, centres, radii, lower, worst.status)
