"""Importing this module lets ``skl2onnx.to_onnx`` convert skmeb's estimators."""

from typing import Any

try:
    import skl2onnx  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError(
        f"skmeb.onnx needs {error.name}. Install it with `pip install 'skmeb[onnx]'`."
    ) from error

import skmeb
import skmeb.svm
from skmeb.onnx import _automatic, _cells, _classifiers, _margins, _operators, _regions
from skmeb.onnx._kernels import affine

__all__: list[str] = []

# How to build the graph of each model. Cellwise takes any of them.
_CLASSIFIERS: dict[type, Any] = {
    skmeb.CoreVectorSVM: _margins.one_vs_one,
    skmeb.svm.SVC: lambda x, svc: _margins.one_vs_one(x, svc._model, wrapper=svc),
    skmeb.svm.NuSVC: lambda x, svc: _margins.one_vs_one(x, svc._model, wrapper=svc),
    skmeb.CoreVectorSVMCV: lambda x, search: _margins.one_vs_one(x, search.best_estimator_),
    skmeb.MaxMarginCoreset: _margins.one_vs_rest,
    skmeb.svm.LinearSVC: _margins.one_vs_rest,
}
_REGRESSORS: dict[type, Any] = {
    skmeb.CoreVectorSVR: _margins.regression,
    skmeb.svm.SVR: lambda x, svr: _margins.regression(x, svr._model),
    skmeb.svm.NuSVR: lambda x, svr: _margins.regression(x, svr._model),
    skmeb.svm.LinearSVR: lambda x, svr: affine(x, svr.coef_[None], svr.intercept_),
    skmeb.CoreVectorSVRCV: lambda x, search: _margins.regression(x, search.best_estimator_),
}

for _kind, _build in _CLASSIFIERS.items():
    _classifiers.register_classifier(_kind, _build)
for _kind, _build in _REGRESSORS.items():
    _operators.register_regressor(_kind, _build)
_cells.register_cellwise(_CLASSIFIERS | _REGRESSORS)
_automatic.register_automatic()

_operators.register_detector(skmeb.MinimumEnclosingBall, _regions.ball)
_operators.register_detector(skmeb.MinimumEnclosingBallCV, _regions.calibrated_ball)
_operators.register_detector(skmeb.MinimumEnclosingEllipsoid, _regions.ellipsoid)
_operators.register_detector(skmeb.EnclosingPolytope, _regions.polytope)
_operators.register_detector(skmeb.svm.OneClassSVM, _regions.half_space)

_operators.register_refusal(
    skmeb.EnclosingHull,
    "each query solves a nearest-point problem, which a fixed graph cannot do. Export an "
    "EnclosingPolytope, or save the hull with skops or pickle.",
)
