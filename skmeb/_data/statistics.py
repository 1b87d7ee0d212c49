"""The first pass over the rows: it checks their values and takes their moments."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from skmeb._data.rows import Rows
from skmeb._data.scans import moments, products, squared_distances
from skmeb._data.summaries import finish_moments, largest_magnitude, mean_row, pooled_variance
from skmeb._runtime.threads import ThreadPool
from skmeb._types import Floats, Indices, Matrix

# Squares of values within these limits, and sums of them, stay within float64.
LARGEST, SMALLEST = 1e150, 1e-140
# A median shrugs off outliers, and keeps the zeros of one-hot columns that were standardised.
# A mean lies nearer the centre of a ball, so that more rows can be screened out.
Centre = Literal["median", "mean"]
_SAMPLE_ROWS = {"median": 63, "mean": 1024}


@dataclass
class ColumnStatistics:
    n_rows: int  # of the caller's matrix
    weight: float
    origin: Floats  # near the middle of the rows, or zero in a sparse column
    mean: Floats
    variance: Floats
    reach: float  # the largest squared distance from the origin
    sample: Matrix  # a few rows, from all over the matrix
    row_size: int  # the mean row's memory once it is gathered, in float64 values

    def overall_variance(self) -> float:
        """The variance of all entries taken together."""
        return pooled_variance(self.mean, self.variance)


def spaced(n: int, count: int) -> Indices:
    """Up to `count` positions, evenly spread over range(n)."""
    return np.arange(n) if n <= count else np.arange(count) * n // count


def choose_origin(sample: Matrix, centre: Centre) -> Floats:
    n, d = sample.shape
    if not isinstance(sample, np.ndarray):
        # Only columns that are mostly filled are centred, which at most doubles their entries.
        columns, counts = np.unique(sample.indices, return_counts=True)
        origin, filled = np.zeros(d), columns[2 * counts > n]
        if len(filled):
            origin[filled] = choose_origin(sample[:, filled].toarray(), centre)
        return origin
    if centre == "median":
        return np.sort(sample.T, axis=1)[:, n // 2].copy()
    return mean_row(np.ascontiguousarray(sample, np.float64))


def refuse_values(matrix: Matrix, name: str = "X") -> None:
    """Name what is wrong with rows whose squared norms are not usable."""
    values = matrix.data if sparse.issparse(matrix) else matrix
    if np.isnan(values).any():
        raise ValueError(f"Input {name} contains NaN. Drop or impute the missing values.")
    if np.isinf(values).any():
        raise ValueError(f"Input {name} contains infinity. Drop or clip those values.")
    raise ValueError(
        f"Input {name} has values as large as {abs(values).max():.3g}, whose squares overflow "
        f"float64. Scale it so that each row's norm is below {LARGEST:g}."
    )


def _check_norms(rows: Rows, norms: Floats, name: str) -> float:
    reach = largest_magnitude(norms)
    if not reach <= LARGEST**2:
        refuse_values(rows.take(np.flatnonzero(~(norms <= LARGEST**2))[:16]).gather(), name)
    return reach


def check_values(matrix: Matrix, pool: ThreadPool, name: str = "X") -> None:
    rows = Rows(matrix)
    _check_norms(rows, squared_distances(rows, None, pool), name)


def column_statistics(
    matrix: Matrix, weights: Floats | None, centre: Centre, pool: ThreadPool, name: str = "X"
) -> tuple[ColumnStatistics, Floats]:
    """The statistics, and each row's squared distance from its origin."""
    n, count = matrix.shape[0], _SAMPLE_ROWS[centre]
    if weights is None or not weights.any():
        sample = matrix if n <= count else matrix[:: -(-n // count)]
    else:
        present = np.flatnonzero(weights)
        sample = Rows(matrix).take(present[spaced(len(present), count)]).gather()
    if isinstance(sample, np.ndarray):
        sample = np.ascontiguousarray(sample, np.float64)
    else:
        sample = sample.astype(np.float64, copy=False)
    origin = choose_origin(sample, centre)
    if not largest_magnitude(origin) <= LARGEST:
        refuse_values(sample, name)
    rows = Rows(matrix, origin)
    weight = n if weights is None else float(weights.sum())
    share = None if weights is None else weights / (weight or 1)
    mean, variance, norms = moments(rows, share, pool)
    reach = _check_norms(rows, norms, name)
    if reach < SMALLEST**2 and products(rows, np.sin(1.0 + np.arange(len(origin))), pool).any():
        raise ValueError(
            f"The rows of {name} differ by less than {SMALLEST:g}, so their squares underflow "
            "float64. Scale them up."
        )
    finish_moments(mean, variance, origin, n if weights is None else 1)
    # A sparse entry's index is half a value.
    size = math.ceil(1.5 * matrix.nnz / n) if rows.sparse else len(origin)
    return ColumnStatistics(n, weight, origin, mean, variance, reach, sample, size), norms


def merge_statistics(parts: list[ColumnStatistics], centre: Centre) -> ColumnStatistics:
    """The statistics of several dense or sparse chunks, one after another."""
    weight = sum(part.weight for part in parts)
    shares = np.array([part.weight for part in parts]) / (weight or 1)
    means = np.array([part.mean for part in parts])
    first = means[shares.argmax()]
    mean = first + shares @ (means - first)
    variance = shares @ (np.array([part.variance for part in parts]) + (means - mean) ** 2)
    sample = stack([part.sample for part in parts if part.weight or not weight])
    dense_mean = centre == "mean" and not sparse.issparse(sample)
    origin = mean if dense_mean else choose_origin(sample, centre)
    reach = max(part.reach**0.5 + float(np.linalg.norm(part.origin - origin)) for part in parts)
    n = sum(part.n_rows for part in parts)
    size = math.ceil(sum(part.row_size * part.n_rows for part in parts) / n)
    return ColumnStatistics(n, weight, origin, mean, variance, reach**2, sample, size)


def stack(matrices: list[Matrix]) -> Matrix:
    if any(sparse.issparse(matrix) for matrix in matrices):
        return sparse.vstack([sparse.csr_matrix(m, dtype=np.float64) for m in matrices], "csr")
    return np.concatenate(matrices, dtype=np.float64)
