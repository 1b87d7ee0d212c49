"""Enclosing shapes and large margins as scikit-learn estimators, each fit with a certificate."""

__version__ = "0.3.0"

try:
    import skmeb._runtime.threads  # noqa: F401
except ModuleNotFoundError as error:
    if not (error.name or "").startswith("skmeb."):
        raise
    raise ImportError(
        f"skmeb was imported from {__path__[0]}, where its compiled modules are not built. "
        "Build them in place with `pip install -e .` in the checkout, or run `pip install .` "
        "there and import skmeb from another directory."
    ) from None

from skmeb._auto.svc import AutoSVC
from skmeb._auto.svr import AutoSVR
from skmeb._cells.estimator import Cellwise
from skmeb._estimators.ball import MinimumEnclosingBall
from skmeb._estimators.ball_cv import MinimumEnclosingBallCV
from skmeb._estimators.ellipsoid import MinimumEnclosingEllipsoid
from skmeb._estimators.functions import polytope_distance, solve_diagonal_qp
from skmeb._estimators.hull import EnclosingHull
from skmeb._estimators.linear import MaxMarginCoreset
from skmeb._estimators.many_balls import EnclosingBalls, enclosing_balls
from skmeb._estimators.polytope import EnclosingPolytope
from skmeb._estimators.svm import CoreVectorSVM
from skmeb._estimators.svm_cv import CoreVectorSVMCV
from skmeb._estimators.svr import CoreVectorSVR
from skmeb._estimators.svr_cv import CoreVectorSVRCV
from skmeb._explain.shapley import ShapleyValues, shapley_values
from skmeb._public import publish as _publish
from skmeb._results import Certificate, NotSeparableError, PolytopeDistance
from skmeb._runtime.versions import show_versions

__all__ = [
    "AutoSVC",
    "AutoSVR",
    "Cellwise",
    "Certificate",
    "CoreVectorSVM",
    "CoreVectorSVMCV",
    "CoreVectorSVR",
    "CoreVectorSVRCV",
    "EnclosingBalls",
    "EnclosingHull",
    "EnclosingPolytope",
    "MaxMarginCoreset",
    "MinimumEnclosingBall",
    "MinimumEnclosingBallCV",
    "MinimumEnclosingEllipsoid",
    "NotSeparableError",
    "PolytopeDistance",
    "ShapleyValues",
    "enclosing_balls",
    "polytope_distance",
    "shapley_values",
    "show_versions",
    "solve_diagonal_qp",
]

_publish(globals())
