"""The columns of wide, sparse rows whose distances must be taken by differences.

Sparse rows use |x|^2 + |s|^2 - 2 x.s, which skips zeros but loses digits in proportion to the
norms. A raw price beside one-hot columns would take them all.
"""

import numpy as np
from scipy import sparse

from skmeb._data.table import Chunk, Table
from skmeb._types import Floats, Indices, Matrix

# A column is large if it alone can add this much to the kernel's exponent.
_LARGE_EXPONENT = 64
# Each costs as much as a dense column, so only this many are taken.
_MOST_COLUMNS = 512


def _centred_sizes(chunk: Chunk, power: int) -> Matrix:
    rows = chunk.rows
    matrix = sparse.csr_matrix(rows.gather())
    shift = sparse.csr_matrix(np.ones((len(rows), 1))) @ sparse.csr_matrix(rows.origin)
    return abs(matrix - shift).power(power)


def _column_maxima(chunk: Chunk, power: int) -> Floats:
    sizes, maxima = _centred_sizes(chunk, power), np.zeros(chunk.rows.n_features)
    np.maximum.at(maxima, sizes.indices, sizes.data)
    return maxima


def _largest_remainder(chunk: Chunk, power: int, large: Indices) -> float:
    others = np.ones(chunk.rows.n_features)
    others[large] = 0
    return float((_centred_sizes(chunk, power) @ others).max())


def find_large_columns(table: Table, gamma: float, power: int) -> tuple[list[int], float]:
    """For the exponent gamma * sum(|x|^power): those columns, and the most that the rest add."""
    exponents = gamma * np.max(table.map(_column_maxima, power), axis=0)
    large = np.flatnonzero(exponents > _LARGE_EXPONENT)
    large = np.sort(large[np.argsort(-exponents[large], kind="stable")[:_MOST_COLUMNS]])
    return large.tolist(), gamma * max(table.map(_largest_remainder, power, large))
