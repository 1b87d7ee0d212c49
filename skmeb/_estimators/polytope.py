"""EnclosingPolytope."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from skmeb._data.rows import Rows
from skmeb._estimators.base import polish_if_small
from skmeb._estimators.documentation import document
from skmeb._estimators.enclosing import OUTWARD, Enclosing
from skmeb._estimators.parameters import FLAG, Rule
from skmeb._estimators.validation import read_table
from skmeb._geometry.polytope import PolytopeProblem
from skmeb._geometry.rotation.problem import RotationProblem
from skmeb._geometry.shapes import gauges, read_shape, whiten
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.stopping import Options
from skmeb._types import EPS, Floats, Input, Matrix


@document
class EnclosingPolytope(Enclosing):
    """The smallest copy of a fixed shape around the rows: moved, magnified, and optionally turned.

    It minimises ``R + sum(w * max(0, gauge - R)) / (nu * sum(w))``, where a row's gauge is the
    magnification at which the shape reaches it. Where several centres are best, it takes the one
    nearest the midpoint of the rows' bounding box, as measured by ``normals / offsets``.
    A soft fit does so only on up to 300 rows, and ``solver="excessive_gap"`` never does.

    The default tolerance is 1e-9 with ``nu=0``, and 1e-7 otherwise. With ``rotate=True`` it is
    1e-9 in the plane and 1e-3 in space.

    Parameters
    ----------
    shape : {"cube", "simplex"}, (normals, offsets) or ConvexHull, default="cube"
        The cube and the regular simplex have faces at distance 1 from their centres. A pair
        means ``normals @ x <= offsets``, with positive offsets. A ``scipy.spatial.ConvexHull``
        is magnified about the origin if it surrounds it, else about its vertices' mean.
    nu : float, default=0.0
        The largest share of the training weight that may lie outside. 0 encloses every row.
    rotate : bool, default=False
        Also turn the shape, without reflecting it. The search is global, and ``certificate_``
        bounds the scale over all rotations. It needs ``nu=0`` and 2 or 3 features.
    $stopping_parameters
    $fit_parameters

    Attributes
    ----------
    scale_ : float
        The magnification.
    center_ : ndarray of shape (n_features,)
        Where the shape's origin is moved to.
    rotation_ : ndarray of shape (n_features, n_features)
        The shape's point ``p`` is placed at ``center_ + scale_ * rotation_ @ p``. The identity
        unless ``rotate=True``.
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
    >>> diamond = [[1, 0], [0, 1], [-1, 0], [0, -1]]
    >>> round(EnclosingPolytope(rotate=True).fit(diamond).scale_, 6)
    0.707107
    """

    _parameter_rules: ClassVar[Mapping[str, Rule]] = {"rotate": FLAG}

    def __init__(
        self,
        *,
        shape: Any = "cube",
        nu: float = 0.0,
        rotate: bool = False,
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
        self.rotate = rotate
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
        if self.rotate and self.nu:
            raise ValueError(
                f"rotate=True needs a shape that encloses every row, but nu={self.nu:g}. Set nu=0, "
                "after dropping the outliers if there are any."
            )
        table = read_table(self, X, y, sample_weight, pool, targets=None, centred=True)
        d = self.n_features_in_
        if self.rotate and d not in (2, 3):
            raise ValueError(
                f"rotate=True works in 2 or 3 dimensions, but X has n_features={d}. Set "
                "rotate=False, or project X to 2 or 3 dimensions."
            )
        normals, offsets = read_shape(self.shape, d)
        faces = normals / offsets[:, None]
        white = whiten(faces, regular=isinstance(self.shape, str))
        warm = last is not None and last.n_features_in_ == d
        if self.rotate:
            problem = RotationProblem(faces, white, table, options)
            solution = problem.solve(last.rotation_ if warm else None)
        else:
            polish_if_small(options, table)
            fixed = PolytopeProblem(faces, white, self.nu, table, options)
            solution = fixed.solve(last.center_ if warm else None)

        self._store_progress([solution])
        self._store_reference(table.statistics)
        self.support_ = solution.support
        self.center_, self.scale_, self.rotation_ = solution.bounds.model
        if self.rotate:
            normals = normals @ self.rotation_.T
            faces = normals / offsets[:, None]
        # A thin shape's gauge is a small difference of large terms, and is rounded as they are.
        lever = abs(self.center_ - table.statistics.origin) + np.sqrt(table.statistics.variance)
        reach = self.scale_ * (1 + OUTWARD) + 64 * EPS * float((abs(faces) @ lever).max())
        self.normals_, self._shape_offsets, self.offset_ = normals, offsets.copy(), -reach
        rounding = 4 * EPS * abs(normals) @ abs(self.center_)
        self.offsets_ = reach * offsets + normals @ self.center_ + rounding

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        if saved < 2:
            state["rotate"] = False
            if "center_" in state:
                state["rotation_"] = np.eye(len(state["center_"]))

    def _distances(self, matrix: Matrix, pool: ThreadPool, **arguments: Any) -> Floats:
        return gauges(Rows(matrix, self.center_), self.normals_ / self._shape_offsets[:, None])[0]
