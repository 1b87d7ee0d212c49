"""Names for the kinds of array that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
# A dense array or a CSR matrix. SciPy ships no types for the latter.
Matrix: TypeAlias = Any
# Whatever a caller passes as rows, targets or weights: arrays, frames, lists or Dask collections.
Input: TypeAlias = Any

EPS = float(np.finfo(np.float64).eps)
