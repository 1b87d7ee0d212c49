"""A kernel ball as a novelty score, for new rows and for held-out ones.

Under a narrow kernel, all rows but the outermost lie on the ball's boundary, where only the
solver's last digits order them. So the score is taken from a point between the ball's centre and
the rows' mean in feature space. The mean adds a density estimate, which orders those rows.
"""

import dataclasses
import itertools
import math
import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn.metrics import pairwise_distances

from skmeb._data.rows import Rows
from skmeb._data.table import Chunk, LocalTable
from skmeb._kernels.kernels import Formula, Kernel
from skmeb._kernels.named import RADIAL
from skmeb._problems.ball import BallProblem, Sphere
from skmeb._runtime.side_by_side import run_side_by_side
from skmeb._runtime.threads import ThreadPool
from skmeb._search.holdouts import Holdout, thinned
from skmeb._search.runners import SOLVES_ON_ROWS, is_on_cluster, map_on_cluster
from skmeb._search.sample import Sample
from skmeb._solver.problem import Candidate, Start
from skmeb._solver.solve import estimate
from skmeb._solver.stopping import POLISHED_ROWS, Options
from skmeb._types import Floats, Indices, Matrix

# Kernel values below 2^-500 are 0. A sum below this is taken from the distances.
_FAINT = 1e-100
# Distances are computed this many at a time.
DISTANCES = 2**18
# A fold's gap may be this many times the default, which moves few held-out scores past another.
# Beside the mean, the ball's last digits matter less still.
_FOLD_SLACK, _SLACK_BESIDE_MEAN = 100.0, 1000.0
# Scores are measured from a point this share of the way from the ball's centre to the rows' mean.
# With less, the solver's last digits show in the p-values. With more, anomalies are ranked worse.
_MEAN_SHARE = 0.25
# The mean is that of this many rows at most, so that a query costs little more than the ball's.
_MEAN_ROWS = 2048
# A row counts as on the boundary if its kernel value with the centre reaches this share of that.
_ON_BOUNDARY = 0.99


def distances_between(name: str, left: Matrix, right: Matrix) -> Floats:
    if not (sparse.issparse(left) or sparse.issparse(right)):
        return np.asarray(cdist(left, right, "sqeuclidean" if RADIAL[name] == 2 else "cityblock"))
    left, right = sparse.csr_matrix(left), sparse.csr_matrix(right)
    if RADIAL[name] == 2:
        return np.asarray(pairwise_distances(left, right, squared=True))
    return np.asarray(pairwise_distances(left, right, metric="manhattan"))


def log_scores(
    kernel: Kernel,
    queries: Rows,
    support: Rows,
    coef: Floats,
    norm: float,
    pool: ThreadPool,
    sums: Floats | None = None,
) -> Floats:
    """log(sum(coef * k(support, x)) / norm), for a radial kernel. The `sums` may be known."""
    assert isinstance(kernel, Formula)
    if sums is None:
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


def estimate_ball(
    sample: Sample,
    kernel: Kernel,
    nu: float,
    weights: Floats,
    options: Options,
    pool: ThreadPool,
    start: Start | None = None,
) -> Candidate:
    """The uncertified ball of the sample's rows under these weights, of which some may be 0."""
    at = np.flatnonzero(weights)
    chunk = Chunk(sample.rows.take(at), None, weights[at], pool)
    table = LocalTable(chunk, sample.statistics, sample.origin)
    problem = BallProblem(kernel, nu, weights[at].sum())
    problem.generalises = False  # A fold starts from the whole ball, and needs no stand-in.
    return estimate(problem, table, options, start)


@dataclasses.dataclass
class Scorer:
    """The point that the detector measures from, as coefficients of the sample's rows."""

    sample: Sample
    kernel: Kernel
    nu: float
    weights: Floats  # with which the ball was fitted
    ball: Floats  # its coefficients
    ball_norm: float
    radius: float
    mean: Floats | None = None  # None where the point is the ball's centre
    norm: float = 0.0  # the point's squared norm; the ball's, for a radial kernel

    def prepare(self, pool: ThreadPool) -> None:
        self.norm = self.ball_norm
        if not self._is_similarity(pool):
            return
        mean = thinned(self.weights, _MEAN_ROWS)
        self.mean = mean / mean.sum()
        if self.kernel.name not in RADIAL:
            at = np.flatnonzero(coef := self.coef)
            rows = self.sample.rows.take(at)
            self.norm = float(coef[at] @ self.kernel.expand(rows, rows, coef[at, None], pool)[:, 0])

    def _is_similarity(self, pool: ThreadPool) -> bool:
        """Is the kernel like RBF, with a constant diagonal and values that are mostly positive?"""
        if isinstance(self.kernel, Formula):
            return self.kernel.name in RADIAL
        diagonal = self.kernel.diagonal(self.sample.rows.take(np.flatnonzero(self.ball)), pool)
        own = float(diagonal.max() * (self.ball @ self.ball))
        return bool(np.ptp(diagonal) <= 1e-6 * diagonal.max()) and self.ball_norm > own / 2 > 0

    @property
    def coef(self) -> Floats:
        if self.mean is None:
            return self.ball
        return (1 - _MEAN_SHARE) * self.ball + _MEAN_SHARE * self.mean

    def _scores(
        self,
        queries: Rows,
        coef: Floats,
        pool: ThreadPool,
        sums: Floats | None = None,
        sphere: Sphere | None = None,
    ) -> Floats:
        at = coef.nonzero()[0]
        support, kernel = self.sample.rows.take(at), self.kernel
        if kernel.name in RADIAL:
            return log_scores(kernel, queries, support, coef[at], self.norm, pool, sums)
        if sums is None:
            sums = kernel.expand(queries, support, coef[at, None], pool)[:, 0]
        norm, radius = (sphere.norm, sphere.radius) if sphere else (self.norm, self.radius)
        squares = kernel.diagonal(queries, pool) - 2 * sums + norm
        return np.asarray(relative_scores(np.sqrt(np.maximum(squares, 0)), radius))

    def score(self, at: Indices, pool: ThreadPool) -> Floats:
        """The detector's own scores of these rows of the sample."""
        return self._scores(self.sample.rows.take(at), self.coef, pool) if len(at) else np.empty(0)

    def score_less_one_draw(self, at: Indices, draws: Indices, pool: ThreadPool) -> Floats:
        """The same, as if the mean had seen each of these rows once less than its `draws`."""
        if self.mean is None or not len(at):
            return self.score(at, pool)
        rows, coef = self.sample.rows, self.coef
        queries, used = rows.take(at), coef.nonzero()[0]
        sums = self.kernel.expand(queries, rows.take(used), coef[used, None], pool)[:, 0]
        sums -= _MEAN_SHARE * self.mean[at] / draws * self.kernel.diagonal(queries, pool)
        return self._scores(queries, coef, pool, sums)

    def score_held_out(
        self, holdout: Holdout, options: Options, pool: ThreadPool
    ) -> tuple[Floats, bool]:
        """The held rows' scores under a ball fitted without them, and whether that converged."""
        sample, train, held = self.sample, holdout.train.nonzero()[0], holdout.held.nonzero()[0]
        begin = Start(sample.ids[train], self.ball[train] / (self.ball[train].sum() or 1))
        found = estimate_ball(sample, self.kernel, self.nu, holdout.train, options, pool, begin)
        ball, sphere = sample.coefficients(found.support, found.coef), found.bounds.model
        if self.mean is None:
            scores = self._scores(sample.rows.take(held), ball, pool, sphere=sphere)
        else:
            scores = self._score_beside_mean(holdout, ball, sphere.norm, pool)
        return scores, found.ending in ("converged", "stalled")

    def _score_beside_mean(
        self, holdout: Holdout, ball: Floats, norm: float, pool: ThreadPool
    ) -> Floats:
        assert self.mean is not None
        mean = self.mean * holdout.train / (self.weights + (self.weights == 0))
        mean = mean if mean.any() else holdout.train
        at, held = (ball + mean).nonzero()[0], holdout.held.nonzero()[0]
        both, rows = np.array([ball, mean / mean.sum()]).T, self.sample.rows
        queries, weights = rows.take(held), holdout.held[held]
        sums = self.kernel.expand(queries, rows.take(at), both[at], pool)
        # A ball of fewer rows has a larger norm. On its boundary the sums rise with the norm, but
        # outside it they do not. So they are scaled back as far as the held rows lie on it.
        reached = weights[sums[:, 0] >= _ON_BOUNDARY * norm].sum() / weights.sum()
        scale = (self.ball_norm / norm) ** reached if norm > 0 else 1.0
        shares = np.array([(1 - _MEAN_SHARE) * scale, _MEAN_SHARE])
        return self._scores(queries, both @ shares, pool, sums @ shares)


def score_holdouts(
    scorer: Scorer, holdouts: list[Holdout], options: Options, threads: int
) -> list[tuple[Floats, bool]]:
    """`Scorer.score_held_out` for each, side by side or on a cluster."""
    own = dataclasses.replace(
        options, verbose=0, solver="auto", cache_bytes=options.cache_bytes / SOLVES_ON_ROWS
    )
    if options.tol is None:
        own.polish = scorer.mean is None and int(np.count_nonzero(scorer.weights)) <= POLISHED_ROWS
        own.share = _FOLD_SLACK if scorer.mean is None else _SLACK_BESIDE_MEAN
    started, finished = time.monotonic(), itertools.count(1)

    def work(holdout: Holdout, pool: ThreadPool) -> tuple[Floats, bool]:
        result = scorer.score_held_out(holdout, own, pool)
        if options.verbose:
            done, count, spent = next(finished), len(holdouts), time.monotonic() - started
            left = spent * (count - done) / done
            print(
                f"{done} of {count} folds: time {spent:.1f} s, about {left:.1f} s left", flush=True
            )
        return result

    if not holdouts:
        return []
    if is_on_cluster():
        jobs = [(scorer, holdout) for holdout in holdouts]
        return list(map_on_cluster(Scorer.score_held_out, jobs, own))
    return run_side_by_side(work, holdouts, threads, most=SOLVES_ON_ROWS)
