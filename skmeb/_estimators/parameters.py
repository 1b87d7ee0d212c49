"""What each parameter may be, and its value as a plain Python object.

A name means the same thing wherever it appears, unless an estimator has a rule of its own in
`_parameter_rules`. Values are converted before they are tested: NumPy's scalars keep their
precision in arithmetic, so that in float32 1e-100 <= 0, and 1e-6 * 1e45 is infinite.
"""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from skmeb._kernels.named import FORMULAS

PLAIN = frozenset({bool, int, float, str, type(None)})


def plain(value: Any) -> Any:
    """A scalar of any type as Python's bool, int, float or str; anything else as it is."""
    if type(value) in PLAIN or isinstance(value, np.timedelta64):  # An Integral, with a unit.
        return value
    if isinstance(value, np.ndarray) and not value.ndim and value.dtype.kind in "biuf":
        value = value[()]
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return _as_float(value)
    return str.__str__(value) if isinstance(value, str) else value


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.nan  # No rule accepts it.


def real(value: Any) -> Any:
    """As `plain`, with integers as floats."""
    value = plain(value)
    return _as_float(value) if type(value) is int else value


class Rule(NamedTuple):
    accepts: Callable[[Any], bool]  # takes the converted value
    wanted: str  # completes "The parameter must be ..."
    convert: Callable[[Any], Any] = plain


def number(accepts: Callable[[float], bool], wanted: str) -> Rule:
    return Rule(lambda value: type(value) is float and accepts(value), wanted, real)


def integer(least: int, most: float = math.inf) -> Rule:
    return Rule(
        lambda value: type(value) is int and least <= value <= most, f"an integer, {least} or more"
    )


def one_of(*names: str | None) -> Rule:
    return Rule(
        lambda value: (value is None or type(value) is str) and value in names,
        " or ".join(map(repr, names)),
    )


def either(*rules: Rule) -> Rule:
    """The first of the rules that accepts a value converts it."""

    def convert(value: Any) -> Any:
        for rule in rules:
            if rule.accepts(converted := rule.convert(value)):
                return converted
        return value

    return Rule(
        lambda value: any(rule.accepts(value) for rule in rules),
        " or ".join(rule.wanted for rule in rules),
        convert,
    )


def sequence_of(rule: Rule) -> Rule:
    """A non-empty list, tuple, range, array or series, which becomes a tuple."""

    def convert(values: Any) -> Any:
        listed = isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1
        return tuple(map(rule.convert, values)) if listed else values

    return Rule(
        lambda values: type(values) is tuple and bool(values) and all(map(rule.accepts, values)),
        f"a non-empty sequence, each item {rule.wanted}",
        convert,
    )


def _class_weights(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {label: real(weight) for label, weight in value.items()}
    return plain(value)


FLAG = Rule(lambda value: type(value) is bool, "True or False")
AMOUNT = number(lambda value: 0 <= value < math.inf, "a finite number that is not negative")
_NONE, _BALANCED = one_of(None), one_of(None, "balanced")
_KERNELS = (*FORMULAS, "precomputed")
RULES: Mapping[str, Rule] = {
    "C": number(
        lambda C: 1e-100 <= C <= 1e100 or C == math.inf, "between 1e-100 and 1e100, or np.inf"
    ),
    "nu": number(lambda nu: 0 <= nu <= 1, "a number from 0 to 1"),
    "epsilon": AMOUNT,
    "quantile": number(lambda share: 0 < share < 1, "a number between 0 and 1"),
    "loss": one_of("hinge", "squared_hinge"),
    "fit_intercept": FLAG,
    "penalize_intercept": FLAG,
    "class_weight": Rule(
        lambda weights: (
            all(map(AMOUNT.accepts, weights.values()))
            if type(weights) is dict
            else _BALANCED.accepts(weights)
        ),
        "None, 'balanced' or a dict of finite weights that are not negative",
        _class_weights,
    ),
    "decision_function_shape": one_of("ovr", "ovo"),
    "kernel": Rule(
        lambda kernel: kernel in _KERNELS if type(kernel) is str else callable(kernel),
        f"one of {_KERNELS} or a callable",
    ),
    "gamma": either(one_of("scale", "auto"), AMOUNT),
    "degree": integer(0, 2**31 - 1),
    "coef0": number(math.isfinite, "a finite number"),
    "cache_size": number(lambda size: size > 0, "a positive number of megabytes"),
    "tol": either(_NONE, AMOUNT),
    "atol": AMOUNT,
    "max_iter": integer(1),
    "max_time": either(
        _NONE, number(lambda seconds: seconds >= 0, "a number of seconds that is not negative")
    ),
    "solver": one_of("auto", "excessive_gap"),
    "warm_start": FLAG,
    "n_jobs": Rule(
        lambda n: n is None or (type(n) is int and n != 0), "None or an integer other than 0"
    ),
    "verbose": Rule(lambda level: isinstance(level, int) and level >= 0, "an integer, 0 or more"),
}


def check_parameters(
    owner: str, values: Mapping[str, Any], rules: Mapping[str, Rule] = RULES
) -> dict[str, Any]:
    """Those of `values` that have a rule, converted. Raises ValueError if one breaks its rule."""
    checked = {}
    for name, value in values.items():
        if rule := rules.get(name):
            checked[name] = converted = rule.convert(value)
            if not rule.accepts(converted):
                raise ValueError(
                    f"The '{name}' parameter of {owner} must be {rule.wanted}. Got {value!r}."
                )
    return checked
