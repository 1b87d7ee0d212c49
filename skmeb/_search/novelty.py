"""A kernel ball as a novelty score, for new rows and for held-out ones."""

import dataclasses
import itertools
import math
import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn.metrics import pairwise_distances

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, LocalTable
from skmeb._kernels.kernels import Formula, Kernel
from skmeb._problems.ball import BallProblem
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._search.paths import estimate
from skmeb._search.runners import SOLVES_ON_ROWS, is_on_cluster, map_on_cluster
from skmeb._search.sample import Fold, Sample
from skmeb._solver.problem import Start
from skmeb._solver.stopping import POLISHED_ROWS, Options
from skmeb._types import Floats, Matrix

# The kernels that are the exponential of a distance, and that distance.
METRICS = {"rbf": "sqeuclidean", "laplacian": "cityblock"}
# Kernel values below 2^-500 are 0. A sum below this is taken from the distances.
_FAINT = 1e-100
# Distances are computed this many at a time.
DISTANCES = 2**18
# A fold's gap may be this many times the default, which moves few held-out scores past another.
_FOLD_SLACK = 100.0


def distances_between(name: str, left: Matrix, right: Matrix) -> Floats:
    if not (sparse.issparse(left) or sparse.issparse(right)):
        return np.asarray(cdist(left, right, METRICS[name]))
    left, right = sparse.csr_matrix(left), sparse.csr_matrix(right)
    if name == "rbf":
        return np.asarray(pairwise_distances(left, right, squared=True))
    return np.asarray(pairwise_distances(left, right, metric="manhattan"))


def log_scores(
    kernel: Kernel, queries: Rows, support: Rows, coef: Floats, norm: float, pool: ThreadPool
) -> Floats:
    """log(sum(coef * k(support, x)) / norm), for a kernel in METRICS."""
    assert isinstance(kernel, Formula)
    sums = kernel.expand(queries, support, coef[:, None], pool)[:, 0]
    logs, faint = np.log(np.maximum(sums, _FAINT)), np.flatnonzero(sums < _FAINT)
    vectors, step = support.gather() if len(faint) else None, 1 + DISTANCES // len(coef)
    for start in range(0, len(faint), step):
        pool.check()
        at = faint[start : start + step]
        distances = distances_between(kernel.name, queries.take(at).gather(), vectors)
        with np.errstate(over="ignore"):
            exponents = np.maximum(-kernel.gamma * distances, -np.finfo(float).max)
        logs[at] = logsumexp(exponents + np.log(coef), axis=1)
    return np.asarray(logs - math.log(norm))


def relative_scores(distances: Any, radius: float) -> Any:
    """For any other kernel. Like `log_scores`, they mean the same for every fold's ball."""
    return 1 - distances / radius if radius else -distances


class HeldOut(NamedTuple):
    scores: Floats
    weights: Floats
    converged: bool


def _score_fold(
    sample: Sample,
    kernel: Kernel,
    nu: float,
    start: Floats,
    fold: Fold,
    options: Options,
    pool: ThreadPool,
) -> HeldOut:
    rows, weights = sample.rows, fold.train_weights
    chunk = Chunk(rows.take(fold.train), None, weights, pool)
    table = LocalTable(chunk, sample.statistics, sample.origin)
    begin = Start(sample.ids[fold.train], start[fold.train] / (start[fold.train].sum() or 1))
    found = estimate(BallProblem(kernel, nu, weights.sum()), table, options, begin)
    sphere, support = found.bounds.model, rows.of_stored(found.support)
    present = fold.held_weights > 0
    queries = rows.take(fold.held[present])
    if not len(queries):
        scores = np.empty(0)
    elif kernel.name in METRICS:
        scores = log_scores(kernel, queries, support, found.coef, sphere.norm, pool)
    else:
        sums = kernel.expand(queries, support, found.coef[:, None], pool)[:, 0]
        squares = kernel.diagonal(queries, pool) - 2 * sums + sphere.norm
        scores = relative_scores(np.sqrt(np.maximum(squares, 0)), sphere.radius)
    return HeldOut(scores, fold.held_weights[present], found.ending in ("converged", "stalled"))


def score_folds(
    sample: Sample, kernel: Kernel, nu: float, start: Floats, options: Options, threads: int
) -> list[HeldOut]:
    """Each fold's solve begins at `start`, the coefficients of the ball of all rows."""
    own = dataclasses.replace(
        options, verbose=0, solver="auto", cache_bytes=options.cache_bytes / SOLVES_ON_ROWS
    )
    if options.tol is None:
        own.polish = len(sample.ids) <= POLISHED_ROWS
        own.share = _FOLD_SLACK
    started, finished = time.monotonic(), itertools.count(1)

    def work(fold: Fold, pool: ThreadPool) -> HeldOut:
        result = _score_fold(sample, kernel, nu, start, fold, own, pool)
        if options.verbose:
            done, count, spent = next(finished), len(sample.folds), time.monotonic() - started
            left = spent * (count - done) / done
            print(
                f"{done} of {count} folds: time {spent:.1f} s, about {left:.1f} s left", flush=True
            )
        return result

    if is_on_cluster():
        jobs = [(sample, kernel, nu, start, fold) for fold in sample.folds]
        return list(map_on_cluster(_score_fold, jobs, own))
    return run_side_by_side(work, sample.folds, threads, most=SOLVES_ON_ROWS)
