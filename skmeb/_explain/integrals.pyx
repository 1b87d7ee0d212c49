"""The integrals that give each feature its share of a product of factors."""

import numpy as np

from skmeb._runtime.memory cimport doubles
from skmeb._runtime.threads cimport ThreadPool


cdef extern from "shapley.h" nogil:
    enum: SK_SHAPLEY_TILE
    void sk_shapley(
        const double* a, const double* b, Py_ssize_t d, const double* nodes,
        const double* weights, Py_ssize_t count, double* before, double* out,
    )

TILE = SK_SHAPLEY_TILE


def sum_shares(
    const double[:, :, ::1] queries,
    const double[:, :, ::1] background,
    const double[::1] nodes,
    const double[::1] weights,
    ThreadPool pool,
):
    """Each query's Shapley values against each background row, summed over those rows.

    The factors and the result have the shape (rows, features, TILE). The nodes and weights are a
    quadrature rule on [0, 1].
    """
    cdef Py_ssize_t d = queries.shape[1], i, j
    assert background.shape[1] == d and queries.shape[2] == background.shape[2] == TILE
    result, scratch = np.zeros((queries.shape[0], d, TILE)), np.empty((d, TILE))
    cdef double* out = doubles(result)
    cdef double* before = doubles(scratch)
    with nogil:
        for i in range(queries.shape[0]):
            for j in range(background.shape[0]):
                sk_shapley(
                    &queries[i, 0, 0], &background[j, 0, 0], d, &nodes[0], &weights[0],
                    nodes.shape[0], before, out + i * d * SK_SHAPLEY_TILE,
                )
            pool.poll()
    return result
