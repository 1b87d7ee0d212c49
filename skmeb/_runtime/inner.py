"""The inner product of two vectors that may be long, on the caller's thread.

BLAS gives one of over 10,000 terms to its own threads, which then spin for a tenth of a second
on the cores that a fit needs.
"""

import numpy as np

from skmeb._types import Floats

_SHORT = 4096


def inner(a: Floats, b: Floats) -> float:
    return float(a @ b if len(a) <= _SHORT else np.einsum("i,i", a, b))
