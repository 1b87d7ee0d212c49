"""What each parameter may be. A name means the same thing wherever it appears."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

_Test = Callable[[Any], bool]


def _is_real(value: Any) -> bool:
    return type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool))


def _is_integer(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def _is_amount(value: Any) -> bool:
    return _is_real(value) and 0 <= value < math.inf


def _is_among(value: Any, *names: str) -> bool:
    return isinstance(value, str) and value in names


def _one_of(*names: str) -> tuple[_Test, str]:
    return (lambda value: _is_among(value, *names)), " or ".join(map(repr, names))


_KERNELS = ("linear", "rbf", "poly", "laplacian", "precomputed")
_FLAG: tuple[_Test, str] = (lambda value: isinstance(value, bool | np.bool_), "True or False")
_AMOUNT: tuple[_Test, str] = (_is_amount, "a finite number that is not negative")
_RULES: dict[str, tuple[_Test, str]] = {
    "C": (
        lambda C: _is_real(C) and (1e-100 <= C <= 1e100 or C == math.inf),
        "between 1e-100 and 1e100, or np.inf",
    ),
    "nu": (lambda nu: _is_real(nu) and 0 <= nu <= 1, "a number from 0 to 1"),
    "epsilon": _AMOUNT,
    "loss": _one_of("hinge", "squared_hinge"),
    "fit_intercept": _FLAG,
    "penalize_intercept": _FLAG,
    "class_weight": (
        lambda weights: (
            weights is None
            or _is_among(weights, "balanced")
            or (isinstance(weights, Mapping) and all(map(_is_amount, weights.values())))
        ),
        "None, 'balanced' or a dict of finite weights that are not negative",
    ),
    "decision_function_shape": _one_of("ovr", "ovo"),
    "kernel": (
        lambda k: _is_among(k, *_KERNELS) or callable(k),
        f"one of {_KERNELS} or a callable",
    ),
    "gamma": (
        lambda gamma: _is_among(gamma, "scale", "auto") or _is_amount(gamma),
        "'scale', 'auto' or a finite number that is not negative",
    ),
    "degree": (lambda degree: _is_integer(degree) and 0 <= degree < 2**31, "an integer, 0 or more"),
    "coef0": (lambda coef0: _is_real(coef0) and math.isfinite(coef0), "a finite number"),
    "cache_size": (lambda size: _is_real(size) and size > 0, "a positive number of megabytes"),
    "tol": (lambda tol: tol is None or _is_amount(tol), f"None or {_AMOUNT[1]}"),
    "atol": _AMOUNT,
    "max_iter": (lambda count: _is_integer(count) and count >= 1, "an integer, 1 or more"),
    "max_time": (
        lambda seconds: seconds is None or (_is_real(seconds) and seconds >= 0),
        "None or a number of seconds that is not negative",
    ),
    "solver": _one_of("auto", "excessive_gap"),
    "warm_start": _FLAG,
    "n_jobs": (
        lambda n: n is None or (_is_integer(n) and n != 0),
        "None or an integer other than 0",
    ),
    "verbose": (
        lambda level: isinstance(level, Integral) and int(level) >= 0,
        "an integer, 0 or more",
    ),
}


def check_parameters(owner: str, values: Mapping[str, Any]) -> None:
    """Check those of `values` that are parameters."""
    for name, value in values.items():
        if name in _RULES and not _RULES[name][0](value):
            raise ValueError(
                f"The '{name}' parameter of {owner} must be {_RULES[name][1]}. Got {value!r}."
            )
