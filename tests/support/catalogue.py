"""The estimator variants that tests range over, each with the kind of data that it takes."""

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone

from skmeb import (
    CoreVectorSVM,
    CoreVectorSVR,
    EnclosingHull,
    EnclosingPolytope,
    MaxMarginCoreset,
    MinimumEnclosingBall,
    MinimumEnclosingEllipsoid,
)
from tests.support.datasets import make_data

SQUARED = {"loss": "squared_hinge"}
PENALISED = {"penalize_intercept": True}

VARIANTS = {
    "ball": (MinimumEnclosingBall(), "enclose"),
    "ball-soft": (MinimumEnclosingBall(nu=0.2), "enclose"),
    "ball-rbf": (MinimumEnclosingBall(kernel="rbf"), "enclose"),
    "ball-rbf-soft": (MinimumEnclosingBall(kernel="rbf", nu=0.2), "enclose"),
    "ball-poly-soft": (MinimumEnclosingBall(kernel="poly", degree=2, coef0=1, nu=0.1), "enclose"),
    "ball-laplacian": (MinimumEnclosingBall(kernel="laplacian"), "enclose"),
    "ellipsoid": (MinimumEnclosingEllipsoid(), "enclose"),
    "ellipsoid-soft": (MinimumEnclosingEllipsoid(nu=0.13), "enclose"),
    "cube": (EnclosingPolytope(), "enclose"),
    "cube-soft": (EnclosingPolytope(nu=0.13), "enclose"),
    "simplex": (EnclosingPolytope(shape="simplex"), "enclose"),
    "simplex-soft": (EnclosingPolytope(shape="simplex", nu=0.13), "enclose"),
    "hull": (EnclosingHull(), "enclose"),
    "linear": (MaxMarginCoreset(), "binary"),
    "linear-penalised": (MaxMarginCoreset(**PENALISED), "binary"),
    "linear-no-intercept": (MaxMarginCoreset(fit_intercept=False), "binary"),
    "linear-squared": (MaxMarginCoreset(**SQUARED), "binary"),
    "linear-squared-penalised": (MaxMarginCoreset(**SQUARED, **PENALISED), "binary"),
    "linear-multiclass": (MaxMarginCoreset(), "multiclass"),
    "linear-hard": (MaxMarginCoreset(C=np.inf), "separable"),
    "linear-hard-penalised": (MaxMarginCoreset(C=np.inf, **PENALISED), "separable"),
    "linear-hard-no-intercept": (MaxMarginCoreset(C=np.inf, fit_intercept=False), "separable"),
    "svm": (CoreVectorSVM(), "binary"),
    "svm-penalised": (CoreVectorSVM(**PENALISED), "binary"),
    "svm-squared": (CoreVectorSVM(**SQUARED), "binary"),
    "svm-squared-penalised": (CoreVectorSVM(**SQUARED, **PENALISED), "binary"),
    "svm-linear": (CoreVectorSVM(kernel="linear"), "multiclass"),
    "svm-poly": (CoreVectorSVM(kernel="poly", coef0=1), "binary"),
    "svm-laplacian": (CoreVectorSVM(kernel="laplacian", class_weight={0: 3}), "binary"),
    "svm-multiclass": (CoreVectorSVM(C=10), "multiclass"),
    "svm-hard": (CoreVectorSVM(C=np.inf), "separable"),
    "svr": (CoreVectorSVR(), "regression"),
    "svr-linear": (CoreVectorSVR(kernel="linear"), "regression"),
    "svr-poly": (CoreVectorSVR(kernel="poly", degree=2, coef0=1), "regression"),
    "svr-quantile": (CoreVectorSVR(quantile=0.9), "regression"),
    "svr-linear-quantile": (CoreVectorSVR(kernel="linear", quantile=0.2), "regression"),
    "svr-laplacian": (CoreVectorSVR(kernel="laplacian", epsilon=0.0), "regression"),
}
CERTIFIED = [name for name in VARIANTS if name != "hull"]
SOLVERS = ["ball", "ellipsoid", "ball-rbf-soft", "simplex", "linear", "svm", "svr"]
MAIN = [*SOLVERS, "hull"]
KERNEL_MODELS = ["ball-rbf-soft", "svm-multiclass", "svr"]


def make(name, n=60, d=4, seed=0, density=1.0, **params):
    """Return an unfitted variant with X and y for it."""
    model, task = VARIANTS[name]
    return clone(model).set_params(**params), *make_data(task, n, d, seed, density)


def output(model, X):
    """The model's real-valued output."""
    return getattr(model, "decision_function", model.predict)(X)


def assert_same_output(first, second, X, atol=1e-6):
    assert_allclose(output(first, X), output(second, X), rtol=0, atol=atol)
