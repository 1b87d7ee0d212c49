"""A fitted region in the plane or in space, or a margin in the plane."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import column_or_1d
from sklearn.utils.validation import check_is_fitted

from skmeb._cells.fitting import holder_of_support
from skmeb._estimators.ball_cv import MinimumEnclosingBallCV
from skmeb._estimators.base import Estimator
from skmeb._estimators.enclosing import Enclosing
from skmeb._estimators.hull import EnclosingHull
from skmeb._estimators.validation import is_precomputed
from skmeb._types import Floats, Input
from skmeb.plot._axes import given_or_new
from skmeb.plot._outlines import dense_points, outline_of
from skmeb.plot._surfaces import draw_faces, surface_of
from skmeb.svm import OneClassSVM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGIONS = (Enclosing, MinimumEnclosingBallCV, OneClassSVM)
# The grid reaches this share of the rows' extent beyond them, so that a boundary can close.
_PADDING = 0.2
# The axes have one scale, unless the picture would be this many times as long as it is wide.
_SLIVER = 50
_RINGS: dict[str, Any] = {
    "s": 50,
    "facecolors": "none",
    "edgecolors": "black",
    "linewidths": 0.8,
    "label": "support",
    "zorder": 3,
}


def _grid(estimator: Any, X: Input, points: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    extent = np.ptp(points, axis=0)
    padding = _PADDING * np.where(extent > 0, extent, extent.max() or 1)
    ticks = np.linspace(points.min(axis=0) - padding, points.max(axis=0) + padding, size)
    xx0, xx1 = np.meshgrid(*ticks.T)
    queries = np.column_stack([xx0.ravel(), xx1.ravel()])
    if hasattr(X, "columns"):  # A frame of the caller's kind keeps the feature names.
        queries = type(X)(dict(zip(X.columns, queries.T, strict=True)))
    return xx0, xx1, estimator.decision_function(queries).reshape(xx0.shape)


def _check_kind(estimator: Any) -> None:
    has_margin = isinstance(estimator, Estimator) and is_classifier(estimator)
    if not (has_margin or isinstance(estimator, _REGIONS)):
        raise TypeError(
            "BoundaryDisplay draws skmeb's enclosing estimators, detectors and classifiers, not a "
            f"{type(estimator).__name__}. For a Pipeline, pass its last step and the transformed "
            "rows."
        )
    check_is_fitted(estimator)


def _check_drawable(estimator: Any, resolution: int) -> None:
    name = type(estimator).__name__
    if is_precomputed(estimator):
        raise ValueError("A precomputed kernel has no features to draw.")
    if estimator.n_features_in_ not in (2, 3):
        raise ValueError(
            f"This {name} has {estimator.n_features_in_} features, and only 2 or 3 can be drawn."
        )
    if is_classifier(estimator) and len(estimator.classes_) != 2:
        raise ValueError(
            f"This {name} has {len(estimator.classes_)} classes, and a margin lies between 2. "
            "Use sklearn.inspection.DecisionBoundaryDisplay."
        )
    if getattr(estimator, "offset_", 0) == -np.inf:
        raise ValueError(f"This {name} had too few rows to flag any, so it has no boundary.")
    if not isinstance(resolution, int | np.integer) or resolution < 2:
        raise ValueError(f"grid_resolution must be an integer, 2 or more. Got {resolution!r}.")


class BoundaryDisplay:
    """A shape in two or three dimensions, or a margin in two, with its support ringed.

    Make one with :meth:`from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 2 or 3)
        The training rows.
    support : ndarray of shape (n_support, 2 or 3)
        The rows to ring.
    labels : ndarray of shape (n_samples,), default=None
        The classes by which the points are coloured.
    outline : ndarray of shape (n_vertices, 2), default=None
        The boundary as a polygon.
    grid : tuple of three ndarrays, default=None
        Or as the zero level of ``values`` in ``(xx0, xx1, values)``.
    faces : list of ndarrays of shape (n_corners, 3), default=None
        Or, in three dimensions, as flat faces.
    margins : bool, default=False
        Also draw the grid's levels -1 and +1, dashed.

    Attributes
    ----------
    boundary_ : matplotlib Polygon, QuadContourSet or Poly3DCollection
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
        faces: list[Floats] | None = None,
        margins: bool = False,
    ) -> None:
        self.points = points
        self.support = support
        self.labels = labels
        self.outline = outline
        self.grid = grid
        self.faces = faces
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
            An enclosing estimator, a detector or a two-class classifier of skmeb or
            ``skmeb.svm``, fitted on two features. A linear ball, an ellipsoid, a polytope or a
            hull may have three. A hull's support is its vertices.
        X : array-like or sparse matrix of shape (n_samples, 2 or 3)
            The training rows, in the order that ``fit`` saw.
        y : array-like of shape (n_samples,), default=None
            Classes by which to colour the rows.
        grid_resolution : int, default=200
            Grid points along each axis, for a kernel ball or a margin. Other shapes are exact.
        ax : matplotlib Axes, default=None
            Where to draw, with ``projection="3d"`` for three features. None makes a new figure.
        color : matplotlib color, default="C0"
            The boundary's colour.

        Returns
        -------
        BoundaryDisplay
        """
        _check_kind(estimator)
        holder = holder_of_support(estimator)
        _check_drawable(estimator, grid_resolution)
        points = dense_points(X, estimator.n_features_in_)
        faces = surface_of(estimator) if points.shape[1] == 3 else None
        outline = None if faces else outline_of(estimator)
        labels = None if y is None else column_or_1d(y)
        if labels is not None and len(labels) != len(points):
            raise ValueError(f"y has {len(labels)} labels, but X has {len(points)} rows.")
        if isinstance(estimator, EnclosingHull):
            support = np.unique(np.vstack(faces), axis=0) if faces else np.asarray(outline)
        elif not hasattr(holder, "support_"):  # As in scikit-learn, LinearSVC keeps none.
            support = points[:0]
        elif (last := holder.support_.max(initial=0)) < len(points):
            support = points[holder.support_]
        else:
            raise ValueError(
                f"X has {len(points)} rows, but the support includes row {last}. Pass the "
                "training rows."
            )
        exact = faces or outline is not None
        return cls(
            points=points,
            support=support,
            labels=labels,
            outline=outline,
            grid=None if exact else _grid(estimator, X, points, grid_resolution),
            faces=faces,
            margins=is_classifier(estimator),
        ).plot(ax, color=color)

    def plot(self, ax: Axes | None = None, *, color: Any = "C0") -> Self:
        """Draw again, on ``ax`` or in a new figure, with a boundary of this colour."""
        if sum(form is not None for form in (self.outline, self.grid, self.faces)) != 1:
            raise ValueError("BoundaryDisplay needs one of faces, an outline or a grid.")
        ax = given_or_new(ax, "3d" if self.faces else None)
        if (ax.name == "3d") != bool(self.faces):
            raise ValueError('ax must have projection="3d" for 3 features, and must not for 2.')
        self.boundary_: Any
        if self.faces:
            self.boundary_ = draw_faces(ax, self.faces, color)
        elif self.outline is not None:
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
        scatter: Any = ax.scatter  # In space it takes a third coordinate.
        unshaded = {"depthshade": False} if self.faces else {}
        self.points_ = scatter(*self.points.T, s=2 if self.faces else 8, color=colours)
        self.support_ = scatter(*self.support.T, **_RINGS, **unshaded)
        boundary = self.faces or ([] if self.outline is None else [self.outline])
        extents = np.ptp(np.vstack([self.points, *boundary]), axis=0)
        if extents.max() <= _SLIVER * extents[extents > 0].min(initial=np.inf):
            ax.set_aspect("equal")
        self.ax_, self.figure_ = ax, ax.figure
        return self
