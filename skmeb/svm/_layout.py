"""The forms in which scikit-learn gives fitted attributes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config

from skmeb._types import Input, Matrix


def as_csr(matrix: Matrix) -> Matrix:
    """In the sparse class that scikit-learn is configured to return."""
    arrays = get_config().get("sparse_interface") == "sparray"
    return sparse.csr_array(matrix) if arrays else sparse.csr_matrix(matrix)


def read_only(matrix: Matrix) -> Matrix:
    """A view or a copy whose values cannot be set."""
    result = matrix.copy() if sparse.issparse(matrix) else matrix.view()
    (result.data if sparse.issparse(result) else result).flags.writeable = False
    return result


def narrow_indices(indices: NDArray[Any]) -> NDArray[Any]:
    return indices.astype(np.int32) if indices.max(initial=0) < 2**31 else indices


def shape_of(X: Input, model: Any) -> tuple[int, ...]:
    """Of the rows that `model` was fitted on. Those of a callable kernel may be any objects."""
    if hasattr(X, "shape"):
        return tuple(X.shape)
    n = len(X if hasattr(X, "__len__") else np.asarray(X))
    return (n,) if callable(model.kernel) else (n, model.n_features_in_)


def linear_weights(model: Any) -> Matrix:
    """`coef_` of a linear CoreVectorSVM or CoreVectorSVR: sparse, if it is too wide to store."""
    return model.coef_ if "coef_" in vars(model) else model._sparse_weights()
