"""EnclosingHull."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from skmeb._data.matrices import is_dask
from skmeb._data.rows import Rows
from skmeb._data.scans import squared_distances
from skmeb._data.statistics import column_statistics
from skmeb._data.table import Chunk, LocalTable, unit_weights
from skmeb._estimators.base import make_options
from skmeb._estimators.documentation import document
from skmeb._estimators.enclosing import OUTWARD, Enclosing
from skmeb._estimators.reporting import summed_certificate, warn_unless_optimal
from skmeb._estimators.validation import read_table
from skmeb._problems.projection import NearestPoint
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.solve import solve
from skmeb._solver.stopping import Options, Progress
from skmeb._types import EPS, Floats, Input, Matrix


@document
class EnclosingHull(Enclosing):
    """The convex hull of the rows: membership, distance and projection, in any dimension.

    No facets are built. ``fit`` keeps the distinct rows, and each query is one small solve,
    to a default tolerance of 1e-9 on its distance. The solver's parameters apply to each query.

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
        assert table.whole and table.whole.norms is not None
        self._store_reference(table.statistics)
        self.points_, self._origin, self.n_iter_ = (
            table.whole.rows.gather(),
            table.statistics.origin,
            1,
        )
        rounding = 4 * EPS * float(np.linalg.norm(self._origin))
        self.offset_ = -(OUTWARD * math.sqrt(table.whole.norms.max()) + rounding)

    def _nearest(self, matrix: Matrix, pool: ThreadPool) -> Iterator[tuple[float, Floats]]:
        """For each query, its distance and its nearest point of the hull."""
        rows, queries = Rows(self.points_, self._origin), Rows(matrix, self._origin)
        norms = squared_distances(rows, None, pool)
        chunk = Chunk(rows, None, unit_weights(len(rows)), pool, norms=norms)
        hull = LocalTable(
            chunk, column_statistics(self.points_, None, "median", pool)[0], self._origin
        )
        settings = self._checked_parameters()
        radius, near, worst = math.sqrt(norms.max()), max(-self.offset_, settings["atol"]), None
        for at in np.arange(len(queries))[:, None]:
            query = queries.take(at).centred()[0]
            problem, progress = NearestPoint(query, radius), Progress(make_options(settings))
            solution = solve(problem, hull, progress.options)
            _, upper, _, point = solution.bounds
            if solution.status != "optimal":
                worst = summed_certificate([solution])
            if upper > near:
                point = problem.refine(hull.whole, solution, progress.exhausted)
                upper = math.sqrt((query - point) @ (query - point))
            yield (0.0, query) if upper <= near else (upper, point)
        if worst:
            warn_unless_optimal("A query of EnclosingHull", worst, stacklevel=6)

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
