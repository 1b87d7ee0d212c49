"""What fits and functions hand back, other than estimators."""

from dataclasses import dataclass
from typing import Any, Literal

from skmeb._types import Floats

Status = Literal["optimal", "max_iter", "max_time", "stalled"]


@dataclass(frozen=True)
class Certificate:
    """Bounds on the best objective that any model can reach.

    Attributes
    ----------
    lower : float
        The value of a feasible dual point. No model does better.
    upper : float
        The objective of the fitted model.
    gap : float
        ``upper - lower``: the most by which the fitted model can be improved.
    status : {"optimal", "max_iter", "max_time", "stalled"}
        "optimal" if the gap is within tolerance, else why the fit ended. The bounds hold
        under every status.
    """

    lower: float
    upper: float
    gap: float
    status: Status


@dataclass(frozen=True, eq=False)
class PolytopeDistance:
    """The result of :func:`polytope_distance`.

    Attributes
    ----------
    distance : float
        The distance between the hulls; 0 if they touch or overlap.
    point_x, point_y : ndarray of shape (n_features,)
        The nearest points. Without ``Y``, ``point_y`` is the origin.
    weights_x : ndarray of shape (n_rows_x,)
        Convex weights with ``weights_x @ X == point_x``.
    weights_y : ndarray of shape (n_rows_y,) or None
        The same for ``Y``.
    certificate : Certificate
        Bounds on the distance.
    """

    distance: float
    point_x: Floats
    point_y: Floats
    weights_x: Floats
    weights_y: Floats | None
    certificate: Certificate


class NotSeparableError(ValueError):
    """Raised by a fit with ``C=np.inf`` when no hyperplane separates two classes.

    A margin below about 1e-11 of the features' spread counts as none, or 1e-7 with a kernel.

    Attributes
    ----------
    witness : ndarray
        For a linear model with an intercept, a point in the convex hulls of both classes.
        Without an intercept, a point in the cones of both. With any other kernel, a signed
        weight for each training row, such that the two classes' weighted sums are equal in
        feature space.
    """

    def __init__(self, message: str, witness: Floats) -> None:
        super().__init__(message)
        self.witness = witness

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.witness)
