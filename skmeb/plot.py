"""Pictures of fitted models, in scikit-learn's Display style. Drawing needs the extra `plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.ball import MinimumEnclosingBall
from skmeb._estimators.classifier import MarginClassifier
from skmeb._estimators.enclosing import Enclosing
from skmeb._estimators.hull import EnclosingHull
from skmeb._estimators.polytope import EnclosingPolytope
from skmeb._estimators.validation import is_precomputed
from skmeb._types import Floats, Input

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["BoundaryDisplay", "ConvergenceDisplay"]

# The grid reaches this share of the rows' extent beyond them, so that a boundary can close.
_PADDING = 0.2
# Segments of a circle: one for each degree looks round at any size of figure.
_CIRCLE_SEGMENTS = 360


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skmeb.plot needs matplotlib. Install skmeb with its extra [plot], or run "
            "`pip install matplotlib`."
        ) from error
    return pyplot.subplots()[1]


def _dense(X: Input) -> Floats:
    rows = check_array(X, accept_sparse="csr", dtype=np.float64)
    if rows.shape[1] != 2:
        raise ValueError(f"X has {rows.shape[1]} features, and only 2 can be drawn.")
    return np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows)


def _corners(points: Floats) -> Floats:
    """The vertices of the points' hull, in order around it."""
    try:
        return points[ConvexHull(points - points[0]).vertices]
    except QhullError:  # The points lie on a line.
        along = points[:, np.ptp(points, axis=0).argmax()]
        return points[np.unique([along.argmin(), along.argmax()])]


def _outline(estimator: Any) -> Floats | None:
    """The boundary's vertices, if it has a closed form."""
    if isinstance(estimator, EnclosingHull):
        return _corners(_dense(estimator.points_))
    if isinstance(estimator, EnclosingPolytope):
        normals, centre, scale = estimator.normals_, estimator.center_, estimator.scale_
        if not scale:
            return np.array([centre])
        faces = np.column_stack([normals, (normals @ centre - estimator.offsets_) / scale])
        return centre + scale * _corners(HalfspaceIntersection(faces, np.zeros(2)).intersections)
    if isinstance(estimator, MinimumEnclosingBall) and hasattr(estimator, "center_"):
        angles = np.linspace(0, 2 * np.pi, _CIRCLE_SEGMENTS, endpoint=False)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        return estimator.center_ + estimator.radius_ * circle
    return None


def _grid(estimator: Any, X: Input, points: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    extent = np.ptp(points, axis=0)
    padding = _PADDING * np.where(extent > 0, extent, extent.max() or 1)
    ticks = np.linspace(points.min(axis=0) - padding, points.max(axis=0) + padding, size)
    xx0, xx1 = np.meshgrid(*ticks.T)
    queries = np.column_stack([xx0.ravel(), xx1.ravel()])
    if hasattr(X, "columns"):  # A frame of the caller's kind keeps the feature names.
        queries = type(X)(dict(zip(X.columns, queries.T, strict=True)))
    return xx0, xx1, estimator.decision_function(queries).reshape(xx0.shape)


def _check_drawable(estimator: Any, resolution: int) -> None:
    name = type(estimator).__name__
    if not isinstance(estimator, Enclosing | MarginClassifier):
        raise TypeError(
            f"BoundaryDisplay draws skmeb's enclosing estimators and classifiers, not a {name}. "
            "For a Pipeline, pass its last step and the transformed rows."
        )
    check_is_fitted(estimator)
    if is_precomputed(estimator):
        raise ValueError("A precomputed kernel has no features to draw.")
    if estimator.n_features_in_ != 2:
        raise ValueError(
            f"This {name} has {estimator.n_features_in_} features, and only 2 can be drawn."
        )
    if isinstance(estimator, MarginClassifier) and len(estimator.classes_) != 2:
        raise ValueError(
            f"This {name} has {len(estimator.classes_)} classes, and a margin lies between 2. "
            "Use sklearn.inspection.DecisionBoundaryDisplay."
        )
    if not isinstance(resolution, int | np.integer) or resolution < 2:
        raise ValueError(f"grid_resolution must be an integer, 2 or more. Got {resolution!r}.")


class BoundaryDisplay:
    """A ball, polytope, hull or margin in two dimensions, with its support ringed.

    Make one with :meth:`from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 2)
        The training rows.
    support : ndarray of shape (n_support, 2)
        The rows to ring.
    labels : ndarray of shape (n_samples,), default=None
        The classes by which the points are coloured.
    outline : ndarray of shape (n_vertices, 2), default=None
        The boundary as a polygon.
    grid : tuple of three ndarrays, default=None
        Or as the zero level of ``values`` in ``(xx0, xx1, values)``.
    margins : bool, default=False
        Also draw the grid's levels -1 and +1, dashed.

    Attributes
    ----------
    boundary_ : matplotlib Polygon or QuadContourSet
        The boundary, with the margins if there are any.
    points_, support_ : matplotlib PathCollection
        The rows and the rings.
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from skmeb import MinimumEnclosingBall
    >>> from skmeb.plot import BoundaryDisplay
    >>> X = [[0, 0], [8, 0], [4, 1]]
    >>> display = BoundaryDisplay.from_estimator(MinimumEnclosingBall().fit(X), X)
    >>> display.support.tolist()
    [[0.0, 0.0], [8.0, 0.0]]
    """

    def __init__(
        self,
        *,
        points: Floats,
        support: Floats,
        labels: Input = None,
        outline: Floats | None = None,
        grid: tuple[Floats, Floats, Floats] | None = None,
        margins: bool = False,
    ) -> None:
        self.points = points
        self.support = support
        self.labels = labels
        self.outline = outline
        self.grid = grid
        self.margins = margins

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Input,
        y: Input = None,
        *,
        grid_resolution: int = 200,
        ax: Axes | None = None,
        color: Any = "C0",
    ) -> Self:
        """Draw a fitted model over its training rows.

        Parameters
        ----------
        estimator : estimator
            An enclosing estimator or a two-class classifier of skmeb, fitted on two features.
            A hull's support is its vertices.
        X : array-like or sparse matrix of shape (n_samples, 2)
            The training rows, in the order that ``fit`` saw.
        y : array-like of shape (n_samples,), default=None
            Classes by which to colour the rows.
        grid_resolution : int, default=200
            Grid points along each axis, for a kernel ball or a margin. Other shapes are exact.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        color : matplotlib color, default="C0"
            The boundary's colour.

        Returns
        -------
        BoundaryDisplay
        """
        _check_drawable(estimator, grid_resolution)
        points, outline = _dense(X), _outline(estimator)
        labels = None if y is None else column_or_1d(y)
        if labels is not None and len(labels) != len(points):
            raise ValueError(f"y has {len(labels)} labels, but X has {len(points)} rows.")
        if isinstance(estimator, EnclosingHull):
            assert outline is not None
            support = outline
        elif (last := estimator.support_.max(initial=0)) < len(points):
            support = points[estimator.support_]
        else:
            raise ValueError(
                f"X has {len(points)} rows, but the support includes row {last}. Pass the "
                "training rows."
            )
        return cls(
            points=points,
            support=support,
            labels=labels,
            outline=outline,
            grid=_grid(estimator, X, points, grid_resolution) if outline is None else None,
            margins=isinstance(estimator, MarginClassifier),
        ).plot(ax, color=color)

    def plot(self, ax: Axes | None = None, *, color: Any = "C0") -> Self:
        """Draw again, on ``ax`` or in a new figure, with a boundary of this colour."""
        if (self.outline is None) == (self.grid is None):
            raise ValueError("BoundaryDisplay needs either an outline or a grid.")
        ax = _axes(ax)
        self.boundary_: Any
        if self.outline is not None:
            ax.fill(*self.outline.T, facecolor=color, alpha=0.12)
            (self.boundary_,) = ax.fill(*self.outline.T, fill=False, edgecolor=color, linewidth=1.5)
        elif self.grid is not None:
            if (top := self.grid[2].max()) > 0:
                ax.contourf(*self.grid, levels=[0, top], colors=[color], alpha=0.12)
            levels, styles = ([-1, 0, 1], ["--", "-", "--"]) if self.margins else ([0], ["-"])
            self.boundary_ = ax.contour(
                *self.grid, levels=levels, colors=[color], linestyles=styles, linewidths=1.5
            )
        self.boundary_.set_zorder(4)  # Above the rows, which crowd around a soft margin.
        colours = ["0.4"]
        if self.labels is not None:
            colours = [f"C{k + 1}" for k in np.unique(self.labels, return_inverse=True)[1]]
        self.points_ = ax.scatter(self.points[:, 0], self.points[:, 1], s=8, color=colours)
        self.support_ = ax.scatter(
            self.support[:, 0],
            self.support[:, 1],
            s=50,
            facecolors="none",
            edgecolors="black",
            linewidths=0.8,
            label="support",
            zorder=3,
        )
        ax.set_aspect("equal")
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ConvergenceDisplay:
    """The bounds on the objective as they close during a fit.

    Make one with :meth:`from_estimator`. The parameter is kept as an attribute.

    Parameters
    ----------
    history : ndarray of shape (n_rounds, 3)
        Iteration, lower bound and upper bound, as in an estimator's ``history_``.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        The upper and the lower bound, or the gap.
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from skmeb import MinimumEnclosingBall
    >>> from skmeb.plot import ConvergenceDisplay
    >>> ball = MinimumEnclosingBall(solver="excessive_gap").fit([[0, 0], [8, 0], [4, 1]])
    >>> [line.get_label() for line in ConvergenceDisplay.from_estimator(ball).lines_]
    ['upper bound', 'lower bound']
    """

    def __init__(self, *, history: Floats) -> None:
        self.history = history

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: Literal["bounds", "gap"] = "bounds",
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the history of a fit.

        Parameters
        ----------
        estimator : estimator
            Any fitted estimator of skmeb but ``EnclosingHull``, which solves nothing in ``fit``.
        kind : {"bounds", "gap"}, default="bounds"
            Both bounds, or their difference on a logarithmic axis. Infinite bounds and a gap
            of zero are left out.
        name : str, default=None
            Names the fit in the legend, when several share the axes.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        ConvergenceDisplay
        """
        check_is_fitted(estimator)
        if not hasattr(estimator, "history_"):
            raise TypeError(f"A {type(estimator).__name__} has no history_ of bounds to draw.")
        return cls(history=estimator.history_).plot(ax, kind=kind, name=name)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: Literal["bounds", "gap"] = "bounds",
        name: str | None = None,
    ) -> Self:
        """Draw again. The arguments are those of :meth:`from_estimator`."""
        if kind not in ("bounds", "gap"):
            raise ValueError(f"kind must be 'bounds' or 'gap'. Got {kind!r}.")
        ax = _axes(ax)
        iteration, lower, upper = np.where(np.isfinite(self.history), self.history, np.nan).T
        if kind == "gap":
            gap = np.where(upper > lower, upper - lower, np.nan)
            self.lines_ = ax.plot(iteration, gap, ".-", label=name or "gap")
            if (gap > 0).any():
                ax.set_yscale("log")
        else:
            prefix = f"{name}: " if name else ""
            self.lines_ = ax.plot(iteration, upper, ".-", label=f"{prefix}upper bound")
            colour = self.lines_[0].get_color()
            self.lines_ += ax.plot(
                iteration, lower, ".--", color=colour, label=f"{prefix}lower bound"
            )
            ax.fill_between(iteration, lower, upper, color=colour, alpha=0.12, linewidth=0)
        ax.set(xlabel="iteration", ylabel="gap" if kind == "gap" else "objective")
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self
