"""MinimumEnclosingEllipsoid."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmeb._data.rows import Rows
from skmeb._estimators.base import polish_if_small
from skmeb._estimators.documentation import document
from skmeb._estimators.enclosing import OUTWARD, Enclosing
from skmeb._estimators.validation import read_table
from skmeb._geometry.ellipsoid.flat import Across
from skmeb._geometry.ellipsoid.forms import squared_gauges
from skmeb._geometry.ellipsoid.problem import Ellipsoid, EllipsoidProblem, require_width
from skmeb._geometry.ellipsoid.region import graded_svd
from skmeb._runtime.memory_limit import require_memory
from skmeb._runtime.threads import ThreadPool
from skmeb._solver.problem import Start
from skmeb._solver.stopping import Options
from skmeb._types import EPS, Floats, Input, Matrix

# `precision_` is widened by the rounding error of its quadratic form, up to this share.
_WIDEST_MARGIN = 1e-9
# Squared gauges are cut off here, so that a score is always finite.
_LARGEST = 1e300


def _require_room(n: int, d: int, nu: float) -> None:
    """Rows that outnumber the features are taken to span them. For fewer, the fit finds out."""
    if n > d:
        require_width(n, d, d, nu)


@document
class MinimumEnclosingEllipsoid(Enclosing):
    """The ellipsoid of least volume around the rows. It does not depend on the features' units.

    The region is ``(x - center_) @ precision_ @ (x - center_) <= 1``, and a row's gauge is the
    square root of that form. Rows that lie in a flat get the ellipsoid within it, and a query
    off the flat is outside.

    With ``nu > 0``, it finds the smallest ellipsoid in which the outermost ``nu`` of the weight
    has a mean squared gauge of 1, and shrinks it to the innermost of those rows.

    The certificate bounds the geometric mean of the semi-axes, before any such shrinking. The
    default tolerance is 1e-7.

    Parameters
    ----------
    nu : float, default=0.0
        The largest share of the training weight that may lie outside. 0 encloses every row.
    $stopping_parameters
    $fit_parameters

    Attributes
    ----------
    center_ : ndarray of shape (n_features,)
        The centre.
    precision_ : ndarray of shape (n_features, n_features)
        The quadratic form. It has rank ``rank_``, and ignores directions off the flat. With many
        more features than that, it is not stored, but built each time that it is asked for.
    rank_ : int
        The dimension of the flat that the rows span.
    radii_ : ndarray of shape (rank_,)
        The semi-axes' lengths, longest first.
    axes_ : ndarray of shape (rank_, n_features)
        Their directions, as orthonormal rows.
    radius_ : float
        The geometric mean of ``radii_``: the radius of a ball of the same volume.
    offset_ : float
        -1, less a margin for rounding.
    support_ : ndarray of shape (n_support,)
        The rows that hold the ellipsoid.
    dual_coef_ : ndarray of shape (n_support,)
        Convex weights of those rows. Their mean is the centre, and their covariance the shape.
    $solver_attributes
    $input_attributes

    Examples
    --------
    >>> from skmeb import MinimumEnclosingEllipsoid
    >>> model = MinimumEnclosingEllipsoid().fit([[-4, 0], [4, 0], [0, -1], [0, 1], [1, 0]])
    >>> model.radii_.round(6).tolist(), model.certificate_.status
    ([4.0, 1.0], 'optimal')
    >>> model.predict([[3, 0], [0, 3]]).tolist()
    [1, -1]
    """

    def __init__(
        self,
        *,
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
        shape: Any = getattr(X, "shape", ())
        share = self.nu if sample_weight is None else 0.0
        if len(shape) == 2 and all(isinstance(size, int) for size in shape):
            _require_room(shape[0], shape[1], share)  # before any pass over the rows
        table = read_table(self, X, y, sample_weight, pool, targets=None, centred=False)
        n = len(table.whole) if table.whole else table.statistics.n_rows
        _require_room(n, self.n_features_in_, share)
        polish_if_small(options, table)
        start = last and Start(last.support_, last.dual_coef_)
        solution = EllipsoidProblem(self.nu, table, options).solve(start)

        self._store_progress([solution])
        self._store_reference(table.statistics)
        order = np.argsort(solution.support)
        self.support_, self.dual_coef_ = solution.support[order], solution.coef[order]
        self._store_region(solution.bounds.model)

    def _store_region(self, ellipsoid: Ellipsoid) -> None:
        region, self.radius_ = ellipsoid
        error = region.error
        self.center_, self.rank_ = region.centre, region.flat.rank
        self._factor = region.factor
        self._normals, self._basis, self._scales = region.flat.across
        self.offset_ = -(1 + OUTWARD + error)
        axes, self.radii_ = graded_svd(region.generators)
        self.axes_ = (
            axes.T * np.sign(axes[abs(axes).argmax(axis=0), np.arange(self.rank_)])[:, None]
        )
        margin = 4 * error + 4 * EPS * region.condition**2
        if self.rank_ < len(axes):
            margin += 4 * EPS * (abs(self._root()) @ (abs(self.center_) + region.extents)).sum()
        self._widening = 1 + min(margin, _WIDEST_MARGIN)
        if self._basis is None:
            self.__dict__["precision_"] = self.precision_

    def _root(self) -> Floats:
        # Rows are rounded off a flat, which the factor would magnify and the axes do not.
        flat = self.rank_ < len(self.center_)
        return self.axes_ / self.radii_[:, None] if flat else self._factor

    @property
    def precision_(self) -> Floats:
        """The quadratic form."""
        if "precision_" in vars(self):
            return np.asarray(vars(self)["precision_"])
        check_is_fitted(self)
        root, d = self._root(), len(self.center_)
        require_memory(8.0 * d * d, f"The {d} x {d} values of precision_", "Use axes_ and radii_.")
        precision: Floats = root.T @ root
        precision /= self._widening
        return precision

    def _migrate(self, state: dict[str, Any], saved: int) -> None:
        if saved < 3 and "center_" in state:
            state["_basis"] = state["_scales"] = None
            state["_widening"] = 1.0  # It is already in the stored `precision_`.

    def _distances(self, matrix: Matrix, pool: ThreadPool, **arguments: Any) -> Floats:
        rows = Rows(matrix)
        gauges: Floats = squared_gauges(rows, self.center_, self._factor, pool)
        np.sqrt(np.fmin(gauges, _LARGEST, out=gauges), out=gauges)
        if self.rank_ < len(self.center_):
            # Off the flat the true gauge is infinite. A logarithm keeps such rows in order.
            across = Across(self._normals, self._basis, self._scales)
            off = np.fmin(across.squares(rows, self.center_, pool), _LARGEST)
            gauges[off > 1] += 2 + np.log(off[off > 1]) / 2
        return gauges
