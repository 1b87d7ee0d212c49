"""The bounds of a fit, round by round."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmeb._types import Floats
from skmeb.plot._axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        ax = given_or_new(ax)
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
