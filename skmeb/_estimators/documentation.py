"""Parts of docstrings that several estimators share, so that each is written once."""

import inspect
from collections.abc import Callable, Mapping
from typing import TypeVar

Documented = TypeVar("Documented")

_PARTS = {
    "kernel_parameters": """\
gamma : {"scale", "auto"} or float, default="scale"
    Coefficient of the "rbf", "poly", "laplacian" and "sigmoid" kernels. "scale" is
    ``1 / (n_features * X.var())``, with rows repeated by their weights; "auto" is
    ``1 / n_features``.
degree : int, default=3
    Degree of the "poly" kernel, ``(gamma * x @ y + coef0) ** degree``.
coef0 : float, default=0.0
    Constant term of the "poly" kernel, and of "sigmoid", ``tanh(gamma * x @ y + coef0)``.
cache_size : float, default=200
    Megabytes for packed rows, block matrices and the values of a callable kernel.""",
    "margin_parameters": """\
loss : {"hinge", "squared_hinge"}, default="hinge"
    ``max(0, 1 - y f(x))``, or its square.
penalize_intercept : bool, default=False
    Add half the squared intercept to the objective.
class_weight : dict or "balanced", default=None
    A factor for the weights of each class. "balanced" gives all classes the same total.""",
    "stopping_parameters": """\
tol : float, default=None
    A solve ends when ``upper - lower <= atol + tol * abs(upper)``. None picks the
    default given above.
atol : float, default=0.0
    The absolute part of that rule.
max_iter : int, default=1_000_000
    Most iterations for one solve: blocks, Newton steps or sweeps under "auto", and
    excessive-gap steps otherwise.
max_time : float, default=None
    Seconds for the whole fit. If that is too short, the model is the best that they allow.
solver : {"auto", "excessive_gap"}, default="auto"
    "auto" runs the excessive-gap method on working sets, with finishing steps.
    "excessive_gap" runs it alone on all rows, which is far slower.
n_jobs : int, default=None
    Threads. None uses as many as BLAS may at that moment, and -1 uses all cores. The
    result does not depend on it. BLAS keeps its own limit, which threadpoolctl can set.""",
    "fit_parameters": """\
warm_start : bool, default=False
    Start from the last fit. Any change of data or parameters is safe.
verbose : int, default=0
    1 prints the gap, support size and time twice a second; 2 prints every round.""",
    "solver_attributes": """\
certificate_ : Certificate
    Bounds on the optimal objective, and the status of the fit.
history_ : ndarray of shape (n_rounds, 3)
    Iteration, lower bound and upper bound, by round. The last row is the certificate; the
    others are the search's own estimates.
n_iter_ : int
    Iterations run; with several binary problems, the most that any took.""",
    "input_attributes": """\
n_features_in_ : int
    Number of features seen in ``fit``.
feature_names_in_ : ndarray of shape (n_features_in_,)
    Their names, if ``X`` was a frame with string column names.""",
    "fit_arguments": """\
X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
    The training rows. They are never changed.
y : array-like of shape (n_samples,)
    The targets. The enclosing estimators ignore them.
sample_weight : array-like of shape (n_samples,), default=None
    How many times each row counts. Zero leaves it out.""",
}


def documenting(parts: Mapping[str, str]) -> Callable[[Documented], Documented]:
    """A decorator that replaces each line `$name` of a docstring with that part.

    A name that is not among `parts` is one of those above. A part may hold such lines itself.
    """
    known = _PARTS | {name.removeprefix("$"): part for name, part in parts.items()}

    def expand(text: str) -> str:
        lines = text.splitlines()
        return "\n".join(expand(known[line[1:]]) if line[:1] == "$" else line for line in lines)

    def decorate(subject: Documented) -> Documented:
        if subject.__doc__:
            subject.__doc__ = expand(inspect.cleandoc(subject.__doc__))
        return subject

    return decorate


def document(subject: Documented) -> Documented:
    return documenting({})(subject)
