"""The one place that imports matplotlib, and only when something is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def given_or_new(ax: Axes | None, projection: str | None = None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skmeb.plot needs matplotlib. Install skmeb with its extra [plot], or run "
            "`pip install matplotlib`."
        ) from error
    return pyplot.figure().add_subplot(projection=projection)
