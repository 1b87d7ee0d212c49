"""The classes of ``sklearn.svm``, with its parameters and attributes, on skmeb's solver."""

from skmeb._public import publish as _publish
from skmeb.svm._linear import LinearSVC
from skmeb.svm._linear_svr import LinearSVR
from skmeb.svm._nu_svc import NuSVC
from skmeb.svm._one_class import OneClassSVM
from skmeb.svm._svc import SVC
from skmeb.svm._svr import SVR, NuSVR

__all__ = ["SVC", "SVR", "LinearSVC", "LinearSVR", "NuSVC", "NuSVR", "OneClassSVM"]

_publish(globals())
