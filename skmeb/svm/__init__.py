"""The classes of ``sklearn.svm``, with its parameters and attributes, on skmeb's solver."""

from skmeb.svm._linear import LinearSVC
from skmeb.svm._one_class import OneClassSVM
from skmeb.svm._svc import SVC
from skmeb.svm._svr import SVR

__all__ = ["SVC", "SVR", "LinearSVC", "OneClassSVM"]

# Saved models name their classes by these paths, so the private modules are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__
