"""Shapley values of a kernel expansion whose kernel is a product over the features.

For one support vector, let a be a query's factors and b a background row's. The value of feature
k is (a[k] - b[k]) times the integral over [0, 1] of the product of b + t (a - b) over the other
features. That is a polynomial in t, so Gauss-Legendre quadrature gives it.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import roots_legendre

from skmeb._explain.integrals import TILE, sum_shares
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._types import EPS, Floats, Indices, Matrix

# Rows are taken in chunks whose factors, or values, are about this many numbers.
_CHUNK_VALUES = 2**19
# The support is cut into this many jobs whatever the threads, so that sums keep their order.
_JOBS = 8


def dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=np.float64)


def count_nodes(features: int, change: float) -> int:
    """Enough for an error below rounding, if the |a - b| of the features sum to `change` at most.

    No factor exceeds 1, so the integrand's derivative of order m is at most change ** m.
    """
    exact = (features + 1) // 2
    for n in range(1, exact):
        constant = 4 * math.lgamma(n + 1) - 3 * math.lgamma(2 * n + 1) - math.log(2 * n + 1)
        if constant + 2 * n * math.log(max(change, EPS)) < math.log(EPS):
            return n
    return exact


@functools.cache
def _quadrature(count: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


@dataclass
class KernelSum:
    """intercept + the sum over the support of coef * exp(-gamma * sum(|x - vector| ** power))."""

    vectors: Matrix
    coef: Matrix  # a row for each vector, and a column for each output
    intercept: Floats
    gamma: float
    power: int

    def explain(
        self, X: Matrix, background: Matrix, owners: Indices, values: Floats, threads: int
    ) -> Floats:
        """Add to `values`, and return the background's mean output.

        `owners` is the feature of each column, in ascending order.
        """
        step = max(_CHUNK_VALUES // (X.shape[1] * max(TILE, len(self.intercept))), 1)
        ends = [dense(background.min(axis=0)).ravel(), dense(background.max(axis=0)).ravel()]
        tiles = np.arange(0, self.vectors.shape[0], TILE)
        jobs = [job for job in np.array_split(tiles, _JOBS) if len(job)]
        for start in range(0, X.shape[0], step):
            rows = dense(X[start : start + step])
            # A column on which all rows agree, as most sparse ones do, only scales each term.
            varies = np.ptp(np.vstack([rows, *ends]), axis=0) > 0
            varies[0] = True
            features, firsts = np.unique(owners[varies], return_index=True)
            work = functools.partial(self._sum_tiles, rows, background[:, varies], varies, firsts)
            total = np.zeros(len(self.intercept))
            for shares, outputs in run_side_by_side(work, jobs, threads):
                values[start : start + step, features] += shares / background.shape[0]
                total += outputs
        return np.asarray(self.intercept + total / background.shape[0])

    def _sum_tiles(
        self,
        rows: Floats,
        background: Matrix,
        varies: Indices,
        firsts: Indices,
        tiles: Indices,
        pool: ThreadPool,
    ) -> tuple[Floats, Floats]:
        """These tiles' part in the values and in the outputs, summed over the background."""
        features, outputs = len(firsts), len(self.intercept)
        shares, total = np.zeros((len(rows) * features, outputs)), np.zeros(outputs)
        step = max(_CHUNK_VALUES // (background.shape[1] * TILE), 1)
        queries, agreed = rows[:, varies], rows[0, ~varies]
        for first in tiles:
            coef, vectors = (
                dense(each[first : first + TILE]) for each in (self.coef, self.vectors)
            )
            if len(coef) < TILE:  # The last tile is filled with copies that have no coefficient.
                padding = (0, TILE - len(coef)), (0, 0)
                coef, vectors = np.pad(coef, padding), np.pad(vectors, padding, mode="edge")
            rest = (abs(vectors[:, ~varies] - agreed) ** self.power).sum(axis=1, keepdims=True)
            coef = coef * np.exp(-self.gamma * rest)
            columns = np.ascontiguousarray(vectors[:, varies].T)
            a = self._factors(queries, columns, firsts)
            for start in range(0, background.shape[0], step):
                b = self._factors(dense(background[start : start + step]), columns, firsts)
                change = 2 * features - a.sum(axis=1).min() - b.sum(axis=1).min()
                rule = _quadrature(count_nodes(features, change))
                shares += sum_shares(a, b, *rule, pool).reshape(-1, TILE) @ coef
                total += b.prod(axis=1).sum(axis=0) @ coef
        return shares.reshape(len(rows), features, outputs), total

    def _factors(self, rows: Floats, columns: Floats, firsts: Indices) -> Floats:
        """Of shape (rows, features, TILE). `firsts` is the first column of each feature."""
        exponents = np.subtract(rows[:, :, None], columns, order="C")
        (np.abs if self.power == 1 else np.square)(exponents, out=exponents)
        if len(firsts) < len(columns):
            exponents = np.add.reduceat(exponents, firsts, axis=1)
        exponents *= -self.gamma
        return np.asarray(np.exp(exponents, out=exponents))
