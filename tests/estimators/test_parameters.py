"""A parameter of any scalar type acts as the Python value that it equals."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from skmeb import CoreVectorSVM, MinimumEnclosingBall, polytope_distance
from skmeb._estimators.parameters import RULES, either, integer, sequence_of
from tests.support.catalogue import MAIN, make, output

REALS = {"C": 0.7, "nu": 0.1, "epsilon": 0.3, "gamma": 0.3, "coef0": 0.1, "tol": 1e-3}
REALS |= {"atol": 1e-4, "max_time": 600, "cache_size": 200}
INTEGERS = {"degree": 2, "max_iter": 127, "n_jobs": -1, "verbose": 0}


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.longdouble, Fraction, np.array])
@pytest.mark.parametrize("name", [*MAIN, "svm-poly"])
def test_scalars_of_any_type_give_the_model_of_their_python_values(name, kind):
    model, X, y = make(name, 30)
    odd = {key: kind(value) for key, value in REALS.items()}
    odd |= {key: np.int8(value) for key, value in INTEGERS.items()}
    usual = {key: float(odd[key]) for key in REALS} | INTEGERS
    odd["class_weight"], usual["class_weight"] = {0: kind(0.3)}, {0: float(kind(0.3))}
    odd["warm_start"], odd["solver"] = np.False_, np.str_("auto")
    odd, usual = ({k: v for k, v in p.items() if k in model.get_params()} for p in (odd, usual))
    expected = clone(model).set_params(**usual).fit(X, y)
    model.set_params(**odd).fit(X, y)
    assert all(model.get_params()[key] is value for key, value in odd.items())
    assert getattr(model, "certificate_", None) == getattr(expected, "certificate_", None)
    assert_array_equal(output(model, 2 * X[:5]), output(expected, 2 * X[:5]))


def test_float32_tolerance_does_not_overflow_on_large_rows():
    X, tol = 1e20 * make("ball", 500, 30)[1], np.float32(1e-6)
    found = MinimumEnclosingBall(tol=tol, solver="excessive_gap").fit(X).certificate_
    assert found.status == "optimal" and found.gap <= 1e-6 * found.upper
    X = 1e25 * X + 1e46
    assert polytope_distance(X, tol=tol).certificate == (
        polytope_distance(X, tol=float(tol)).certificate
    )


@pytest.mark.parametrize(
    "params",
    [
        {"C": np.float32(0)},
        {"C": np.float16(0)},
        {"C": 10**400},
        {"C": np.True_},
        {"C": np.array([1.0])},
        {"degree": np.float32(2)},
        {"max_time": np.timedelta64(5, "ms")},
        {"class_weight": {0: np.float32("nan")}},
        {"gamma": np.array(["scale"])},
    ],
    ids=lambda params: repr(params)[:40],
)
def test_scalar_outside_its_range_is_refused(params):
    with pytest.raises(ValueError, match=f"'{next(iter(params))}' parameter of CoreVectorSVM"):
        CoreVectorSVM(**params).fit([[0], [1]], [0, 1])


def test_hull_checks_options_that_were_set_after_the_fit():
    hull, X, _ = make("hull")
    with pytest.raises(ValueError, match="'tol' parameter"):
        hull.fit(X).set_params(tol=-1).project(X)


def test_a_class_can_have_rules_of_its_own():
    seen = []

    class Searching(MinimumEnclosingBall):
        _parameter_rules = {"nus": either(integer(1), sequence_of(RULES["nu"]))}

        def __init__(self, nus):
            super().__init__()
            self.nus = nus

        def _fit(self, *arguments):
            seen.append(self.nus)

    for nus in (np.int8(3), np.float32([0.5, 1])):
        assert Searching(nus).fit([[0]]).nus is nus
    assert repr(seen) == "[3, (0.5, 1.0)]"
    with pytest.raises(ValueError, match="'nus' parameter of Searching"):
        Searching([0.5, 2]).fit([[0]])
