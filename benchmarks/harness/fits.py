"""What the suites read from a fitted model."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn.base import clone

from benchmarks.harness.report import Row


def fitting(model: Any, *data: Any) -> Callable[[], Any]:
    """A call that fits a copy of `model` from cold, and returns it."""
    return partial(clone(model).fit, *data)


def certified(model: Any) -> Row:
    """The relative gap, status and size of one of our fits."""
    bounds = model.certificate_
    gap = bounds.upper - bounds.lower
    return {
        "gap": float(gap / abs(bounds.upper) if bounds.upper else gap),
        "status": str(bounds.status),
        "support": len(model.support_),
        "iterations": int(model.n_iter_),
    }
