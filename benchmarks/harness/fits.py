"""What the suites read from a fitted model."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn.base import clone
from threadpoolctl import threadpool_limits

from benchmarks.harness.measure import clock
from benchmarks.harness.report import Row
from skmeb._runtime import timing

PHASES = {"kernel": "kernel products", "excessive_gap": "excessive gap", "finishing": "finishing"}
SPLIT_NOTE = (
    'Percent of one further fit, on one thread. "finishing" includes the linear methods, and '
    '"other" includes the certifier and any kernel values that a batch computes on demand.'
)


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


def time_split(fit: Callable[[], Any]) -> Row:
    """The percentage of one fit that each phase of the solver takes."""
    with threadpool_limits(1), timing.record() as seconds:
        total, _ = clock(fit)
    shares = {name: 100 * seconds.get(key, 0.0) / total for key, name in PHASES.items()}
    shares["other"] = 100 - sum(shares.values())
    return {name: round(share) for name, share in shares.items()}
