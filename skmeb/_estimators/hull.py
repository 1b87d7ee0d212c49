"""EnclosingHull."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skmeb._data.matrices import is_dask, readable
from skmeb._data.rows import Rows
from skmeb._estimators.base import make_options
from skmeb._estimators.derived import derived
from skmeb._estimators.documentation import document
from skmeb._estimators.enclosing import Enclosing
from skmeb._estimators.reporting import warn_unless_optimal
from skmeb._estimators.validation import read_table
from skmeb._geometry.hull import Hull
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import Floats, Input, Matrix


@document
class EnclosingHull(Enclosing):
    """The convex hull of the rows: membership, distance and projection, in any dimension.

    No facets are built. ``fit`` keeps the distinct rows, and each query is one small solve,
    to a default tolerance of 1e-9 on its distance. The solver's parameters apply to each query.
    Whether a query is inside does not depend on the units of the columns.

    Parameters
    ----------
    $stopping_parameters

    Attributes
    ----------
    points_ : ndarray or sparse matrix of shape (n_points, n_features)
        The distinct training rows of positive weight.
    offset_ : float
        Zero, less a margin for rounding.
    n_iter_ : int
        Always 1: the solves happen at query time.
    $input_attributes

    Examples
    --------
    >>> from skmeb import EnclosingHull
    >>> hull = EnclosingHull().fit([[0, 0], [1, 0], [0, 1], [1, 1]])
    >>> hull.project([[4, 5]]).tolist(), hull.score_samples([[4, 5]]).tolist()
    ([[1.0, 1.0]], [-5.0])
    """

    def __init__(
        self,
        *,
        tol: float | None = None,
        atol: float = 0.0,
        max_iter: int = 1_000_000,
        max_time: float | None = None,
        solver: str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.tol = tol
        self.atol = atol
        self.max_iter = max_iter
        self.max_time = max_time
        self.solver = solver
        self.n_jobs = n_jobs

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        if is_dask(X):
            raise TypeError(
                "EnclosingHull keeps all its training rows, so it does not fit on Dask input. "
                "Compute X first, or use EnclosingPolytope."
            )
        table = read_table(self, X, y, sample_weight, pool, targets=None, centred=True)
        table.merge_duplicates()
        assert table.whole
        self._store_reference(table.statistics)
        self.points_, self._origin = table.whole.rows.gather(), table.statistics.origin
        self.offset_, self.n_iter_ = -Hull(self.points_, self._origin, pool).margin, 1

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        if saved < 2 and "points_" in state:  # Its margin followed the widest column.
            hull = Hull(readable(state["points_"]), state["_origin"], ThreadPool())
            state["offset_"] = -hull.margin

    def _nearest(self, matrix: Matrix, pool: ThreadPool) -> Iterator[tuple[float, Floats]]:
        """For each query, its distance and its nearest point of the hull."""
        points, origin = self.points_, self._origin
        hull = derived(self, (points, origin), lambda: Hull(readable(points), origin, pool))
        queries, settings, short = Rows(matrix, origin), self._checked_parameters(), None
        for at in np.arange(len(queries))[:, None]:
            query = queries.take(at).centred()[0]
            distance, point, solutions = hull.project(query, make_options(settings), pool)
            short = next((found for found in solutions if found.status != "optimal"), short)
            yield distance, point
        if short:
            warn_unless_optimal("A query of EnclosingHull", short.certificate, 6, short.cause)

    def _distances(self, matrix: Matrix, pool: ThreadPool, **arguments: Any) -> Floats:
        return np.array([distance for distance, _ in self._nearest(matrix, pool)])

    def _projections(self, matrix: Matrix, pool: ThreadPool) -> Floats:
        return np.array([point for _, point in self._nearest(matrix, pool)]) + self._origin

    def project(self, X: Input) -> Input:
        """The point of the hull nearest to each row.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The queries.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        return self._query(type(self)._projections, X)
