"""From certified solutions to what a caller sees: the certificate, the history and the warning."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmeb._results import Certificate, Status
from skmeb._solver.problem import Solution
from skmeb._types import Floats

_STATUSES: list[Status] = ["optimal", "max_iter", "max_time", "stalled"]  # from best to worst
_ADVICE = {
    "max_iter": "Raise max_iter or tol. With warm_start=True, another fit goes on from here.",
    "max_time": "Raise max_time or tol. With warm_start=True, another fit goes on from here.",
    "stalled": "The gap has stopped falling. Scale the features, or raise tol.",
}


def summed_certificate(solutions: Sequence[Solution]) -> Certificate:
    """The bounds of several problems added up, with the worst status."""
    upper = float(sum(solution.bounds.upper for solution in solutions))
    lower = min(float(sum(solution.bounds.lower for solution in solutions)), upper)
    status = max((solution.status for solution in solutions), key=_STATUSES.index)
    return Certificate(lower, upper, upper - lower, status)


def warn_unless_optimal(owner: str, certificate: Certificate, stacklevel: int) -> None:
    if certificate.lower == -math.inf:
        message = (
            "found its kernel to be indefinite, so the fit may be a local optimum and has no "
            "lower bound. Use a positive semi-definite kernel."
        )
    elif certificate.status != "optimal":
        message = (
            f"ended with status '{certificate.status}' and a gap of {certificate.gap:.3g} on an "
            f"objective of {certificate.upper:.6g}. {_ADVICE[certificate.status]}"
        )
    else:
        return
    warnings.warn(f"{owner} {message}", ConvergenceWarning, stacklevel=stacklevel + 1)


def summed_history(solutions: Sequence[Solution]) -> Floats:
    """Round by round; a problem that has ended keeps its last bounds."""
    if len(solutions) == 1:
        return np.array(solutions[0].history)
    rounds = max(len(solution.history) for solution in solutions)
    padded = np.array([s.history + s.history[-1:] * (rounds - len(s.history)) for s in solutions])
    return np.column_stack([padded[:, :, 0].max(axis=0), padded[:, :, 1:].sum(axis=0)])
