"""From certified solutions to what a caller sees: the certificate, the history and the warning."""

import warnings
from collections.abc import Collection, Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmeb._results import Certificate
from skmeb._solver.problem import Cause, Solution
from skmeb._types import Floats

_ADVICE = {
    "max_iter": "Raise max_iter or tol.",
    "max_time": "Raise max_time or tol.",
    "stalled": "The gap has stopped falling. Centre and scale the features, or raise tol.",
}
_CAUSES: dict[Cause, str] = {  # from worst to best
    "indefinite": (
        "The kernel is indefinite, so the fit may be a local optimum and has no lower bound. Use "
        "a positive semi-definite kernel."
    ),
    "overlap": (
        "nu is too small for classes that overlap this much: the margin that it asks for is zero, "
        "or too thin to resolve. The model is that of the largest C that was tried, which is in "
        "C_. Raise nu."
    ),
    "inconsistent": (
        "Its bounds contradict each other by more than rounding, so the lower one is withdrawn. "
        "Check that the kernel is positive semi-definite, and centre and scale the features."
    ),
    "rounding": (
        "float64 cannot resolve this problem to the tolerance: the model's values are small "
        "differences of large terms, and their rounding error widens the bounds. Centre and scale "
        "the features (StandardScaler), lower the degree or C, or raise tol."
    ),
}


def worst_cause(causes: Collection[Cause | None]) -> Cause | None:
    return next((cause for cause in _CAUSES if cause in causes), None)


def warn_unless_optimal(
    owner: str, certificate: Certificate, stacklevel: int, cause: Cause | None = None
) -> None:
    if certificate.status == "optimal":
        return
    advice = _CAUSES[cause] if cause else _ADVICE[certificate.status]
    message = (
        f"{owner} ended with status '{certificate.status}' and a gap of {certificate.gap:.3g} on "
        f"an objective of {certificate.upper:.6g}. {advice}"
    )
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)


def summed_history(solutions: Sequence[Solution]) -> Floats:
    """Round by round; a problem that has ended keeps its last bounds."""
    if len(solutions) == 1:
        return np.array(solutions[0].history)
    rounds = max(len(solution.history) for solution in solutions)
    padded = np.array([s.history + s.history[-1:] * (rounds - len(s.history)) for s in solutions])
    return np.column_stack([padded[:, :, 0].max(axis=0), padded[:, :, 1:].sum(axis=0)])
