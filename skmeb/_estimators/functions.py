"""polytope_distance and solve_diagonal_qp."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._data.matrices import as_matrix
from skmeb._data.rows import Rows
from skmeb._data.scans import combine
from skmeb._data.statistics import check_values, column_statistics, stack
from skmeb._data.table import Chunk, LocalTable, unit_weights
from skmeb._estimators.base import make_options
from skmeb._estimators.documentation import document
from skmeb._estimators.parameters import check_parameters
from skmeb._estimators.reporting import warn_unless_optimal
from skmeb._kernels.dot_product import LINEAR
from skmeb._problems.separation import DistanceProblem
from skmeb._results import PolytopeDistance
from skmeb._runtime.cores import count_threads
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.core.diagonal_qp import minimise_diagonal_qp
from skmeb._solver.solve import solve
from skmeb._types import Floats, Input


@document
def polytope_distance(
    X: Input,
    Y: Input = None,
    *,
    tol: float | None = None,
    atol: float = 0.0,
    max_iter: int = 1_000_000,
    max_time: float | None = None,
    solver: str = "auto",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> PolytopeDistance:
    """The distance from the convex hull of ``X`` to the origin, or to the hull of ``Y``.

    The default tolerance is 1e-9. Hulls that touch or overlap give exactly 0, and so do hulls
    that are closer than about 1e-11 of each feature's spread.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_rows_x, n_features)
        The first set of points.
    Y : array-like or sparse matrix of shape (n_rows_y, n_features), default=None
        The second set. None stands for the origin.
    $stopping_parameters
    verbose : int, default=0
        1 prints progress.

    Returns
    -------
    PolytopeDistance
        The distance, the nearest points with their convex weights, and a certificate.

    Examples
    --------
    >>> from skmeb import polytope_distance
    >>> result = polytope_distance([[0, -1], [0, 1]], [[2, 0], [5, 0]])
    >>> round(result.distance, 9), result.weights_x.round(9).tolist()
    (2.0, [0.5, 0.5])
    """
    given = {
        "tol": tol,
        "atol": atol,
        "max_iter": max_iter,
        "max_time": max_time,
        "solver": solver,
    }
    given |= {"n_jobs": n_jobs, "verbose": verbose}
    settings = check_parameters("polytope_distance", given)
    options, points = make_options(settings), as_matrix(X)
    (n, d), two = points.shape, Y is not None
    with ThreadPool(count_threads(settings["n_jobs"])) as pool:
        if two:
            others = as_matrix(Y, "Y")
            if others.shape[1] != d:
                raise ValueError(f"X has {d} features but Y has {others.shape[1]}.")
            check_values(others, pool, "Y")
            points = stack([points, others])
        statistics, _ = column_statistics(points, None, "median", pool)
        rows = Rows(points, statistics.origin if two else None)
        signs = np.where(np.arange(len(rows)) < n, 1.0, -1.0)
        table = LocalTable(
            Chunk(rows, signs, unit_weights(len(rows)), pool), statistics, rows.origin
        )
        solution = solve(DistanceProblem(LINEAR, "free" if two else "none", table), table, options)
        weights = np.zeros((2, len(rows)))
        weights[(solution.coef < 0).astype(np.intp), solution.support] = abs(solution.coef)
        weights[: 1 + two] /= weights[: 1 + two].sum(axis=1, keepdims=True)
        point_x, point_y = (rows.origin + combine(rows, side, pool) for side in weights)
    certificate = solution.certificate
    warn_unless_optimal("polytope_distance", certificate, 2, solution.cause)
    weights_y = weights[1, n:] if two else None
    return PolytopeDistance(
        certificate.upper, point_x, point_y, weights[0, :n], weights_y, certificate
    )


def solve_diagonal_qp(
    d: ArrayLike, m: ArrayLike, lower: ArrayLike, upper: ArrayLike, sigma: ArrayLike, z: float
) -> Floats:
    """Minimise ``sum(d**2 * (alpha - m)**2) / 2`` over a box, with ``sigma @ alpha == z``.

    The expected time is linear in the number of variables.

    Parameters
    ----------
    d : array-like of shape (n,) or float
        The square roots of the curvatures. None may be zero.
    m : array-like of shape (n,) or float
        The unconstrained minimiser.
    lower, upper : array-like of shape (n,) or float
        The bounds on ``alpha``, which may be infinite.
    sigma : array-like of shape (n,) or float
        The equality's coefficients, of any sign, zero included.
    z : float
        The equality's right-hand side.

    Returns
    -------
    ndarray of shape (n,)
        The minimiser ``alpha``.

    Raises
    ------
    ValueError
        If no ``alpha`` within the bounds meets the equality.

    Examples
    --------
    Project a point onto the probability simplex:

    >>> from skmeb import solve_diagonal_qp
    >>> solve_diagonal_qp(1, [1.0, 0.5, -1.0], 0, 1, 1, 1).tolist()
    [0.75, 0.25, 0.0]
    """
    given = {"d": d, "m": m, "lower": lower, "upper": upper, "sigma": sigma, "z": z}
    arrays = {name: np.asarray(value, dtype=np.float64) for name, value in given.items()}
    for name, array in arrays.items():
        if np.isnan(array).any() or (name not in ("lower", "upper") and np.isinf(array).any()):
            raise ValueError(f"{name} contains NaN or infinity. Only the bounds may be infinite.")
    total = arrays.pop("z")
    shapes = {array.shape for array in arrays.values()} - {()}
    if total.ndim or len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        found = ", ".join(f"{name} {np.shape(value)}" for name, value in given.items())
        raise ValueError(
            f"Expected non-empty vectors of one length, and a number z. Got shapes: {found}."
        )
    d, m, lower, upper, sigma = (np.broadcast_to(array, shape) for array in arrays.values())
    if not d.all():
        raise ValueError("d contains a zero, so the minimiser is not unique.")
    if (lower > upper).any() or lower.max() == np.inf or upper.min() == -np.inf:
        raise ValueError("The problem is infeasible: some lower bound exceeds its upper bound.")
    return minimise_diagonal_qp(d, m, lower, upper, sigma, float(total))
