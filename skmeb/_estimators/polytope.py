"""EnclosingPolytope."""

from typing import Any

import numpy as np

from skmeb._data.rows import Rows
from skmeb._estimators.base import polish_if_small
from skmeb._estimators.documentation import document
from skmeb._estimators.enclosing import OUTWARD, Enclosing
from skmeb._estimators.validation import read_table
from skmeb._problems.polytope import PolytopeProblem
from skmeb._problems.shapes import gauges, read_shape, whiten
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import EPS, Floats, Input, Matrix


@document
class EnclosingPolytope(Enclosing):
    """The smallest copy of a fixed shape around the rows: moved and magnified, but not turned.

    It minimises ``R + sum(w * max(0, gauge - R)) / (nu * sum(w))``, where a row's gauge is the
    magnification at which the shape reaches it. Where several centres are best, it takes the one
    nearest the midpoint of the rows' bounding box, as measured by ``normals / offsets``.
    A soft fit does so only on up to 300 rows, and ``solver="excessive_gap"`` never does.

    The default tolerance is 1e-9 with ``nu=0``, and 1e-5 otherwise.

    Parameters
    ----------
    shape : {"cube", "simplex"}, (normals, offsets) or ConvexHull, default="cube"
        The cube and the regular simplex have faces at distance 1 from their centres. A pair
        means ``normals @ x <= offsets``, with positive offsets. A ``scipy.spatial.ConvexHull``
        is magnified about the origin if it surrounds it, else about its vertices' mean.
    nu : float, default=0.0
        The largest share of the training weight that may lie outside. 0 encloses every row.
    $stopping_parameters
    $fit_parameters

    Attributes
    ----------
    scale_ : float
        The magnification.
    center_ : ndarray of shape (n_features,)
        Where the shape's origin is moved to.
    normals_ : ndarray of shape (n_faces, n_features)
        With ``offsets_``, the fitted region: ``normals_ @ x <= offsets_``.
    offsets_ : ndarray of shape (n_faces,)
        See ``normals_``.
    offset_ : float
        Minus the scale, less a margin for rounding.
    support_ : ndarray of shape (n_support,)
        The training rows on the boundary or outside it.
    $solver_attributes
    $input_attributes

    Examples
    --------
    >>> from skmeb import EnclosingPolytope
    >>> box = EnclosingPolytope(shape="cube").fit([[0, 0], [4, 1], [1, 2]])
    >>> round(box.scale_, 9), box.center_.round(9).tolist()
    (2.0, [2.0, 1.0])
    """

    def __init__(
        self,
        *,
        shape: Any = "cube",
        nu: float = 0.0,
        tol: float | None = None,
        atol: float = 0.0,
        max_iter: int = 1_000_000,
        max_time: float | None = None,
        solver: str = "auto",
        n_jobs: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.shape = shape
        self.nu = nu
        self.tol = tol
        self.atol = atol
        self.max_iter = max_iter
        self.max_time = max_time
        self.solver = solver
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.verbose = verbose

    def _fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input,
        options: Options,
        pool: ThreadPool,
        last: Any,
    ) -> None:
        table = read_table(self, X, y, sample_weight, pool, targets=None, centred=True)
        normals, offsets = read_shape(self.shape, self.n_features_in_)
        faces = normals / offsets[:, None]
        polish_if_small(options, table)
        start = last.center_ if last and last.n_features_in_ == self.n_features_in_ else None
        white = whiten(faces, regular=isinstance(self.shape, str))
        solution = PolytopeProblem(faces, white, self.nu, table, options).solve(start)

        self._store_progress([solution])
        self._store_reference(table.statistics)
        self.support_, (self.center_, self.scale_) = solution.support, solution.bounds.model
        # A thin shape's gauge is a small difference of large terms, and is rounded as they are.
        lever = abs(self.center_ - table.statistics.origin) + np.sqrt(table.statistics.variance)
        reach = self.scale_ * (1 + OUTWARD) + 64 * EPS * float((abs(faces) @ lever).max())
        self.normals_, self._shape_offsets, self.offset_ = normals, offsets.copy(), -reach
        rounding = 4 * EPS * abs(normals) @ abs(self.center_)
        self.offsets_ = reach * offsets + normals @ self.center_ + rounding

    def _distances(self, matrix: Matrix, pool: ThreadPool, **arguments: Any) -> Floats:
        return gauges(Rows(matrix, self.center_), self.normals_ / self._shape_offsets[:, None])[0]
