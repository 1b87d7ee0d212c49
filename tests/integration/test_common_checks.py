"""scikit-learn's own checks pass, with no expected failures."""

import inspect

import pytest
from sklearn.utils.estimator_checks import check_estimator

import skmeb
from skmeb import AutoSVC, AutoSVR, Cellwise, CoreVectorSVM, CoreVectorSVR
from tests.support.catalogue import MAIN, make

CHECKED = [
    *MAIN,
    *["ball-soft", "ball-rbf", "cube", "cube-soft", "linear-squared-penalised"],
    *["svm-squared", "svm-squared-penalised", "svm-linear", "svr-linear"],
]
SOLVER_DEFAULTS = {
    "tol": None,
    "atol": 0.0,
    "max_time": None,
    "solver": "auto",
    "warm_start": False,
    "n_jobs": None,
    "verbose": 0,
}
KERNEL_DEFAULTS = {"gamma": "scale", "degree": 3, "coef0": 0.0, "cache_size": 200}
MARGIN_DEFAULTS = {"C": 1.0, "loss": "hinge", "penalize_intercept": False, "class_weight": None}
DEFAULTS = {
    "MinimumEnclosingBall": {"nu": 0.0, "kernel": "linear", **KERNEL_DEFAULTS},
    "EnclosingPolytope": {"nu": 0.0, "shape": "cube"},
    "MaxMarginCoreset": {"fit_intercept": True, **MARGIN_DEFAULTS},
    "CoreVectorSVM": {"kernel": "rbf", **KERNEL_DEFAULTS, **MARGIN_DEFAULTS},
    "CoreVectorSVR": {"C": 1.0, "epsilon": 0.1, "kernel": "rbf", **KERNEL_DEFAULTS},
}


def assert_passes_every_check(model):
    results = check_estimator(model, on_skip=None, on_fail=None)
    failures = [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]
    assert not failures, "\n".join(map(repr, failures))
    assert sum(result["status"] == "passed" for result in results) > 30


@pytest.mark.parametrize("name", CHECKED)
def test_estimator_passes_every_check(name):
    assert_passes_every_check(make(name)[0])


# The checks' larger sets have 200 or 300 rows, so they are cut.
@pytest.mark.parametrize("inner", [CoreVectorSVM(), CoreVectorSVR()], ids=repr)
def test_cellwise_passes_every_check(inner):
    assert_passes_every_check(Cellwise(inner, cell_size=100))


# One of scikit-learn 1.6's checks has a class of four rows, too few for five folds.
@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("kind", [AutoSVC, AutoSVR])
def test_automatic_model_passes_every_check(kind):
    assert_passes_every_check(kind())


# The dtype checks round a kernel matrix to integers, which makes it indefinite.
@pytest.mark.filterwarnings("ignore:.*indefinite:sklearn.exceptions.ConvergenceWarning")
def test_svm_with_a_precomputed_kernel_passes_every_check():
    assert_passes_every_check(CoreVectorSVM(kernel="precomputed"))


@pytest.mark.parametrize("name", DEFAULTS)
def test_parameters_are_keyword_only_with_the_documented_defaults(name):
    estimator = getattr(skmeb, name)
    kinds = {parameter.kind for parameter in inspect.signature(estimator).parameters.values()}
    assert kinds == {inspect.Parameter.KEYWORD_ONLY}
    params, expected = estimator().get_params(), SOLVER_DEFAULTS | DEFAULTS[name]
    assert {key: params[key] for key in expected} == expected
    assert 0 < params["max_iter"] < float("inf")
