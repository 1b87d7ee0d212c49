"""Importing this module lets ``skl2onnx.to_onnx`` convert skmeb's estimators."""

try:
    import skl2onnx  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError(
        f"skmeb.onnx needs {error.name}. Install it with `pip install 'skmeb[onnx]'`."
    ) from error

import skmeb
import skmeb.svm
from skmeb.onnx import _classifiers, _margins, _operators, _regions

__all__: list[str] = []

_classifiers.register_classifier(skmeb.CoreVectorSVM, _margins.one_vs_one)
_classifiers.register_classifier(
    skmeb.svm.SVC, lambda x, svc: _margins.one_vs_one(x, svc._model, wrapper=svc)
)
_classifiers.register_classifier(
    skmeb.CoreVectorSVMCV, lambda x, search: _margins.one_vs_one(x, search.best_estimator_)
)
_classifiers.register_classifier(skmeb.MaxMarginCoreset, _margins.one_vs_rest)
_classifiers.register_classifier(skmeb.svm.LinearSVC, _margins.one_vs_rest)

_operators.register_regressor(skmeb.CoreVectorSVR, _margins.regression)
_operators.register_regressor(skmeb.svm.SVR, lambda x, svr: _margins.regression(x, svr._model))
_operators.register_regressor(
    skmeb.CoreVectorSVRCV, lambda x, search: _margins.regression(x, search.best_estimator_)
)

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
