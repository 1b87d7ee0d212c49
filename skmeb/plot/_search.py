"""The scores of a search, over C and gamma."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmeb.plot._axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours span the scores above this quantile, so that the good ones can be told apart.
_LOWEST_SHOWN = 0.25


def _axis(values: list[Any]) -> tuple[list[str], list[int]]:
    """The labels of the distinct values, numbers first, and each value's place among them."""
    distinct = sorted(set(values), key=lambda value: (isinstance(value, str), value))
    labels = [value if isinstance(value, str) else f"{value:.3g}" for value in distinct]
    return labels, [distinct.index(value) for value in values]


class SearchDisplay:
    """A search's mean scores as a heat map over ``C`` and ``gamma``.

    A star marks the best candidate, and a dot each one that was not scored on every fold. With
    further parameters, such as ``epsilon``, a cell shows the best over them.

    Make one with :meth:`from_estimator`. The parameter is kept as an attribute.

    Parameters
    ----------
    cv_results : dict
        As a search's ``cv_results_``.

    Attributes
    ----------
    scores_ : ndarray of shape (n_gammas, n_Cs)
        The scores drawn, by ascending ``gamma`` and ``C``. NaN where there is none.
    image_ : matplotlib AxesImage
        The heat map.
    colorbar_ : matplotlib Colorbar or None
        Its scale.
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skmeb import CoreVectorSVMCV
    >>> from skmeb.plot import SearchDisplay
    >>> model = CoreVectorSVMCV(Cs=[1, 10, 100], gammas=[0.1, 1]).fit(*load_iris(return_X_y=True))
    >>> SearchDisplay.from_estimator(model).scores_.shape
    (2, 3)
    """

    def __init__(self, *, cv_results: Mapping[str, Any]) -> None:
        self.cv_results = cv_results

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, ax: Axes | None = None, colorbar: bool = True, **style: Any
    ) -> Self:
        """Draw the scores of a search.

        Parameters
        ----------
        estimator : estimator
            A fitted ``CoreVectorSVMCV`` or ``CoreVectorSVRCV``, a ``Pipeline`` that ends in one,
            or a ``GridSearchCV`` over ``C``.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        colorbar : bool, default=True
            Add the scale of the colours.
        **style : dict
            Passed to ``imshow``. By default the lowest quarter of the scores share one colour.

        Returns
        -------
        SearchDisplay
        """
        check_is_fitted(estimator)
        while hasattr(estimator, "steps"):
            estimator = estimator.steps[-1][1]
        if not hasattr(estimator, "cv_results_"):
            raise TypeError(f"A {type(estimator).__name__} has no cv_results_ to draw.")
        return cls(cv_results=estimator.cv_results_).plot(ax, colorbar=colorbar, **style)

    def plot(self, ax: Axes | None = None, *, colorbar: bool = True, **style: Any) -> Self:
        """Draw again. The arguments are those of :meth:`from_estimator`."""
        results = self.cv_results
        params = [{k.split("__")[-1]: v for k, v in each.items()} for each in results["params"]]
        if "mean_test_score" not in results or not all("C" in each for each in params):
            raise ValueError("SearchDisplay needs a search over C, with a single metric.")
        Cs, columns = _axis([each["C"] for each in params])
        gammas, rows = _axis([each.get("gamma", "") for each in params])
        means = np.asarray(results["mean_test_score"], dtype=float)
        splits = [v for k, v in results.items() if k[:5] == "split" and k[-11:] == "_test_score"]
        self.scores_ = np.full((len(gammas), len(Cs)), np.nan)
        partial = np.zeros(self.scores_.shape, bool)
        ranked = [k for k in np.argsort(-means, kind="stable") if np.isfinite(means[k])]
        for k in reversed(ranked):
            self.scores_[rows[k], columns[k]] = means[k]
            partial[rows[k], columns[k]] = any(np.isnan(scores[k]) for scores in splits)

        ax, shown = given_or_new(ax), self.scores_[np.isfinite(self.scores_)]
        if len(shown) and "norm" not in style:
            lowest = np.quantile(shown, _LOWEST_SHOWN)
            style.setdefault("vmin", lowest if lowest < shown.max() else shown.min())
        style = {"origin": "lower", "aspect": "auto", **style}
        self.image_ = ax.imshow(self.scores_, **style)
        marks: dict[str, Any] = {"color": "white", "markeredgecolor": "black"}
        ax.plot(*np.nonzero(partial)[::-1], ".", markeredgewidth=0.5, label="dropped", **marks)
        for k in ranked[:1]:
            ax.plot(columns[k], rows[k], "*", markersize=15, label="best", **marks)
        ax.set_xticks(range(len(Cs)), Cs, rotation=45)
        ax.set_yticks(range(len(gammas)), gammas)
        ax.set(xlabel="C", ylabel="gamma" if any(gammas) else "")
        self.colorbar_ = None
        if colorbar:
            self.colorbar_ = ax.figure.colorbar(self.image_, label="mean test score", extend="min")
        self.ax_, self.figure_ = ax, ax.figure
        return self
