"""A change of variables that takes the scale out of a linear model's largest columns.

With w = T v on those columns and the intercept, the objective is the same function of the
model, but the features Z = X T are orthogonal and the penalty is v.G.v / 2. A column of
timestamps then behaves as a free intercept does: it is all but unpenalised, so the dual has
one more equality to meet, X^T u = w. `Basis.repair` meets it to twice float64's precision.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy import linalg

from skmeb._data.compensated import exact_combine, exact_products
from skmeb._data.rows import Rows
from skmeb._data.scans import combine, products
from skmeb._data.table import Chunk, Table
from skmeb._runtime.inner import inner
from skmeb._solver.core.dual import Dual
from skmeb._solver.methods.linear.hessian import qr_solver
from skmeb._solver.methods.linear.smoothing import total_loss
from skmeb._solver.problem import Bounds, Candidate, Ending, Problem
from skmeb._types import EPS, Floats, Indices

# The most columns that are singled out. Each adds a dense entry to every row.
MOST_COLUMNS = 64
# A product is redone in compensated arithmetic if its terms are this much larger than it is.
_CANCELLATION = 1e3
# Passes of `repair`. Each gains about as many digits as float64 has beyond the conditioning.
_REPAIRS = 8
# A repair would rather use all of an entry's room than move its row's residual by this share.
_DRIFT = 1e-6
# With fewer entries to move than equations, an undamped v would run off and swamp their steps.
_DAMPING = 1e-3


def mean_squares(table: Table) -> Floats:
    """Of each column, as the solver sees it."""
    statistics = table.statistics
    mean = statistics.mean if table.origin is None else statistics.mean - table.origin
    return statistics.variance + mean * mean


def stiffness(problem: Problem, table: Table) -> float:
    """C times a row's mean squared norm, for a problem that has a linear primal."""
    return float(cast(Any, problem).C * mean_squares(table).sum())


def dominant_columns(squares: Floats, entries: float) -> Indices:
    """The columns to single out from rows of so many entries, for the least work in sweeps.

    The number of sweeps grows about as the norm of what remains of a row.
    """
    total, count = squares.sum(), min(MOST_COLUMNS, len(squares) - 1)
    if count * squares.max() <= total / 2:
        return np.arange(0)
    order = np.argpartition(-squares, count)
    top = order[:count][np.argsort(-squares[order[:count]])]
    # Summed from the small end, since the large columns would swallow the others.
    left = np.cumsum(np.append(squares[order[count:]].sum(), squares[top[::-1]]))[::-1]
    # A step costs as much as its row's entries and about 30 more. Changing the basis at all adds a
    # third to that.
    work = (30 + entries + np.arange(count + 1)) * np.sqrt(left)
    work[0] *= 0.75
    return np.sort(top[: np.where(left > 0, work, np.inf).argmin()])


def _norms(columns: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", columns, columns)))


def _split(rows: Rows, columns: Indices) -> tuple[Rows, Rows | None]:
    """Those columns, dense; and the rows with zeros in their place, unless nothing is left."""
    if not len(columns):
        return Rows(np.empty((len(rows), 0))), rows
    matrix, origin = rows.gather(), rows.origin.copy()
    taken = matrix[:, columns]
    large = Rows(np.ascontiguousarray(taken.toarray() if rows.sparse else taken), origin[columns])
    if len(columns) == rows.n_features:
        return large, None
    origin[columns] = 0
    if rows.sparse:
        matrix.data[np.isin(matrix.indices, columns)] = 0
        matrix.eliminate_zeros()
    else:
        matrix[:, columns] = 0
    return large, Rows(matrix, origin)


class RepairedPoint(NamedTuple):
    u: Floats
    remainder: Floats  # what rounding took off u
    value: float

    def candidate(self, ending: Ending, bounds: Bounds, chunk: Chunk) -> Candidate:
        at = np.flatnonzero(self.u != 0)
        remainder = self.remainder[at] if self.remainder.any() else None
        ids, vectors = chunk.ids(at), chunk.rows.take(at)
        return Candidate(ending, bounds, ids, self.u[at], vectors, remainder=remainder)


class Basis:
    """`features` is Z, `penalty` is G, and `rest` holds the columns that keep their weights."""

    def __init__(self, dual: Dual, columns: Indices, cost: float) -> None:
        """`cost` is that of a row's loss: it sets the size at which a column counts as large."""
        self.dual, self.columns, self.pool = dual, columns, dual.gram.pool
        self.large, self.rest = _split(dual.gram.rows, columns)
        n, k = len(dual), len(columns)
        self.hard = dual.ridge is None and np.isinf(dual.upper[0] - dual.lower[0])
        self.unit = float(abs(dual.b).mean() + dual.kink) or 1.0  # of a residual
        X = np.column_stack([self.large.centred(), np.ones(n)]) if k else np.ones((n, 1))
        mean, size = X[:, :k].mean(axis=0), k + bool(dual.bias)
        self.transform = T = np.zeros((k + 1, k + bool(dual.bias or dual.has_total)))
        if size and not k:
            T[0, 0] = 1 / np.sqrt(n * cost + 1)
        elif size:
            stacked = np.sqrt(cost) * (X[:, :k] - mean if dual.has_total else X[:, :size])
            R, order = linalg.qr(np.vstack([stacked, np.eye(size)]), mode="r", pivoting=True)
            T[order, :size] = linalg.solve_triangular(R[:size], np.eye(size))
        if dual.has_total:
            T[k] = np.append(-mean @ T[:k, :k], 1 / np.sqrt(n * cost))
        self.features, self.root, self.penalty = np.dot(X, T), T[:size], T[:size].T @ T[:size]
        cancelling = np.flatnonzero(_norms(X) @ abs(T) > _CANCELLATION * _norms(self.features))
        self._cancels = len(cancelling) > 0
        if self._cancels:
            self._means = np.append(mean, float(bool(dual.bias or dual.has_total)))
            self._spreads = np.append(X[:, :k].std(axis=0), 0)
        for j in cancelling:
            self.features[:, j] = exact_products(self.large, T[:k, j], T[k, j], self.pool)

    def coordinates(self, weights: Floats) -> Floats:
        """The v of a model's weights, which have the intercept last."""
        own, size = np.append(weights[self.columns], weights[-1]), len(self.penalty)
        return np.asarray(np.linalg.solve(self.transform[:size], own[:size]), dtype=np.float64)

    def _keep_level(self, own: Floats, miss: float) -> Floats:
        """Make up for the rounding of weights on large offsets, by the weight that does it best."""
        usable = self._means != 0
        changes = (own + miss / np.where(usable, self._means, np.inf)) - own
        harm = abs(miss - changes * self._means) + abs(changes) * self._spreads
        return np.where(np.arange(len(own)) == harm.argmin(), own + changes, own)

    def model(self, v: Floats, others: Floats | None) -> tuple[Floats, float, float]:
        """The weights, the intercept and their objective. `others` are the weights of `rest`."""
        own = self.transform @ v
        values = exact_products(self.large, own[:-1], own[-1], self.pool)
        if self._cancels:
            own = self._keep_level(own, float((self.features @ v - values).mean()))
            values = exact_products(self.large, own[:-1], own[-1], self.pool)
        w = np.zeros(len(self.columns)) if others is None else others.copy()
        if self.rest is not None:
            values += products(self.rest, w, self.pool)
        w[self.columns] = own[:-1]
        norm = inner(w, w) + self.dual.bias * own[-1] ** 2
        if not self.hard:
            return w, float(own[-1]), float(norm / 2 + total_loss(self.dual, values))
        margin = float((self.dual.b * values).min())
        if not margin > 0:
            return w, float(own[-1]), np.inf
        return w / margin, float(own[-1] / margin), float(norm / margin**2 / 2)

    def repair(self, u: Floats, v: Floats) -> RepairedPoint:
        """Move u, each entry in proportion to its room, until Z^T u = G v for a nearby v."""
        dual = self.dual
        room = np.minimum(abs(u), np.minimum(dual.upper - u, u - dual.lower))
        at = np.flatnonzero(room > 0)
        Z, mobility, G = self.features[at], room[at] / (_DRIFT * self.unit), self.penalty
        lower, upper = dual.lower[at], dual.upper[at]
        if dual.kink:  # No entry may cross it.
            lower, upper = np.where(u[at] > 0, 0, lower), np.where(u[at] > 0, upper, 0)
        parts = [Z * np.sqrt(mobility)[:, None], self.root]
        if len(at) < len(v):
            parts.append(_DAMPING * np.linalg.norm(parts[0]) * np.eye(len(v)))
        solve = qr_solver(np.vstack(parts))
        u, remainder, last = u.copy(), np.zeros(len(u)), np.inf
        repairs = _REPAIRS if len(self.columns) else len(v)
        for left in range(repairs, -1, -1):
            pull = exact_combine(self.large, u, self.pool, remainder)
            miss = pull - self.transform @ v
            size = miss[:-1] @ miss[:-1] + dual.bias * miss[-1] ** 2
            # Every entry is at its last digits once the miss is of the size of their rounding.
            if not left or (left < repairs and not EPS * (pull @ pull) < size < last / 4):
                break
            step, last = solve(self.transform.T @ pull - G @ v), size
            change, before, v = remainder[at] - mobility * (Z @ step), u[at], v + step
            after = np.clip(before + change, lower, upper)
            u[at] = after
            remainder[at] = np.where((lower < after) & (after < upper), before - after + change, 0)
        if not len(self.columns):  # Without a large column, float64 is fine enough.
            remainder[:] = 0
        if dual.has_total and abs(pull[-1]) > EPS * abs(u).sum():
            heavy = u * pull[-1] > 0
            u[heavy] *= -u[~heavy].sum() / u[heavy].sum()
            remainder[:] = 0
            pull = exact_combine(self.large, u, self.pool)
        norm = pull[:-1] @ pull[:-1] + dual.bias * pull[-1] ** 2
        if self.rest is not None:
            at = np.flatnonzero(u != 0)
            others = combine(self.rest.take(at), u[at], self.pool)
            norm += inner(others, others)
        if dual.ridge is not None:
            norm += inner(u, u * dual.ridge)
        gain = inner(u, dual.b) - (dual.kink and dual.kink * abs(u).sum())
        return RepairedPoint(u, remainder, float(gain - norm / 2))
